"""One agent's view: its bids against the price, why any lost, and what it came away with."""

import mmap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from typing import Any

from gridparley.base import jsontext
from gridparley.base.display import shown
from gridparley.protocols.core.setup import Setup
from gridparley.traces.bids import Bids, PlacedBid
from gridparley.traces.deals import FIELD, as_party
from gridparley.traces.query import Filter
from gridparley.traces.rounds import Rounds
from gridparley.traces.sessions import market_names
from gridparley.traces.trace import Trace
from gridparley.views.blocks import Block, Facts, Link, PageTable, Picture, Text
from gridparley.views.palette import COLOURS, GREY, INK
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import spread
from gridparley.views.pictures.clock import with_times

BIDS_LISTED = 100
MOST_MARKS = 3_000
# By shape as well as by colour.
_STYLES = {
    "Traded in full": (charts.TRADE, "circle"),
    "Traded in part": (COLOURS[4], "diamond"),
    "Lost": (charts.SELL, "circle-open"),
    "Still open": (GREY, "square-open"),
    "Changed by the ISO": (COLOURS[6], "star"),
    "Late or refused": (COLOURS[3], "x"),
}
_OUTCOMES = {
    "won": "traded", "price": "lost on price", "tie": "tied", "volume": "no more wanted",
    "iso": "changed by the ISO", "declined": "no bid",
}  # fmt: skip


def _units(setup: Setup[Any]) -> tuple[str, str]:
    energy, currency = setup.units.energy, setup.units.currency
    return f"{currency}/{energy}" if currency else f"per {energy}", energy


def bids_blocks(rounds: Rounds, agent: str, chosen: Filter) -> Iterator[Block]:
    """The picture and the list. If one round or period is chosen, the picture keeps the others."""
    setup, bids = rounds.trace.setup, Bids(rounds, agent, chosen)
    wide = replace(
        chosen,
        periods=None if chosen.periods and len(set(chosen.periods)) == 1 else chosen.periods,
        rounds=None if chosen.rounds and len(set(chosen.rounds)) == 1 else chosen.rounds,
    )
    drawn = bids if wide == chosen else Bids(rounds, agent, wide)
    sample, count = drawn.sample()
    if picture := _picture(setup, agent, sample, count, len(drawn.places)):
        yield with_times(picture, setup.time)
    if listed := bids.first(BIDS_LISTED + 1):
        yield with_times(_table(setup, listed), setup.time)
    else:
        yield Text(bids.why_none())


def _style(placed: PlacedBid) -> str:
    outcome = placed.bid.outcome
    if outcome in ("late", "refused"):
        return "Late or refused"
    named = {"won": "Traded in full", "iso": "Changed by the ISO"}.get(outcome)
    if named or placed.bid.traded:
        return named or "Traded in part"
    return "Still open" if outcome == "open" else "Lost"


def _picture(
    setup: Setup[Any], agent: str, bids: Sequence[PlacedBid], count: int, of: int
) -> Picture | None:
    by_market = defaultdict(list)
    for placed in bids:
        by_market[placed.market].append(placed)
    plots = {market: _plot(setup, agent, own) for market, own in by_market.items()}
    if not (plots := {market: plot for market, plot in plots.items() if plot["data"]}):
        return None
    caption = "Click a bid to learn why. One with no price of its own stands at the market's."
    caption += f" Shown are {count:,} of the {of:,} rounds; give a range for more." * (count < of)
    title = "Bids against the price"
    if len(market_names(setup)) > 1:
        return Picture(title, caption=caption, wide=True, choices=plots)
    return Picture(title, next(iter(plots.values())), caption, wide=True)


def _plot(setup: Setup[Any], agent: str, bids: Sequence[PlacedBid]) -> charts.Part:
    key = "period" if len({placed.period for placed in bids}) > 1 else "round"
    several = len(market_names(setup)) > 1
    public, styled = dict[int, Any](), defaultdict(list)
    for placed in bids:
        if placed.bid.market_price is not None:
            public[getattr(placed, key)] = placed.bid.market_price
    priced = [p for p in bids if p.bid.side and (p.bid.price, p.bid.market_price) != (None, None)]
    for placed in spread(priced, MOST_MARKS):
        styled[_style(placed)].append(placed)
    data = [charts.line("Market price", sorted(public.items()), INK, width=1.4)]
    needed = {getattr(p, key): p.bid.needed for p in priced if p.bid.needed is not None}
    if any(price != public.get(x) for x, price in needed.items()):
        points = sorted(needed.items())
        data.append(charts.line("The price it needed", points, GREY, "dot", width=1))
    size = 9 if len(priced) < 150 else 5
    for name in filter(styled.__contains__, _STYLES):
        (colour, symbol), own = _STYLES[name], styled[name]
        data.append(
            {
                "type": "scatter", "mode": "markers", "name": name, "meta": "bids",
                "x": [getattr(placed, key) for placed in own],
                "y": [p.bid.market_price if p.bid.price is None else p.bid.price for p in own],
                "customdata": [[key, getattr(p, key), p.market if several else None] for p in own],
                "hovertext": [_hover(placed, key) for placed in own],
                "hovertemplate": "%{hovertext}<extra></extra>",
                "marker": {"color": colour, "symbol": symbol, "size": size},
            }
        )  # fmt: skip
    x = charts.counting(key.capitalize(), (getattr(placed, key) for placed in bids))
    y = charts.axis(f"Price ({_units(setup)[0]})", **_price_range(list(public.values()), priced))
    return charts.plot(data if public else data[1:], x, y, showlegend=True, height=290)


