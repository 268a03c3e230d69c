"""Each market's own pictures, drawn from a trace alone. One module for each kind of market."""

from collections.abc import Iterator
from importlib import import_module

from gridparley.pages import Block
from gridparley.pictures import general, iso
from gridparley.pictures.canvas import Canvas
from gridparley.protocols.design import BUILT_IN


def draw(canvas: Canvas) -> Iterator[Block]:
    """A market from another package gets the general pictures."""
    kind = canvas.setup.rules.kind
    module = import_module(f"{__name__}.{kind.replace('-', '_')}") if kind in BUILT_IN else general
    yield from module.draw(canvas)
    if canvas.setup.grid:
        yield from iso.draw(canvas)
