"""Assets' keys as arrays over an auction's periods.

Hundreds of plants bid for thousands of hours, so quantities are arrays of whole millionths, called
ticks. Floats serve only between a key and its rounding to a tick, and one operation at a time,
which gives the same bits on every machine.
"""

from collections.abc import Sequence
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
    flat = (matrix == matrix[:, :1]).all(axis=1).tolist()
    return [(row[:1] if same else row).tolist() for row, same in zip(matrix, flat, strict=True)]


def full_rows(rows: Sequence[Sequence[float]], width: int, kind: type = float) -> NDArray[Any]:
    """The reverse of `short_rows`. Raises ValueError if a row has another length."""
    matrix: NDArray[Any] = np.empty((len(rows), width), kind)
    for index, row in enumerate(rows):
        matrix[index] = row[0] if len(row) == 1 else row
    return matrix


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

    def energy(self, power: Series) -> Floats:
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
