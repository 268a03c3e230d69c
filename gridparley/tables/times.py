"""Which columns of a table tell its time, and each row's time from them.

A column is known by what it holds, so `MTU`, `SETTLEMENTDATE` and a column with no name all
serve. Its name matters only where the cells could be plain numbers (`Hour`, `20240501`, `0.15`),
and in choosing among several.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import islice

from gridparley.base.errors import InputError
from gridparley.markets.timeline import DAY, HOUR, MINUTE
from gridparley.tables.numerals import Stored, readings
from gridparley.tables.reader import Row
from gridparley.tables.stamps import (
    DATE_ORDERS,
    DateOrder,
    Stamp,
    between,
    day_number,
    month_number,
    read_stamp,
)

SAMPLE_ROWS = 200
DATES_REMEDY = (
    'set dates = "day-first" or "month-first" under [tables] in the scenario, '
    "or give --dates to `clear`"
)

# These match a column's key without its underscores.
_DATED = re.compile(
    r".*(?:date|datum|fecha|日期|stamp|time|zeit|时间|yyyymm|epoch|unix|utc$).*|day|tag|data|giorno"
    r"|(?:delivery|interval|period)(?:start|begin|end)|mtu|ts"
)
_CLOCKED = re.compile(r"(?:start|local|begin)?(?:time|zeit)(?:ofday)?|uhrzeit|clock|时间|时刻")
_HOURS = re.compile(
    r"(?:delivery|trading|opr|operating|market)?(?:hours?|hr)(?:end(?:ing)?|begin(?:ning)?|ofday)?"
    r"|hournumber|he|hora|ora|stunde|heures?|uur|godzina|小时"
)
_PERIODS = re.compile(
    r"(?:settlement|trading|delivery|time)?(?:period[eo]?|interval|slot)(?:id|no|number)?|sp|时段"
)
PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "año", "ano", "anno", "année", "年"),
    "month": ("month", "m", "mo", "mm", "monat", "mes", "mese", "mois", "月"),
    "day": ("day", "d", "dy", "dd", "tag", "día", "dia", "giorno", "jour", "日"),
    "minute": ("minute", "minutes", "min"),
}
_END = re.compile(
    r"(?:^|_)(?:to|bis|until|fin)(?:_|$)"
    r"|(?:^|_|time|val|hour|hr|period|delivery)end(?:e|ing|time|date|utc|_|$)"
)
# When a row was written down, which is not the time that it is about.
_RECORDED = re.compile(r"publi|creat|updat|chang|modif|submi|receiv|arriv|issued|entered")
_HOUR_SPAN = re.compile(r"(\d\d?)\s?[-–]\s?(\d\d?)")
_LIKE_A_TIME = re.compile(r"\d:\d\d|(?<![\d.])\d{1,4}([-/.])\d\d?\1\d")
_LEAP_YEAR = 2000  # for a date with no year
_EXCEL_EPOCH = 25_569  # 1970 in a spreadsheet's count of days


class AmbiguousDates(InputError):
    """Every date of a column can be read day first and month first."""


@dataclass(frozen=True)
class TimeColumns:
    """The columns that tell a table's time. Each is a column's key, or None.

    Attributes:
        place: What leads an error, such as `load.csv, line`.
        date: It holds a date, with or without a time of day, or an interval.
        parts: The year, month and day, where each has a column. The year may be absent.
        clock: The time of day, where it has a column of its own.
        number: The hour or period within the day, as a whole number.
        minute: The minute, where `number` is the hour.
        end: When the row's interval ends.
        others: More columns of times, which are not needed.
        order: How a date such as 01/05/2024 is read.
        doubt: A row's line and cell, if nothing shows that `order` is right.
    """

    place: str
    date: str | None = None
    parts: tuple[str, ...] = ()
    clock: str | None = None
    number: str | None = None
    minute: str | None = None
    end: str | None = None
    others: tuple[str, ...] = ()
    order: DateOrder = "day-first"
    doubt: tuple[int, str] | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that `read` needs, the chief one first."""
        named = (self.date, *self.parts, self.clock, self.number, self.minute)
        return tuple(column for column in named if column is not None)

    @property
    def counts_hours(self) -> bool:
        """Whether `number` is called an hour, and not a period of some other length."""
        return bool(self.number and _HOURS.fullmatch(_bare(self.number)))

    @property
    def names_an_end(self) -> bool:
        """Whether the time's column is called an end, as `Hour ending` is."""
        return bool(_END.search(self.clock or self.date or ""))

    def with_order(self, rows: Iterable[Row]) -> "TimeColumns":
        """These columns, with the order of day and month that the rows show."""
        return _with_order(self, rows)

    def require_order(self) -> None:
        """Raise AmbiguousDates if day and month cannot be told apart."""
        if self.doubt:
            line, cell = self.doubt
            one, other = ((read_stamp(cell, order) or Stamp()).text[:10] for order in DATE_ORDERS)
            raise AmbiguousDates(
                f"{self.place} {line}, {self.date}: {cell!r} may be {one} or {other}, and no other "
                f"date tells the day from the month; {DATES_REMEDY}"
            )

    def read(self, row: Row) -> Stamp:
        """A row's time. Raises InputError if a cell is empty or holds something else."""
        stamp = Stamp()
        if self.date is not None:
            stamp = self._stamp(row, self.date)
            if stamp.day is None:
                raise self._fault(row, self.date, "a date")
        elif self.parts:
            numbers = [self._whole(row, column) for column in self.parts]
            year, month, day = [_LEAP_YEAR, *numbers][-3:]
            if (days := day_number(year, month, day)) is None:
                raise InputError(f"{self.place} {row.line}: {year}-{month}-{day} is not a date")
            stamp = Stamp(days)
        if self.clock is not None:
            clock = self._stamp(row, self.clock)
            stamp = Stamp(stamp.day, clock.clock, clock.offset, clock.length)
        elif self.number is not None:
            number = self._whole(row, self.number)
            if self.minute is None:
                return Stamp(stamp.day, number=number)
            stamp = Stamp(stamp.day, number * HOUR + self._whole(row, self.minute) * MINUTE)
        if self.end and (end := _cell_stamp(row.cells.get(self.end, ""), self.end, self.order)):
            stamp = between(stamp, end)
        return stamp

    def _stamp(self, row: Row, column: str) -> Stamp:
        if stamp := _cell_stamp(row.cells.get(column, ""), column, self.order):
            return stamp
        raise self._fault(row, column, "a date or a time like those in the other rows")

    def _whole(self, row: Row, column: str) -> int:
        cell = row.cells.get(column, "")
        number = month_number(cell.lower()) if cell.isalpha() else _whole(cell)
        if number is None:
            raise self._fault(row, column, "a whole number")
        return number

    def _fault(self, row: Row, column: str, wanted: str) -> InputError:
        cell = row.cells.get(column)
        cause = f"{cell[:60]!r} is not {wanted}" if cell else "the cell is empty"
        return InputError(f"{self.place} {row.line}, {column}: {cause}")


