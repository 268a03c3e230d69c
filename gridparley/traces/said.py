"""A run's ledger together with its messages, which is what a market's pictures are drawn from."""

import copy
import json
from collections.abc import Iterable, Iterator, Sequence

from gridparley.protocols.core.coordinator import LATE
from gridparley.protocols.core.ledger import Ledger, Said
from gridparley.traces.query import Condition, among, join
from gridparley.traces.trace import Trace


class TracedLedger(Ledger):
    """The ledger as far as the trace goes, which may be that of a run still under way."""

    def __init__(self, trace: Trace) -> None:
        super().__init__()
        self._trace = trace
        trace.ledger(self)
        self.numbers: Sequence[int] = range(1, len(self.trades) + 1)  # of the trades, in the run
        self._scope: Condition = ("true", [])
        where = "performative = 'reject-proposal' AND content = ?"
        any_late = self.absences or trace.setup.network
        rejections = trace.messages(where, [LATE.model_dump_json()]) if any_late else ()
        self._late = {(m.receiver, m.conversation_id, m.in_reply_to) for m in rejections}

    @property
    def trace(self) -> Trace:
        """The whole run's, even in the ledger of one of its markets."""
        return self._trace

    def within(self, sessions: Sequence[int], ending: str) -> "TracedLedger":
        """That of some sessions of a calendar, whose conversations' ids match the glob `ending`."""
        part = copy.copy(self)
        vars(part).update(vars(self.part(sessions)))
        part.numbers = [place + 1 for session in sessions for place in self.trades_of(session)]
        part._scope = ("conversation_id GLOB ?", [f"*{ending}"])
        return part

    def said(
        self,
        performative: str,
        kind: str,
        *,
        sender: str | None = None,
        receiver: str | None = None,
        periods: Iterable[int] | None = None,
        rounds: Iterable[int] | None = None,
        first_of_round: bool = False,
    ) -> Iterator[Said]:
        """The messages with this `type` of content that were understood and came in time.

        `first_of_round` keeps one message a round, which suits a broadcast.
        """
        parts: list[Condition] = [
            ("performative = ? AND instr(content, ?)", [performative, json.dumps(kind)]),
            ("refusal IS NULL AND round IS NOT NULL", []),
            self._scope,
        ]
        if performative not in ("cfp", "inform"):  # a bid counts only once it is taken
            parts.append(("step IS NOT NULL", []))
        for column, name in (("sender", sender), ("receiver", receiver)):
            parts += [(f"{column} = ?", [name])] if name else []
        for column, numbers in (("period", periods), ("round", rounds)):
            parts += [] if numbers is None else [among(column, list(numbers))]
        where, parameters = join("AND", parts)
        if first_of_round:
            where = f"id IN (SELECT min(id) FROM messages WHERE {where} GROUP BY period, round)"
        columns = "sender, period, round, content, conversation_id, reply_with"
        query = f"SELECT {columns} FROM messages WHERE {where} ORDER BY id"
        for name, period, round_, body, *thread in self._trace.db.execute(query, parameters):
            try:
                content = json.loads(body)
            except ValueError:
                continue  # the trace has been altered, which is for `verify` to say
            late = performative == "propose" and (name, *thread) in self._late
            if content.get("type") == kind and not late:
                yield Said(name, period, round_, content)

    def last_round(self) -> int:
        """The highest round in which the exchange sent anything."""
        where, parameters = self._scope
        query = f"SELECT max(round) FROM messages WHERE +sender = 'exchange' AND {where}"
        return int(self._trace.db.execute(query, parameters).fetchone()[0] or 0)
