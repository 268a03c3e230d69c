"""What assets can deliver of what they sold. The difference is a shortfall or a surplus."""

from decimal import Decimal

import numpy as np

from gridparley.markets.spot.assets import WHOLE
from gridparley.markets.spot.quantities import Horizon, Ticks, as_ticks
from gridparley.markets.spot.terms import Holding
from gridparley.markets.ticks import TICKS, to_ticks


def plant_output(plant: Holding, sold: Ticks, horizon: Horizon) -> Ticks:
    """A plant cannot run below its `min_power`, so it delivers nothing of a smaller sale."""
    if plant.min_power is None:
        return sold
    return np.where(sold < as_ticks(horizon.energy(plant.min_power)), 0, sold)


def storage_output(
    storage: Holding, level: Decimal, sold: Ticks, horizon: Horizon
) -> tuple[list[int], list[int]]:
    """What a storage gives in each period, less what it takes, and its level at the end of each.

    It gives no more than it holds, and takes no more than fits. Rounding never adds to its level.
    """
    assert storage.energy_capacity
    gains, keeps, rooms = (
        as_ticks(horizon.values(series or WHOLE)).tolist()
        for series in (
            storage.charge_efficiency,
            storage.discharge_efficiency,
            storage.energy_capacity,
        )
    )
    held, given, levels = to_ticks(level), [], []
    for volume, gain, keep, room in zip(sold.tolist(), gains, keeps, rooms, strict=True):
        if volume > 0:
            volume = min(volume, held * keep // TICKS)
            held += -volume * TICKS // keep
        elif volume:
            space = max(room - held, 0)
            volume = max(volume, -space * TICKS // gain)
            held += min(-volume * gain // TICKS, space)
        given.append(volume)
        levels.append(held)
    return given, levels
