"""The program that finds an auction's volumes.

Each zone balances in each period, or on a grid each island does. The objectives are, in turn: the
most declared welfare, the most volume, and the least use of links and storage. Fixed, uneven
weights in the last one leave a single optimum, whichever way a solver takes to it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from random import Random

from gmpy2 import mpq

from gridparley.markets.coupling.layout import AuctionLayout
from gridparley.markets.coupling.lines import nodal_grid
from gridparley.markets.coupling.program import Exact, PiecewiseProgram, Variable
from gridparley.markets.coupling.terms import BlockOrder, Place, StorageOrder, ZoneLink
from gridparley.markets.numbers import ZERO
from gridparley.markets.ticks import TICKS, to_ticks

WELFARE, VOLUME = 0, 1
_USE, _UNEVEN = 1 << 34, 1 << 27
_FREE = ((0,), (0,), (0,))
_NEAR = Decimal("0.000002")  # MW: flows are rounded, so a line this near its limit may be at it
_LINES_AT_ONCE = 20  # most overloads go away with the worst ones

Watched = tuple[int, int]  # a period, and the index of a line whose limit is in the program


class VolumeModel:
    """An auction's program, and which of its variables is what.

    Few of a grid's lines ever fill, so only the limits of those in `watched` are in it.
    """

    def __init__(self, layout: AuctionLayout, watched: Iterable[Watched] = ()) -> None:
        self.layout, self.watched = layout, sorted(watched)
        network = layout.auction.network
        self.grid = None if network is None else nodal_grid(network)
        self._variables: list[Variable] = []
        self._totals: list[Exact] = []
        self._draw = Random(0).random
        self._entries: dict[Place, list[tuple[int, Exact]]] = {}  # of a unit that is sold there
        self._add_balances()
        self.balances = len(self._totals)
        line_flows = [self._line(period, line) for period, line in self.watched]
        self.supply = self._add_stacks()
        self.links = [self._add_link(link) for link in layout.links]
        self.blocks = [self._add_block(block) for block in layout.blocks]
        # For each storage and period: what it buys, what it sells, and its level.
        self.storage = [self._add_storage(storage) for storage in layout.storage]
        self.program = PiecewiseProgram.of(self._variables + line_flows, self._totals, 3)

    def holding(self, accepted: Iterable[int], closed: Iterable[int]) -> dict[int, Exact]:
        """The values that a choice of blocks, and of storage's directions, fixes."""
        fixed = dict.fromkeys([*self.blocks, *closed], 0)
        return fixed | {self.blocks[i]: self.size(i) for i in accepted}

    def size(self, block: int) -> int:
        """The value of an accepted block's variable."""
        return int(self._variables[self.blocks[block]].points[-1])

    def both_ways(self, values: Sequence[Exact], least: float = 0) -> set[int]:
        """The places in `periods` at which some storage both buys and sells."""
        return {
            i
            for periods in self.storage
            for i, (buys, sells, _) in enumerate(periods)
            if values[buys] > least and values[sells] > least
        }

    def line_flows(self, values: Sequence[Exact]) -> dict[int, list[Decimal]]:
        """MW on the grid's lines, by period."""
        assert self.grid is not None
        layout = self.layout
        sold = {place: values[index] for place, index in self.supply.items()}
        for i, block in enumerate(layout.blocks):
            for period, volume in block.volumes.items():
                sign = 1 if block.side == "sell" else -1
                share = mpq(values[self.blocks[i]]) / self.size(i)
                sold[period, block.zone] += sign * to_ticks(volume) * share
        for storage, periods in zip(layout.storage, self.storage, strict=True):
            for period, (buys, sells, _) in zip(layout.periods, periods, strict=True):
                sold[period, storage.zone] += values[sells] - values[buys]
        unit = layout.auction.volume_per_mw * TICKS * TICKS
        return {
            period: self.grid.power_flow.flows(
                {int(bus): int(sold[period, bus] * TICKS) / unit for bus in layout.zones}
            )
            for period in layout.periods
        }

    def unwatched(self, values: Sequence[Exact]) -> list[Watched]:
        """The worst of the lines that are full or overloaded, and not yet in the program."""
        if self.grid is None:
            return []
        watched, found = set(self.watched), []
        for period, flows in self.line_flows(values).items():
            full = [
                (line.limit / (abs(flow) + _NEAR), i)
                for i, (line, flow) in enumerate(zip(self.grid.lines, flows, strict=True))
                if line.limit is not None
                and abs(flow) + _NEAR >= line.limit
                and (period, i) not in watched
            ]
            found += [(period, i) for _, i in sorted(full)[:_LINES_AT_ONCE]]
        return found

    def _row(self, total: Exact = 0) -> int:
        self._totals.append(total)
        return len(self._totals) - 1

    def _add(self, variable: Variable) -> int:
        self._variables.append(variable)
        return len(self._variables) - 1

    def _weight(self, base: int = 0) -> int:
        return base + int(self._draw() * _UNEVEN)

    def _selling(self, place: Place, amount: Exact) -> list[tuple[int, Exact]]:
        return [(row, amount * share) for row, share in self._entries[place]]

    def _add_balances(self) -> None:
        layout, grid = self.layout, self.grid
        for period in layout.periods:
            if grid is None:
                rows = {zone: self._row() for zone in layout.zones}
            else:
                scale = layout.auction.volume_per_mw
                islands = {i: self._row(to_ticks(mw * scale)) for i, mw in grid.shunts.items()}
                rows = {zone: islands[grid.island_of[zone]] for zone in layout.zones}
            self._entries |= {(period, zone): [(row, 1)] for zone, row in rows.items()}

    def _line(self, period: int, index: int) -> Variable:
        assert self.grid is not None
        scale = self.layout.auction.volume_per_mw
        row = self._row(-to_ticks(self.grid.idle_flows[index] * scale))
        for bus, share in self.grid.factors(index).items():
            self._entries[period, bus].append((row, share))
        limit = to_ticks((self.grid.lines[index].limit or ZERO) * scale)
        return Variable([(row, -1)], (-limit, limit), _FREE)

    def _add_stacks(self) -> dict[Place, int]:
        """Each stack, as far as its zone's net supply can reach."""
        taken, given = self._reach()
        supply = {}
        for place, stack in self.layout.stacks.items():
            reach = (stack.least, stack.most) if self.grid else (-given[place], taken[place])
            levels, weight = list(stack.levels(*reach)), self._weight()
            points = [to_ticks(start) for start, _, _ in levels] or [to_ticks(stack.least)]
            points.append(to_ticks(levels[-1][1] if levels else stack.most))
            prices = [to_ticks(order.price) for _, _, order in levels]
            lost = [TICKS if order.side == "buy" else 0 for _, _, order in levels]
            costs = (prices, lost, [weight] * len(levels)) if levels else _FREE
            supply[place] = self._add(Variable(self._entries[place], points, costs))
        return supply

    def _reach(self) -> tuple[dict[Place, Decimal], dict[Place, Decimal]]:
        """The most that links, blocks and storage can take from each place, and give to it."""
        layout = self.layout
        taken: dict[Place, Decimal] = defaultdict(Decimal)
        given: dict[Place, Decimal] = defaultdict(Decimal)
        for period, start, end, forward, reverse in layout.links:
            taken[period, start] += forward
            given[period, start] += reverse
            taken[period, end] += reverse
            given[period, end] += forward
        for block in layout.blocks:
            for period, volume in block.volumes.items():
                (given if block.side == "sell" else taken)[period, block.zone] += volume
        for storage in layout.storage:
            for sums, limit in ((taken, storage.charge_limit), (given, storage.discharge_limit)):
                for period, volume in zip(layout.periods, layout.each_period(limit), strict=True):
                    sums[period, storage.zone] += volume
        return taken, given

    def _add_link(self, link: ZoneLink) -> int:
        entries = self._selling((link.period, link.from_zone), -1)
        entries += self._selling((link.period, link.to_zone), 1)
        low, high, weight = -to_ticks(link.reverse), to_ticks(link.forward), self._weight(_USE)
        if low < 0 < high:
            return self._add(Variable(entries, (low, 0, high), ((0, 0), (0, 0), (-weight, weight))))
        costs = ((0,), (0,), (weight if high > 0 else -weight,))
        return self._add(Variable(entries, (low, high), costs))

    def _add_block(self, block: BlockOrder) -> int:
        """Its variable is its volume in the period with the most."""
        volumes = {period: to_ticks(v) for period, v in sorted(block.volumes.items()) if v}
        peak, sign = max(volumes.values()), 1 if block.side == "sell" else -1
        entries = []
        for period, volume in volumes.items():
            entries += self._selling((period, block.zone), mpq(sign * volume, peak))
        sold = mpq(sign * sum(volumes.values()), peak)
        costs = ((sold * to_ticks(block.price),), (min(sold, 0) * TICKS,), (0,))
        return self._add(Variable(entries, (0, peak), costs))

    def _add_storage(self, storage: StorageOrder) -> list[tuple[int, int, int]]:
        layout, start = self.layout, to_ticks(storage.level)
        # Each row says that the level changes by what is stored less what is drawn.
        rows = [self._row(0 if i else start) for i in range(len(layout.periods))]
        limits = (storage.charge_limit, storage.discharge_limit, storage.capacity)
        efficiencies = (storage.charge_efficiency, storage.discharge_efficiency)
        found, end = [], mpq(start)
        planned = dict(zip(layout.periods, map(to_ticks, storage.planned), strict=False))
        for row, period, charge, discharge, capacity, gain, keep in zip(
            rows, layout.periods, *map(layout.each_period, limits + efficiencies), strict=True
        ):
            stored, drawn = -mpq(to_ticks(gain), TICKS), mpq(TICKS, to_ticks(keep))
            place = period, storage.zone
            buys = Variable(
                [*self._selling(place, -1), (row, stored)],
                (0, to_ticks(charge)),
                ((0,), (0,), (self._weight(_USE),)),
            )
            sells = Variable(
                [*self._entries[place], (row, drawn)],
                (0, to_ticks(discharge)),
                ((0,), (0,), (self._weight(_USE),)),
            )
            top = max(to_ticks(capacity), start)  # it may always stand still
            if sold := max(-to_ticks(charge), min(planned.get(period, 0), to_ticks(discharge))):
                end -= sold * (drawn if sold > 0 else -stored)
            if row == rows[-1]:
                last = max(0, min(end, top)) if planned else start
                level = Variable([(row, 1)], (last, last), _FREE)
            else:
                level = Variable([(row, 1), (row + 1, -1)], (0, top), _FREE)
            found.append((self._add(buys), self._add(sells), self._add(level)))
        return found
