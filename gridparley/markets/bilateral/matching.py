"""The paper's first-come allocation."""

from collections.abc import Sequence
from random import Random

from gridparley.markets.bilateral.matrix import Matrix, PairTable


def match(
    prices: PairTable, demands: Sequence[int], capacities: Sequence[int], random: Random
) -> Matrix:
    """Draw a GenCo, let it sell to the nodes that find it cheapest, dearest first, and repeat.

    Equal prices go by scenario order. Demand is left over only if a node's partners have sold out.
    """
    wanted, spare = list(demands), list(capacities)
    # Drawing a GenCo that no node finds cheapest changes nothing, so only these are drawn.
    waiting: dict[int, list[tuple[int, int]]] = {}
    choices = [_dearest_first(row) for row in prices]

    def queue(node: int) -> None:
        while choices[node]:
            genco = choices[node].pop()
            if spare[genco] and (price := prices[node][genco]) is not None:
                waiting.setdefault(genco, []).append((-price, node))
                return

    for node, demand in enumerate(demands):
        if demand:
            queue(node)
    matrix: Matrix = {}
    while waiting:
        genco = sorted(waiting)[int(random.random() * len(waiting))]
        for _, node in sorted(waiting.pop(genco)):
            if volume := min(wanted[node], spare[genco]):
                matrix[node, genco] = volume
                wanted[node] -= volume
                spare[genco] -= volume
            if wanted[node]:
                queue(node)
    return matrix


def _dearest_first(prices: Sequence[int | None]) -> list[int]:
    keys = [price or 0 for price in prices]
    return sorted(range(len(keys)), key=keys.__getitem__)[::-1]


def penalised(prices: PairTable, sellers: Sequence[int], buyers: Sequence[int]) -> PairTable:
    """The prices by which pairs are ranked once the ISO has charged each party."""
    return [
        [
            None if price is None else price + seller + buyer
            for price, seller in zip(row, sellers, strict=True)
        ]
        for row, buyer in zip(prices, buyers, strict=True)
    ]
