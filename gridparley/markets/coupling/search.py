"""The search for the best choice of blocks at which no accepted one loses money.

It is a branch and bound. HiGHS clears the auction as if undecided blocks could be partly filled,
which bounds the welfare of every choice below. A block that is partly filled is then decided both
ways. Where none is, the choice is cleared exactly and priced. It may fail there, since accepting a
block can push the price past that block's own, and then the choices around it are searched.
"""

import heapq
import math
from collections import defaultdict
from decimal import Decimal
from itertools import count
from typing import Any, NamedTuple

from gridparley.markets.coupling.answers import Solved, SolverAnswer, spell
from gridparley.markets.coupling.highs import FloatProgram, Relaxed
from gridparley.markets.coupling.layout import AuctionLayout
from gridparley.markets.coupling.pricing import PriceRoom, exact_prices
from gridparley.markets.coupling.program import Exact, PiecewiseProgram
from gridparley.markets.coupling.rounding import allocate
from gridparley.markets.coupling.simplex import Vertex, optimise
from gridparley.markets.coupling.terms import BlockOrder, ClearingError, Place
from gridparley.markets.coupling.volumes import VOLUME, WELFARE, VolumeModel
from gridparley.markets.numbers import fix
from gridparley.markets.ticks import TICKS

Decided = dict[int, bool]  # whether a block is accepted, by its index
_WHOLE = 1e-9  # a share this near to 0 or 1 is that


class _Candidate(NamedTuple):
    """One choice of blocks, cleared and priced."""

    model: VolumeModel
    vertex: Vertex
    prices: dict[Place, Exact]
    accepted: list[int]
    answer: SolverAnswer
    gap: float

    def rank(self) -> tuple[Exact, Exact, list[bool]]:
        """Lower is better: by welfare, then by volume, then by the blocks' names."""
        cost, lost = (self.model.program.cost(k, self.vertex.values) for k in (WELFARE, VOLUME))
        return cost, lost, [i not in self.accepted for i in range(len(self.model.blocks))]


