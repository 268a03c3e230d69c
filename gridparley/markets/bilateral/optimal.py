"""Allocation by LP: the paper's two baselines, and the ISO's last resort under its limits."""

from collections.abc import Sequence
from decimal import Decimal

from gridparley.markets.bilateral.matrix import Matrix, PairTable, bought
from gridparley.markets.grid.check import Constraint, Relief, SecurityCheck, Transfer, impose
from gridparley.markets.grid.lp import Program, Terms
from gridparley.markets.grid.terms import Breach
from gridparley.markets.ticks import TICKS, from_ticks

# A limit on the GenCos' sales: each one's share, and the bound.
SalesLimit = tuple[Sequence[Decimal], Decimal]


def optimise(weights: PairTable, demands: Sequence[int], capacities: Sequence[int]) -> Matrix:
    """The feasible matrix of least weight; if there is none, of those that serve the most."""
    matrix = _Transport(weights, demands, capacities).solve()
    if matrix is None:
        matrix = _Transport(weights, demands, capacities, ration=True).solve()
    assert matrix is not None
    return matrix


def redispatch(
    check: SecurityCheck,
    breaches: Sequence[Breach],
    nodes: Sequence[str],
    gencos: Sequence[str],
    capacities: Sequence[int],
    weights: PairTable,
    first: Matrix,
    keep: bool,
) -> Relief[Matrix]:
    """The secure matrix of least weight that gives each node what `first` gave it.

    With `keep`, weight only decides among those that move the least volume away from `first`.
    """
    demands = bought(first, len(nodes))

    def on_sales(constraint: Constraint) -> SalesLimit:
        # What the nodes take is fixed, so a limit needs a term for each GenCo, not for each pair.
        taken = zip(nodes, demands, strict=True)
        offset = sum(constraint.bought.get(node, 0) * from_ticks(ticks) for node, ticks in taken)
        return [constraint.sold.get(name, Decimal(0)) for name in gencos], constraint.bound + offset

    def solve(constraints: Sequence[Constraint], elastic: bool) -> Matrix | None:
        transport = _Transport(weights, demands, capacities, first if keep else None)
        return transport.solve([on_sales(constraint) for constraint in constraints], elastic)

    return check.relieve(breaches, solve, lambda matrix: as_transfers(matrix, nodes, gencos))


def as_transfers(matrix: Matrix, nodes: Sequence[str], gencos: Sequence[str]) -> list[Transfer]:
    return [Transfer(gencos[g], nodes[n], from_ticks(v)) for (n, g), v in sorted(matrix.items())]


class _Transport:
    """The transportation problem. With `ration`, a node may get less than its demand."""

    def __init__(
        self,
        weights: PairTable,
        demands: Sequence[int],
        capacities: Sequence[int],
        keep: Matrix | None = None,
        ration: bool = False,
    ) -> None:
        self.weights, self.demands, self.capacities = weights, demands, capacities
        self.program = program = Program()
        self.pairs: dict[int, tuple[int, int]] = {}
        self.outputs = [program.variable(capacity / TICKS) for capacity in capacities]
        self.shortfalls: dict[int, int] = {}
        sales = [{output: -1.0} for output in self.outputs]
        weight: dict[int, float] = {}
        kept: dict[int, float] = {}
        for node, (row, demand) in enumerate(zip(weights, demands, strict=True)):
            purchases = {}
            # A node buys a fixed volume, so only the differences between its weights matter.
            least = min((w for w in row if w is not None), default=0)
            for genco, w in enumerate(row):
                if w is None:
                    continue
                variables = [program.variable()]
                if keep and (node, genco) in keep:
                    variables.append(program.variable(keep[node, genco] / TICKS))
                    kept[variables[1]] = -1.0
                for variable in variables:
                    self.pairs[variable] = node, genco
                    weight[variable] = (w if ration else w - least) / TICKS
                    purchases[variable] = sales[genco][variable] = 1.0
            if ration:
                self.shortfalls[node] = program.variable()
                purchases[self.shortfalls[node]] = 1.0
            program.exactly(purchases, demand / TICKS)
        for terms in sales:
            program.exactly(terms, 0)
        unserved = dict.fromkeys(self.shortfalls.values(), 1.0)
        self.objectives: list[Terms] = [terms for terms in (unserved, kept, weight) if terms]

    def solve(self, limits: Sequence[SalesLimit] = (), elastic: bool = False) -> Matrix | None:
        rows = [
            ({v: float(s) for v, s in zip(self.outputs, shares, strict=True) if s}, bound)
            for shares, bound in limits
        ]
        ticks = self.program.minimise([*impose(self.program, rows, elastic), *self.objectives])
        if ticks is None:
            return None
        matrix: Matrix = {}
        for variable, pair in self.pairs.items():
            if ticks[variable]:
                matrix[pair] = matrix.get(pair, 0) + ticks[variable]
        return _mend(matrix, self.weights, self.demands, self.capacities)


def _mend(
    matrix: Matrix, weights: PairTable, demands: Sequence[int], capacities: Sequence[int]
) -> Matrix:
    """Take away the ticks that rounding added, and put back those it lost."""
    wanted, spare = list(demands), list(capacities)
    # Largest last, so that they absorb the difference and no pair appears for a single tick.
    for node, genco in sorted(matrix, key=matrix.__getitem__):
        volume = matrix[node, genco] = min(matrix[node, genco], wanted[node], spare[genco])
        wanted[node] -= volume
        spare[genco] -= volume
    for node in range(len(wanted)):
        while wanted[node] and (path := _path_to_spare(node, matrix, weights, spare)):
            more, less, genco = path[::2], path[1::2], path[0][1]
            volume = min(wanted[node], spare[genco], *(matrix[pair] for pair in less))
            for pair in more:
                matrix[pair] = matrix.get(pair, 0) + volume
            for pair in less:
                matrix[pair] -= volume
            wanted[node] -= volume
            spare[genco] -= volume
    return {pair: volume for pair, volume in matrix.items() if volume}


def _path_to_spare(
    start: int, matrix: Matrix, weights: PairTable, spare: Sequence[int]
) -> list[tuple[int, int]]:
    """Pairs, by turns to grow and to shrink, from a GenCo with spare capacity back to a node.

    Pairs that already trade are tried first.
    """
    trading = [pair for pair, volume in matrix.items() if volume]
    for new_pairs in (False, True):
        paths: dict[int, list[tuple[int, int]]] = {start: []}
        queue, seen = [start], set()
        for node in queue:
            for genco, weight in enumerate(weights[node]):
                if weight is None or genco in seen or not (new_pairs or matrix.get((node, genco))):
                    continue
                seen.add(genco)
                path = [(node, genco), *paths[node]]
                if spare[genco]:
                    return path
                for other, seller in trading:
                    if seller == genco and other not in paths:
                        paths[other] = [(other, genco), *path]
                        queue.append(other)
    return []
