"""Negotiation: the prices that the two sides put to each other, and who signed with whom."""

from collections.abc import Iterator

from gridparley.views.pages import Block
from gridparley.views.pictures import general
from gridparley.views.pictures.canvas import Canvas


def draw(canvas: Canvas) -> Iterator[Block]:
    consumers, gencos = canvas.setup.named("consumer"), canvas.setup.named("genco")
    rounds, remark = canvas.rounds(0, len(consumers) * len(gencos))
    overtures = canvas.said_in(rounds, "cfp", "overture")
    counteroffers = canvas.said_in(rounds, "propose", "counteroffer")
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
