"""Pictures of agents' cash and positions, as they pass from market to market."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from gridparley.base.display import common_places, shown
from gridparley.markets.payments import Payment
from gridparley.protocols.core.setup import Setup
from gridparley.views.blocks import Picture
from gridparley.views.palette import COLOURS
from gridparley.views.pictures import charts
from gridparley.views.pictures.charts import INK, Part, axis, counting, plot
from gridparley.views.pictures.general import PATTERNS

MOST_BARS = 24  # agents
MOST_STEPS = 96  # bars along the periods

Moves = Mapping[str, Mapping[int, float]]  # by market and period: energy sold, less that bought

_ZERO_LINE = {"zeroline": True, "zerolinecolor": "#98a2b0"}
_HOVER = "%{hovertext}<extra></extra>"


def market_marker(place: int) -> Part:
    """A market has one colour and one pattern, in every picture."""
    place %= len(COLOURS)
    pattern = {"shape": PATTERNS[place], "fillmode": "overlay", "size": 6, "fgopacity": 0.3}
    return {"color": COLOURS[place], "pattern": pattern}


def moves(payments: Iterable[Payment], names: Iterable[str]) -> Mapping[str, Moves]:
    """How each market moved the position of each of these agents."""
    moved: dict[str, Any] = {name: defaultdict(lambda: defaultdict(float)) for name in names}
    for market, period, buyer, seller, volume, _, physical in payments:
        if physical and volume:
            if seller in moved:
                moved[seller][market][period] += float(volume)
            if buyer in moved:
                moved[buyer][market][period] -= float(volume)
    return moved


def cash_by_agent(
    cash: Mapping[str, Mapping[str, Decimal]], markets: Sequence[str], label: str, of: int
) -> Picture:
    """A bar for each agent, with a part for each market."""
    names, places = list(cash), list(range(len(cash)))
    data: list[Part] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": market,
            "x": [cash[name].get(market) for name in names],
            "y": places,
            "marker": market_marker(place),
            "hovertext": [f"{n}, {market}: {shown(cash[n].get(market, 0))}" for n in names],
            "hovertemplate": _HOVER,
        }
        for place, market in enumerate(markets)
    ]
    y = charts.named_rows(names)
    height = 130 + 24 * max(len(names), 5)
    drawn = plot(data, axis(label, **_ZERO_LINE), y, barmode="relative", height=height)
    caption = "What each received, to the right, and what it paid, to the left."
    caption += f" These are the {len(names)} of {of:,} with most cash." * (of > len(names))
    return Picture("Cash by market", drawn, caption, wide=True)


def cash_steps(
    cash: Mapping[str, Decimal], profit: Decimal | None, markets: Sequence[str], label: str
) -> Part:
    """One agent's cash, market by market, and from there to its profit."""
    steps: list[tuple[str, float, float, Part]] = []
    level = 0.0
    for market, amount in cash.items():
        steps.append((market, level, float(amount), market_marker(markets.index(market))))
        level += float(amount)
    steps.append(("cash", 0.0, level, {"color": INK}))
    if profit is not None:
        worth = float(profit) - level
        steps.append(("cost" if worth <= 0 else "value", level, worth, {"color": "#b4c1d3"}))
        steps.append(("profit", 0.0, float(profit), {"color": INK}))
    data: list[Part] = [
        {
            "type": "bar",
            "x": [place],
            "base": [base],
            "y": [amount],
            "marker": marker,
            "text": [shown(amount)],
            "textposition": "outside",
            "cliponaxis": False,
            "hovertext": [f"{name}: {shown(amount)}"],
            "hovertemplate": _HOVER,
        }
        for place, (name, base, amount, marker) in enumerate(steps)
    ]
    ends = [0.0, *(base + amount for _, base, amount, _ in steps)]
    room = (max(ends) - min(ends)) / 9 or 1  # for the figures above and below the bars
    x = {"tickvals": list(range(len(steps))), "ticktext": [name for name, *_ in steps]}
    y = axis(label, range=[min(ends) - room, max(ends) + room], **_ZERO_LINE)
    return plot(data, x, y, barmode="overlay", showlegend=False, height=320)


def positions(setup: Setup[Any], moved: Moves, markets: Sequence[str], periods: int) -> Part:
    """One agent's position in each period: each market's bar starts where the last one's ended."""
    size = (periods - 1) // MOST_STEPS + 1
    spans = [range(p, min(p + size, periods + 1)) for p in range(1, periods + 1, size)]
    middles, levels = [(span[0] + span[-1]) / 2 for span in spans], [0.0] * len(spans)
    own = [market for market in markets if market in moved]
    width = 0.84 * size / max(len(own), 1)
    data: list[Part] = []
    for place, market in enumerate(own):
        changes = [sum(moved[market].get(p, 0.0) for p in span) / len(span) for span in spans]
        bases, levels = levels, [round(a + b, 6) for a, b in zip(levels, changes, strict=True)]
        form = f",.{common_places([*bases, *levels])}~f"
        data.append(
            {
                "type": "bar",
                "name": market,
                "x": middles,
                "base": bases,
                "y": [round(change, 6) for change in changes],
                "width": width,
                "offset": place * width - 0.42 * size,
                "marker": market_marker(markets.index(market)) | {"line": {"width": 0}},
                "customdata": levels,
                "hovertemplate": f"%{{fullData.name}}: from %{{base:{form}}} to "
                f"%{{customdata:{form}}}<extra></extra>",
            }
        )
    edges = [*(span[0] - 0.5 for span in spans), periods + 0.5]
    ended = list(zip(edges, [*levels, levels[-1]], strict=True))
    data.append(charts.line("In the end", ended, INK, width=1.2, shape="hv", hoverinfo="skip"))
    data[-1].pop("hovertemplate")
    x = counting("Period" + f" (a bar is the mean of {size:,})" * (size > 1), [1, periods])
    y = axis(f"Position ({setup.units.energy})", rangemode="tozero", **_ZERO_LINE)
    return plot(data, x, y, barmode="overlay", showlegend=True, height=320)
