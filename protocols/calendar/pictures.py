"""A calendar's pictures: each market's own, drawn from its part of the ledger."""

from collections.abc import Iterator

from gridparley.markets.calendar.positions import tag
from gridparley.protocols.calendar import overview, records
from gridparley.protocols.calendar.programme import programme_of
from gridparley.views.blocks import Block, Heading, Text
from gridparley.views.pictures import gallery
from gridparley.views.pictures.canvas import Canvas, drawing


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """Of a contract market with several sessions, the first stands for all."""
    yield from overview.draw(canvas)
    for venue in programme_of(canvas.setup).venues.values():
        yield Heading(f"{venue.name}: the {venue.setup.rules.kind} market")
        runs = records.runs_of(venue, canvas.ledger)
        if not runs:
            yield Text("No session of it has been held.")
            continue
        numbers = [session.number for session in runs[0]]
        if len(runs) > 1:
            yield Text(f"These pictures show the first of its {len(runs):,} sessions.")
        ending = tag(venue.name, numbers[0]) if venue.flat else f"@{venue.name}:[1-9]*"
        yield from gallery.of_design(Canvas(venue.setup, canvas.ledger.within(numbers, ending)))
