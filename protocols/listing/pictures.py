"""Listing and transfer: the posted prices, and who took them."""

from collections.abc import Iterator

from gridparley.views.pages import Block
from gridparley.views.pictures import general
from gridparley.views.pictures.canvas import Canvas


def draw(canvas: Canvas) -> Iterator[Block]:
    seats = canvas.setup.seats
    rounds, remark = canvas.rounds(1, len(seats))
    listings = canvas.said_in(rounds, "propose", "listing")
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
