"""The parts that pictures are built of, as plotly's dictionaries.

Users' text goes in `name`, `text` and titles, which the page escapes, and never in a template.
"""

import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import accumulate
from typing import Any

from gridparley.views.palette import COLOURS, DASHES, SYMBOLS
from gridparley.views.palette import INK as INK
from gridparley.views.pictures.canvas import Canvas, Numbered, Point, spread

BUY, SELL, TRADE = COLOURS[:3]
MOST_POINTS = 2_000  # on one line
MOST_MARKS = 1_500
MOST_LINES = 50  # on one side; more become a band
MOST_NAMED = len(COLOURS)

Part = dict[str, Any]
Number = float | Decimal

# The axes' titles bring the words and the units. The page rounds `%{x}` and `%{y}`.
HOVER = (
    "<b>%{fullData.name}</b><br>%{xaxis.title.text}: %{x}<br>%{yaxis.title.text}: %{y}"
    "<extra></extra>"
)
_TEXT = "%{hovertext}<extra></extra>"


def axis(title: str, **more: Any) -> Part:
    """An axis with a title."""
    return {"title": {"text": title}, **more}


def counting(title: str, values: Iterable[Number]) -> Part:
    """An axis of rounds or periods, which has no ticks between whole numbers."""
    numbers = list(map(float, values))
    few = not numbers or max(numbers) - min(numbers) <= 12
    return axis(title, showgrid=False, **({"dtick": 1} if few else {}))


def time_title(zone: str) -> str:
    """The title of an axis of times. Etc/GMT-1 is ahead of UTC, so it is named UTC+1."""
    if fixed := re.fullmatch(r"Etc/GMT([+-])([0-9]+)", zone):
        zone = f"UTC{'+' if fixed[1] == '-' else '−'}{fixed[2]}"
    return f"Time ({zone})"


