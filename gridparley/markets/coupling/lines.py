"""A DC grid as an auction sees it: islands that must balance, and lines that limit injections."""

import functools
import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from gmpy2 import mpq

from gridparley.markets.coupling.program import Exact
from gridparley.markets.coupling.terms import ClearingError
from gridparley.markets.grid.flow import PowerFlow, UnsolvableNetworkError
from gridparley.markets.grid.terms import Network
from gridparley.markets.numbers import ZERO

_PLACES = 10**24  # of a shift factor that is no simple fraction
_SIMPLE = 10**15  # the largest denominator of one that is


class NodalGrid:
    """A network's islands, flows and shift factors."""

    def __init__(self, network: Network) -> None:
        self.lines = network.lines
        try:
            self.power_flow = PowerFlow(network)
        except UnsolvableNetworkError as error:
            raise ClearingError(str(error)) from None
        self.island_of = {str(bus): slack for bus, slack in network.islands().items()}
        self.shunts = dict.fromkeys(sorted(network.slacks), ZERO)  # MW, by island
        for bus in network.buses:
            self.shunts[self.island_of[str(bus.number)]] += bus.shunt
        self.idle_flows = self.power_flow.flows({})  # from shunts and phase shifters
        self._factors: dict[int, dict[str, Exact]] = {}

    def factors(self, line: int) -> dict[str, Exact]:
        """The share of each bus's injection that a line carries, where that is not zero."""
        if line not in self._factors:
            shares = self.power_flow.shift_factors(line)
            scale = _denominator(shares)
            whole = {bus: round(share * scale) for bus, share in shares.items()}
            self._factors[line] = {str(bus): mpq(n, scale) for bus, n in whole.items() if n}
        return self._factors[line]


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
