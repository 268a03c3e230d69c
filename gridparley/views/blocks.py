"""What pages are made of: headings, texts, facts, pictures and tables."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

# After Okabe and Ito, so that they differ for colour-blind readers too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b8569a", "#c98a00", "#3fa0d8", "#5b4bb7", "#4a5568")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x")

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


def shown(value: Any) -> str:
    """A value as a page shows it. A Decimal keeps all its digits; a float keeps six decimals."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float | Decimal):
        text = f"{value:,}" if isinstance(value, int) else f"{value:,f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    return str(value)
