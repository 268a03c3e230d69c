"""A stretch of a trace, as a design reads it to explain an agent's bids."""

import functools
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from gridparley.base import jsontext
from gridparley.markets.numbers import total
from gridparley.markets.trades import PublicPrice, Trade, labels_of
from gridparley.protocols.core import ledger
from gridparley.protocols.core.bids import ExplainedBid, Heard
from gridparley.protocols.core.coordinator import LATE
from gridparley.protocols.core.network import DELAY_NOTE, LATE_NOTE
from gridparley.traces.deals import as_party
from gridparley.traces.query import Span
from gridparley.traces.rounds import Rounds, event_after

HEARD = "id, sender, receiver, performative, round, content"
REPLY_WITHIN = 2_000  # messages on the way back
# Our own agents' `reply_with` differs from message to message, and a stranger's need not.
_REPLIES = f"""FROM messages AS asked CROSS JOIN messages AS reply
    ON reply.sender = asked.receiver AND reply.receiver = asked.sender
    AND reply.seq > asked.ack AND reply.seq <= asked.ack + {REPLY_WITHIN}
    WHERE reply.in_reply_to IS asked.reply_with AND reply.conversation_id = asked.conversation_id
"""


def heard(row: Sequence[Any]) -> Heard:
    """From the columns `HEARD`. A body that is no JSON object has no content."""
    try:
        content = json.loads(row[5], parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError):
        content = None
    return Heard._make((*row[:5], content if isinstance(content, dict) else {}))


class Dossier:
    """What concerns one agent in the whole run. Each part is read once, and only if needed."""

    def __init__(self, rounds: Rounds, agent: str) -> None:
        self.rounds, self.trace, self.agent = rounds, rounds.trace, agent
        self.periods: Span | None = None  # that the reader has asked about
        self.most_periods: int | None = None  # of one auction
        self.thinned = False  # whether those are spread over it, or its first
        self.effort = 0  # about how many short messages have been read
        self.period_record = functools.lru_cache(2)(functools.partial(Record, self))
        self.event_after = functools.cache(functools.partial(event_after, self.trace))

    @functools.cached_property
    def late(self) -> dict[int, int | None]:
        """Anybody's messages that came too late, by id, with a simulated trip in microseconds."""
        db, late = self.trace.db, dict[int, int | None]()
        if self.trace.setup.network:
            notes = "SELECT value FROM events WHERE kind = 'note' AND value GLOB ?"
            one = "SELECT id FROM messages WHERE sender = ? AND receiver = ? AND seq = ?"
            for (value,) in db.execute(notes, (f'?"{DELAY_NOTE}",*',)).fetchall():
                key, trip, ticks = json.loads(value)[1]
                late |= {id_: trip for (id_,) in db.execute(one, key) if not ticks}
        if self.absences:
            query = f"""SELECT asked.id FROM messages AS reply CROSS JOIN messages AS asked
                ON asked.sender = reply.receiver AND asked.receiver = reply.sender
                AND asked.seq <= reply.ack AND asked.seq > reply.ack - {REPLY_WITHIN}
                WHERE reply.content = ? AND reply.in_reply_to IS asked.reply_with
                AND reply.conversation_id = asked.conversation_id"""
            late = {id_: None for (id_,) in db.execute(query, [LATE.model_dump_json()])} | late
        return late

    @functools.cached_property
    def missed(self) -> set[tuple[Any, ...]]:
        """The rounds that a simulated network made it miss: period, round, and any market."""
        query = "SELECT value FROM events WHERE kind = 'note' AND value GLOB ?"
        network, db = self.trace.setup.network, self.trace.db
        rows = db.execute(query, (f'?"{LATE_NOTE}",*',)) if network else ()
        notes = (json.loads(value)[1] for (value,) in rows)
        return {tuple(where) for name, *where in notes if name == self.agent}

    @functools.cached_property
    def absences(self) -> list[tuple[int, str, list[Any]]]:
        """Everybody's absences and returns, each with its Lamport time and its kind."""
        query = "SELECT lamport, kind, value FROM events WHERE kind IN ('absence', 'return')"
        return [(at, kind, json.loads(value)) for at, kind, value in self.trace.db.execute(query)]

    @functools.cached_property
    def checks(self) -> dict[int, list[tuple[int, int]]]:
        """By period, the Lamport time and the id of each note of a check."""
        query = """SELECT json_extract(value, '$[1].period'), lamport, id FROM events
            WHERE kind = 'note' AND value GLOB '?"check",*' ORDER BY id"""
        checks = defaultdict(list)
        for period, lamport, id_ in self.trace.db.execute(query):
            checks[period].append((lamport, id_))
        return checks


