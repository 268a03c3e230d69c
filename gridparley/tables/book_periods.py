"""Which period each row of a book is for: a number, a date, a time, or a date and a number.

A column of times may also say when each order arrived, and then it must not part the book. Its
name tells which, or else its content does: periods begin on a round five minutes, and most of
them have both a bid and an offer.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice, product
from typing import NamedTuple

from gridparley.base.errors import InputError
from gridparley.markets.clearing.periods import BookPeriod
from gridparley.markets.timeline import MINUTE
from gridparley.tables.partings import PRODUCT
from gridparley.tables.reader import Row
from gridparley.tables.stamps import DateOrder, Stamp
from gridparley.tables.times import (
    SAMPLE_ROWS,
    AmbiguousDates,
    TimeColumns,
    find_time_columns,
    unread_times,
)

_SHORTEST_PERIOD = 5 * MINUTE
_ENOUGH_ROWS = 5_000  # to be sure that a column holds periods
_MOST_CANDIDATES = 8

# These match a column's key without its underscores. The first of `_NUMBERED` to match is taken.
_NUMBERED = (
    "period",
    r"(?:settlement|trading|delivery|time)?(?:period[eo]?|interval|slot)(?:id|no|number)?|sp|mtu|时段",
    r"(?:delivery|trading|market|opr)?(?:hour|hr)(?:end(?:ing)?|beginning|number)?"
    r"|he|hora|ora|stunde|heure|小时",
)
_LABEL = re.compile(r"(?:he?|hr|hour|s?p|period)[-_ ]?([0-9]{1,3})", re.IGNORECASE)  # as H01
_DELIVERY = re.compile(
    r".*(?:deliver|liefer|settlement|interval|period|start|begin|mtu|hour|slot|时段).*"
    r"|(?:trading|market|auction|operating)?(?:date|day)|datum|fecha|data|tag|日期"
)
_ARRIVAL = re.compile(
    r"publi|creat|updat|chang|modif|submi|receiv|arriv|issued|enter|entry|placed|sent|expir|cancel"
)
_CLOCKED = re.compile(r"time|zeit|start|begin|mtu|interval")
_ENDING = re.compile(r"(?:^|_)(?:to|bis|until)(?:_|$)|end(?:_|time|date|$)")
_SECOND_TIME = re.compile(r"\db:\d\d|:\d\d ?(?:dst|\*|b\b)", re.IGNORECASE)
_LIKE_PERIOD = (
    "hour",
    "hora",
    "minute",
    "quarter",
    "interval",
    "slot",
    "day",
    "month",
    "date",
    "时段",
    "小时",
)


class Unreadable(InputError):
    """A fault that every later row would repeat."""


class Slot(NamedTuple):
    """What a row says of its period. A part is None where the table has no column for it."""

    date: Stamp | None = None
    time: Stamp | None = None
    number: int | None = None


class Peeked:
    """Rows whose first ones are at hand, so that a look at them does not read the file again."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows, self._rest = rows, iter(rows)
        self.head = list(islice(self._rest, SAMPLE_ROWS))

    def __iter__(self) -> Iterator[Row]:
        yield from self.head
        if len(self.head) == SAMPLE_ROWS:
            yield from islice(self._rows, SAMPLE_ROWS, None)

    def once(self) -> Iterator[Row]:
        """All rows, going on with the reading that gave the first."""
        yield from self.head
        yield from self._rest


