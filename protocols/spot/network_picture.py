"""A diagram of the zones or the buses in one period, with their prices and the flows between."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridparley.authoring import Picture
from gridparley.base.display import shown
from gridparley.markets.spot.quantities import Floats
from gridparley.protocols.spot.scene import Scene
from gridparley.views.pictures.charts import INK, SELL, Part
from gridparley.views.pictures.placing import place_nodes

MOST_NODES = 600  # a larger network is shown around its fullest lines
MOST_LABELLED = 20
MOST_PERIODS = 24
MOST_DRAWN = 1_600  # nodes and lines, in all periods together

_TEXT = "%{hovertext}<extra></extra>"
_FULL = 0.9999
_STYLES = {"Below its limit": ("#9aa5b4", 1), "At its limit": (SELL, 2.5)}
_HIDDEN = {"visible": False}


class Corridor(NamedTuple):
    """All that joins two nodes, in the direction of its flow. Its `loading` is its worst line's."""

    start: str
    end: str
    flow: float
    limit: float  # infinite if it has none
    loading: float


def network_diagram(scene: Scene) -> Iterator[Picture]:
    """For the period in which prices differ most, and as many others as keep the page small."""
    if len(scene.zones) < 2:
        return
    apart = int((np.nanmax(scene.prices, axis=0) - np.nanmin(scene.prices, axis=0)).argmax())
    columns = scene.chosen(min(MOST_PERIODS, MOST_DRAWN // (2 * len(scene.zones))), [apart])
    flows: dict[int, list[Any]] = {scene.periods[column]: [] for column in columns}
    for note in scene.canvas.ledger.each_note("flows"):
        for period, *flow in note:
            if period in flows:
                flows[period].append(flow)
    corridors = {c: _corridors(scene, scene.periods[c], flows[scene.periods[c]]) for c in columns}
    if not any(corridors.values()):
        return
    nodes = _nodes_shown(scene.zones, corridors[apart])
    index = {node: place for place, node in enumerate(nodes)}
    for column, each in corridors.items():
        corridors[column] = [c for c in each if c.start in index and c.end in index]
    edges = {(index[c.start], index[c.end]) for each in corridors.values() for c in each}
    points = dict(zip(nodes, place_nodes(len(nodes), edges), strict=True))
    choices = {scene.when(c): _plot(scene, c, points, corridors[c]) for c in columns}
    caption = f"Arrows show the flows, in {scene.power_unit}. The layout is not a map."
    if len(nodes) < len(scene.zones):
        caption += f" Of {len(scene.zones):,} buses, the {len(nodes)} nearest the fullest lines."
    if len(columns) < len(scene.periods):
        caption += f" {len(columns)} of the {len(scene.periods):,} periods can be chosen."
    yield Picture("Network", None, caption, True, choices, scene.when(apart))


def _limits(scene: Scene, period: int, flows: Sequence[Any]) -> Iterator[float]:
    """Each flow's limit in the direction that it takes."""
    setup = scene.canvas.setup
    if scene.zone_word == "Bus" and setup.grid and setup.grid.network:
        for line in setup.grid.network.lines:
            yield math.inf if line.limit is None else float(line.limit / setup.grid.unit_mwh)
        return
    limits = {}
    for link in sorted(setup.rules.links, key=lambda link: link.period is not None):
        if link.period in (None, period):
            limits[link.from_zone, link.to_zone] = float(link.forward.at(period))
            limits[link.to_zone, link.from_zone] = float(link.reverse.at(period))
    for start, end, flow in flows:
        yield limits.get((start, end) if flow >= 0 else (end, start), 0)


def _corridors(scene: Scene, period: int, flows: Sequence[Any]) -> list[Corridor]:
    parallel: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for (start, end, flow), limit in zip(flows, _limits(scene, period, flows), strict=False):
        parallel[min(start, end), max(start, end)].append(
            (float(flow if start < end else -flow), limit)
        )
    corridors = []
    for ends, lines in parallel.items():
        flow, limit = map(sum, zip(*lines, strict=True))
        loading = max(abs(own) / most if most > 0 else 1 for own, most in lines)
        start, end = ends if flow >= 0 else ends[::-1]
        corridors.append(Corridor(start, end, abs(flow), limit, loading))
    return corridors


def _nodes_shown(zones: Sequence[str], corridors: Sequence[Corridor]) -> Sequence[str]:
    if len(zones) <= MOST_NODES:
        return zones
    neighbours = defaultdict(list)
    for start, end, *_ in corridors:
        neighbours[start].append(end)
        neighbours[end].append(start)
    fullest = sorted(corridors, key=lambda c: (-c.loading, -c.flow))[:3]
    shown = list(dict.fromkeys(corridor.start for corridor in fullest))
    seen = set(shown)
    for node in shown:  # which grows, so that this is a search by breadth
        fresh = [other for other in neighbours[node] if other not in seen]
        shown += fresh[: MOST_NODES - len(shown)]
        seen.update(fresh)
    return shown


def _coordinates(points: Sequence[Floats | None]) -> Part:
    """None breaks a line."""
    return {
        axis: [None if point is None else round(float(point[i]), 3) for point in points]
        for i, axis in enumerate("xy")
    }


def _plot(
    scene: Scene, column: int, points: Mapping[str, Floats], corridors: Sequence[Corridor]
) -> Part:
    few = len(points) <= MOST_LABELLED
    data = []
    for full, (name, (colour, width)) in enumerate(_STYLES.items()):
        if own := [corridor for corridor in corridors if (corridor.loading >= _FULL) == full]:
            ends = [point for c in own for point in (points[c.start], points[c.end], None)]
            line = {"color": colour, "width": width + 1.5 * few}
            shared = {"type": "scatter", "name": name, "legendgroup": name}
            data.append(
                shared | _coordinates(ends) | {"mode": "lines", "line": line, "hoverinfo": "skip"}
            )
            data.append(shared | _arrows(own, points, colour, 17 if few else 6 + 5 * full))
    data.append(_nodes(scene, column, points))
    labels = list(_labels(scene, column, points, corridors)) if few else []
    spans = np.array(list(points.values()))
    x, y = ([low - 0.3, high + 0.3] for low, high in zip(spans.min(0), spans.max(0), strict=True))
    layout = {
        "xaxis": {**_HIDDEN, "range": x},
        "yaxis": {**_HIDDEN, "range": y, "scaleanchor": "x"},  # or the arrows would point askew
        "annotations": labels,
        "showlegend": True,
        "height": 280 if len(points) == 2 else 480 if few else 680,
        "margin": {"l": 10, "b": 10},
    }
    return {"data": data, "layout": layout}


def _along(corridor: Corridor, points: Mapping[str, Floats]) -> Floats:
    """A little past the middle, where two crossing lines seldom meet."""
    return 0.42 * points[corridor.start] + 0.58 * points[corridor.end]


def _arrows(
    corridors: Sequence[Corridor], points: Mapping[str, Floats], colour: str, size: float
) -> Part:
    steps = [points[c.end] - points[c.start] for c in corridors]
    marker = {
        "symbol": "arrow" if all(c.flow for c in corridors) else _symbols(corridors),
        "angle": [round(math.degrees(math.atan2(dx, dy))) for dx, dy in steps],
        "color": colour,
        "size": size,
    }
    texts = [f"{c.start} to {c.end}: {_carried(c)}" for c in corridors]
    style = {"mode": "markers", "marker": marker, "showlegend": False, "hovertemplate": _TEXT}
    return _coordinates([_along(c, points) for c in corridors]) | style | {"hovertext": texts}


def _symbols(corridors: Sequence[Corridor]) -> list[str]:
    return ["arrow" if corridor.flow else "circle-open" for corridor in corridors]


def _carried(corridor: Corridor) -> str:
    limit = "" if math.isinf(corridor.limit) else f" of {shown(corridor.limit)}"
    return shown(corridor.flow) + limit


def _named_prices(scene: Scene, column: int, points: Mapping[str, Floats]) -> dict[str, float]:
    prices = dict(zip(scene.zones, scene.prices[:, column].tolist(), strict=True))
    prefix = "Bus " if scene.zone_word == "Bus" else ""
    return {prefix + node: prices[node] for node in points}


def _nodes(scene: Scene, column: int, points: Mapping[str, Floats]) -> Part:
    prices = _named_prices(scene, column, points)
    # A few extreme buses would leave all the others in one colour.
    low, high = np.percentile(list(prices.values()), (0, 100) if len(prices) < 50 else (2, 98))
    marker = {
        "color": [round(price, 4) for price in prices.values()],
        "colorscale": "Viridis",
        "cmin": float(low) - (low == high),
        "cmax": float(high) + (low == high),
        "colorbar": {"title": {"text": scene.canvas.price, "side": "right"}, "thickness": 12},
        "size": 30 if len(points) <= MOST_LABELLED else 14 if len(points) < 100 else 9,
        "line": {"color": INK, "width": 0.6},
    }
    return _coordinates(list(points.values())) | {
        "type": "scatter",
        "name": "Prices",
        "mode": "markers",
        "marker": marker,
        "showlegend": False,
        "hovertext": [f"{name}: {shown(price)}" for name, price in prices.items()],
        "hovertemplate": _TEXT,
    }


def _labels(
    scene: Scene, column: int, points: Mapping[str, Floats], corridors: Sequence[Corridor]
) -> Iterator[Part]:
    def label(point: Floats, text: str, rise: int, **font: Any) -> Part:
        place = {"x": float(point[0]), "y": float(point[1]), "yshift": rise, "showarrow": False}
        return place | {"text": text, "font": font, "bgcolor": "rgba(255,255,255,0.8)"}

    for corridor in corridors:
        yield label(_along(corridor, points), _carried(corridor), -19, size=11, color="#4a5568")
    prices = _named_prices(scene, column, points)
    for point, (name, price) in zip(points.values(), prices.items(), strict=True):
        yield label(point, f"{name[:24]}: {shown(price)}", 27, size=13, weight=600)
