"""A spot market's pictures: prices, dispatch and storage over time, and single periods."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridparley.authoring import Picture
from gridparley.base.display import shown
from gridparley.markets.spot.quantities import Floats
from gridparley.markets.ticks import TICKS
from gridparley.markets.timeline import DAY, span_text
from gridparley.protocols.spot import records
from gridparley.protocols.spot.merit_picture import merit_orders
from gridparley.protocols.spot.network_picture import network_diagram
from gridparley.protocols.spot.scene import OTHER, Scene, rounded
from gridparley.views.blocks import Block
from gridparley.views.palette import COLOURS, DASHES
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import Canvas, drawing, spread
from gridparley.views.pictures.charts import BUY, INK, MOST_NAMED, Part, axis, plot

MOST_STEPS = 800  # of a stack; more periods are averaged
MOST_PRICES = 9_000  # so that one zone's year keeps every hour, for a reader who zooms in
MOST_RANKS = 500  # on a duration curve

_HOVER = "%{fullData.name}: %{y}<extra></extra>"
_OVER_TIME: dict[str, Any] = {"hovermode": "x unified"}


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures. One period alone has no course over time."""
    scene = Scene(canvas)
    if not scene.periods:
        return
    if len(scene.periods) > 1:
        yield _prices(scene)
        yield _dispatch(scene)
        storage = list(_levels(scene))
        yield _duration(scene)._replace(wide=not storage)
        yield from storage
    else:
        if len(scene.zones) > 1:
            yield _prices_by_zone(scene)
        yield _output_by_group(scene)
    yield from merit_orders(scene)
    yield from network_diagram(scene)


def _price_rows(scene: Scene) -> tuple[dict[str, Floats], str]:
    """A few zones by name, or else the range and the middle of all, with a remark."""
    if len(scene.zones) <= MOST_NAMED:
        names = [f"Bus {zone}" if scene.zone_word == "Bus" else zone for zone in scene.zones]
        return dict(zip(names if len(names) > 1 else ["Price"], scene.prices, strict=True)), ""
    picks = {"Highest": np.nanmax, "Median": np.nanmedian, "Lowest": np.nanmin}
    kind = "buses" if scene.zone_word == "Bus" else "zones"
    rows = {name: pick(scene.prices, axis=0) for name, pick in picks.items()}  # type: ignore[operator]
    return rows, f" Each period's highest, median and lowest of {len(scene.zones):,} {kind}."


def _line(
    place: int,
    name: str,
    x: Sequence[Any],
    y: Sequence[float],
    shape: str,
    most: int = charts.MOST_POINTS,
) -> Part:
    """Lines often coincide, so each is thinner than the one below it, and has its own dashes."""
    dense = len(x) > MOST_STEPS
    dash = "solid" if dense else DASHES[place % len(DASHES)]
    width = 1 if dense else max(2.4 - 0.3 * place, 1.4)
    points = list(zip(x, y, strict=True))
    line = charts.line(name, points, COLOURS[place], dash, width=width, shape=shape, most=most)
    return line | {"hovertemplate": _HOVER}


def _held(scene: Scene, periods: Sequence[int], rows: Floats) -> tuple[list[Any], Floats]:
    """Steps: a value holds until the next period, and the last until the end."""
    x = scene.places([*periods, scene.periods[-1] + 1])
    if scene.timeline.start is None:
        x = [period - 0.5 for period in x]  # so that a period's number stands below its middle
    return x, np.column_stack([rows, rows[:, -1]])


