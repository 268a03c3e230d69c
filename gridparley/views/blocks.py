"""What pages are made of: headings, texts, facts, pictures and tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from gridparley.base.display import is_number, shown_column
from gridparley.base.display import shown as shown

Plot = Any  # a plotly Figure, or a dictionary with `data` and `layout`


class Heading(NamedTuple):
    """The title of a part of a page."""

    text: str


class Text(NamedTuple):
    """A paragraph, which stands out if it is a `warning`, or the `lead` that gives the answer."""

    text: str
    warning: bool = False
    lead: bool = False


class Facts(NamedTuple):
    """A row of headline figures, by label. `meanings` explains some, under the pointer."""

    values: Mapping[str, Any]
    meanings: Mapping[str, str] | None = None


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
    """A table on a page, with a title above it and a caption below.

    Numbers are rounded for reading and stand to the right, as do the texts in the columns that
    `right` numbers. With `signed`, they are changes.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    right: Sequence[int] = ()
    signed: bool = False

    def laid_out(self) -> tuple[list[bool], list[tuple[Any, ...]]]:
        """Whether each column stands to the right, and the rows with their numbers as texts."""
        columns = list(zip_longest(*self.rows))
        columns += [(None,) * len(self.rows)] * (len(self.columns) - len(columns))
        right = [i in self.right or any(map(is_number, own)) for i, own in enumerate(columns)]
        return right, list(zip(*(shown_column(own, self.signed) for own in columns), strict=True))


class Fold(NamedTuple):
    """A part of a page that stays closed until the reader opens it."""

    title: str
    blocks: Sequence["Block"]
    remark: str = ""


Block = Heading | Text | Facts | Picture | PageTable | Fold


def unfolded(blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks, with a heading and its contents in place of each fold."""
    for block in blocks:
        if isinstance(block, Fold):
            yield from (Heading(block.title), *unfolded(block.blocks))
        else:
            yield block
