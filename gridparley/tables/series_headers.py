"""The header of a profile table, whose columns are not known beforehand, and their names."""

import re
from collections.abc import Collection, Iterable
from itertools import islice
from typing import NamedTuple

from gridparley.tables.headers import Header, RawRow, folded, is_units, name_and_unit
from gridparley.tables.numerals import is_gap, readings
from gridparley.tables.stamps import DATE_ORDERS, read_stamp

_MEASURE = (
    r"(?:[kmgt]?(?:wh?|var?h?)(?:[_ ]?(?:p|e|el|th))?|[$€£¥%]|eur(?:os?)?|usd|gbp|rmb|cny|chf|aud"
    r"|[dns][keo]k|yuan|ct|cents?|[km]?t(?:onnes?)?(?: ?co2)?|kg|[mgt]j|mmbtu|p\.?u\.?|[°o]c|m[23]?"
    r"|万?元|[万兆]?千?瓦时?)"
)
_UNIT = rf"(?:in )?{_MEASURE}(?:(?: ?/ ?| per )(?:{_MEASURE}|[hsda]))*"
_BRACKETED_UNIT = re.compile(rf"[(\[【] ?({_UNIT}) ?[)\]】]")
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b")  # though it may be mistyped
_TIME_TITLE = re.compile(r"\W*(?:date|datum|time|zeit)", re.IGNORECASE)
_BRACKET = re.compile(r"[(\[【]")


class SeriesName(NamedTuple):
    """A column's name, in the forms by which it can be asked for.

    For `Load [MW] - south` they are `load_(mw)_south`, `load_south`, `load` and `mw`.
    """

    whole: str
    without_unit: str
    stems: tuple[str, ...]  # up to the first bracket, and up to the unit
    unit: str

    @classmethod
    def of(cls, text: str) -> "SeriesName":
        """Letter case, spaces, hyphens and the kind of bracket do not matter."""
        name, (stem, unit) = folded(text), name_and_unit(text)
        stems = [stem]
        if found := _BRACKETED_UNIT.search(name):
            stems.append(name[: found.start()])
            rest, unit = f"{name[: found.start()]} {name[found.end() :]}", found[1]
        elif _BRACKET.search(name):
            rest, unit = name, ""
        else:
            rest = stem
        return cls(_key(name), _key(rest), tuple(map(_key, stems)), unit.removeprefix("in "))

    def closeness(self, wanted: "SeriesName") -> int:
        """3 for the same name, 2 but for a unit, 1 if only a stem is asked for, and else 0."""
        if self.whole == wanted.whole:
            return 3
        if self.unit and wanted.unit and self.unit != wanted.unit:
            return 0
        if self.without_unit == wanted.without_unit:
            return 2
        return int(wanted.without_unit in self.stems)


def _key(text: str) -> str:
    text = re.sub(r"[\]】]", ")", _BRACKET.sub(" (", text))
    return "_".join(re.sub(r"[-–_]", " ", text).split())


def _kind(cell: str) -> str:
    if not cell:
        return ""
    if is_gap(cell) or readings(cell):
        return "value"
    timed = _LIKE_A_DATE.match(cell) or any(read_stamp(cell, order) for order in DATE_ORDERS)
    return "time" if timed else "text"


def find_series_header(head: Iterable[RawRow], required: Collection[str] = ()) -> Header | None:
    """The row of names that stands directly over the data. Of several, the widest and first."""
    rows = [row for row in head if any(map(str.strip, row.cells))]
    # The first columns tell enough, and the rows of a wide table are slow to weigh.
    kinds = [[_kind(cell.strip()) for cell in row.cells[:40]] for row in rows]
    for own in kinds:
        if own.count("time") >= 24:  # a day's hours, as the names of columns
            own[:] = ["text" if kind == "time" else kind for kind in own]
    notes = [row.cells[0].lstrip().startswith("#") for row in rows]
    headers = []
    for index, (row, own) in enumerate(zip(rows, kinds, strict=True)):
        rest = range(index + 1, len(rows))
        later = (i for i in rest if not notes[i] and rows[i].cells != row.cells)
        data = (i for i in later if "time" in kinds[i] or not is_units(rows[i].cells, row.cells))
        data = (i for i in data if not _describes(rows[i].cells, row.cells))
        below = [kinds[i] for i in islice(data, 2)]
        over_data = _is_data(below)
        over_times = over_data and "time" in below[0]
        named = "time" not in own and ("text" in own or over_times)
        whole = not any(";" in cell or "\t" in cell.strip() for cell in row.cells)
        rank = named, over_data, whole, not notes[index], sum(map(bool, own)), over_times
        headers.append(Header(row, [], own.count("text"), over_data, rank))
    return max(headers, key=lambda header: header.fit, default=None)


def _describes(cells: list[str], header: list[str]) -> bool:
    """Whether a row only says what the columns hold, as `,Power (MW)` does below `Date,Wind`."""
    if cells[0].strip() or len(cells) != len(header) or not _TIME_TITLE.match(header[0]):
        return False
    return all(_BRACKET.search(cell) and not readings(cell) for cell in cells[1:] if cell)


def _is_data(rows: list[list[str]]) -> bool:
    """Whether these begin a table's data. A header of bus numbers begins with a word."""
    if not rows or not all({"value", "time"} & set(row) for row in rows):
        return False
    return not (rows[0][0] == "text" and rows[-1][0] in ("value", "time"))
