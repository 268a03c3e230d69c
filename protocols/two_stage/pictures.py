"""Two-stage procurement: the bids closing in on each other, and each round's curves."""

from collections import defaultdict
from collections.abc import Iterator

from gridparley.authoring import Picture
from gridparley.views.blocks import Block
from gridparley.views.pictures import charts, general
from gridparley.views.pictures.canvas import MOST_BIDS, MOST_CHOICES, Canvas, drawing, spread


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    setup = canvas.setup
    rounds, remark = canvas.rounds(0, len(setup.seats))
    bids = list(canvas.ledger.said("propose", "bid", rounds=rounds))
    yield general.converging(
        canvas,
        "Bids by round",
        "Round 0 is the sealed auction. A line ends when its agent has nothing left to trade, "
        f"and a larger diamond is a larger trade.{remark}",
        ("Consumers' bids", canvas.paths(bids, setup.named("consumer"))),
        ("GenCos' offers", canvas.paths(bids, setup.named("genco"))),
        "Reference price",
    )
    yield _curves(canvas)
    if len(rounds) > 1:
        yield general.volumes(canvas)


def _curves(canvas: Canvas) -> Picture:
    trades = defaultdict(list)
    for number, trade in canvas.numbered:
        trades[trade.round].append((number, trade))
    most = max(3, min(MOST_CHOICES, MOST_BIDS // len(canvas.setup.seats)))
    rounds = spread(sorted({0, *trades}), most)
    orders = defaultdict(list)
    for sender, _, round_, bid in list(canvas.ledger.said("propose", "bid", rounds=rounds)):
        orders[round_, canvas.setup.role_of(sender)].append((bid["price"], bid["volume"]))
    choices = {
        f"Round {round_}": charts.plot(
            [
                charts.curve("Demand", orders[round_, "consumer"], buying=True),
                charts.curve("Supply", orders[round_, "genco"], buying=False),
                charts.along(canvas, trades[round_]),
            ],
            canvas.volume,
            canvas.price,
        )
        for round_ in rounds
    }
    caption = "The bids of round 0, or of a later round that traded, summed in order of price."
    traded = next((f"Round {round_}" for round_ in rounds if trades[round_]), None)
    return Picture("Supply and demand", caption=caption, choices=choices, chosen=traded)