class PeriodColumns:
    """The columns that tell a table's periods. Those in `taken` have other uses."""

    def __init__(
        self, rows: Peeked, place: str, taken: Collection[str], dates: DateOrder | None
    ) -> None:
        self.place = place
        self.warnings: list[str] = []
        self.date: TimeColumns | None = None
        self.time: TimeColumns | None = None
        self._rows = rows
        spare = {
            c: cell for row in rows.head[::-1] for c, cell in row.cells.items() if c not in taken
        }
        timed = list(self._timed(spare, taken, dates))
        self._placed = {*taken, *(column for found in timed for column in found.columns)}
        self.number = _number_column({c: v for c, v in spare.items() if c not in self._placed})
        if "period" not in self._placed and (self.number is None or "period" in spare):
            self.number = "period"  # it may first be filled further down
        self._choose(timed, "side" in taken)
        named = [self.number, *(c for f in self._chosen for c in (*f.columns, f.end))]
        self.columns = tuple(column for column in named if column is not None)
        self._placed.update(self.columns)
        if not self._chosen and self.number not in spare:
            self._warn_of_unread({c: v for c, v in spare.items() if c not in self._placed})
        self._stand_ins: dict[tuple[Slot, str], str] = {}
        self._same: dict[tuple[object, ...], Slot] = {}

    def _warn_of_unread(self, cells: dict[str, str]) -> None:
        column = unread_times(Row(0, {c: v for c, v in cells.items() if not _ARRIVAL.search(c)}))
        if column and len({row.cells.get(column) for row in self._rows.head}) > 1:
            self.warnings.append(
                f"{self.place} {self._rows.head[0].line}, {column}: {cells[column][:60]!r} is no "
                "time that can be read, so all rows are one period; write it as 2024-05-01 13:00"
            )

    @property
    def _chosen(self) -> list[TimeColumns]:
        return [found for found in (self.date, self.time) if found]

    def _timed(
        self, spare: dict[str, str], taken: Collection[str], dates: DateOrder | None
    ) -> Iterator[TimeColumns]:
        """Each column of times by itself, and a date that is spread over three."""
        skip = {*taken, *(c for c, cell in spare.items() if _number_column({c: cell}))}
        if not (all_ := find_time_columns(self._rows.head, self.place, "day-first", skip)):
            return
        if all_.parts:
            yield TimeColumns(self.place, parts=all_.parts)
        columns = [c for c in (all_.date, all_.clock, all_.end, *all_.others) if c is not None]
        for column in columns[:_MOST_CANDIDATES]:
            others = {*taken, *spare} - {column}
            found = find_time_columns(self._rows.head, self.place, dates, others)
            if found and found.doubt and not _ARRIVAL.search(column) and self._round(found):
                found = find_time_columns(self._rows, self.place, dates, others)
            if found:
                yield replace(found, end=all_.end if column in (all_.date, all_.clock) else None)

    def _sample(self, found: TimeColumns) -> list[Stamp]:
        return [stamp for row in self._rows.head if (stamp := _attempt(found, row))]

    def _round(self, found: TimeColumns) -> bool:
        return not any(stamp.wall % _SHORTEST_PERIOD for stamp in self._sample(found))

    def _choose(self, timed: list[TimeColumns], has_sides: bool) -> None:
        """At most one column of dates and one of times. Names that say `delivery` go first."""
        timed.sort(key=lambda f: (not _says_delivery(f), bool(_ENDING.search(f.columns[0]))))
        for found in timed:
            name, sample = found.columns[0], self._sample(found)
            if _ARRIVAL.search(name) or not sample:
                continue
            clocked = any(stamp.clock or stamp.day is None for stamp in sample) or bool(
                sample[0].clock is not None and _CLOCKED.search(name)
            )
            if self.time if clocked else self.date:
                continue
            if has_sides and not _says_delivery(found):
                if self.time and self.time.date:
                    continue
                if not self._parts_the_book(found, clocked):
                    self.warnings.append(
                        f"{self.place} {self._rows.head[0].line}: the column {name!r} is taken to "
                        f"say when orders arrived, and is ignored; if it says which period they "
                        f"are for, call it 'delivery_{'time' if clocked else 'date'}'"
                    )
                    continue
            if clocked:
                self.time = found
            else:
                self.date = replace(found, end=None)

    def _parts_the_book(self, found: TimeColumns, clocked: bool) -> bool:
        sides: dict[tuple[object, ...], set[str]] = defaultdict(set)
        times: dict[tuple[object, ...], int] = {}
        known = [c for f in self._chosen for c in f.columns]
        for count, row in enumerate(self._rows, 1):
            if "side" not in row.cells or not (stamp := _attempt(found, row)):
                continue
            number = row.cells.get(self.number or "period")
            period = (*map(row.cells.get, known), number, stamp.day)
            if stamp.wall % _SHORTEST_PERIOD:
                return False
            if clocked and number and times.setdefault(period, stamp.wall) != stamp.wall:
                return False  # a numbered period begins at one time
            sides[*period, stamp.instant].add(row.cells["side"].lower())
            if not count % _ENOUGH_ROWS and _mostly_both(sides.values()):
                return True
        return len(sides) == 1 or _mostly_both(sides.values())

    def read(self, row: Row, whole: Callable[[Row, str], int]) -> Slot:
        """A row's period. A part whose cells are empty is None. `whole` reads its number."""
        date, time = (
            found.read(row) if found and found.columns[0] in row.cells else None
            for found in (self.date, self.time)
        )
        number = None
        if self.number is not None and self.number in row.cells:
            label = _LABEL.fullmatch(row.cells[self.number])
            number = int(label[1]) if label else whole(row, self.number)
        elif self.time and _SECOND_TIME.search(cell := row.cells.get(self.time.columns[0], "")):
            raise Unreadable(
                f"{self.place} {row.line}: {cell!r} is an hour that comes twice; tell the two "
                "apart by offsets, such as 02:00+02:00 and 02:00+01:00, or in a column 'period'"
            )
        return self.filled(Slot(date, time, number), Slot())

    def filled(self, slot: Slot, other: Slot) -> Slot:
        """The slot with the other's parts where it has none, and in its one spelling."""
        date, time = slot.date or other.date, slot.time or other.time
        number = other.number if slot.number is None else slot.number
        if date and time and time.day is None:
            time = time._replace(day=date.day)
        same = (date and date.instant, time and (time.instant, time.length), number)
        return self._same.setdefault(same, Slot(date, time, number))

    def first(self, whole: Callable[[Row, str], int]) -> Slot:
        """What an empty cell stands for: the table's first date and time, and period 1."""
        slot = Slot()
        for row in self._rows.head:
            with suppress(InputError):  # reported when its row is read
                slot = self.filled(slot, self.read(row, whole))
        return slot if slot.number is None and any(slot) else slot._replace(number=1)

    def stand_ins(self, columns: Iterable[str]) -> list[str]:
        """Those of these columns that are not in use, though their names are like `period`."""
        return [c for c in self.spare(columns) if _like_period(c)]

    def spare(self, columns: Iterable[str]) -> list[str]:
        """Those of these columns that are not in use."""
        return [column for column in columns if column not in self._placed]

    def check_stand_in(self, row: Row, column: str, slot: Slot) -> None:
        """Such a column must not differ within a period."""
        if self._stand_ins.setdefault((slot, column), row.cells[column]) != row.cells[column]:
            raise Unreadable(
                f"{self.place} {row.line}: the column {column!r} would be ignored, and all its "
                "periods cleared as one; give periods as whole numbers under 'period', or as "
                "dates or times, or else call the column something unlike that"
            )

    def name(self, slots: Collection[Slot]) -> dict[Slot, BookPeriod]:
        """Each period as the result shows it, in order of time."""
        dated = self._settled(slots)
        # A workbook gives a date the time 00:00, so only a later hour makes it a time.
        hourly = any(slot.date and slot.date.clock for slot in slots)
        named = {}
        for rank, slot in enumerate(sorted(slots, key=_in_time), 1):
            date, time = (None, slot.time or slot.date) if hourly else slot[:2]
            named[slot] = BookPeriod(
                rank if slot.number is None else slot.number,
                Stamp(date.day).text if date and dated else None,
                time._replace(clock=time.clock or 0).text if time and dated else None,
            )
        return named

    @property
    def order(self) -> DateOrder | None:
        """Whether day or month comes first, if a date has shown it."""
        dated = [found for found in self._chosen if found.date]
        for found, row in product(dated, self._rows.head):
            if not found.doubt and re.match(
                r"\d\d?[-/]\d\d?[-/]", row.cells.get(found.columns[0], "")
            ):
                return found.order
        return None

    def require_order(self) -> None:
        """Raise AmbiguousDates if day and month cannot be told apart."""
        for found in self._chosen:
            found.require_order()

    def _settled(self, slots: Collection[Slot]) -> bool:
        """A date that parts no periods is not worth a refusal: it is left out of the result."""
        try:
            self.require_order()
        except AmbiguousDates as error:
            if len({slot.number for slot in slots}) < len(slots):
                raise
            self.warnings.append(f"{error}. Until then, the result shows no dates")
            return False
        return True