class BlockSearch:
    """Finds the answer to one auction."""

    def __init__(self, layout: AuctionLayout) -> None:
        self._layout = layout
        self._model = VolumeModel(layout)
        self._floats = FloatProgram(self._model.program)
        self._best: _Candidate | None = None
        self._rank: tuple[Exact, Exact, list[bool]] = (math.inf, 0, [])
        self._open: list[tuple[float, int, Decided]] = []  # each with a bound on its cost
        self._numbers = count()
        self._twins = _twins(layout)

    def run(self) -> Solved:
        """Raises ClearingError if no choice can be cleared."""
        layout, gap = self._layout, 0.0
        if layout.blocks:
            gap = self._search()
        else:
            self._best = self._clear([])
        if (best := self._best) is None:
            raise ClearingError(
                f"no way to clear the auction was found in {layout.auction.steps:,} steps"
                if gap
                else "within the limits of links and lines, the orders cannot "
                "balance what must be produced, drawn or sent"
            )
        best.answer.gap = fix(Decimal(max(gap, best.gap)) / TICKS / TICKS)
        accepted = [layout.blocks[i] for i in best.accepted]
        return Solved(best.answer, allocate(best.model, best.vertex.values, best.prices, accepted))

    def _search(self) -> float:
        """Gives how much better than the best a choice that was not reached may be."""
        diving: tuple[float, Decided] | None = (-math.inf, {})
        for _ in range(max(self._layout.auction.steps, 1)):
            if diving is None:
                if not self._open or self._beaten(self._open[0][0]):
                    return 0
                bound, _, decided = heapq.heappop(self._open)
                diving = bound, decided
            diving = self._step(diving[1])
        if diving:
            self._keep(*diving)
        if self._best is None:
            self._try([])
        return max(0, float(self._rank[0]) - self._open[0][0]) if self._open else 0

    def _step(self, decided: Decided) -> tuple[float, Decided] | None:
        """Bound one part of the search, and split it. Gives the part to go on with, if any."""
        model = self._model
        fixed = {model.blocks[i]: model.size(i) * taken for i, taken in decided.items()}
        estimate = self._floats.estimate(fixed, model.blocks)
        if estimate is None or self._beaten(estimate.cost):
            return None
        shares = [value / model.size(i) for i, value in enumerate(estimate.values)]
        partly = [i for i, s in enumerate(shares) if _WHOLE < s < 1 - _WHOLE and i not in decided]
        if not partly:
            choice = [decided.get(i, share > 0.5) for i, share in enumerate(shares)]
            accepted = [i for i, taken in enumerate(choice) if taken]
            losers = self._losers(accepted)
            if not losers:
                self._try(accepted)
            self._keep_others(decided, choice, estimate, losers)
            return None
        block = max(partly, key=lambda i: min(shares[i], 1 - shares[i]) * model.size(i))
        self._keep(estimate.cost, self._deciding(decided, block, True))
        # Rejecting comes first: blocks that are left to HiGHS never lose, so this soon ends well.
        rejecting = self._deciding(decided, block, False)
        return None if rejecting is None else (estimate.cost, rejecting)

    def _losers(self, accepted: list[int]) -> list[BlockOrder]:
        """The blocks that a quick look shows to lose money in this choice."""
        model = self._model
        vertex = self._floats.first_optimum(model.holding(accepted, ()))
        if vertex is None or model.both_ways(vertex.values) or model.unwatched(vertex.values):
            return []
        room = PriceRoom(model, vertex)
        return [b for i in accepted if room.surely_loses(b := self._layout.blocks[i])]

    def _cures(self, choice: list[bool], loser: BlockOrder) -> list[int]:
        """Blocks of which one must be decided otherwise, if a block is to stop losing.

        Across links, a price rises only with less supply or more demand in its own period. A grid
        or a storage can turn that round, and then any block may help.
        """
        blocks = self._layout.blocks
        if self._model.grid or self._model.storage:
            return list(range(len(blocks)))
        return [
            i
            for i, block in enumerate(blocks)
            if choice[i] == (block.side == loser.side) and block.volumes.keys() & loser.volumes
        ]

    def _keep_others(
        self, decided: Decided, choice: list[bool], estimate: Relaxed, losers: list[BlockOrder]
    ) -> None:
        """Split the other choices in this part by the first block in which they differ."""
        cures = [self._cures(choice, loser) for loser in losers]
        costs = {
            i: abs(estimate.rates[i]) * self._model.size(i)  # the least that a change loses
            for i in min(cures, key=len, default=range(len(choice)))
            if i not in decided
        }
        same: Decided | None = decided
        for i in sorted(costs, key=lambda i: -costs[i]):
            if same is None:
                break
            if not self._beaten(bound := estimate.cost + costs[i]):
                self._keep(bound, self._deciding(same, i, not choice[i]))
            same = self._deciding(same, i, choice[i])

    def _deciding(self, decided: Decided, block: int, taken: bool) -> Decided | None:
        """One more decision and those that follow from it, or None if they contradict others."""
        twins = self._twins[block]
        place = twins.index(block)
        implied = twins[: place + 1] if taken else twins[place:]
        if any(decided.get(i, taken) != taken for i in implied):
            return None
        return decided | dict.fromkeys(implied, taken)

    def _keep(self, bound: float, decided: Decided | None) -> None:
        if decided is not None:
            heapq.heappush(self._open, (bound, next(self._numbers), decided))

    def _beaten(self, bound: float) -> bool:
        """Whether a bound is worse than the best by more than floats can be wrong."""
        best = float(self._rank[0])
        return bound > best + abs(best) * 1e-11 + 100 * TICKS

    def _try(self, accepted: list[int]) -> None:
        candidate = self._clear(accepted)
        if candidate and (rank := candidate.rank()) < self._rank:
            self._best, self._rank = candidate, rank

    def _clear(self, accepted: list[int]) -> _Candidate | None:
        """One choice of blocks, or None if it cannot be balanced or priced."""
        if (found := self._volumes(accepted)) is None:
            return None
        (vertex, closed, gap), model = found, self._model
        blocks = [self._layout.blocks[i] for i in accepted]
        answer = SolverAnswer(
            accepted=[block.id for block in blocks],
            closed=closed,
            lines=model.watched,
            volumes=spell(vertex),
        )

        def solve(program: PiecewiseProgram) -> Vertex | None:
            lowest = optimise(program, FloatProgram(program).propose({})[0])
            answer.prices = spell(lowest) if lowest else ""
            return lowest

        prices = exact_prices(model, vertex, blocks, solve)
        return None if prices is None else _Candidate(model, vertex, prices, accepted, answer, gap)

    def _volumes(self, accepted: list[int]) -> tuple[Vertex, list[int], float] | None:
        """Solve, and again with each rule that the solution broke: a line's, or a storage's."""
        one_way: set[int] = set()  # the periods in which each storage is held to one direction
        while True:
            model, closed, gap = self._model, list[int](), 0.0
            if one_way:
                groups = [[periods[i][:2] for periods in model.storage] for i in sorted(one_way)]
                held, steps = model.holding(accepted, ()), self._layout.auction.steps
                closed, gap = self._floats.one_of_each(held, groups, steps)
            fixed = model.holding(accepted, closed)
            basis, rough = self._floats.propose(fixed)
            if rough and self._tighten(rough, one_way, least=0.5):
                continue
            if (vertex := optimise(model.program.fixing(fixed), basis)) is None:
                return None
            if not self._tighten(vertex.values, one_way, least=0):
                return vertex, closed, gap

    def _tighten(self, values: list[Exact], one_way: set[int], least: float) -> bool:
        if lines := self._model.unwatched(values):
            self._model = VolumeModel(self._layout, self._model.watched + lines)
            self._floats = FloatProgram(self._model.program)
            return True
        periods = self._model.both_ways(values, least) - one_way
        one_way |= periods
        return bool(periods)


def _twins(layout: AuctionLayout) -> dict[int, list[int]]:
    """For each block, all that differ from it only in price, with the keenest first.

    Accepting one before a keener twin gains nothing, so such choices need no search.
    """
    groups: dict[Any, list[int]] = defaultdict(list)
    blocks = layout.blocks
    keenness = [block.price if block.side == "sell" else -block.price for block in blocks]
    for i in sorted(range(len(blocks)), key=keenness.__getitem__):
        groups[blocks[i].zone, blocks[i].side, frozenset(blocks[i].volumes.items())].append(i)
    return {i: group for group in groups.values() for i in group}
