"""What energy truly costs a plant, or is worth to a load, whatever they bid."""

import operator
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from gridparley.markets.numbers import RESOLUTION, ZERO
from gridparley.markets.spot.assets import Asset, Load, Plant
from gridparley.markets.spot.quantities import Horizon, Ticks, as_ticks
from gridparley.markets.spot.terms import SpotRules
from gridparley.markets.ticks import TICKS, from_ticks


def _dot(first: Ticks, second: Ticks) -> Decimal:
    """Exact: the products would not fit 64 bits."""
    whole: int = sum(map(operator.mul, first.tolist(), second.tolist()))
    return whole * RESOLUTION * RESOLUTION


def plant_cost(plant: Plant, output: Ticks, horizon: Horizon) -> Decimal:
    """Its fuel, its starts and its fixed cost. It begins switched off, unless it must run."""
    cost = _dot(output, as_ticks(horizon.cost(plant)))
    if plant.start_cost.most:
        running = np.concatenate([horizon.must_run(plant)[:1] > 0, output > 0])
        starts = running[1:] & ~running[:-1]
        cost += from_ticks(sum(as_ticks(horizon.values(plant.start_cost))[starts].tolist()))
    if plant.fixed_cost.most or plant.fixed_cost.least:
        cost += from_ticks(sum(as_ticks(horizon.energy(plant.fixed_cost)).tolist()))
    return cost


def load_value(load: Load, taken: Ticks, horizon: Horizon) -> Decimal:
    """The area under its demand curve. Energy beyond its demand is worth nothing to it."""
    taken = taken.clip(0, as_ticks(horizon.demand(load)))
    fall = horizon.values(load.slope) * (taken / TICKS / horizon.hours) / 2
    return _dot(taken, as_ticks(horizon.value(load) - fall))


def asset_worth(asset: Asset, output: Ticks, horizon: Horizon) -> Decimal:
    """A load's value, or minus a plant's cost. `output` is what it gave, less what it took."""
    if isinstance(asset, Plant):
        return -plant_cost(asset, output, horizon)
    return load_value(asset, -output, horizon) if isinstance(asset, Load) else ZERO


def schedule_worth(
    rules: SpotRules, portfolio: Sequence[Asset], taken: Mapping[int, Decimal]
) -> Decimal:
    """The worth of an agent's net purchases by period, where nobody says which asset ran.

    What must run does. Then plants run, and loads go without, in the order of what that costs.
    """
    horizon = Horizon(rules, range(1, rules.timeline.periods + 1))
    assets = [asset for asset in portfolio if isinstance(asset, Plant | Load)]
    if not assets:
        return ZERO
    none, rows = np.zeros(len(horizon.periods)), []
    for asset in assets:  # the least and the most that it gives, what it must, and at what price
        if isinstance(asset, Plant):
            must, cost = horizon.must_run(asset), horizon.cost(asset)
            rows.append((none, horizon.available(asset), must, cost))
        else:
            demand = horizon.demand(asset)
            rows.append((-demand, none, -demand, horizon.value(asset)))
    least, most, must, prices = as_ticks(np.array(rows)).transpose(1, 0, 2)
    net = as_ticks(np.array([float(taken.get(period, ZERO)) for period in horizon.periods]))
    need, outputs, columns = -net - least.sum(axis=0), least.copy(), np.arange(len(net))
    merit = np.argsort(prices, axis=0, kind="stable")
    for limit in (must, most):
        for row in merit:
            more = need.clip(0, limit[row, columns] - outputs[row, columns])
            outputs[row, columns] += more
            need -= more
    # A meter may show more than was thought available. The last plant made that.
    plants = [row for row, asset in enumerate(assets) if isinstance(asset, Plant)]
    outputs[plants[-1:]] += need.clip(0)
    return sum(map(asset_worth, assets, outputs, [horizon] * len(assets)), ZERO)
