"""The continuous market: the call's curves, the book's depth, candles and the last trades."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from gridparley.authoring import PageTable, Picture
from gridparley.views.blocks import Block
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import MOST_CHOICES, MOST_ROUNDS, Canvas, drawing, spread
from gridparley.views.pictures.charts import BUY, INK, SELL, Part, axis, counting, plot

MOST_CANDLES = 120
LAST_TRADES = 10


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    boards = _boards(canvas)
    if curves := canvas.ledger.notes("curves"):
        yield _curves(canvas, curves)
    if boards:
        yield _depth(canvas, boards)
        yield _spread(canvas, boards)
    if any(trade.round for trade in canvas.trades):
        yield _candles(canvas)
    columns = ["Trade", "Round", "Buyer", "Seller", canvas.volume, canvas.price]
    rows = [(number, *trade[1:]) for number, trade in canvas.numbered[: -LAST_TRADES - 1 : -1]]
    yield PageTable("Last trades", columns, rows)


def _boards(canvas: Canvas) -> dict[int, dict[str, Any]]:
    """The public board as each round opened, from the market data that members were sent."""
    rounds = spread(range(1, canvas.ledger.last_round() + 1), MOST_ROUNDS)
    updates = canvas.ledger.said("inform", "market-data", rounds=rounds, first_of_round=True)
    return {update.round: update.content["quotes"] for update in updates}


def _curves(canvas: Canvas, notes: list[dict[str, Any]]) -> Picture:
    choices = {}
    for note in notes:
        demand = charts.curve("Demand", note["demand"], buying=True)
        supply = charts.curve("Supply", note["supply"], buying=False)
        data, call = [demand, supply], note["stage"] == "call"
        if call:
            data.append(
                charts.along(
                    canvas, [(n, trade) for n, trade in canvas.numbered if not trade.round]
                )
            )
        name = "At the call" if call else "Left at the close"
        totals = sorted(part["x"][-1] for part in (demand, supply) if part["x"])
        if call and len(totals) == 2 and totals[1] > 3 * totals[0]:  # or the crossing is a sliver
            near = axis(canvas.volume, range=[0, 1.5 * totals[0]])
            choices[f"{name}: the crossing"] = plot(data, near, canvas.price)
            name += ": all orders"
        choices[name] = plot(data, canvas.volume, canvas.price, showlegend=True)
    caption = "Open orders, summed in order of price. The call settles each pair at its midpoint."
    return Picture("Supply and demand", caption=caption, choices=choices)


def _depth(canvas: Canvas, boards: dict[int, dict[str, Any]]) -> Picture:
    def side(name: str, levels: list[dict[str, str]], colour: str, dash: str) -> Part:
        prices = [float(level["price"]) for level in levels]
        sums = accumulate(float(level["volume"]) for level in levels)
        points = [*((price, 0.0) for price in prices[:1]), *zip(prices, sums, strict=True)]
        return charts.line(name, points, colour, dash, "circle", shape="hv", fill="tozeroy")

    choices = {
        f"Round {round_}": plot(
            [
                side("Bids", boards[round_]["bids"], BUY, "solid"),
                side("Offers", boards[round_]["offers"], SELL, "dash"),
            ],
            canvas.price,
            axis(canvas.volume, rangemode="tozero"),
            showlegend=True,
        )
        for round_ in spread(list(boards), MOST_CHOICES)
    }
    chosen = list(choices)[0 if canvas.ledger.closed else -1]
    caption = "The best five levels of each side as the round opened, summed from the best outward."
    return Picture("Depth of the book", caption=caption, choices=choices, chosen=chosen)


def _spread(canvas: Canvas, boards: dict[int, dict[str, Any]]) -> Picture:
    def best(side: str) -> list[tuple[float, float]]:
        return [(r, float(board[side][0]["price"])) for r, board in boards.items() if board[side]]

    data = [
        charts.line("Best bid", best("bids"), BUY),
        charts.line("Best offer", best("offers"), SELL, "dash"),
        charts.trade_marks(canvas, canvas.numbered),
    ]
    caption = "The book as each round opened, and the trades made in it. Round 0 is the call."
    return Picture(
        "Quotes and trades", plot(data, counting("Round", boards), canvas.price), caption
    )


def _candles(canvas: Canvas) -> Picture:
    ticks = canvas.setup.rules.candle_ticks
    ticks *= math.ceil(canvas.trades[-1].round / ticks / MOST_CANDLES) or 1
    groups = defaultdict(list)
    for trade in canvas.trades:
        if trade.round:
            groups[trade.round - (trade.round - 1) % ticks + (ticks - 1) / 2].append(trade)
    prices = [[trade.price for trade in group] for group in groups.values()]
    candles = {
        "type": "candlestick",
        "name": "Price",
        "x": list(groups),
        "open": [own[0] for own in prices],
        "high": list(map(max, prices)),
        "low": list(map(min, prices)),
        "close": [own[-1] for own in prices],
        "increasing": {"line": {"color": BUY, "width": 1.5}, "fillcolor": "#fff"},
        "decreasing": {"line": {"color": SELL, "width": 1.5}, "fillcolor": SELL},
    }
    sums = [(x, sum(float(trade.volume) for trade in group)) for x, group in groups.items()]
    volume = charts.bars("Volume", sums, INK, yaxis="y2", opacity=0.35, width=ticks / 2)
    x = axis("Round", rangeslider={"visible": False}, anchor="y2", showgrid=False)
    lower = axis(canvas.setup.units.energy, domain=[0, 0.2], nticks=3)
    y = axis(canvas.price, domain=[0.26, 1])
    caption = (
        f"Each candle is {ticks:,} round{'s' * (ticks > 1)} of continuous trading, above its "
        "volume. A hollow one closed above its opening, a filled one below."
    )
    return Picture(
        "Candles", plot([candles, volume], x, y, yaxis2=lower, showlegend=False), caption
    )
