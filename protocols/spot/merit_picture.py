"""One period's merit order: every offer as a named step, the bids, and the price."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np

from gridparley.authoring import Picture, Said
from gridparley.base.display import shown
from gridparley.protocols.spot.scene import OTHER, Scene, rounded
from gridparley.views.pictures import charts
from gridparley.views.pictures.charts import INK, Part, axis, plot

MOST_PERIODS = 24
MOST_DRAWN = 2_500  # steps, in all periods together
MOST_STEPS = 600  # in one period; more are merged with their neighbours
NAMED_SHARE = 0.018  # of the axis: a narrower step has its name only under the pointer
_SLIVER = 1e-7


class MeritStep(NamedTuple):
    """One offer in one period."""

    price: float
    volume: float
    sold: float
    name: str
    group: str


class _Bid(NamedTuple):
    price: float
    volume: float


def merit_orders(scene: Scene) -> Iterator[Picture]:
    """For the dearest period, the cheapest, and as many others as keep the page small."""
    dearest = int(np.nanmax(scene.prices, axis=0).argmax())
    cheapest = int(np.nanmin(scene.prices, axis=0).argmin())
    most = min(MOST_PERIODS, MOST_DRAWN // min(len(scene.assets) + 1, MOST_STEPS))
    columns = scene.chosen(most, [dearest, cheapest])
    firsts = sorted({scene.first[scene.periods[column]] for column in columns})
    proposals: dict[int, list[Said]] = defaultdict(list)
    for said in scene.canvas.ledger.said("propose", "orders", periods=firsts):
        proposals[said.period].append(said)
    choices = {}
    for column in columns:
        steps, bids = _orders(scene, column, proposals[scene.first[scene.periods[column]]])
        if steps:
            choices[scene.when(column)] = _plot(scene, column, _merged(steps), bids)
    if not choices:
        return
    caption = "Each step is an offer, and is pale where it did not sell."
    if len(scene.zones) > 1:
        caption += " The whole market is shown, so a full line may pass over a cheap offer."
    if any(said.content.get("stored") for each in proposals.values() for said in each):
        caption += " A storage that the auction schedules stands at the price."
    if len(columns) < len(scene.periods):
        caption += f" {len(columns)} of the {len(scene.periods):,} periods can be chosen."
    chosen = scene.when(dearest) if scene.when(dearest) in choices else None
    yield Picture("Merit order", None, caption, True, choices, chosen)


def _orders(
    scene: Scene, column: int, proposals: Sequence[Said]
) -> tuple[list[MeritStep], list[_Bid]]:
    period = scene.periods[column]
    offset = period - scene.first[period]
    places = {(asset.agent, asset.holding.name): i for i, asset in enumerate(scene.assets)}
    prices = dict(zip(scene.zones, scene.prices[:, column].tolist(), strict=True))
    offers: list[tuple[float, float, int, bool]] = []
    bids = []
    for agent, _, _, orders in proposals:
        rows = zip(
            *(orders.get(key, ()) for key in ("asset", "side", "price", "volume")), strict=True
        )
        blocks = set(orders.get("blocks", ()))
        for number, (name, side, *numbers) in enumerate(rows):
            price, volume = (float(row[offset if len(row) > 1 else 0]) for row in numbers)
            if volume and side == "sell":
                offers.append((price, volume, places[agent, name], number in blocks))
            elif volume:
                bids.append(_Bid(price, volume))
        for place in (places[agent, name] for name in orders.get("stored", ())):
            price, volume = prices[scene.assets[place].zone], float(scene.energy[place, column])
            if volume > 0:
                offers.append((price, volume, place, False))
            elif volume < 0:
                bids.append(_Bid(price, -volume))
    left = scene.energy[:, column].clip(0).tolist()
    steps = []
    for price, volume, place, block in sorted(offers):  # an asset sells its cheapest offers first
        sold = 0 if block and left[place] < volume - _SLIVER else min(volume, left[place])
        left[place] -= sold
        name = scene.assets[place].label + " (block)" * block
        steps.append(MeritStep(price, volume, sold, name, scene.groups[place] or OTHER))
    return sorted(steps, key=lambda step: (step.price, not step.sold, step.group)), bids


def _merged(steps: list[MeritStep]) -> list[MeritStep]:
    """Too many steps become one for each technology among neighbours, at their mean price."""
    if len(steps) <= MOST_STEPS:
        return steps
    size = -(-len(steps) * len({step.group for step in steps}) // MOST_STEPS)
    merged = []
    for start in range(0, len(steps), size):
        near = sorted(steps[start : start + size], key=lambda step: step.group)
        for group, alike in groupby(near, key=lambda step: step.group):
            prices, volumes, sold, names, _ = zip(*alike, strict=True)
            name = names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1)
            price = float(np.average(prices, weights=volumes))
            merged.append(MeritStep(price, sum(volumes), sum(sold), name, group))
    return sorted(merged)


def _plot(scene: Scene, column: int, steps: list[MeritStep], bids: list[_Bid]) -> Part:
    rules, paid = scene.canvas.setup.rules, scene.prices[:, column]
    cleared = sorted({float(np.nanmin(paid)), float(np.nanmax(paid))})
    # Orders at the market's limits would flatten all others, so they run off the picture.
    seen = [s.price for s in steps if rules.price_min < s.price < rules.price_max] + cleared
    low, high = min(*seen, 0), max(*seen, 0)
    room = (high - low) or 1
    floor = low - room / 12  # a step rises from here, so that one at 0 shows too
    ends = list(accumulate(step.volume for step in steps))
    data = list(_steps(scene, steps, ends, floor, room))
    width = max(ends[-1], min(sum(bid.volume for bid in bids), 1.5 * ends[-1])) * 1.02
    if bids:
        demand = charts.curve("Bids", bids, buying=True)
        demand["x"] = rounded(np.array([*demand["x"], demand["x"][-1]]))
        demand["y"].append(floor)
        demand["line"]["color"] = INK
        data.append(demand)
    names = ["Price"] if len(cleared) == 1 else ["Lowest price", "Highest price"]
    for name, price, dash in zip(names, cleared, ("dash", "dot"), strict=False):
        across = [(0, price), (width, price)]
        data.append(charts.line(f"{name}: {shown(price)}", across, INK, dash, width=1))
    x = axis(scene.canvas.volume, range=[0, width], showgrid=False)
    y = axis(scene.canvas.price, range=[floor, high + room * 0.35])
    labels = list(_names(steps, ends, width, floor + room / 25, high))
    return plot(data, x, y, barmode="overlay", annotations=labels, showlegend=True, height=440)


def _steps(
    scene: Scene, steps: list[MeritStep], ends: list[float], floor: float, room: float
) -> Iterator[Part]:
    """Bars by technology. An offer that sold a part of its volume is two."""
    pieces: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    amount = scene.canvas.labels.amount
    for step, end in zip(steps, ends, strict=True):
        text = (
            f"{step.name}: {amount('volume', step.volume)} at {amount('price', step.price)}, "
            f"sold {shown(step.sold)}"
        )
        height, start = max(step.price - floor, room / 25), end - step.volume
        for left, width, shade in (
            (start, step.sold, 1),
            (start + step.sold, end - start - step.sold, 0.35),
        ):
            if width > _SLIVER * step.volume:
                pieces[step.group].append((left + width / 2, width, height, shade, text))
    edge = {"color": "#fff", "width": 1 if len(steps) < 60 else 0}
    for group, own in pieces.items():
        x, widths, heights, shades, texts = zip(*own, strict=True)
        yield {
            "type": "bar",
            "name": group,
            "base": floor,
            "x": rounded(np.array(x)),
            "width": rounded(np.array(widths)),
            "y": rounded(np.array(heights)),
            "marker": {"color": scene.colours[group], "opacity": list(shades), "line": edge},
            "hovertext": list(texts),
            "hovertemplate": "%{hovertext}<extra></extra>",
        }


def _names(
    steps: list[MeritStep], ends: list[float], width: float, low: float, high: float
) -> Iterator[Part]:
    """Above each step: level where the name fits, and else upright."""
    for step, end in zip(steps, ends, strict=True):
        if (share := step.volume / width) < NAMED_SHARE:
            continue
        name = step.name if len(step.name) <= 20 else step.name[:19] + "…"
        yield {
            "x": round(end - step.volume / 2, 6),
            "y": min(max(step.price, low), high),
            "text": name,
            "textangle": 0 if share > 0.007 * len(name) else -90,
            "showarrow": False,
            "yanchor": "bottom",
            "font": {"size": 11},
        }
