"""The bilateral market: the matrix by hour, the day's sales and prices, and one pair's haggling."""

from collections import defaultdict
from collections.abc import Iterator

from gridparley.authoring import Picture
from gridparley.markets.ticks import TICKS
from gridparley.markets.trades import Trade, traded_volume
from gridparley.views.blocks import Block
from gridparley.views.pictures import charts, general
from gridparley.views.pictures.canvas import MOST_CHOICES, Canvas, Numbered, Point, drawing, spread
from gridparley.views.pictures.charts import BUY, SELL, counting, plot


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    hours: dict[int, list[Numbered]] = defaultdict(list)
    for number, trade in canvas.numbered:
        hours[trade.period].append((number, trade))
    if not hours:
        return
    peak = max(hours, key=lambda hour: traded_volume(trade for _, trade in hours[hour]))
    yield _matrices(canvas, hours, peak)
    if canvas.setup.rules.prices is None:
        yield _haggling(canvas, *max(canvas.numbered, key=lambda n: (n[1].round, n[1].volume)))
    if len(hours) > 1:
        caption = "The mean of the hour's contracts, weighted by volume."
        yield general.prices(canvas, "Price by hour", caption, period="Hour")
        yield general.sales(canvas, "Sales by GenCo", "Hour", lambda trade: trade.period)


def _matrices(canvas: Canvas, hours: dict[int, list[Numbered]], peak: int) -> Picture:
    sides = canvas.setup.named("consumer"), canvas.setup.named("genco")
    first = defaultdict(list)
    for trade, _ in canvas.ledger.provisional:
        first[trade.period].append(trade)
    choices = {}
    for hour in sorted({peak, *spread(list(hours), MOST_CHOICES)}):
        choices[f"Hour {hour}"] = general.matrix(canvas, hours[hour], *sides)
        if first[hour] and set(first[hour]) != {trade for _, trade in hours[hour]}:
            before = general.matrix(canvas, [(0, trade) for trade in first[hour]], *sides)
            del before["data"][0]["meta"]  # these never became trades, so a click opens none
            choices[f"Hour {hour}, before the ISO's check"] = before
    caption = f"{canvas.volume} that each GenCo sells to each node."
    if len(hours) > MOST_CHOICES:
        caption += " Not every hour is shown; the run's folder has each matrix as a table."
    wide = len(sides[0]) > 14
    return Picture("Transaction matrix", None, caption, wide, choices, f"Hour {peak}")


def _haggling(canvas: Canvas, number: int, trade: Trade) -> Picture:
    data = [
        charts.line(f"{trade.buyer} bids", _offers(canvas, trade, trade.buyer, trade.seller), BUY),
        charts.line(
            f"{trade.seller} asks", _offers(canvas, trade, trade.seller, trade.buyer), SELL, "dash"
        ),
        charts.trade_marks(canvas, [(number, trade)]) | {"name": f"Trade {number}"},
    ]
    caption = f"The longest haggle that led to a contract, in hour {trade.period}. "
    caption += "The price is the node's last bid."
    drawn = plot(data, counting("Round", [0, trade.round]), canvas.price)
    return Picture("How one price was agreed", drawn, caption)


def _offers(canvas: Canvas, trade: Trade, agent: str, partner: str) -> list[Point]:
    """An agent's message holds a price for each pair of the call, in the call's order."""
    seats = canvas.setup.named(canvas.setup.role_of(partner))
    pair, hour = seats.index(partner), [trade.period]
    calls = canvas.ledger.said("cfp", "call-for-concessions", receiver=agent, periods=hour)
    places = {0: pair} | {
        call.round: call.content["pairs"].index(pair)
        for call in calls
        if pair in call.content["pairs"]
    }
    answers = canvas.ledger.said("propose", "pair-offers", sender=agent, periods=hour)
    return [
        (answer.round, float(answer.content["prices"][places[answer.round]]) / TICKS)
        for answer in answers
        if answer.round in places
    ]
