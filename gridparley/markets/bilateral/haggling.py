"""One period's haggling as its coordinator sees it: every pair's offers, in ticks."""

from collections.abc import Mapping, Sequence
from random import Random

from gridparley.markets.bilateral.matrix import Offers
from gridparley.markets.bilateral.terms import PriceRange
from gridparley.markets.ticks import to_ticks

# Each agent's prices for its open pairs, by its position on its side. A silent agent has none.
Answers = Mapping[int, Sequence[int]]


def start_prices(span: PriceRange, nodes: int, gencos: int, random: Random) -> list[list[int]]:
    """A seeded start price for each pair, in ticks, by node and then by GenCo."""
    low, width, draw = to_ticks(span.low), to_ticks(span.high - span.low) + 1, random.random
    return [[low + int(draw() * width) for _ in range(gencos)] for _ in range(nodes)]


class Haggling:
    """A pair is open until the node's offer reaches the GenCo's, or either falls silent."""

    def __init__(self, nodes: int, gencos: int) -> None:
        self.bids = [[0] * gencos for _ in range(nodes)]
        self.asks = [[0] * gencos for _ in range(nodes)]
        self.prices: list[list[int | None]] = [[None] * gencos for _ in range(nodes)]
        self.agreed_in = [[0] * gencos for _ in range(nodes)]
        self.round = 0
        self._opening = self.bids, self.asks
        # The partners with whom each node, and each GenCo, has yet to agree.
        self.of_node = {node: list(range(gencos)) for node in range(nodes)}
        self.of_genco = {genco: list(range(nodes)) for genco in range(gencos)}

    def take(self, bids: Answers, asks: Answers) -> None:
        """Apply one round's offers."""
        for genco, prices in asks.items():
            for node, price in zip(self.of_genco[genco], prices, strict=True):
                self.asks[node][genco] = price
        of_node: dict[int, list[int]] = {}
        of_genco: dict[int, list[int]] = {}
        for node in sorted(bids):
            own, asked, agreed = self.bids[node], self.asks[node], self.prices[node]
            for genco, price in zip(self.of_node[node], bids[node], strict=True):
                own[genco] = price
                if genco not in asks:
                    continue
                if price >= asked[genco]:
                    agreed[genco] = price
                    self.agreed_in[node][genco] = self.round
                else:
                    of_node.setdefault(node, []).append(genco)
                    of_genco.setdefault(genco, []).append(node)
        if not self.round:
            self._opening = [row[:] for row in self.bids], [row[:] for row in self.asks]
        self.of_node, self.of_genco = of_node, dict(sorted(of_genco.items()))
        self.round += 1

    def offers(self) -> Offers:
        return Offers(*self._opening, self.prices)