class Record:
    """A `RoundRecord`, of the round at the place `first`, or of a period that goes on to `last`."""

    def __init__(self, dossier: Dossier, first: int, last: int | None = None) -> None:
        self._is_period, last = last is not None, first if last is None else last
        self._dossier, self._place, self._db = dossier, first, dossier.trace.db
        self.start, self.end = dossier.rounds[first], dossier.rounds.after(last)
        self.agent, self.period, self.round = dossier.agent, self.start.period, self.start.round
        self._said: dict[tuple[str, str, str], list[Heard]] = {}

    @functools.cached_property
    def whole_period(self) -> "Record":
        rounds, key = self._dossier.rounds, (self.start.session, self.period)
        first = last = self._place
        while first and (rounds[first - 1].session, rounds[first - 1].period) == key:
            first -= 1
        while (rounds.after(last).session, rounds.after(last).period) == key:
            last += 1
        return self._dossier.period_record(first, last)

    @functools.cached_property
    def _events(self) -> dict[str, list[str]]:
        bounds = [self._dossier.event_after(edge.lamport) for edge in (self.start, self.end)]
        query = "SELECT kind, value FROM events WHERE id >= ? AND id < ? AND agent = 'exchange'"
        events = defaultdict(list)
        for kind, value in self._db.execute(query, bounds):
            events[kind].append(value)
        return events

    def _decoded(self, kind: str) -> list[Any]:
        self._dossier.effort += len(self._events[kind])
        return [ledger.decode(kind, value) for value in self._events[kind]]

    @functools.cached_property
    def trades(self) -> list[Trade]:
        checked = self._events["provisional"] or self._is_checked_later
        return [deal.trade for deal in self._decoded("provisional" if checked else "trade")]

    @property
    def _is_checked_later(self) -> bool:
        """Then the final trades of this stretch may be those of earlier rounds."""
        return any(note[0] == "check" for note in self._decoded("note"))

    @functools.cached_property
    def prices(self) -> list[PublicPrice]:
        return self._decoded("price")

    @property
    def is_decided(self) -> bool:
        """False while a live round still waits for answers."""
        ended = any(self._events[kind] for kind in ("price", "trade", "provisional", "closed"))
        return ended or bool(self.end.period)

    def notes(self, topic: str) -> list[Any]:
        return [jsontext.loads(text) for own, text in self._decoded("note") if own == topic]

    def said(self, kind: str, sender: str = "", receiver: str = "") -> list[Heard]:
        if (key := (kind, sender, receiver)) not in self._said:
            where = "instr(content, ?3) AND ?4 IN ('', sender) AND ?5 IN ('', receiver)"
            found = self.messages(f"{where} AND refusal IS NULL", json.dumps(kind), *key[1:])
            late = self._dossier.late
            self._said[key] = [
                m for m in found if m.content.get("type") == kind and m.id not in late
            ]
        return self._said[key]

    def messages(self, where: str, *parameters: Any) -> list[Heard]:
        """Those that meet a condition, whose parameters count from `?3`."""
        query = f"SELECT {HEARD} FROM messages WHERE id >= ?1 AND id < ?2 AND {where}"
        rows = self._db.execute(query, (self.start.first, self.end.first, *parameters)).fetchall()
        self._dossier.effort += sum(1 + len(row[5]) // 200 for row in rows)
        return list(map(heard, rows))

    def answer(self, message: Heard) -> Heard | None:
        columns = ", ".join(f"reply.{column}" for column in HEARD.split(", "))
        query = f"SELECT {columns} {_REPLIES} AND asked.id = ? AND reply.performative != 'agree'"
        return next(map(heard, self._db.execute(f"{query} LIMIT 1", (message.id,))), None)

    def wanted(self, periods: range) -> range:
        if asked := self._dossier.periods:
            periods = range(max(periods.start, asked[0]), min(periods.stop, asked[1] + 1))
        most = self._dossier.most_periods or len(periods) or 1
        if not self._dossier.thinned:
            return periods[:most]
        return periods[:: -(-len(periods) // most) | 1]  # an odd step falls on all hours in turn

    def _check_id(self, period: int) -> int | None:
        checks = self._dossier.checks.get(period, ()) if self._dossier.trace.setup.grid else ()
        return next((id_ for lamport, id_ in checks if lamport > self.start.lamport), None)

    def check(self, period: int) -> dict[str, Any] | None:
        query = "SELECT value FROM events WHERE id = ?"
        for (value,) in self._db.execute(query, (self._check_id(period),)):
            self._dossier.effort += len(value) // 200
            return dict(jsontext.loads(value)[1])
        return None

    def checked(self, bids: list[ExplainedBid], round: int | None = None) -> list[ExplainedBid]:
        source = self if round in (None, self.round) else self.whole_period
        meant = self.round if round is None and not self._is_period else round
        booked = self._own_volume(source.trades, meant)
        if (trimmed := booked - total(bid.traded for bid in bids)) < 0:
            why = "Its contract was cut to the capacity that the seller had left."
            bids = _changed(bids, trimmed, lambda bid, _: bid.because("volume", why))
        check = self.check(self.period) if bids else None
        if not check and source._events["provisional"]:
            why = "The ISO has yet to check it."
            return [bid.because("open", why) if bid.traded else bid for bid in bids]
        if not check or check["outcome"] == "approved":
            return bids
        if not (change := self._own_volume(self._final_trades(), meant) - booked):
            return bids
        return _changed(bids, change, lambda bid, before: bid.by_iso(check, before))

    def _own_volume(self, trades: Sequence[Trade], round_: int | None) -> Decimal:
        return total(
            t.volume
            for t in trades
            if self.agent in (t.buyer, t.seller)
            and round_ in (None, t.round)
            and labels_of(t).get("market", self.start.market) == self.start.market
        )

    def _final_trades(self) -> list[Trade]:
        """They are entered in the step that takes the verdict, right after its note."""
        query = """SELECT trade.value FROM events AS note CROSS JOIN events AS trade
            WHERE note.id = ?1 AND trade.id > ?1 AND trade.id < ?2 AND trade.kind = 'trade'
            AND trade.lamport = note.lamport AND instr(trade.value, ?3)"""
        note = self._check_id(self.period)
        (lamport,) = self._db.execute("SELECT lamport FROM events WHERE id = ?", [note]).fetchone()
        name = as_party(self.agent)
        rows = self._db.execute(query, (note, self._dossier.event_after(lamport), name))
        return [ledger.decode("trade", value).trade for (value,) in rows]


def _changed(
    bids: list[ExplainedBid],
    change: Decimal,
    explain: Callable[[ExplainedBid, Decimal], ExplainedBid],
) -> list[ExplainedBid]:
    """A cut falls on the last bids that traded, and a rise on the last of all."""
    changed = []
    for bid in reversed(bids):
        if part := max(change, -bid.traded):
            bid, change = explain(bid._replace(traded=bid.traded + part), bid.traded), change - part
        changed.append(bid)
    return changed[::-1]