def _in_time(slot: Slot) -> tuple[int, ...]:
    date, time = slot.date or Stamp(), slot.time or Stamp()
    return date.instant, time.instant, time.length or 0, slot.number or 0


def _attempt(found: TimeColumns, row: Row) -> Stamp | None:
    try:
        return found.read(row)
    except InputError:  # reported when the book is read
        return None


def _mostly_both(sides: Collection[set[str]]) -> bool:
    return 2 * sum(len(each) > 1 for each in sides) >= len(sides)


def _says_delivery(found: TimeColumns) -> bool:
    return bool(found.parts or _DELIVERY.fullmatch(found.columns[0].replace("_", "")))


def _number_column(first_cells: dict[str, str]) -> str | None:
    for pattern in _NUMBERED:
        for column, cell in first_cells.items():
            if re.fullmatch(pattern, column.replace("_", "")) and (
                re.fullmatch(r"[0-9]{1,7}(?:[.,]0+)?", cell) or _LABEL.fullmatch(cell)
            ):
                return column
    for column, cell in first_cells.items():
        is_hour = cell[0] in "Hh" and _LABEL.fullmatch(cell)  # P1 may be any product
        if is_hour and PRODUCT.fullmatch(column.replace("_", "")):
            return column
    return None


def _like_period(column: str) -> bool:
    word = column.removesuffix("_ending").rpartition("_")[2]
    if re.fullmatch(r"(?:delivery|interval|period)_?(?:start|begin|time)|mtu", column):
        return True
    return word in _LIKE_PERIOD or bool(get_close_matches("period", [word, column], cutoff=0.8))
