"""How an operator holds the market between two rounds.

Each act of the operator is a recorded input of the exchange, like a message. So a pause survives a
restart, `verify` replays it, and the trace says when it came. No call is out while the market is
held, and so no deadline runs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

# An `id` that rises from one to the next, an `act` such as "pause", and whatever else it names.
Act = dict[str, Any]


class Headway(NamedTuple):
    """How far the market has come, and what it has made of the operator's acts."""

    period: int = 0
    round: int = 0  # the last that has begun
    acted: int = 0  # the id of the last act that is recorded
    holding: bool = False  # it is to be held, now or after some rounds
    held: bool = False


class Hold:
    """Counts the rounds that may still begin."""

    def __init__(self) -> None:
        self.acted = 0
        self.waiter: Callable[[], None] | None = None  # lets the flow that is held look again
        self._rounds: int | None = None  # None for no limit
        self._at = (0, 0, 0)

    @property
    def headway(self) -> Headway:
        """What `status` shows."""
        holding, held = self._rounds is not None, self.waiter is not None
        return Headway(*self._at[1:], self.acted, holding, held)

    def take(self, act: Act) -> None:
        """Some acts, such as a move, are only for the record."""
        self.acted = act["id"]
        if act["act"] in ("pause", "stop"):
            self._rounds = 0
        elif act["act"] == "step":
            self._rounds = (self._rounds or 0) + 1
        elif act["act"] in ("continue", "resume"):
            self._rounds = None
        if self.waiter:
            self.waiter()

    def passes(self, at: tuple[int, int, int], waiter: Callable[[], None]) -> bool:
        """Whether this session, period and round may go on, or begin."""
        if at != self._at:
            if self._rounds == 0:
                self.waiter = waiter
                return False
            self._at, self.waiter = at, None
            if self._rounds:
                self._rounds -= 1
        return True
