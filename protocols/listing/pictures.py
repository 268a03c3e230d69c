"""Listing and transfer: the posted prices, and who took them."""

from collections.abc import Iterator

from gridparley.views.blocks import Block
from gridparley.views.pictures import general
from gridparley.views.pictures.canvas import Canvas, drawing


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    seats = canvas.setup.seats
    rounds, remark = canvas.rounds(1, len(seats))
    listings = list(canvas.ledger.said("propose", "listing", rounds=rounds))
    buyers = {name: None for name, seat in seats.items() if getattr(seat, "buys", False)}
    yield general.converging(
        canvas,
        "Listings by round",
        "A listing is taken at its own price. Takers keep their limits to themselves, so they "
        f"have no lines.{remark}",
        ("Listed to buy", canvas.paths(listings, buyers)),
        ("Listed to sell", canvas.paths(listings, (name for name in seats if name not in buyers))),
    )
    yield general.partners(canvas)
    yield general.volumes(canvas)
