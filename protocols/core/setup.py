"""The public side of a scenario: all that the officials, and `verify`, may know."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from gridparley.base.keys import Keys
from gridparley.markets.terms import Declared, Rules
from gridparley.markets.timeline import Timeline
from gridparley.protocols.core.network import SimulatedNetwork

if TYPE_CHECKING:
    from gridparley.markets.grid.terms import Grid

R = TypeVar("R", bound=Rules, covariant=True)


# Stored runs are replayed, so when a release mends what a machine does, the old way has to stay
# for them. Machines ask `setup.revision`, which a run keeps for good. 1 is release 0.1.0.
REVISION = 2
FRESH_STARTS = 5  # a person's time starts afresh with their container, which may die in a turn


class Units(Keys):
    """Labels only."""

    energy: str = "MWh"
    currency: str = ""


@dataclass(frozen=True)
class Setup(Generic[R]):
    """The public side of a scenario: its `rules`, and in `seats` each agent's public keys."""

    name: str
    seed: int
    units: Units
    rules: R
    seats: Mapping[str, Declared]  # in scenario order
    officials: tuple[str, ...]
    grid: "Grid | None" = None
    revision: int = REVISION
    time: Timeline | None = None
    network: SimulatedNetwork | None = None

    def __post_init__(self) -> None:
        if self.time:  # a strategy sees only the rules
            object.__setattr__(self, "rules", self.rules.timed(self.time))

    @functools.cached_property
    def people(self) -> frozenset[str]:
        """The participants whose decisions are a person's."""
        return frozenset(name for name, seat in self.seats.items() if seat.human)

    @property
    def patience_s(self) -> float:
        """How long to wait for an answer that may depend on a person. Their agent keeps time."""
        thinking_s = FRESH_STARTS * self.rules.think_limit_s if self.people else 0
        return self.rules.deadline_s + thinking_s

    def role_of(self, name: str) -> str:
        """A participant's role, or an official's name."""
        seat = self.seats.get(name)
        return seat.role if seat else name

    def named(self, role: str) -> list[str]:
        """The participants with this role, in the scenario's order."""
        return [name for name, seat in self.seats.items() if seat.role == role]
