"""A network and the ISO's limits as plain data, which travels in bundles and in the trace."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from gridparley.base.display import places
from gridparley.base.keys import Keys
from gridparley.markets.numbers import ZERO, Amount, Volume, fix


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
    other_slacks: tuple[int, ...] | None = None  # one for each further island

    @property
    def slacks(self) -> tuple[int, ...]:
        """Each island's reference bus, which also feeds the island's shunts."""
        return (self.slack, *(self.other_slacks or ()))

    def islands(self) -> dict[int, int]:
        """For each bus, the slack bus of its island."""
        return islands_of(self.lines, self.slacks)


def islands_of(lines: Iterable[Line], starts: Iterable[int]) -> dict[int, int]:
    """For each bus that lines join to one of `starts`, the first such."""
    neighbours = defaultdict(list)
    for line in lines:
        neighbours[line.from_bus].append(line.to_bus)
        neighbours[line.to_bus].append(line.from_bus)
    islands: dict[int, int] = {}
    for start in starts:
        frontier = [start]
        while frontier:
            if (bus := frontier.pop()) not in islands:
                islands[bus] = start
                frontier += neighbours[bus]
    return islands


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
    """A line above its limit, a seller above its cap, or an island that is out of balance.

    An island's name is the number of its slack bus, and its value the MW that it has too much.
    """

    kind: Literal["line", "cap", "island"]
    name: str
    value: Decimal  # a line's flow is negative from its second bus to its first
    limit: Decimal

    @property
    def excess(self) -> Decimal:
        """How far it is past the limit."""
        return abs(self.value) - self.limit

    def rounded(self) -> "Breach":
        """For a reader: with fewer digits, unless that would put it on its limit."""
        value = fix(round(self.value, places(self.value)))
        return self._replace(value=value) if abs(value) > self.limit else self

    def __str__(self) -> str:
        if self.kind == "cap":
            return f"{self.name} sells {self.value}, above its cap of {self.limit}"
        if self.kind == "island":
            side = "more" if self.value > 0 else "less"
            return f"the island of bus {self.name} makes {abs(self.value)} MW {side} than it takes"
        return f"line {self.name} carries {abs(self.value)} MW, above its limit of {self.limit}"


class Finding(NamedTuple):
    """What the ISO finds in one schedule."""

    flows: list[Decimal]  # MW, in the order of the network's lines
    breaches: list[Breach]


class ClearedOrder(NamedTuple):
    """One order of a delivery as the market cleared it, and how far the ISO may move it."""

    agent: str
    bus: int | None  # a buyer with none is spread like the case's load
    side: Literal["buy", "sell"]
    price: Decimal  # what it offered or bid
    volume: Decimal  # what the market gave it, which may be nothing
    most: Decimal  # how far it may be raised
    refund: Decimal  # what changes hands again for each unit that it is lowered
    firm: bool = False  # it is lowered only to spare load

    @property
    def is_load(self) -> bool:
        """Whether to lower it is to shed load."""
        return self.side == "buy" and not self.firm

    @property
    def sign(self) -> int:
        """1 if it puts power in, and -1 if it takes power out."""
        return 1 if self.side == "sell" else -1
