"""What pages are made of: headings, texts, facts, pictures and tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gridparley.base.display import shown as shown

Plot = Any  # a plotly Figure, or a dictionary with `data` and `layout`


class Heading(NamedTuple):
    """The title of a part of a page."""

    text: str


class Text(NamedTuple):
    """A paragraph, which stands out if it is a `warning`."""

    text: str
    warning: bool = False


class Facts(NamedTuple):
    """A row of headline figures, by label."""

    values: Mapping[str, Any]


class Picture(NamedTuple):
    """Two stand side by side unless `wide`. With `choices`, the reader picks one of several."""

    title: str
    plot: Plot = None
    caption: str = ""
    wide: bool = False
    choices: Mapping[str, Plot] | None = None
    chosen: str | None = None


class Link(NamedTuple):
    """A table's cell that leads to another view of the inspector."""

    text: str
    query: Mapping[str, str]


class Folded(NamedTuple):
    """A table's cell that opens to show more lines."""

    text: str
    lines: Sequence[str]


class PageTable(NamedTuple):
    """A table on a page, with a title above it and a caption below."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""


Block = Heading | Text | Facts | Picture | PageTable
