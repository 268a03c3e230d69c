"""All the pictures of one run: those that its design brings, the ISO's and the network's."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from gridparley.base.errors import RunError
from gridparley.protocols.catalogue import find_design
from gridparley.views.blocks import Block, Picture, Text
from gridparley.views.pictures import general, iso, network
from gridparley.views.pictures.canvas import Canvas
from gridparley.views.pictures.clock import with_times


def draw(canvas: Canvas) -> Iterator[Block]:
    """The run's pictures, with real times if it has them."""
    period_name = find_design(canvas.setup.rules.kind).period_name
    blocks = chain(of_design(canvas), iso.draw(canvas, period_name) if canvas.setup.grid else ())
    timed = (with_times(block, canvas.setup.time, period_name) for block in blocks)
    return chain(timed, network.draw(canvas))


def of_design(canvas: Canvas) -> Iterator[Block]:
    """A design without pictures gets the general ones. So does one whose own fail."""
    kind = canvas.setup.rules.kind
    design = find_design(kind)
    try:
        if design.pictures:
            yield from [_block(item, kind) for item in design.pictures(canvas.setup, canvas.ledger)]
        else:
            yield from general.draw(canvas)
    except RunError as error:
        yield Text(str(error), warning=True)
        yield from general.draw(canvas)


def _block(item: Any, kind: str) -> Block:
    """A design may yield a block, a plotly figure with a title, or a title and a figure."""
    if isinstance(item, Block):
        return item
    title, plot = item if isinstance(item, tuple) and len(item) == 2 else (None, item)
    plot = plot.to_plotly_json() if hasattr(plot, "to_plotly_json") else plot
    if not (isinstance(plot, Mapping) and "data" in plot):
        raise RunError(f"the market {kind!r} has a picture that is no plotly figure: {item!r:.60}")
    layout = dict(plot.get("layout") or {})
    own = layout.pop("title", None)  # the page sets it above the plot
    title = title or (own.get("text") if isinstance(own, Mapping) else own)
    if not title:
        raise RunError(f"the market {kind!r} has a picture with no title; set its layout's title")
    return Picture(str(title), {"data": plot["data"], "layout": layout})
