"""The prices that fit an auction's volumes, with no accepted block losing money.

The duals of the volumes' program are such prices, apart from the blocks. They are the only ones
unless a variable of the basis stands just on a point, as when demand ends where an offer does.
Then a second, small program finds the lowest prices among all that fit.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from random import Random

from gmpy2 import mpq

from gridparley.markets.coupling.program import UNBOUNDED, Exact, PiecewiseProgram, Variable
from gridparley.markets.coupling.simplex import Vertex, worth
from gridparley.markets.coupling.terms import BlockOrder, Place
from gridparley.markets.coupling.volumes import WELFARE, VolumeModel
from gridparley.markets.ticks import TICKS, to_ticks

_OBJECTIVES = 4


class PriceRoom:
    """Prices that fit an optimum, in ticks, and the places at which others fit too."""

    def __init__(self, model: VolumeModel, vertex: Vertex) -> None:
        stacks = {place: vertex.program.variables[i] for place, i in model.supply.items()}
        self.loose = _loose_rows(vertex)
        self.prices = {place: worth(stack, vertex.duals) for place, stack in stacks.items()}
        self.open_places = {p: model.supply[p] for p, s in stacks.items() if worth(s, self.loose)}

    def may_move(self, block: BlockOrder) -> bool:
        """Whether any of a block's prices is open."""
        return any((t, block.zone) in self.open_places for t, v in block.volumes.items() if v)

    def surely_loses(self, block: BlockOrder) -> bool:
        """Whether only one set of prices fits for a block, and it loses at those."""
        return not self.may_move(block) and _margin(block, self.prices) < 0


def exact_prices(
    model: VolumeModel,
    vertex: Vertex,
    accepted: Sequence[BlockOrder],
    solve: Callable[[PiecewiseProgram], Vertex | None],
) -> dict[Place, Exact] | None:
    """The lowest prices in ticks, or None if some block loses at all that fit."""
    room = PriceRoom(model, vertex)
    if any(room.surely_loses(block) for block in accepted):
        return None
    prices, open_places = room.prices, room.open_places
    if not open_places:
        return prices
    program = _price_program(model, vertex, room, [b for b in accepted if room.may_move(b)])
    if (lowest := solve(program)) is None:
        return None
    return prices | dict(zip(open_places, lowest.values, strict=False))


def _margin(block: BlockOrder, prices: dict[Place, Exact]) -> Exact:
    """What a block gains for each unit of its volume."""
    ask, volumes = to_ticks(block.price), {t: to_ticks(v) for t, v in block.volumes.items()}
    earned = sum((prices[period, block.zone] - ask) * volume for period, volume in volumes.items())
    return mpq(earned if block.side == "sell" else -earned) / sum(volumes.values())


def _fitting(variable: Variable, value: Exact) -> tuple[Exact, Exact]:
    """The least and the most that a unit may be worth, for this value to be the best."""
    points, costs = variable.points, variable.costs[WELFARE]
    below, above = bisect_left(points, value) - 1, bisect_right(points, value) - 1
    return (
        costs[below] if below >= 0 else -UNBOUNDED,
        costs[above] if above < len(costs) else UNBOUNDED,
    )


def _loose_rows(vertex: Vertex) -> list[Exact]:
    """A way in which the duals can change that leaves none out: zero only where they cannot."""
    variables, draw, shifts = vertex.program.variables, Random(0).random, {}
    for index in vertex.basic:
        low, high = _fitting(variables[index], vertex.values[index])
        if low != high:
            shifts[index] = 1 + int(draw() * 2**53)  # uneven, so that no two cancel
    return vertex.equations.solve_transposed(shifts)


def _price_program(
    model: VolumeModel, vertex: Vertex, room: PriceRoom, blocks: list[BlockOrder]
) -> PiecewiseProgram:
    """Its variables are the open prices, then what else must stay in a range, then the duals.

    Each row says that one of the former equals its worth at the duals.
    """
    variables, nothing = vertex.program.variables, [(0,)] * _OBJECTIVES
    totals: list[Exact] = []
    in_rows: dict[Place, list[tuple[int, Exact]]] = defaultdict(list)
    asks: dict[Place, list[int]] = defaultdict(list)
    others, loose = [], room.loose
    settled = room.prices | dict.fromkeys(room.open_places, 0)
    open_places = {index: place for place, index in room.open_places.items()}
    for row, block in enumerate(blocks):
        totals.append(-_margin(block, settled))
        whole = to_ticks(sum(block.volumes.values())) * (1 if block.side == "sell" else -1)
        for period, volume in block.volumes.items():
            if volume and (place := (period, block.zone)) in room.open_places:
                in_rows[place].append((row, mpq(to_ticks(volume), whole)))
                asks[place].append(to_ticks(block.price))
        others.append(Variable([(row, -1)], (0, UNBOUNDED), nothing))
    first, draw = [], Random(0).random
    duals: dict[int, list[tuple[int, Exact]]] = defaultdict(list)
    limits = to_ticks(model.layout.floor), to_ticks(model.layout.ceiling)
    for index, variable in enumerate(variables):
        moving = [(row, share) for row, share in variable.entries if loose[row]]
        low, high = _fitting(variable, vertex.values[index]) if moving else (0, 0)
        if not moving or (high - low == 2 * UNBOUNDED and index not in open_places):
            continue
        row = len(totals)
        totals.append(sum(share * vertex.duals[r] for r, share in variable.entries if not loose[r]))
        for dual, share in moving:
            duals[dual].append((row, -share))
        if index in open_places:
            place = open_places[index]
            entries, weight = [(row, 1), *in_rows[place]], TICKS + int(draw() * 1000 * TICKS)
            first.append(_price(entries, low, high, limits, asks[place], weight))
        else:
            others.append(Variable([(row, 1)], (low, high), nothing))
    anywhere, free = (-UNBOUNDED, 0, UNBOUNDED), [(0, 0)] * _OBJECTIVES
    others += [Variable(duals[dual], anywhere, free) for dual in sorted(duals)]
    return PiecewiseProgram.of(first + others, totals, _OBJECTIVES)


def _price(
    entries: list[tuple[int, Exact]],
    low: Exact,
    high: Exact,
    limits: tuple[int, int],
    asks: list[int],
    weight: int,
) -> Variable:
    """A price: within the limits if it can be, then low, then near its blocks' own prices."""
    points = [low, *sorted({point for point in (*limits, *asks) if low < point < high}), high]
    pieces = list(pairwise(points))
    costs = (
        [TICKS * ((start >= limits[1]) - (end <= limits[0])) for start, end in pieces],
        [TICKS] * len(pieces),
        [TICKS * sum(1 if start >= ask else -1 for ask in asks) for start, _ in pieces],
        [weight] * len(pieces),
    )
    return Variable(entries, points, costs)
