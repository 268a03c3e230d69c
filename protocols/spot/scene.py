"""What the pictures of a spot market share: its outcome as arrays, its times and its colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridparley.markets.spot.auction import Listed
from gridparley.markets.spot.quantities import Floats
from gridparley.markets.ticks import TICKS
from gridparley.markets.trades import labels_of
from gridparley.protocols.spot import records
from gridparley.views.palette import OTHERS
from gridparley.views.pictures.canvas import Canvas, spread
from gridparley.views.pictures.charts import Part, axis, counting, time_title

OTHER, STORAGE = "Other", "Storage"
MOST_GROUPS = 14


class Scene:
    """The periods that have been cleared so far. Each array has a column for each of them."""

    def __init__(self, canvas: Canvas) -> None:
        self.canvas, setup = canvas, canvas.setup
        self.timeline = setup.rules.timeline
        self.assets = records.register_of(setup).assets
        self.first: dict[int, int] = {}  # by period, the first period of its auction
        prices: dict[str, dict[int, float]] = {}
        firsts: dict[int, int] = {}
        for price in canvas.ledger.prices:
            prices.setdefault(str(labels_of(price)["zone"]), {})[price.period] = float(price.price)
            self.first[price.period] = firsts.setdefault(price.round, price.period)
        self.periods, self.zones = sorted(self.first), list(prices)
        rows = [[own.get(period, np.nan) for period in self.periods] for own in prices.values()]
        self.prices: Floats = np.array(rows, float).reshape(len(rows), len(self.periods))
        self.columns = np.array(self.periods, int) - 1
        self.energy: Floats = records.outputs(setup, canvas.ledger)[:, self.columns] / TICKS
        self.hours = np.array([float(self.timeline.hours(period)) for period in self.periods])
        self.zone_word = "Bus" if setup.rules.pricing == "nodal" else "Zone"
        self.power_unit = canvas.labels.unit("flow")
        self.groups = self._groups()
        named = [group for group in dict.fromkeys(self.groups) if group not in ("", OTHER)]
        self.colours = canvas.palette.technologies(named) | {OTHER: OTHERS}

    def _groups(self) -> list[str]:
        """Each asset's technology or, where it has none, its own name or else its owner's."""
        supplying = [asset for asset in self.assets if asset.holding.role != "consumer"]
        few = sum(not asset.holding.technology for asset in supplying) <= MOST_GROUPS
        names = [_group(asset, few) for asset in self.assets]
        supplied: dict[str, float] = {}
        for name, energy in zip(names, np.abs(self.energy).sum(axis=1).tolist(), strict=True):
            supplied[name] = supplied.get(name, 0) + energy
        ranked = sorted(filter(None, supplied), key=lambda name: -supplied[name])
        kept = {"", *(ranked if len(ranked) <= MOST_GROUPS else ranked[: MOST_GROUPS - 1])}
        return [name if name in kept else OTHER for name in names]

    def places(self, periods: Sequence[int]) -> list[Any]:
        """Where periods begin on the axis of time: by the local clock, or else by number."""
        timeline = self.timeline
        if timeline.start is None:
            return list(periods)
        clock = [timeline.begins(period) + timeline.offset(period) for period in periods]
        # When the clocks go back, a line stands still rather than doubling back.
        moments = np.maximum.accumulate(np.array(clock, "datetime64[s]"))
        return [text.replace("T", " ") for text in np.datetime_as_string(moments, "m").tolist()]

    def time_axis(self) -> Part:
        """An axis for `places`."""
        if self.timeline.start is None:
            return counting("Period", self.periods)
        return axis(time_title(self.timeline.zone), type="date", hoverformat="%a %-d %b %Y %H:%M")

    def when(self, column: int) -> str:
        """A period's name in a list of choices."""
        period = self.periods[column]
        if self.timeline.start is None:
            return f"Period {period}"
        return f"{self.places([period])[0]}, period {period}"

    def chosen(self, most: int, notable: Sequence[int]) -> list[int]:
        """At most so many columns: the notable ones, and others evenly spaced."""
        if len(self.periods) <= most:
            return list(range(len(self.periods)))
        others = spread(range(len(self.periods)), max(most - len(notable), 2))
        return sorted({*notable, *others})


def _group(asset: Listed, by_name: bool) -> str:
    """Empty for a load."""
    if asset.holding.role == "consumer":
        return ""
    if asset.holding.technology:
        return asset.holding.technology
    if by_name:
        return asset.label
    return STORAGE if asset.holding.role == "storage" else asset.agent


def rounded(values: Floats) -> list[float]:
    """Numbers for a plot, to six digits of the largest, which keeps a page small."""
    largest = float(np.nanmax(np.abs(values), initial=1e-6))
    kept: list[float] = np.round(values, min(max(5 - int(np.log10(largest)), 2), 6)).tolist()
    return kept
