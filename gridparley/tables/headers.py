"""Finding a table's header among its first rows, and reading names and units from it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from gridparley.tables.decoding import tidy
from gridparley.tables.export import unescape
from gridparley.tables.numerals import readings

HEAD_ROWS = 50

_MEASURE = r"(?:[kmgt]wh?|[$€£¥%]|eur|usd|gbp|rmb|cny|yuan|万?元|[万兆]?千?瓦时?)"
_UNIT = rf"{_MEASURE}(?: ?/ ?(?:{_MEASURE}|h|round))?"
_NAME_AND_UNIT = re.compile(rf"(.*?)(?:[(\[【](.*?)[)\]】]?|(?:,? in |, ?| ?/ ?| )({_UNIT}))?")
_ONLY_UNIT = re.compile(rf"[(\[].*[)\]]|{_UNIT}|[-–—/h]|units?|单位")


class RawRow(NamedTuple):
    """A row as the file has it. `line` is where it starts."""

    line: int
    cells: list[str]


class Header(NamedTuple):
    """A row that may be the header, and how well it fits."""

    record: RawRow
    missing: list[str]
    names: int
    over_data: bool = False
    rank: tuple[int, ...] = ()  # what else speaks for it, where no columns are required

    @property
    def fit(self) -> tuple[int, ...]:
        """A title may repeat a column's name, but a header has more, and numbers below them."""
        return -len(self.missing), *self.rank, self.names, self.over_data


HeaderFinder = Callable[[Iterable[RawRow], Collection[str]], Header | None]


def folded(cell: str) -> str:
    """A name in lower case, with single spaces, and without the marks around it."""
    text = unicodedata.normalize("NFKC", unescape(tidy(cell[:500])))
    return " ".join(text.lower().split()).strip("#*: ")


def name_and_unit(header: str) -> tuple[str, str]:
    """A header cell's column key, and the unit that it gives."""
    found = _NAME_AND_UNIT.fullmatch(folded(header))
    assert found  # every part of the pattern is optional
    return "_".join(found[1].replace("-", " ").split()), found[2] or found[3] or ""


def column_key(header: str) -> str:
    """`Initial Price (RMB/MWh)` is the column `initial_price`."""
    return name_and_unit(header)[0]


def find_header(head: Iterable[RawRow], required: Collection[str]) -> Header | None:
    """The first row that fits best, or None if all are empty."""
    headers: list[Header] = []
    for record in head:
        cells = [cell for cell in map(str.strip, record.cells) if cell]
        if not cells:
            continue
        names = [cell for cell in cells if not readings(cell)]
        if headers and (
            len(names) < len(cells) or is_units(record.cells, headers[-1].record.cells)
        ):
            headers[-1] = headers[-1]._replace(over_data=True)
        # A bus number may head a profile's column, so where it is asked for it counts as a name.
        keys = {column_key(cell) for cell in names}.union(cells)
        missing = [key for key in required if key not in keys]
        headers.append(Header(record, missing, len(names)))
        if len(names) > 8 and not missing:
            break  # no title is this wide, and the rows of a wide table are slow to weigh
    return max(headers, key=lambda header: header.fit, default=None)


def is_units(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row only gives the header's units. Merged cells repeat the header itself."""
    own = [folded(cell) for cell, above in zip(cells, header, strict=False) if cell != above]
    return any(own) and all(_ONLY_UNIT.fullmatch(cell) for cell in own if cell)
