"""The DC power flow, with MATPOWER's model of taps, phase shifts and shunts.

It is solved in decimals. Libraries round floats differently from one processor to the next, and
one digit can decide whether a line is overloaded, and so which trades stand.
"""

import heapq
from collections.abc import Mapping
from decimal import Decimal

from gridparley.markets.grid.terms import Network
from gridparley.markets.numbers import ZERO, fix

RADIANS_PER_DEGREE = Decimal("0.01745329251994329576923690768489")
NEGLIGIBLE = Decimal("1e-15")
MAX_WORK = 20_000_000


class UnsolvableNetworkError(ValueError):
    """A network whose flows cannot be computed."""


class PowerFlow:
    """Factorises a network once; each flow then costs about as much as reading its lines."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._susceptances = [1 / line.reactance for line in network.lines]
        # A phase shifter acts as a fixed flow on its line, balanced at the line's two ends.
        self._shifted = [
            -line.shift * RADIANS_PER_DEGREE * network.base_mva / line.reactance
            for line in network.lines
        ]
        self._fixed = {bus.number: -bus.shunt for bus in network.buses}
        for line, flow in zip(network.lines, self._shifted, strict=True):
            self._fixed[line.from_bus] -= flow
            self._fixed[line.to_bus] += flow
        self._steps = _eliminate(network, self._susceptances)

    def flows(self, injections: Mapping[int, Decimal]) -> list[Decimal]:
        """MW on each line, from its first bus to its second. Slack buses take any imbalance."""
        angles = self._solve({bus: mw + injections.get(bus, 0) for bus, mw in self._fixed.items()})
        lines = zip(self.network.lines, self._susceptances, self._shifted, strict=True)
        return [
            fix(b * (angles[line.from_bus] - angles[line.to_bus]) + shifted)
            for line, b, shifted in lines
        ]

    def shift_factors(self, index: int) -> dict[int, Decimal]:
        """The share of a MW sent from each bus to its slack bus that one line carries."""
        line, b = self.network.lines[index], self._susceptances[index]
        # The matrix is symmetric, so one solution gives a whole row of its inverse.
        return self._solve(dict.fromkeys(self._fixed, ZERO) | {line.from_bus: b, line.to_bus: -b})

    def _solve(self, power: dict[int, Decimal]) -> dict[int, Decimal]:
        for bus, _, shares in self._steps:
            for neighbour, share in shares:
                power[neighbour] += share * power[bus]
        angles = dict.fromkeys(self.network.slacks, ZERO)
        for bus, pivot, shares in reversed(self._steps):
            angles[bus] = sum((share * angles[n] for n, share in shares), power[bus] / pivot)
        return angles


def _eliminate(
    network: Network, susceptances: list[Decimal]
) -> list[tuple[int, Decimal, list[tuple[int, Decimal]]]]:
    """Kron reduction down to the slack buses, fewest neighbours first so that it stays sparse.

    Each step gives a bus, its total susceptance, and the share of its power each neighbour takes.
    """
    links: dict[int, dict[int, Decimal]] = {bus.number: {} for bus in network.buses}
    for line, b in zip(network.lines, susceptances, strict=True):
        i, j = line.from_bus, line.to_bus
        links[i][j] = links[j][i] = links[i].get(j, ZERO) + b
    queue = sorted((len(row), bus) for bus, row in links.items())
    steps, slacks, work = [], set(network.slacks), 0
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus in slacks or bus not in links or degree != len(links[bus]):
            continue
        pivot = sum(links[bus].values(), ZERO)
        if abs(pivot) < NEGLIGIBLE:
            continue  # a series capacitor cancels a line: try again once a neighbour has gone
        if (work := work + degree * degree // 2) > MAX_WORK:
            raise UnsolvableNetworkError(
                f"the network is too densely meshed: its power flow takes over {MAX_WORK:,} steps"
            )
        row = list(links.pop(bus).items())
        shares = [(neighbour, b / pivot) for neighbour, b in row]
        for position, (i, share) in enumerate(shares):
            del links[i][bus]
            for j, b in row[:position]:
                links[i][j] = links[j][i] = links[i].get(j, ZERO) + share * b
        for i, _ in row:
            heapq.heappush(queue, (len(links[i]), i))
        steps.append((bus, pivot, shares))
    if stuck := links.keys() - slacks:
        raise UnsolvableNetworkError(
            f"the reactances around bus {min(stuck)} cancel out, "
            "so the power flow has no single solution"
        )
    return steps
