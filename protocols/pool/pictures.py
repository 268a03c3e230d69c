"""The pool: its price, the GenCos' offers and their sales by round, and the merit order."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from gridparley.authoring import Picture, Said
from gridparley.views.blocks import Block
from gridparley.views.pictures import charts, general
from gridparley.views.pictures.canvas import Canvas, drawing, spread
from gridparley.views.pictures.charts import BUY, counting, plot

MERIT_ORDERS = 21


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    gencos = list(canvas.setup.seats)
    rounds, remark = canvas.rounds(1, len(gencos))
    offers = list(canvas.ledger.said("propose", "offer", rounds=rounds))
    uniform = canvas.setup.rules.pricing == "uniform"
    caption = "What every seller is paid." if uniform else "The mean paid, weighted by volume."
    yield general.prices(canvas, "Market price", caption)
    x = counting("Round", rounds)
    lines = charts.agent_lines(canvas, "GenCos' offers", canvas.paths(offers, gencos))
    caption = f"Each GenCo learns only from its own result.{remark}"
    yield Picture("Offers", plot(lines, x, canvas.price, showlegend=True), caption)
    yield general.sales(canvas, "Volumes", "Round", lambda trade: trade.round)
    if offers:
        yield _merit_orders(canvas, offers)


def _merit_orders(canvas: Canvas, offers: list[Said]) -> Picture:
    orders, trades = defaultdict(list), defaultdict(list)
    for _, _, round_, offer in offers:
        orders[round_].append((offer["price"], offer["volume"]))
    rounds = spread(sorted(orders), MERIT_ORDERS if len(canvas.setup.seats) < 500 else 4)
    asked = {(offer.sender, offer.round): float(offer.content["price"]) for offer in offers}
    for number, trade in canvas.numbered:
        if trade.round in orders:
            trades[trade.round].append((number, trade))
    demand, choices = canvas.setup.rules.demand, {}
    for round_ in rounds:
        supply = charts.curve("Offers", orders[round_], buying=False)
        paid = [float(trade.price) for _, trade in trades[round_]]
        low, high = min(supply["y"] + paid), max(supply["y"] + paid)
        margin = (high - low) / 8 or 1
        ends = [Decimal(f"{low - margin:.6f}"), Decimal(f"{high + margin:.6f}")]
        bends = [
            p for p in (demand.price_at(demand.volume), demand.intercept) if ends[0] < p < ends[1]
        ]
        wanted = charts.line("Demand", [(demand.at(p), p) for p in sorted(ends + bends)], BUY)
        sold = sorted(trades[round_], key=lambda sale: asked.get((sale[1].seller, round_), 0))
        data = [wanted, supply, charts.along(canvas, sold)]
        choices[f"Round {round_}"] = plot(data, canvas.volume, canvas.price)
    caption = "Offers in rising price. Each diamond is a sale, at the price that it was paid."
    return Picture("Merit order", caption=caption, choices=choices, chosen=list(choices)[-1])
