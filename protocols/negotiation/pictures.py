"""Negotiation: the prices that the two sides put to each other, and who signed with whom."""

from collections.abc import Iterator

from gridparley.views.blocks import Block
from gridparley.views.pictures import general
from gridparley.views.pictures.canvas import Canvas, drawing


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    consumers, gencos = canvas.setup.named("consumer"), canvas.setup.named("genco")
    rounds, remark = canvas.rounds(0, len(consumers) * len(gencos))
    overtures = list(canvas.ledger.said("cfp", "overture", rounds=rounds))
    counteroffers = list(canvas.ledger.said("propose", "counteroffer", rounds=rounds))
    yield general.converging(
        canvas,
        "Offers by round",
        "A GenCo answers each consumer apart; its line is its lowest counteroffer. A contract is "
        f"signed in the round after the counteroffer that it takes.{remark}",
        ("Consumers' overtures", canvas.paths(overtures, consumers)),
        ("GenCos' counteroffers", canvas.paths(counteroffers, gencos)),
    )
    yield general.partners(canvas)
    yield general.volumes(canvas)
