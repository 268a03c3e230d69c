"""Before a deadline may pass, a roll call shows that the silence is not the platform's.

A timer that has run out proves nothing yet. The answer may lie in a stopped container, a frozen
server or a slow link. So the exchange's container first asks every container how many messages it
has sent to each other one, and taken from it. If all answer and the numbers agree, nothing is on
its way and nobody is still thinking: whoever is silent now is an outside agent, and the deadline
is theirs to miss. Until then it asks again, in waves, and the market waits.
"""

import secrets
from collections.abc import Collection, Mapping

from gridparley.agents.stepper import Counts

HOPS = 8  # more than the longest chain of messages that one call sets off
LONGEST_PAUSE_S = 1.0


class RollCall:
    """One roll call, from its first wave until the platform is found quiet."""

    def __init__(self, now: float) -> None:
        self.began = self.moved = now
        self.wave = ""  # names the question that is out, and is empty between two waves
        self.answers: dict[str, Counts] = {}
        self.behind: list[tuple[str, str]] = []  # the ways on which messages have yet to arrive
        self._next_wave, self._pause = now, 0.01
        self._owed: dict[tuple[str, str], int] = {}
        self._taken = self._hops = 0

    def new_wave(self, now: float) -> bool:
        """True if it is time to ask again. The question is then named by `wave`."""
        if self.wave or now < self._next_wave:
            return False
        self.wave, self.answers = secrets.token_hex(4), {}
        return True

    def is_quiet(self, present: Collection[str], now: float) -> bool:
        """Judge the wave, once all of these containers have answered it."""
        if not self.wave or any(container not in self.answers for container in present):
            return False
        sent, taken = (_ways(self.answers, present, side) for side in (0, 1))
        self.behind = [way for way in sent.keys() | taken.keys() if sent.get(way) != taken.get(way)]
        if sum(taken.values()) != self._taken:
            self._taken, self.moved = sum(taken.values()), now
        # Outside agents may keep the platform busy for ever. Then it is enough that what was
        # on its way has arrived, and so have the answers to that, and theirs.
        if all(taken.get(way, 0) >= count for way, count in self._owed.items() if way in sent):
            self._owed, self._hops = sent, self._hops + 1
        self.wave, self._next_wave = "", now + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE_S)
        return not self.behind or self._hops > HOPS

    @property
    def next_wave(self) -> float:
        """When `new_wave` should next be called, unless an answer comes first."""
        return float("inf") if self.wave else self._next_wave


def _ways(
    answers: Mapping[str, Counts], present: Collection[str], side: int
) -> dict[tuple[str, str], int]:
    """Messages by the container that sent them and the one that they were for, as one side says."""
    return {
        (other, own) if side else (own, other): pair[side]
        for own in present
        for other, pair in answers[own].items()
        if other in present and pair[side]
    }
