"""One period's offers and its transaction matrix. All numbers are in ticks."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.numbers import RESOLUTION, fix

# By node, then GenCo. None marks a pair that agreed on no price, and so cannot trade.
PairTable = Sequence[Sequence[int | None]]
# The volume of each (node, GenCo) pair that trades.
Matrix = dict[tuple[int, int], int]


class Offers(NamedTuple):
    """The opening offers of both sides, and the prices they haggled their way to."""

    bids: Sequence[Sequence[int]]
    asks: Sequence[Sequence[int]]
    prices: PairTable

    def profit(self, matrix: Matrix) -> Decimal:
        """The paper's equation 5."""
        margin = sum((self.bids[n][g] - self.asks[n][g]) * v for (n, g), v in matrix.items())
        return fix(margin * RESOLUTION**2)

    def cost(self, matrix: Matrix) -> Decimal:
        """The paper's equation 9."""
        doubled = sum((self.bids[n][g] + self.asks[n][g]) * v for (n, g), v in matrix.items())
        return fix(doubled * RESOLUTION**2 / 2)

    def losses(self) -> PairTable:
        """What `max-profit` minimises."""
        return self._weighted(-1)

    def costs(self) -> PairTable:
        """What `min-cost` minimises, doubled so that it stays in whole ticks."""
        return self._weighted(1)

    def _weighted(self, bid_weight: int) -> PairTable:
        return [
            [
                None if price is None else ask + bid_weight * bid
                for bid, ask, price in zip(*row, strict=True)
            ]
            for row in zip(self.bids, self.asks, self.prices, strict=True)
        ]


def bought(matrix: Matrix, nodes: int) -> list[int]:
    volumes = [0] * nodes
    for (node, _), volume in matrix.items():
        volumes[node] += volume
    return volumes
