"""The operator's acts in a trace, each with its place among the messages."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any, NamedTuple

from gridparley.protocols.core import ledger
from gridparley.traces.query import last_id
from gridparley.traces.trace import Trace

_WORDS = {
    "pause": "the operator paused the market",
    "step": "the operator let one round run",
    "continue": "the operator let the market go on",
    "stop": "the operator stopped the run",
    "resume": "the run was resumed",
    "move": "the operator moved {container} to {to}",
    "relocation": "{container} {why}, and was moved to {to}",
    "take-over": "{why}, and the standby took over ({to})",
}


class StepPlace(NamedTuple):
    """Where one of the exchange's steps stands in a trace."""

    before: int  # the id of the next message that it sent, or one past the last of all
    period: int  # and the round that had last begun, or 0 and 0
    round: int


class TracedAct(NamedTuple):
    """One act: `details` are the container and host that it names, and its cause."""

    act: str
    details: dict[str, Any]
    at: float  # by the exchange's clock
    place: StepPlace

    @property
    def text(self) -> str:
        """The act in a sentence, with no full stop."""
        try:
            return _WORDS[self.act].format_map(self.details)
        except KeyError:  # from a later release
            return self.act

    @property
    def when(self) -> str:
        """How far the market had come."""
        _, period, round_ = self.place
        return f"period {period}, round {round_}" if period else "before the first round"

    def as_dict(self) -> Mapping[str, Any]:
        """As `trace --operator` prints it in JSON."""
        return {"act": self.act, **self.details, "at": self.at, **self.place._asdict()}


def operator_acts(trace: Trace, skip: int = 0) -> list[TracedAct]:
    """In their order, but for the first `skip`. Take-overs and relocations are among them."""
    query = "SELECT lamport, value, at FROM events WHERE kind = 'operator' ORDER BY id LIMIT -1"
    acts = []
    for lamport, text, at in trace.db.execute(f"{query} OFFSET ?", (skip,)).fetchall():
        details = ledger.decode("operator", text)
        del details["id"]
        acts.append(TracedAct(details.pop("act"), details, at, place_of(trace, lamport)))
    return acts


def place_of(trace: Trace, lamport: int) -> StepPlace:
    """The place of the exchange's step at this Lamport time."""
    end = last_id(trace) + 1
    sent = "FROM messages WHERE +sender = 'exchange' AND seq IS NOT NULL"

    def next_sent(id_: int) -> tuple[int, int]:
        query = f"SELECT id, lamport {sent} AND id >= ? ORDER BY id LIMIT 1"
        return trace.db.execute(query, (id_,)).fetchone() or (end, lamport)

    # Its messages stand in the order of its clock, even in a live run.
    first = bisect_left(range(end), lamport, key=lambda id_: next_sent(id_)[1])
    before = next_sent(first)[0]
    query = f"SELECT period, round {sent} AND id < ? AND period ORDER BY id DESC LIMIT 1"
    period, round_ = trace.db.execute(query, (before,)).fetchone() or (0, 0)
    return StepPlace(before, period, round_ or 0)