def named_rows(names: Sequence[str]) -> Part:
    """An axis with a row for each name, the first at the top."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [name[:24] for name in names]}
    return {**ticks, "range": [len(names) - 0.5, -0.5], "showgrid": False}


def plot(data: Iterable[Part], x: Part | str, y: Part | str, **layout: Any) -> Part:
    """A plotly figure of these parts. An axis may be given by its title alone."""
    xaxis, yaxis = (axis(side) if isinstance(side, str) else side for side in (x, y))
    return {"data": list(data), "layout": {"xaxis": xaxis, "yaxis": yaxis, **layout}}


def thinned(
    points: Sequence[tuple[Number, Number]], most: int = MOST_POINTS
) -> Sequence[tuple[Number, Number]]:
    """Keeps the lowest and the highest of each stretch, so that no spike is lost."""
    if len(points) <= most:
        return points
    size = 2 * len(points) // most + 1
    kept = {0, len(points) - 1}
    for start in range(0, len(points), size):
        stretch = range(start, min(start + size, len(points)))
        kept |= {pick(stretch, key=lambda i: points[i][1]) for pick in (min, max)}
    return [points[i] for i in sorted(kept)]


def line(
    name: str,
    points: Sequence[tuple[Number, Number]],
    colour: str,
    dash: str = "solid",
    symbol: str | None = None,
    width: float = 2,
    shape: str = "linear",
    most: int = MOST_POINTS,
    **more: Any,
) -> Part:
    """One line, thinned if it has more points than a screen can show."""
    points = thinned(points, most)
    marked = len(points) == 1 or (symbol and len(points) <= 60)
    return {
        "type": "scatter",
        "name": name,
        "x": [x for x, _ in points],
        "y": [y for _, y in points],
        "mode": "lines+markers" if marked else "lines",
        "line": {"color": colour, "dash": dash, "width": width, "shape": shape},
        "marker": {"symbol": symbol or "circle", "size": 7.5},
        "hovertemplate": HOVER,
        **more,
    }


def bars(name: str, points: Sequence[tuple[Number, Number]], colour: str, **more: Any) -> Part:
    """Bars too thin to see become an area."""
    if len(points) > 300:
        return line(name, points, colour, width=1, fill="tozeroy", **more)
    x, y = [x for x, _ in points], [y for _, y in points]
    style = {"marker": {"color": colour}, "hovertemplate": HOVER, "width": 0.7}
    return {"type": "bar", "name": name, "x": x, "y": y, **style, **more}


def own_line(place: int, name: str, points: Sequence[tuple[Number, Number]]) -> Part:
    """One of a few lines, each with a colour, a dash and a symbol of its own."""
    colour, dash, symbol = (styles[place % len(styles)] for styles in (COLOURS, DASHES, SYMBOLS))
    return line(name, points, colour, "solid" if 1 < len(points) <= 60 else dash, symbol)


def agent_lines(canvas: Canvas, label: str, paths: Mapping[str, list[Point]]) -> list[Part]:
    """A few agents by name, each in its own style; or else many as one side."""
    if len(paths) > MOST_NAMED:
        return side(label, paths, SELL)
    places = canvas.palette.places(paths)
    return [own_line(places[name], name, points) for name, points in paths.items()]


def side(
    label: str, paths: Mapping[str, list[Point]], colour: str, dash: str = "solid"
) -> list[Part]:
    """The agents of one side in one style: a line each, or a band if they are too many."""
    if len(paths) > MOST_LINES:
        return _band(f"{label} ({len(paths):,} agents)", paths, colour, dash)
    key = line(label, [], colour, dash, legendgroup=label) | {"x": [None], "y": [None]}
    style: Part = {"legendgroup": label, "showlegend": False, "opacity": 0.75, "width": 1.4}
    lines = [line(name, points, colour, dash, **style) for name, points in paths.items()]
    return [key, *lines] if lines else []


def _band(label: str, paths: Mapping[str, list[Point]], colour: str, dash: str) -> list[Part]:
    columns = defaultdict(list)
    for points in paths.values():
        for x, y in points:
            columns[x].append(y)
    low, middle, high = (
        [(x, pick(columns[x])) for x in sorted(columns)] for pick in (min, statistics.median, max)
    )
    edge: Part = {"legendgroup": label, "showlegend": False, "width": 0.6}
    return [
        line(f"{label}, lowest", low, colour, dash, **edge),
        line(f"{label}, highest", high, colour, dash, fill="tonexty", **edge)
        | {"fillcolor": f"rgba({','.join(str(byte) for byte in bytes.fromhex(colour[1:]))},0.14)"},
        line(f"{label}: median and range", middle, colour, dash, legendgroup=label),
    ]


def first_names(sides: Iterable[tuple[Mapping[str, list[Point]], str]]) -> list[Part]:
    """Annotations that name lines where they start. Those that would collide share one."""
    drawn = [(paths, colour) for paths, colour in sides if len(paths) <= MOST_LINES]
    values = [y for paths, _ in drawn for points in paths.values() for _, y in points]
    gap = (max(values) - min(values)) / 30 if values else 0
    starts = sorted((p[0][::-1], n, colour) for paths, colour in drawn for n, p in paths.items())
    groups: list[tuple[float, float, list[str], str]] = []
    for (y, x), name, colour in starts:
        if groups and y - groups[-1][1] <= gap:
            *place, names, shade = groups.pop()
            groups.append((place[0], place[1], [*names, name], shade if shade == colour else INK))
        else:
            groups.append((x, y, [name], colour))
    style = {"showarrow": False, "xanchor": "right", "xshift": -10}
    return [
        {"x": x, "y": y, "text": _some(names), "font": {"size": 11, "color": colour}, **style}
        for x, y, names, colour in groups
    ]


def _some(names: list[str]) -> str:
    short = [name if len(name) <= 16 else name[:15] + "…" for name in names]
    return ", ".join(short) if len(short) <= 2 else f"{short[0]} and {len(short) - 1} more"


def trade_text(canvas: Canvas, number: int, trade: Any) -> str:
    """A trade as its hover text says it."""
    volume, price = (canvas.labels.amount(key, getattr(trade, key)) for key in ("volume", "price"))
    return f"Trade {number}: {trade.seller} to {trade.buyer}, {volume} at {price}"


def trade_marks(
    canvas: Canvas, trades: Sequence[Numbered], places: Sequence[Number] | None = None
) -> Part:
    """Diamonds whose area grows with the volume, by default at their rounds.

    In the inspector, a click on one opens its trade.
    """
    marks = spread(
        list(zip(trades, places or [t.round for _, t in trades], strict=True)), MOST_MARKS
    )
    largest = max((trade.volume for (_, trade), _ in marks), default=1)
    scale = 10 if len(marks) < 100 else 6
    part = f" ({len(marks):,} of {len(trades):,})" * (len(marks) < len(trades))
    return {
        "type": "scatter",
        "mode": "markers",
        "name": f"Trades{part}",
        "meta": "trades",
        "x": [place for _, place in marks],
        "y": [trade.price for (_, trade), _ in marks],
        "customdata": [number for (number, _), _ in marks],
        "hovertext": [trade_text(canvas, *numbered) for numbered, _ in marks],
        "hovertemplate": _TEXT,
        "marker": {
            "symbol": "diamond",
            "color": TRADE,
            "opacity": 0.9,
            "size": [
                round(scale * (0.6 + float(t.volume / largest) ** 0.5), 1) for (_, t), _ in marks
            ],
            "line": {"color": "#fff", "width": int(len(marks) < 100)},
        },
    }


def curve(name: str, orders: Iterable[tuple[Any, Any]], buying: bool) -> Part:
    """Steps of price against summed volume, from (price, volume) pairs in any order."""
    levels: dict[float, float] = defaultdict(float)
    for price, volume in orders:
        levels[float(price)] += float(volume)
    prices = sorted(levels, reverse=buying)
    steps = spread(list(zip(accumulate(map(levels.__getitem__, prices)), prices, strict=True)), 400)
    points = [(0.0, prices[0]), *steps] if prices else []
    colour, dash = (BUY, "solid") if buying else (SELL, "dash")
    return line(name, points, colour, dash, shape="vh")


def along(canvas: Canvas, trades: Sequence[Numbered]) -> Part:
    """Trades on a supply curve's axes: each at the middle of its share of the volume."""
    ends = accumulate(trade.volume for _, trade in trades)
    return trade_marks(
        canvas, trades, [e - t.volume / 2 for e, (_, t) in zip(ends, trades, strict=True)]
    )
