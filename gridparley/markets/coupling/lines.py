"""A DC grid as an auction sees it: islands that must balance, and lines that limit injections."""

import functools
import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from gmpy2 import mpq

from gridparley.markets.coupling.program import Exact
from gridparley.markets.coupling.terms import ClearingError
from gridparley.markets.grid.flow import PowerFlow
from gridparley.markets.grid.terms import Network
from gridparley.markets.numbers import ZERO

_PLACES = 10**24  # of a shift factor that is no simple fraction
_SIMPLE = 10**15  # the largest denominator of one that is


class NodalGrid:
    """A network's islands, flows and shift factors."""

    def __init__(self, network: Network) -> None:
        self.lines = network.lines
        self.island_of: dict[str, int] = {}
        self.shunts: list[Decimal] = []  # MW, by island
        self._islands: list[tuple[PowerFlow, list[int]]] = []  # each with its lines' indices
        self._factors: dict[int, dict[str, Exact]] = {}
        neighbours: dict[int, list[int]] = {bus.number: [] for bus in network.buses}
        for line in network.lines:
            neighbours[line.from_bus].append(line.to_bus)
            neighbours[line.to_bus].append(line.from_bus)
        for start in sorted(neighbours):
            if str(start) not in self.island_of:
                members, frontier = {start}, [start]
                while frontier:
                    found = set(neighbours[frontier.pop()]) - members
                    members |= found
                    frontier += found
                self._add_island(network, members)
        self.idle_flows = self.flows({})  # from shunts and phase shifters

    def flows(self, injections: Mapping[int, Decimal]) -> list[Decimal]:
        """MW on each line, for MW put in at each bus."""
        flows = [ZERO] * len(self.lines)
        for island, indices in self._islands:
            for index, flow in zip(indices, island.flows(injections), strict=True):
                flows[index] = flow
        return flows

    def factors(self, line: int) -> dict[str, Exact]:
        """The share of each bus's injection that a line carries, where that is not zero."""
        if line not in self._factors:
            island, indices = self._islands[self.island_of[str(self.lines[line].from_bus)]]
            shares = island.shift_factors(indices.index(line))
            scale = _denominator(shares)
            whole = {bus: round(share * scale) for bus, share in shares.items()}
            self._factors[line] = {str(bus): mpq(n, scale) for bus, n in whole.items() if n}
        return self._factors[line]

    def _add_island(self, network: Network, members: set[int]) -> None:
        self.island_of |= dict.fromkeys(map(str, members), len(self._islands))
        buses = tuple(bus for bus in network.buses if bus.number in members)
        indices = [i for i, line in enumerate(network.lines) if line.from_bus in members]
        island = Network(
            base_mva=network.base_mva,
            slack=network.slack if network.slack in members else min(members),
            buses=buses,
            lines=tuple(network.lines[i] for i in indices),
        )
        try:
            self._islands.append((PowerFlow(island), indices))
        except ValueError as error:
            raise ClearingError(str(error)) from None
        self.shunts.append(sum((bus.shunt for bus in buses), ZERO))


def _denominator(shares: Mapping[int, Decimal]) -> int:
    """One under which the shares are whole numbers: exactly, in a small network.

    With 2/3 rounded up, a line that is just full would seem overloaded, and prices would jump.
    """
    common = 1
    for share in shares.values():
        simple = Fraction(share).limit_denominator(_SIMPLE)
        common = math.lcm(common, simple.denominator)
        if common > _SIMPLE or abs(simple - Fraction(share)) * 10**40 > 1:
            return _PLACES
    return common


@functools.lru_cache(maxsize=2)
def nodal_grid(network: Network) -> NodalGrid:
    """The same for every auction on one network, which is then factorised only once."""
    return NodalGrid(network)
