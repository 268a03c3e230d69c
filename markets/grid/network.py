"""A network and the ISO's limits as plain data, which travels in bundles and in the trace."""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.numbers import ZERO, Amount, Volume
from gridparley.markets.terms import Keys


class Bus(NamedTuple):
    number: int
    load: Decimal = ZERO  # the case's own, in MW: it only places a buyer that has no bus
    shunt: Decimal = ZERO  # MW drawn whatever is traded


class Line(NamedTuple):
    """A branch in service. Parallel ones are told apart by `circuit`, which counts from 1."""

    from_bus: int
    to_bus: int
    reactance: Decimal  # per unit, times the tap ratio
    shift: Decimal = ZERO  # degrees
    limit: Decimal | None = None  # MW, either way
    circuit: int = 1

    @property
    def name(self) -> str:
        name = f"{self.from_bus}-{self.to_bus}"
        return name if self.circuit == 1 else f"{name} circuit {self.circuit}"


class Network(Keys):
    base_mva: Decimal
    slack: int
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]

    def islanded(self) -> list[int]:
        """The buses that no path of lines joins to the slack bus."""
        neighbours = defaultdict(list)
        for line in self.lines:
            neighbours[line.from_bus].append(line.to_bus)
            neighbours[line.to_bus].append(line.from_bus)
        reached, frontier = {self.slack}, [self.slack]
        while frontier:
            new = set(neighbours[frontier.pop()]) - reached
            reached |= new
            frontier += new
        return [bus.number for bus in self.buses if bus.number not in reached]


class Grid(Keys):
    """All that the ISO enforces."""

    network: Network | None = None
    caps: dict[str, Amount] = {}  # noqa: RUF012 (pydantic copies a default)
    hours: Volume = Decimal(1)
    unit_mwh: Volume = Decimal(1)

    @property
    def mw_per_volume(self) -> Decimal:
        """A traded volume is delivered evenly over its period."""
        return self.unit_mwh / self.hours