def _price_range(public: list[Any], bids: Sequence[PlacedBid]) -> dict[str, Any]:
    """A bid at the market's floor or ceiling would flatten all else, if there is anything else."""
    if not public or max(public) == min(public):
        return {}
    low, high = float(min(public)), float(max(public))
    prices = [float(placed.bid.price) for placed in bids if placed.bid.price is not None]
    reach = 3 * max(high - low, abs(high))
    near = [price for price in prices if low - reach < price < high + reach]
    if len(near) in (0, len(prices)):
        return {}
    low, high = min(low, *near), max(high, *near)
    return {"range": [low - (high - low) / 12, high + (high - low) / 12]}


def _hover(placed: PlacedBid, key: str) -> str:
    bid = placed.bid
    terms = " at ".join(shown(n) for n in (bid.volume, bid.price) if n is not None)
    where = f"{key.capitalize()} {getattr(placed, key):,}" + f", {bid.item}" * bool(bid.item)
    return f"{where}: {bid.side} {terms}, traded {shown(bid.traded)}"


def _table(setup: Setup[Any], bids: list[PlacedBid]) -> PageTable:
    price, energy = _units(setup)
    labels = {
        "market": "Market", "period": "Period", "round": "Round", "item": "For", "side": "Side",
        "price": f"Price ({price})", "volume": f"Volume ({energy})", "traded": "Traded",
        "outcome": "Outcome", "why": "Why", "message": "Message",
    }  # fmt: skip
    rows = [placed.as_dict() for placed in bids[:BIDS_LISTED]]
    for row in rows:
        row["outcome"] = _OUTCOMES.get(row["outcome"], row["outcome"])
        if number := row["message"]:
            place = {"view": "messages", "message": str(number), "from": str(max(number - 10, 1))}
            row["message"] = Link(f"#{number}", place)
    unsaid = {
        "market": len(market_names(setup)) == 1,
        "period": setup.rules.timeline.periods == 1,
        "item": not any(row["item"] for row in rows),
    }
    keys = [key for key in labels if not unsaid.get(key)]
    more = f"The first {len(rows)}; choose a round or a period above for others."
    cells = [[row[key] for key in keys] for row in rows]
    caption = more * (len(bids) > BIDS_LISTED)
    return PageTable("Its bids", [labels[key] for key in keys], cells, caption)


def stated_totals(trace: Trace, agent: str) -> Facts | None:
    """What it bought, sold and earned, if a single market has finished and stated that.

    That takes no pass over the other agents' trades, as `Earnings` does.
    """
    setup = trace.setup
    row = next((row for row in _stated_agents(trace) if row["agent"] == agent), None)
    if row is None or len(market_names(setup)) > 1:
        return None
    energy, money = setup.units.energy, f" ({setup.units.currency})" * bool(setup.units.currency)
    labels = {"bought": f"Bought ({energy})", "sold": f"Sold ({energy})"}
    labels |= {"cash": f"Cash{money}", "profit": f"Profit{money}"}
    return Facts({label: row[key] for key, label in labels.items()})


def _stated_agents(trace: Trace) -> list[dict[str, Any]]:
    """result.json has a line for each key, so this one is found without reading the trades."""
    if trace.folder.is_running():
        return []
    with (
        suppress(OSError, ValueError),
        trace.folder.result.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
    ):
        if (start := text.rfind(key := b'\n "agents": [\n')) >= 0:
            rows = text[start + len(key) : text.find(b"\n ]", start)].decode()
            return list(jsontext.loads(f"[{rows}]"))
    return []


def position(trace: Trace, agent: str) -> Iterator[Block]:
    """In a single market: by period if it has several, and else summed from round to round."""
    setup = trace.setup
    key = "period" if setup.rules.timeline.periods > 1 else "round"
    sign = f"(({FIELD['seller']} = ?1) - ({FIELD['buyer']} = ?1))"
    query = f"""SELECT {FIELD[key]}, sum({sign} * {FIELD["volume"]}) FROM events
        WHERE kind = 'trade' AND instr(value, ?2) GROUP BY 1 ORDER BY 1"""
    moves = trace.db.execute(query, (agent, as_party(agent))).fetchall()
    if not any(volume for _, volume in moves):
        return
    if key == "period":
        known, periods = dict(moves), range(1, setup.rules.timeline.periods + 1)
        part = charts.bars("Position", [(p, known.get(p, 0)) for p in periods], charts.BUY)
    else:
        places, volumes = zip((-1, 0), *moves, (moves[-1][0] + 1, 0), strict=True)
        edges = (max(place, 0) - 0.5 for place in places)  # a step is as wide as its round
        points = list(zip(edges, accumulate(volumes), strict=True))
        part = charts.line("Position", points, charts.BUY, shape="hv", fill="tozeroy")
        part["hovertemplate"] = "%{y}<extra></extra>"
    x, y = charts.counting(key.capitalize(), part["x"]), f"Position ({setup.units.energy})"
    caption = "The energy that it has sold, less what it has bought"
    caption += ", for each period." if key == "period" else ", as each round ended."
    plot = charts.plot([part], x, y, showlegend=False, height=240)
    yield with_times(Picture("Position", plot, caption, wide=True), setup.time)
