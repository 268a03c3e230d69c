"""Each market's own pictures, drawn from a trace alone. One module for each kind of market."""

from collections.abc import Iterator
from importlib import import_module

from gridparley.protocols.core.design import BUILT_IN
from gridparley.views.pages import Block
from gridparley.views.pictures import general, iso
from gridparley.views.pictures.canvas import Canvas


def draw(canvas: Canvas) -> Iterator[Block]:
    """A market from another package gets the general pictures."""
    kind = canvas.setup.rules.kind
    module = (
        import_module(f"gridparley.protocols.{kind.replace('-', '_')}.pictures")
        if kind in BUILT_IN
        else general
    )
    yield from module.draw(canvas)
    if canvas.setup.grid:
        yield from iso.draw(canvas)
