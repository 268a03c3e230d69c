"""From exact fractions to six places, so that every zone still balances exactly."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal

from gridparley.markets.coupling.outcome import Allocation, gain
from gridparley.markets.coupling.program import Exact
from gridparley.markets.coupling.terms import BlockOrder, Place, StorageSchedule, ZoneFlow
from gridparley.markets.coupling.volumes import VolumeModel
from gridparley.markets.numbers import ZERO, fix
from gridparley.markets.ticks import from_ticks

_OUTSIDE = -1  # where the energy of orders comes from, and goes to


def allocate(
    model: VolumeModel,
    values: Sequence[Exact],
    prices: dict[Place, Exact],
    accepted: Sequence[BlockOrder],
) -> Allocation:
    """An optimum in decimals."""
    layout, whole = model.layout, _whole_ticks(model, values)

    def number(index: int) -> Decimal:
        return from_ticks(int(round(whole[index]))) if whole[index] else ZERO  # noqa: RUF046

    flows = [
        ZoneFlow(link.period, link.from_zone, link.to_zone, number(index))
        for link, index in zip(layout.links, model.links, strict=True)
    ]
    if model.grid:
        for period, powers in model.line_flows(values).items():
            for line, power in zip(model.grid.lines, powers, strict=True):
                held = power if line.limit is None else max(-line.limit, min(power, line.limit))
                flow = fix(held * layout.auction.volume_per_mw)
                flows.append(ZoneFlow(period, str(line.from_bus), str(line.to_bus), flow))
    return Allocation(
        supply={place: number(index) for place, index in model.supply.items()},
        prices=_round_prices(prices, accepted),
        flows=flows,
        accepted={block.id for block in accepted},
        storage={
            storage.id: StorageSchedule(*([number(each[k]) for each in periods] for k in range(3)))
            for storage, periods in zip(layout.storage, model.storage, strict=True)
        },
    )


def _round_prices(prices: dict[Place, Exact], blocks: Sequence[BlockOrder]) -> dict[Place, Decimal]:
    """To the nearest, unless a block that just breaks even needs them all rounded up or down."""
    rules: tuple[Callable[[Exact], Exact], ...] = (round, math.ceil, math.floor, round)
    for rule in rules:
        rounded = {place: from_ticks(int(rule(price))) for place, price in prices.items()}
        if all(gain(block, rounded) >= 0 for block in blocks):
            break
    return rounded


def _whole_ticks(model: VolumeModel, exact: Sequence[Exact]) -> list[Exact]:
    """Round each volume and flow up or down, and keep every balance.

    A balance with one fraction in it has another, so the fractions form loops. Pushing energy round
    a loop until one of them is whole changes no balance. It goes the way in which storage buys
    more or sells less, and otherwise the shorter way.
    """
    values, variables = list(exact), model.program.variables
    favoured = {}
    for periods in model.storage:
        for buys, sells, _ in periods:
            favoured[buys], favoured[sells] = 1, -1
    ends: dict[int, tuple[int, int]] = {}  # from and to
    meeting: dict[int, dict[int, None]] = defaultdict(dict)
    for index in (*model.supply.values(), *model.links, *favoured):
        if values[index].denominator != 1:
            rows = {int(k): row for row, k in variables[index].entries if row < model.balances}
            ends[index] = rows.get(-1, _OUTSIDE), rows.get(1, _OUTSIDE)
            for end in ends[index]:
                meeting[end][index] = None
    while ends:
        loop = _loop(ends, meeting)
        ahead = min((-way * values[index]) % 1 for index, way in loop)
        back = min((way * values[index]) % 1 for index, way in loop)
        leaning = sum(way * favoured.get(index, 0) for index, way in loop) or back - ahead
        for index, way in loop:
            values[index] += way * (ahead if leaning >= 0 else -back)
            if values[index].denominator == 1:
                for end in ends.pop(index):
                    del meeting[end][index]
    return values


def _loop(
    ends: dict[int, tuple[int, int]], meeting: dict[int, dict[int, None]]
) -> list[tuple[int, int]]:
    """Variables that form a loop, each with 1 if the loop follows it and -1 if it goes against."""
    index = next(iter(ends))
    at = ends[index][0]
    path: list[tuple[int, int]] = []
    seen: dict[int, int] = {}
    while at not in seen:
        seen[at] = len(path)
        if path:
            index = next(other for other in meeting[at] if other != path[-1][0])
        start, end = ends[index]
        path.append((index, 1 if at == start else -1))
        at = end if at == start else start
    return path[seen[at] :]
