"""Assets' keys as arrays over an auction's periods.

Hundreds of plants bid for thousands of hours, so quantities are arrays of whole millionths, called
ticks. Floats serve only between a key and its rounding to a tick, and one operation at a time,
which gives the same bits on every machine.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.series import Series
from gridparley.markets.spot.assets import Load, Plant
from gridparley.markets.spot.terms import SpotRules
from gridparley.markets.ticks import TICKS
from gridparley.markets.timeline import DAY, HOUR

Floats = NDArray[np.float64]
Ticks = NDArray[np.int64]


def as_ticks(values: Any) -> Ticks:
    """Numbers as whole millionths."""
    ticks: Ticks = np.rint(values * TICKS).astype(np.int64)
    return ticks


def _rounded(values: Floats) -> Floats:
    return np.rint(values * TICKS) / TICKS


def short_rows(matrix: NDArray[Any]) -> list[list[Any]]:
    """A matrix as lists, with one number for a row that is the same throughout."""
    rows: list[list[Any]] = matrix[:, :1].tolist()
    changing = np.flatnonzero((matrix != matrix[:, :1]).any(axis=1))
    for index, row in zip(changing.tolist(), matrix[changing].tolist(), strict=True):
        rows[index] = row
    return rows


def full_rows(rows: Sequence[Sequence[float]], width: int, kind: type = float) -> NDArray[Any]:
    """The reverse of `short_rows`. Raises ValueError if a row has another length."""
    matrix: NDArray[Any] = np.empty((len(rows), width), kind)
    for index, row in enumerate(rows):
        matrix[index] = row[0] if len(row) == 1 else row
    return matrix


class StackedSeries:
    """One key of many assets, which reads like a `Series` and gives a row for each asset."""

    def __init__(self, rows: Sequence[Series]) -> None:
        self._rows = rows

    @property
    def most(self) -> Decimal:
        """The highest value in any row."""
        return max(row.most for row in self._rows)

    def during(self, periods: range) -> Floats:
        """A column for each period, or one column if no row changes."""
        rows = self._rows
        if len(set(map(id, rows))) == 1:  # a default, or a profile that all share
            return rows[0].during(periods)[None]
        if max(map(len, rows)) == 1:
            return np.array([row.first for row in rows])[:, None]
        table = np.empty((len(rows), len(periods)))
        for index, row in enumerate(rows):
            table[index] = row.during(periods)
        return table


class _Fleet:
    """Stands in for a plant, with each key stacked, so that one formula serves one or many."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self._plants = plants

    def __getattr__(self, key: str) -> StackedSeries | None:
        rows = list(map(attrgetter(key), self._plants))
        return None if rows[0] is None else StackedSeries(rows)


def of_each(quantity: Callable[[Any], Floats], plants: Sequence[Plant], width: int) -> Floats:
    """A method of `Horizon`, such as `cost`, with a row for each plant. It beats a loop by far."""
    alike = defaultdict(list)  # those for which the formulas take the same branch
    for row, plant in enumerate(plants):
        alike[plant.cost is None, plant.must_run.most <= 1].append(row)
    table = np.empty((len(plants), width))
    for rows in alike.values():
        group = [plants[row] for row in rows]
        table[rows] = quantity(_Fleet(group) if len(group) > 1 else group[0])
    return table


class Horizon:
    """Some periods in a row. Each method gives an array with one number for each, to six places."""

    def __init__(self, market: SpotRules, periods: range) -> None:
        self.market = market
        self.periods = periods
        self._ones, timeline = np.ones(len(periods)), market.timeline
        self.hours: Floats = self._ones * (timeline.step / HOUR)
        if timeline.step == DAY:  # some have 23 or 25 hours
            self.hours[:] = [timeline.hours(period) for period in periods]

    def values(self, series: Series) -> Floats:
        """Any key of an asset."""
        return series.during(self.periods) * self._ones

    def energy(self, power: Series | StackedSeries) -> Floats:
        """A key that is a power, such as `capacity` or `charge_power`, as energy."""
        return _rounded(power.during(self.periods) * self.hours)

    def available(self, plant: Plant) -> Floats:
        """The most energy that a plant can produce."""
        power = plant.capacity.during(self.periods) * plant.availability.during(self.periods)
        return _rounded(power * self.hours)

    def must_run(self, plant: Plant) -> Floats:
        """The energy that a plant wants to produce at any price, as far as it is available."""
        power = plant.must_run.during(self.periods)
        if plant.must_run.most <= 1:  # a share of its capacity
            power = power * plant.capacity.during(self.periods)
        return np.minimum(_rounded(power * self.hours), self.available(plant))

    def cost(self, plant: Plant) -> Floats:
        """What one more unit of energy costs a plant."""
        if plant.cost:
            return self.values(plant.cost)
        span = self.periods
        carbon = plant.emissions.during(span) * plant.carbon_price.during(span)
        fuel = (plant.fuel_price.during(span) + carbon) / plant.efficiency.during(span)
        return _rounded(fuel + self.values(plant.variable_cost))

    def demand(self, load: Load) -> Floats:
        """The most energy that a load takes."""
        return self.energy(load.demand)

    def value(self, load: Load) -> Floats:
        """What its first unit of energy is worth to a load."""
        return self.values(load.value) if load.value else self._ones * float(self.market.price_max)