def _bare(column: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", column.lower())


def _whole(cell: str) -> int | None:
    found = re.fullmatch(r"(?:he? ?)?([0-9]{1,7})(?:[.,]0+|[abx*])?", cell, re.IGNORECASE)
    return int(found[1]) if found else None


def _cell_stamp(cell: str, column: str, order: DateOrder, sure: bool = True) -> Stamp | None:
    """As `read_stamp`, but a cell that is also a number counts only under a fitting name.

    A spreadsheet's count of whole days also needs the column to be `sure` to hold times.
    """
    if len(cell) < 8 and (span := _HOUR_SPAN.fullmatch(cell)) and _HOURS.fullmatch(_bare(column)):
        return read_stamp(f"{span[1]}:00-{span[2]}:00")
    if ":" in cell or not readings(cell):
        return read_stamp(cell, order)
    name = _bare(column)
    if (_CLOCKED.fullmatch(name) or _HOURS.fullmatch(name)) and (
        found := re.fullmatch(r"([0-9]{1,2})\.([0-9]{2})", cell)
    ):
        return None if isinstance(cell, Stored) else read_stamp(f"{found[1]}:{found[2]}")
    if not _DATED.fullmatch(name):
        return None
    if re.fullmatch(
        r"1[0-8][0-9]{8}(?:000)?(?:\.0+)?", cell
    ):  # Unix time, in seconds or milliseconds
        return Stamp(*divmod(int(cell[:10]), DAY), offset=0)
    if re.fullmatch(r"[0-9]{8}(?:[0-9]{2}){0,3}", cell):
        return read_stamp(cell)
    if re.fullmatch(r"[345][0-9]{4}(?:[.,][0-9]+)?", cell) and (
        sure or "dat" in name or not cell.isdigit()
    ):
        minutes = round((float(cell.replace(",", ".")) - _EXCEL_EPOCH) * DAY / MINUTE)
        return Stamp(*divmod(minutes * MINUTE, DAY))
    return None


def _stamps(cells: list[str], column: str) -> list[Stamp]:
    """A column's times, if most of its cells hold one. The others may be a footer."""
    read = (
        _cell_stamp(cell, column, "day-first", False)
        or _cell_stamp(cell, column, "month-first", False)
        for cell in cells
    )
    first = list(islice(read, 5))
    stamps = [stamp for stamp in (*first, *read) if stamp] if any(first) else []
    return stamps if 2 * len(stamps) >= len(cells) or all(first[:2]) else []


def find_time_columns(
    rows: Iterable[Row], place: str, dates: DateOrder | None = None, skip: Collection[str] = ()
) -> TimeColumns | None:
    """The columns that hold a date or a time of day, or None. Those in `skip` are not tried.

    `rows` is read from its start, and once more in full if day and month are in doubt. Call
    `require_order` on the result wherever that doubt matters.
    """
    sample: dict[str, list[str]] = {}
    for row in islice(rows, SAMPLE_ROWS):
        for column, cell in row.cells.items():
            if column not in skip:
                sample.setdefault(column, []).append(cell)
    timed = {column: held for column, cells in sample.items() if (held := _stamps(cells, column))}

    def rank(column: str) -> tuple[bool, ...]:
        first = timed[column][0]
        recorded, end = bool(_RECORDED.search(column)), bool(_END.search(column))
        only_dates = first.day is not None and not any(stamp.clock for stamp in timed[column])
        return recorded, only_dates, end, first.offset is None, not re.search("utc|gmt", column)

    ranked = sorted(timed, key=rank)
    date = next((column for column in ranked if timed[column][0].day is not None), None)
    found = TimeColumns(place, date, () if date else _date_parts(sample))
    # A workbook gives a date the time 00:00.
    if not (date and any(stamp.clock for stamp in timed[date])):
        clocks = [column for column in ranked if timed[column][0].day is None]
        found = _with_time_of_day(found, sample, clocks)
    if not found.columns:
        return None
    spare = [column for column in ranked if column not in found.columns]
    ends = [c for c in spare if _END.search(c) and not _END.search(found.columns[0])]
    end = next((c for c in ends if timed[c][0].clock is not None or not found.clock), None)
    found = replace(found, end=end, others=tuple(column for column in spare if column != end))
    return replace(found, order=dates) if dates else _with_order(found, rows)


def unread_times(row: Row) -> str | None:
    """In a table in which no time was found, a column that seems to hold one all the same."""
    for column, cell in row.cells.items():
        if _LIKE_A_TIME.search(cell) or (len(cell) > 7 and _DATED.fullmatch(_bare(column))):
            return column
    return None


def month_and_day(row: Row) -> tuple[str, ...]:
    """The two columns of a date that has no year, or nothing."""
    sample = {column: [cell] for column, cell in row.cells.items()}
    year, month, day = (_part(sample, part) for part in ("year", "month", "day"))
    return (month, day) if month and day and not year else ()


def find_counter(rows: list[Row], place: str) -> TimeColumns | None:
    """A column that counts periods or hours, for a table that may have no date."""
    cells = {column: cell for row in reversed(rows) for column, cell in row.cells.items()}
    counting = [column for column, cell in cells.items() if _whole(cell) is not None]
    periods = [column for column in counting if _bare(column) == "period"]
    hours = [column for column in counting if _HOURS.fullmatch(_bare(column))]
    others = [column for column in counting if _PERIODS.fullmatch(_bare(column))]
    if not (number := next(iter(periods + hours + others), None)):
        return None
    minute = _part({c: [cells[c]] for c in counting}, "minute") if number in hours else None
    return TimeColumns(place, number=number, minute=minute)


def _numbered(cells: list[str]) -> bool:
    return _whole(cells[0]) is not None


def _part(sample: dict[str, list[str]], part: str) -> str | None:
    for column, cells in sample.items():
        if _bare(column) in PARTS[part] and (_numbered(cells) or month_number(cells[0].lower())):
            return column
    return None


def _date_parts(sample: dict[str, list[str]]) -> tuple[str, ...]:
    parts = tuple(filter(None, (_part(sample, part) for part in ("year", "month", "day"))))
    return parts if len(parts) == 3 and int(_whole(sample[parts[0]][0]) or 0) >= 1800 else ()


def _with_time_of_day(
    found: TimeColumns, sample: dict[str, list[str]], clocks: list[str]
) -> TimeColumns:
    if clocks:
        return replace(found, clock=clocks[0])
    if not found.columns:
        return found
    for pattern in (_HOURS, _PERIODS):
        for column, cells in sample.items():
            if pattern.fullmatch(_bare(column)) and _numbered(cells):
                minute = _part(sample, "minute") if pattern is _HOURS else None
                return replace(found, number=column, minute=minute)
    return found


def _with_order(found: TimeColumns, rows: Iterable[Row]) -> TimeColumns:
    """Let the first date that has only one reading decide."""
    if found.date is None:
        return found
    doubt, seen = None, set()
    for row in rows:
        cell = row.cells.get(found.date, "")
        if cell in seen:
            continue
        seen.add(cell)
        one, other = (read_stamp(cell, order) for order in DATE_ORDERS)
        if bool(one) != bool(other):
            return replace(found, order="day-first" if one else "month-first")
        if one and not re.search(r"(?<![\d/.-])\d\d?([-/.]) ?\d\d?\1", cell):
            return found  # it spells out which is which
        # Nobody puts the month first in 01.05.2024, unless a later date shows it.
        if one != other and doubt is None and not re.search(r"\d\. ?\d\d?\.", cell):
            doubt = row.line, cell
    return replace(found, doubt=doubt)
