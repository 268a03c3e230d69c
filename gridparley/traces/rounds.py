"""Where each round stands among a trace's messages and events."""

from bisect import bisect_left
from typing import NamedTuple

from gridparley.markets.calendar.positions import read_tag
from gridparley.traces.query import last_id
from gridparley.traces.sessions import market_names
from gridparley.traces.trace import Trace

END = 2**53 - 1  # past any id or Lamport time, and exact in JavaScript

# A round begins when an official first speaks of it to a participant.
_CALLS = """round IS NOT NULL AND performative IN ('cfp', 'request', 'inform')
    AND +sender IN ('exchange', 'iso') AND +receiver NOT IN ('exchange', 'iso', 'df')
    AND seq IS NOT NULL AND period IS NOT NULL"""


class Round(NamedTuple):
    """It has the messages from `first` on, and the events after `lamport`, until the next."""

    first: int
    lamport: int
    period: int
    round: int
    market: str
    session: int | None  # in a calendar. It is 0 for entering a session, and for reading meters


def first_call(trace: Trace) -> int | None:
    """The id of the first message that is no part of setting the market up."""
    found = trace.db.execute(f"SELECT id FROM messages WHERE {_CALLS} ORDER BY id LIMIT 1")
    return next((int(id_) for (id_,) in found), None)


class Rounds(list[Round]):
    """A run's rounds in order. Keep it, and `refresh` reads only what a live run has added."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self._read = trace, 0
        self._known: set[tuple[int, int, str]] = set()
        self.refresh()

    def refresh(self) -> "Rounds":
        trace, until = self.trace, last_id(self.trace)
        calendar, kind = len(market_names(trace.setup)) > 1, trace.setup.rules.kind
        tag = "substr(conversation_id, instr(conversation_id, '@'))" if calendar else "''"
        # Most messages are of the same round as the last call, and fail the first, cheap test.
        query = f"""WITH RECURSIVE last(at, time, last_period, last_round, tag) AS (
            SELECT ?, 0, -1, -1, '' UNION ALL
            SELECT id, lamport, period, round, {tag} FROM last CROSS JOIN messages ON id = (
                SELECT id FROM messages WHERE id > at AND id <= ?
                AND (round != last_round OR period != last_period OR {tag} != tag) AND {_CALLS}
                ORDER BY id LIMIT 1
            )
        ) SELECT * FROM last WHERE last_period >= 0"""
        for found in trace.db.execute(query, (self._read, until)).fetchall():
            first, lamport, key = found[0], found[1], found[2:]
            place = read_tag(key[2]) if calendar else (kind, None)
            if place and key not in self._known:
                self._known.add(key)
                self.append(Round(first, lamport, key[0], key[1], *place))
        self._read = until
        return self

    def after(self, place: int) -> Round:
        """The round after the one at this place, or else a mark for the end."""
        return self[place + 1] if place + 1 < len(self) else Round(END, END, 0, 0, "", None)

    def holding(self, message: int) -> int:
        """The place of the round in which the message with this id stands."""
        return max(bisect_left(self, message + 1, key=lambda round_: round_.first) - 1, 0)

    def at(self, lamport: int) -> int:
        """The place of the round in which an event of this Lamport time fell."""
        return max(bisect_left(self, lamport, key=lambda round_: round_.lamport) - 1, 0)


def event_after(trace: Trace, lamport: int) -> int:
    """The id from which the exchange's events are later than this Lamport time."""
    query = "SELECT lamport FROM events WHERE id >= ? AND agent = 'exchange' ORDER BY id LIMIT 1"
    (last,) = trace.db.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()

    def is_later(id_: int) -> bool:
        found = trace.db.execute(query, (id_,)).fetchone()
        return found is None or bool(found[0] > lamport)

    return bisect_left(range(last + 1), True, key=is_later)
