"""The first message in which two runs part.

Two runs of one scenario hold the same messages, but placement and timing shuffle them and give
them other ids, clocks and conversation numbers. So a message counts as the same if the other run
has one between the same two agents, in the same round, that says the same. Both traces stay on
disk: SQLite walks one in causal order, and looks each message up in the other's index.
"""

import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from gridparley.base import jsontext
from gridparley.markets.calendar.positions import read_tag
from gridparley.protocols.fipa.acl import DIRECTORY
from gridparley.traces.schema import read_only
from gridparley.traces.trace import Trace

_SIDES = ("a", "b")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,30})?")
_COLUMNS = "id, sender, receiver, period, round, performative, conversation_id, seq, content"
# Who registers when is a matter of timing, and a message without a number reached no agent.
_COMPARED = f"seq IS NOT NULL AND '{DIRECTORY}' NOT IN (sender, receiver)"
_IN_PLACE = "sender = ? AND receiver = ? AND period IS ? AND round IS ?"


class Compared(NamedTuple):
    """A message, as far as a comparison reads it."""

    id: int
    sender: str
    receiver: str
    period: int | None
    round: int | None
    performative: str
    conversation: str
    seq: int
    body: str

    @property
    def session(self) -> tuple[str | None, int]:
        """In a calendar, its market and the number of its session."""
        return read_tag(self.conversation) or (None, 0)

    @property
    def content(self) -> Any:
        """Free of spelling: 320 is "320.0", and a null field is none."""
        try:
            return _plain(jsontext.loads(self.body))
        except (ValueError, ArithmeticError, RecursionError):
            return self.body

    def says(self, other: "Compared") -> bool:
        """Whether the two, of one pair of agents, are the same message."""
        if (self[3:6], self.session) != (other[3:6], other.session):
            return False
        return self.body == other.body or bool(self.content == other.content)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, float):  # NaN or Infinity, which is not JSON
        raise ValueError(value)
    return Decimal(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value


def first_difference(a: Trace, b: Trace) -> tuple[Compared | None, Compared | None] | None:
    """That message in each run, with None for a run that has nothing in its place."""
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gridparley-"))
        db = stack.enter_context(closing(sqlite3.connect(":memory:", uri=True)))
        for side, trace in zip(_SIDES, (a, b), strict=True):
            db.execute(f"ATTACH ? AS {side}", [read_only(_file(trace, Path(scratch, side)))])
        return _Search(db, [*a.setup.seats, *b.setup.seats]).first()


def _file(trace: Trace, spare: Path) -> Path:
    """A run that failed has only its journals, which `trace` has merged."""
    if trace.complete:
        return trace.folder.trace
    trace.db.commit()
    with closing(sqlite3.connect(spare)) as copy:
        trace.db.backup(copy)
    return spare


class _Search:
    """Sides are 0 and 1."""

    def __init__(self, db: sqlite3.Connection, participants: list[str]) -> None:
        self._db = db
        self._seats = {name: place for place, name in enumerate(dict.fromkeys(participants))}

    def first(self) -> tuple[Compared | None, Compared | None] | None:
        found = [(side, m) for side in (0, 1) if (m := next(self._unmatched(side), None))]
        if not found:
            return None
        timed = all(m.period is not None and m.round is not None for _, m in found)
        side, lead = min(found, key=lambda f: (timed and (f[1].session[1], *f[1][3:5]), f[1].id))
        if lead.sender in self._seats:
            side, lead = self._first_seated(side, lead)
        others = self._unmatched(1 - side, _IN_PLACE, lead[1:5])
        twins = [m for m in others if m.session == lead.session]
        twin = min(twins, key=lambda m: m.performative != lead.performative, default=None)
        return (twin, lead) if side else (lead, twin)

    def _first_seated(self, side: int, lead: Compared) -> tuple[int, Compared]:
        """Participants answer one call at once, in any order. So the scenario's order decides."""
        where = "period IS ? AND round IS ? AND performative = ?"
        alike = [
            (self._seats[m.sender], self._seats.get(m.receiver, -1), m.seq, own, m)
            for own in (0, 1)
            for m in self._unmatched(own, where, lead[3:6])
            if m.sender in self._seats and m.session == lead.session
        ]
        return min(alike)[3:] if alike else (side, lead)

    def _unmatched(
        self, side: int, where: str = "true", parameters: tuple[Any, ...] = ()
    ) -> Iterator[Compared]:
        """One run's messages that the other lacks. Most are settled by their number alone."""
        same_number = f"""
            SELECT 1 FROM {_SIDES[1 - side]}.messages o
            WHERE (o.sender, o.receiver, o.seq) = (m.sender, m.receiver, m.seq)
            AND o.period IS m.period AND o.round IS m.round
            AND o.performative = m.performative AND o.content = m.content"""
        where = f"{where} AND NOT EXISTS ({same_number})"
        return (m for m in self._select(side, where, parameters) if self._is_extra(side, m))

    def _is_extra(self, side: int, message: Compared) -> bool:
        """Whether its run has said this more often, up to here, than the other ever does."""
        pair = message[1:3]
        numbered = self._select(
            1 - side, "sender = ? AND receiver = ? AND seq = ?", (*pair, message.seq)
        )
        if any(map(message.says, numbered)):
            return False
        own, other = (
            [m.seq for m in self._select(each, _IN_PLACE, message[1:5]) if message.says(m)]
            for each in (side, 1 - side)
        )
        return sum(seq <= message.seq for seq in own) > len(other)

    def _select(self, side: int, where: str, parameters: tuple[Any, ...]) -> Iterator[Compared]:
        query = f"SELECT {_COLUMNS} FROM {_SIDES[side]}.messages m WHERE {_COMPARED} AND {where}"
        return map(Compared._make, self._db.execute(f"{query} ORDER BY id", parameters))
