"""A figure drawn against a varied number, which shows at a glance how one follows the other."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from gridparley.experiments.comparison import VariantFigure
from gridparley.experiments.plan import SweepPlan, show_value
from gridparley.views.blocks import Picture
from gridparley.views.palette import COLOURS
from gridparley.views.pictures import charts

MIN_VALUES = 3  # two are a comparison, and no trend
MAX_TICKS = 12


def along(plan: SweepPlan) -> int | None:
    """The place of the varied key to draw along: of those that are numbers, the one with most.

    None if there is none, or if the other keys would make more lines than can be told apart.
    """
    counts = {}
    for place in range(len(plan.keys)):
        values = [variant.values[place] for variant in plan.variants]
        if all(isinstance(v, int | float | Decimal) and not isinstance(v, bool) for v in values):
            counts[place] = len(set(values))
    best = max(counts, key=counts.__getitem__, default=None)
    if best is None or counts[best] < MIN_VALUES:
        return None
    return best if len(plan.variants) <= counts[best] * len(COLOURS) else None


def trend(plan: SweepPlan, place: int, lines: Sequence[VariantFigure], title: str) -> Picture:
    """The mean at each value, with its interval. The other varied keys get a line each."""
    groups: dict[str, list[Any]] = defaultdict(list)
    for variant, line in zip(plan.variants, lines, strict=True):
        others = ", ".join(show_value(v) for i, v in enumerate(variant.values) if i != place)
        groups[others] += [(variant.values[place], line.level)] * (line.level.mean is not None)
    data, spread = [], False
    for number, (name, levels) in enumerate(groups.items()):
        levels.sort(key=lambda pair: pair[0])
        part = charts.own_line(number, name or "Mean", [(x, e.mean) for x, e in levels])
        if any(halves := [0 if e.high is None else e.high - e.mean for _, e in levels]):
            part["error_y"], spread = {"type": "data", "array": halves, "width": 4}, True
        data.append(part)
    key, ticks = plan.keys[place], sorted({variant.values[place] for variant in plan.variants})
    x = charts.axis(key, **({"tickvals": ticks} if len(ticks) <= MAX_TICKS else {}))
    legend = {"title": {"text": ", ".join(other for other in plan.keys if other != key)}}
    drawn = charts.plot(data, x, title, showlegend=len(data) > 1, legend=legend)
    caption = "The mean over the seeds, with its 95% interval." if spread else ""
    return Picture(f"{title} against {key}", drawn, caption, wide=True)
