"""The public side of a scenario: all that the officials, and `verify`, may know."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from gridparley.markets.terms import Declared, Keys, Rules

if TYPE_CHECKING:
    from gridparley.markets.grid.terms import Grid

R = TypeVar("R", bound=Rules, covariant=True)


class Units(Keys):
    """Labels only."""

    energy: str = "MWh"
    currency: str = ""


@dataclass(frozen=True)
class Setup(Generic[R]):
    name: str
    seed: int
    units: Units
    rules: R
    seats: Mapping[str, Declared]  # in scenario order
    officials: tuple[str, ...]
    grid: "Grid | None" = None

    def role_of(self, name: str) -> str:
        """A participant's role, or an official's name."""
        seat = self.seats.get(name)
        return seat.role if seat else name

    def named(self, role: str) -> list[str]:
        return [name for name, seat in self.seats.items() if seat.role == role]