def _prices(scene: Scene) -> Picture:
    rows, remark = _price_rows(scene)
    x, held = _held(scene, scene.periods, np.array(list(rows.values())))
    most = max(MOST_PRICES // len(rows), charts.MOST_POINTS)
    lines = [_line(i, name, x, rounded(held[i]), "hv", most) for i, name in enumerate(rows)]
    if len(x) > most:
        remark += " Of each short stretch, the highest and the lowest price are drawn."
    as_bid = scene.canvas.setup.rules.pricing == "pay-as-bid"
    caption = (
        "The marginal price; sellers get their own offers." if as_bid else "The clearing price."
    )
    figure = plot(lines, scene.time_axis(), scene.canvas.price, **_OVER_TIME)
    return Picture("Prices", figure, caption + remark, wide=True)


def _duration(scene: Scene) -> Picture:
    rows, remark = _price_rows(scene)
    lines = []
    for place, (name, prices) in enumerate(rows.items()):
        order = np.argsort(-prices, kind="stable")
        shares = np.cumsum(scene.hours[order]) / scene.hours.sum() * 100
        ends = [*range(min(20, len(order))), *range(max(len(order) - 20, 0), len(order))]
        kept = sorted({*ends, *spread(range(len(order)), MOST_RANKS)})
        x, y = [0, *rounded(shares[kept])], rounded(prices[order][[0, *kept]])
        hover = "%{fullData.name}: at least %{y} for %{x}% of the time<extra></extra>"
        lines.append(_line(place, name, x, y, "vh") | {"hovertemplate": hover})
    share = axis("Share of the time (%)", range=[0, 100])
    caption = "The prices from highest to lowest: how often each was reached."
    return Picture("Duration curve", plot(lines, share, scene.canvas.price), caption + remark)


def _by_group(scene: Scene) -> tuple[dict[str, Floats], dict[str, Floats], Floats]:
    """As power: what each group gives and takes, the steadiest first, and what loads take."""
    groups = np.array(scene.groups)
    given, taken = dict[str, Floats](), dict[str, Floats]()
    for group in filter(None, dict.fromkeys(scene.groups)):
        own = scene.energy[groups == group]
        for rows, energy in (
            (given, own.clip(0).sum(axis=0)),
            (taken, own.clip(None, 0).sum(axis=0)),
        ):
            if energy.any():
                rows[group] = energy / scene.hours
    order = sorted(given, key=lambda g: (g in taken, g == OTHER, given[g].std() / given[g].mean()))
    demand = -scene.energy[groups == ""].sum(axis=0) / scene.hours
    return {group: given[group] for group in order}, taken, demand


def _produced(scene: Scene) -> str:
    if any(asset.holding.technology for asset in scene.assets):
        return "What was produced, by technology."
    named = " Only those that produced most have a colour." * (OTHER in scene.groups)
    return f"What was produced.{named} Give plants a technology to see them in groups."


def _stretch(scene: Scene) -> int:
    """How many periods to average. Whole days, if any, or the sun would beat against them."""
    size = -(-len(scene.periods) // MOST_STEPS)
    day = max(DAY // scene.timeline.step, 1)
    if 4 * size > day:
        return -(-size // day) * day
    return next(fitting for fitting in range(size, day + 1) if not day % fitting)


def _dispatch(scene: Scene) -> Picture:
    given, taken, demand = _by_group(scene)
    size = _stretch(scene)
    starts = np.arange(0, len(scene.periods), size)
    rows = np.array([*given.values(), *taken.values(), demand]) * scene.hours
    means = np.add.reduceat(rows, starts, axis=1) / np.add.reduceat(scene.hours, starts)
    x, held = _held(scene, scene.periods[::size], means)
    shared = {"type": "scatter", "x": x, "mode": "lines", "hovertemplate": _HOVER}
    data = []
    for place, group in enumerate([*given, *taken]):
        gives, colour = place < len(given), scene.colours[group]
        area = {
            "name": group if gives else f"{group}, charging",
            "y": rounded(held[place]),
            "stackgroup": "given" if gives else "taken",
            "fillcolor": colour,
            "line": {"color": colour, "width": 0, "shape": "hv"},
            "legendgroup": group,
            "showlegend": gives or group not in given,
        }
        data.append(shared | area)
    edge = {"color": INK, "width": 1.2, "shape": "hv"}
    data.append(shared | {"name": "Load served", "y": rounded(held[-1]), "line": edge})
    caption = _produced(scene) + " Storage charges below zero." * bool(taken)
    if size > 1:
        span = (
            f"{size} periods"
            if scene.canvas.setup.time is None
            else span_text(size * scene.timeline.step)
        )
        caption += f" Each step is the mean of {span}."
    figure = plot(data, scene.time_axis(), f"Power ({scene.power_unit})", height=420, **_OVER_TIME)
    return Picture("Dispatch", figure, caption, wide=True)


def _levels(scene: Scene) -> Iterator[Picture]:
    setup = scene.canvas.setup
    start = {asset.label: float(asset.holding.initial_energy or 0) for asset in scene.assets}
    rows = {
        label: np.array([start[label], *(ticks[scene.columns] / TICKS)])
        for label, ticks in records.levels(setup, scene.canvas.ledger).items()
    }
    if not rows:
        return
    caption = "The energy in store as each period ends."
    if len(rows) > MOST_NAMED:
        caption += f" All {len(rows):,} storages are added up."
        rows = {"All storage": np.sum(list(rows.values()), axis=0)}
    x = scene.places([*scene.periods, scene.periods[-1] + 1])
    if scene.timeline.start is None:
        x = [period - 1 for period in x]
    lines = [_line(i, name, x, rounded(rows[name]), "linear") for i, name in enumerate(rows)]
    groups = {a.label: g for a, g in zip(scene.assets, scene.groups, strict=True)}
    colours = [scene.colours[groups[name]] for name in rows if name in groups]
    looks = {(c, line["line"]["dash"]) for c, line in zip(colours, lines, strict=False)}
    if len(looks) == len(lines):  # each has its colour in the dispatch, if that keeps them apart
        for colour, line in zip(colours, lines, strict=True):
            line["line"]["color"] = colour
    y = axis(f"Level ({setup.units.energy})", rangemode="tozero")
    figure = plot(lines, scene.time_axis(), y, showlegend=True, **_OVER_TIME)
    yield Picture("Storage levels", figure, caption)


def _bars(names: Sequence[str], values: Floats, colours: str | list[str]) -> Part:
    bars = {"type": "bar", "x": list(names), "y": rounded(values), "marker": {"color": colours}}
    texts = {
        "text": [shown(value) for value in values],
        "textposition": "outside",
        "cliponaxis": False,
    }
    hover = {"hovertemplate": "%{x}: %{y}<extra></extra>"}
    return bars | hover | (texts if len(names) < 16 else {})


def _prices_by_zone(scene: Scene) -> Picture:
    bars = _bars(scene.zones, scene.prices[:, 0], BUY)
    figure = plot([bars], axis(scene.zone_word, type="category"), scene.canvas.price)
    return Picture("Prices", figure, "Prices differ only where a line or a link is full.")


def _output_by_group(scene: Scene) -> Picture:
    given, _, _ = _by_group(scene)
    power = np.array([row[0] for row in given.values()])
    bars = _bars(list(given), power, [scene.colours[group] for group in given])
    figure = plot([bars], axis("", type="category"), f"Power ({scene.power_unit})")
    return Picture("Dispatch", figure, _produced(scene))
