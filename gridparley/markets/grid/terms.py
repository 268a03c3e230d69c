"""A network and the ISO's limits as plain data, which travels in bundles and in the trace."""

from collections import defaultdict
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from gridparley.base.keys import Keys
from gridparley.markets.numbers import ZERO, Amount, Volume


class Bus(NamedTuple):
    """A node of the network."""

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
    """The buses and lines of a DC power flow."""

    base_mva: Decimal
    slack: int
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    case: str | None = None  # its name, if it is a bundled one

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


class GridRules(Keys):
    """The keys of `[grid]` that need no file."""

    caps: dict[str, Amount] = {}  # noqa: RUF012 (pydantic copies a default)
    hours: Volume = Decimal(1)
    unit_mwh: Volume = Decimal(1)
    reallocations: Annotated[int, Field(ge=0, le=20)] = 8


class Grid(GridRules):
    """All that the ISO enforces."""

    network: Network | None = None

    @property
    def mw_per_volume(self) -> Decimal:
        """A traded volume is delivered evenly over its period."""
        return self.unit_mwh / self.hours


class Breach(NamedTuple):
    """A line that carries more MW than its limit, or a seller whose volume is above its cap."""

    kind: Literal["line", "cap"]
    name: str
    value: Decimal  # a line's flow is negative from its second bus to its first
    limit: Decimal

    @property
    def excess(self) -> Decimal:
        """How far it is past the limit."""
        return abs(self.value) - self.limit

    def __str__(self) -> str:
        if self.kind == "cap":
            return f"{self.name} sells {self.value}, above its cap of {self.limit}"
        return f"line {self.name} carries {abs(self.value)} MW, above its limit of {self.limit}"


class Finding(NamedTuple):
    """What the ISO finds in one schedule."""

    flows: list[Decimal]  # MW, in the order of the network's lines
    breaches: list[Breach]
