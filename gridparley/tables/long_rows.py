"""Tables with a row for each year, quarter, month, week or day, and no date to say so.

Fuel prices often come as `Year` and `Month`, or as `Mar-25`. Read as a plain list, each such row
would last one period.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta

from gridparley.base.errors import InputError
from gridparley.markets.timeline import DAY, Timeline
from gridparley.tables.series_table import SeriesTable
from gridparley.tables.stamps import month_number
from gridparley.tables.times import PARTS
from gridparley.tables.zones import EPOCH

_NAMES = PARTS | {"quarter": ("quarter", "quartal"), "week": ("week", "woche", "kw")}
_UNITS = ("year", "quarter", "month", "week", "day")
_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
# A cell that says by itself what it is, under any name.
_LABELS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"{_YEAR}(?:m|[- ](?=[^\W\d]))(?P<month>\d\d|[^\W\d]{{3,10}})",
        rf"(?P<month>\d\d?)/{_YEAR}",
        r"q(?P<quarter>[1-4])(?:[-/ ](?P<year>\d\d|\d{4}))?",
        r"(?P<month>[^\W\d]{3,10})\.?(?:[-/ ](?P<year>\d\d))?",
    )
]

Said = dict[str, int]  # by unit, such as {"year": 2025, "month": 3}
Span = tuple[int, int, int]  # where a row begins and ends, in seconds on the clock, and the row


def long_rows(table: SeriesTable, time: Timeline) -> tuple[list[Span], dict[int, str]]:
    """The rows' spans, and why other rows have none. Both are empty for any other kind of table.

    A month or quarter with no year serves every year. Weeks and days with none count from `start`.
    """
    readers = {column: read for column in table.columns if (read := _reader(table, column))}
    if not readers:
        return [], {}
    first, last = (_day(time.begins(p) + time.offset(p)) for p in (1, time.periods))
    spans: list[Span] = []
    unread = {}
    for index, row in enumerate(table.rows(readers)):
        parts = [read(row.cells.get(column, "").lower()) for column, read in readers.items()]
        said = {unit: number for part in parts for unit, number in part.items()}
        own = _days(said, first, last) if all(parts) else []
        spans += [(_wall(start), _wall(end), index) for start, end in own]
        if not own:
            cells = " ".join(row.cells.values())[:60]
            unread[index] = f"{table.path}, line {row.line}: {cells!r} is no time that can be read"
    if not spans:
        raise InputError(*list(unread.values())[:1])
    # Where many rows share a month, that only describes them.
    return (sorted(spans), unread) if len({s[0] for s in spans}) > len(spans) / 2 else ([], {})


def _reader(table: SeriesTable, column: str) -> Callable[[str], Said] | None:
    unit = next((unit for unit in _UNITS if column in _NAMES[unit] and len(column) > 1), None)

    def read(cell: str) -> Said:
        return {unit: int(cell)} if unit and re.fullmatch(r"[0-9]{1,4}", cell) else _label(cell)

    cells = table.cells(column)
    one, other = (read(next(cells, "").lower()) for _ in range(2))
    if unit != "month" and "month" in one and one["month"] == other.get("month"):
        return None  # Mar-25 and Mar-26 are days
    return read if one else None


def _label(cell: str) -> Said:
    found = next(filter(None, (label.fullmatch(cell) for label in _LABELS)), None)
    said = {
        unit: int(text) if text.isdecimal() else month_number(text) or 0
        for unit, text in (found.groupdict() if found else {}).items()
        if text
    }
    if said.get("year", 100) < 100:
        said["year"] += 2000
    return said if all(said.values()) else {}


def _days(said: Said, first: date, last: date) -> list[tuple[date, date]]:
    """Each first day that a row stands for, and the day after its last."""
    unit = max(said, key=_UNITS.index)
    if "year" not in said and not said.keys() & {"month", "quarter"}:
        length = 7 if unit == "week" else 1
        start = first + timedelta(length * (said[unit] - 1))
        return [(start, start + timedelta(length))]
    spans = []
    for year in [said["year"]] if "year" in said else range(first.year, last.year + 1):
        with suppress(ValueError, OverflowError):
            if 1800 <= year < 4200:
                spans.append(_in_year(said, unit, year))
    return spans


def _in_year(said: Said, unit: str, year: int) -> tuple[date, date]:
    if unit == "week":
        start = date.fromisocalendar(year, said[unit], 1)
        return start, start + timedelta(7)
    if unit == "day":
        start = date(year, 1, 1) + timedelta(said[unit] - 1)
        start = date(year, said["month"], said[unit]) if "month" in said else start
        return start, start + timedelta(1)
    months = {"year": 12, "quarter": 3, "month": 1}[unit]
    before = 0 if unit == "year" else (said[unit] - 1) * months
    years, month = divmod(before + months, 12)
    return date(year, before + 1, 1), date(year + years, month + 1, 1)


def _day(wall: int) -> date:
    return (EPOCH + timedelta(seconds=wall)).date()


def _wall(day: date) -> int:
    return (day - EPOCH.date()).days * DAY
