"""Putting a profile table's rows in order: each row gets a slot, the stretch of time it covers.

A table may tell its times in full, or only the time of day, or count its periods, or have nothing
but its rows' order. All four end as `Slots`, so that gaps and repeats are found in one way.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby, islice, pairwise
from typing import Literal

from gridparley.base.errors import InputError
from gridparley.markets.timeline import DAY, HOUR, MINUTE, Timeline
from gridparley.tables import clocks
from gridparley.tables.durations import row_ends
from gridparley.tables.long_rows import long_rows
from gridparley.tables.numerals import readings
from gridparley.tables.reader import TableOptions
from gridparley.tables.series_table import SeriesTable
from gridparley.tables.stamps import DATE_ORDERS, Stamp, day_number
from gridparley.tables.times import (
    SAMPLE_ROWS,
    TimeColumns,
    find_counter,
    find_time_columns,
    month_and_day,
    unread_times,
)
from gridparley.tables.zones import EPOCH, find_zone, first_instant

# By a day's highest number, the length of its periods. The clock's changes add or drop an hour.
_STEPS = {
    hours * HOUR // step: step for step in (HOUR, 1800, 900, 600, 300) for hours in (23, 24, 25)
}
_SUNDAY, _WEEK = 3 * DAY, 7 * DAY  # the first of 1970


@dataclass
class Slots:
    """Rows in order of time, each from `starts[i]` until `ends[i]`.

    Attributes:
        kind: `dated` slots are instants, and `clocked` ones have no date of their own. `counted`
            ones are period numbers, and `listed` ones are the rows' own order.
        rows: Each slot's row in the table, from 0.
        zone: The clock on which to show them.
        skipped: The rows whose time does not exist, by where they would be.
        unread: The rows whose time cannot be read, and why.
    """

    kind: Literal["dated", "clocked", "counted", "listed"]
    starts: Sequence[int]
    ends: Sequence[int]
    rows: Sequence[int]
    zone: tzinfo = UTC
    skipped: dict[int, int] = field(default_factory=dict)
    unread: dict[int, str] = field(default_factory=dict)


@dataclass
class Slotter:
    """Finds a table's slots.

    Attributes:
        zone: The zone of its times, where the user has given one for this file.
        heed_label: Whether a zone that the file names outranks that of `time`.
    """

    table: SeriesTable
    options: TableOptions
    time: Timeline | None
    zone: str | None
    heed_label: bool
    warn: Callable[[str], None]

    def __post_init__(self) -> None:
        self._anchored = self.time is not None and self.time.start is not None
        self._unread: dict[int, str] = {}
        self._time_columns: list[str] = []

    def slots(self) -> Slots:
        """Raises InputError if the dates can be read in two ways."""
        table = self.table
        sample = list(islice(table.rows(table.columns), SAMPLE_ROWS))
        found = find_time_columns(sample, f"{table.path}, line", "day-first")
        counter = find_counter(sample, f"{table.path}, line")
        undated = found or counter
        if self._anchored and undated and not (undated.date or undated.parts):
            found = replace(undated, parts=p) if (p := month_and_day(sample[0])) else found
        if counter and not counter.counts_hours and (not found or self._counts_rows(counter)):
            return self._counted(counter)
        if found := found or counter:
            return self._timed(found)
        if sample and (slots := self._long_rows()):
            return slots
        if sample and (column := unread_times(sample[0])):
            self.warn(
                f"{table.path}, line {sample[0].line}, {table.titles[column]}: "
                f"{sample[0].cells[column][:60]!r} is no time that can be read, so the first row "
                "is period 1, and the others keep their order; write times as 2024-05-01 13:00"
            )
        return Slots(
            "listed", range(1, len(table) + 1), range(2, len(table) + 2), range(len(table))
        )

    def _long_rows(self) -> Slots | None:
        if not (self.time and self._anchored):
            return None
        spans, unread = long_rows(self.table, self.time)
        zone = find_zone(self.zone or self.time.zone)
        starts, ends = ([first_instant(zone, span[i]) for span in spans] for i in (0, 1))
        rows = [row for *_, row in spans]
        return Slots("dated", starts, ends, rows, zone, unread=unread) if rows else None

    def _counts_rows(self, counter: TimeColumns) -> bool:
        """Periods numbered from 1 to the end outrank times, as in a set of typical days."""
        cells = self.table.cells(str(counter.number))
        return not self.time and all(cell == str(row) for row, cell in enumerate(cells, 1))

    def _read(self, columns: TimeColumns) -> tuple[list[int], list[Stamp]]:
        rows, stamps = [], []
        self._unread = {}
        self._time_columns = [*columns.columns, *filter(None, [columns.end])]
        for index, row in enumerate(self.table.rows(self._time_columns)):
            try:
                stamps.append(columns.read(row))
                rows.append(index)
            except InputError as error:
                self._unread[index] = str(error)
        if not rows:
            raise InputError(next(iter(self._unread.values())))
        return rows, stamps

    def _counted(self, counter: TimeColumns) -> Slots:
        rows, stamps = self._read(counter)
        if (days := self._days(rows)) and len({stamp.number for stamp in stamps}) < len(stamps):
            stamps = [stamp._replace(day=day) for stamp, day in zip(stamps, days, strict=True)]
        elif zero := [row for row, stamp in zip(rows, stamps, strict=True) if not stamp.number]:
            place = f"{counter.place} {self.table.lines[zero[0]]}, {counter.number}"
            raise InputError(f"{place}: periods count from 1, not from 0")
        return self._numbered_through(rows, stamps)

    def _days(self, rows: list[int]) -> list[int]:
        """Where periods start again each day, and days have only a number: each row's, from 0."""
        columns = [c for c in ("year", "month", "week", "day") if c in self.table.columns]
        cells = list(zip(*map(self.table.cells, columns), strict=True))
        if not cells or not all(
            cell.isdecimal() and len(cell) < 9 for r in rows for cell in cells[r]
        ):
            return []
        keys = [tuple(map(int, cells[row])) for row in rows]
        ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
        return [
            keys[i][0] - min(ranks)[0] if len(columns) == 1 else ranks[key]
            for i, key in enumerate(keys)
        ]

    def _numbered_through(self, rows: list[int], stamps: list[Stamp]) -> Slots:
        """Periods of no known length. Each day has as many as the longest."""
        numbers = [stamp.number or 0 for stamp in stamps]
        base, first = min(1, *numbers), min(stamp.day or 0 for stamp in stamps)
        daily = max(numbers) - base + 1
        periods = [((s.day or 0) - first) * daily + (s.number or 0) - base + 1 for s in stamps]
        starts, rows = _sorted(periods, rows)
        return Slots("counted", starts, [each + 1 for each in starts], rows, unread=self._unread)

    def _timed(self, columns: TimeColumns) -> Slots:
        if columns.date is not None:
            columns = self._with_order(columns)
        rows, stamps = self._read(columns)
        dated = stamps[0].day is not None
        if stamps[0].clock is None and any(stamp.clock for stamp in stamps):  # a bare midnight
            stamps = [stamp._replace(clock=stamp.clock or 0) for stamp in stamps]
        if not dated:
            stamps = self._with_days(rows, stamps)
        zone, stamps = self._zone(columns, stamps)
        stamps = self._numbers_within_days(stamps)
        step = None
        if stamps[0].number is not None:
            if (step := self._period_length(columns, stamps)) is None:
                return self._numbered_through(rows, stamps)
            base = min(1, *(stamp.number or 0 for stamp in stamps))
            if columns.counts_hours and "begin" in str(columns.number):
                base = 0
            stamps = [Stamp(s.day, ((s.number or 0) - base) * step, None, step) for s in stamps]
        if dated:
            rows, stamps = self._typical_year(rows, stamps, len(columns.parts) == 2)
        walls = [stamp.wall for stamp in stamps] if step else self._walls(columns, stamps, zone)
        clock = find_zone(zone or self._guess_zone(rows, stamps, walls, step) or "UTC")
        if step and dated:
            located = clocks.locate_numbered(stamps, walls, step, clock)
        else:
            located = clocks.locate(stamps, walls, clock)
        kept = [i for i, instant in enumerate(located) if instant is not None]
        starts, order = _sorted([located[i] or 0 for i in kept], kept)
        ends = row_ends(
            starts, [stamps[i] for i in order], [walls[i] for i in order], clock, self.time
        )
        skipped = {
            rows[i]: first_instant(clock, walls[i]) for i, at in enumerate(located) if at is None
        }
        kind: Literal["dated", "clocked"] = "dated" if dated else "clocked"
        return Slots(kind, starts, ends, [rows[i] for i in order], clock, skipped, self._unread)

    def _with_order(self, columns: TimeColumns) -> TimeColumns:
        """Settle day and month by the option, by a day past the 12th, or by rows that follow on."""
        if self.options.dates:
            return replace(columns, order=self.options.dates)
        columns = columns.with_order(self.table.rows([str(columns.date)]))
        if not columns.doubt:
            return columns
        read = {order: self._read(replace(columns, order=order))[1] for order in DATE_ORDERS}
        days = {order: sorted({stamp.day or 0 for stamp in read[order]}) for order in read}
        even = [o for o in read if all(b - a == 1 for a, b in pairwise(days[o]))]
        if len(even) == 2 and not self._anchored:
            return columns  # one day, and it does not matter which
        if len(even) == 1 and not self._anchored and all(map(_in_order, read.values())):
            return replace(columns, order=even[0])  # the same order either way
        if len(even) != 1 or len(read[even[0]]) == len(days[even[0]]):
            columns.require_order()
        self.warn(
            f"{self.table.path}: no date tells the day from the month, so they are read "
            f'{even[0]}, which leaves no gap; dates = "{even[0]}" under [tables] confirms that'
        )
        return replace(columns, order=even[0])

    def _with_days(self, rows: list[int], stamps: list[Stamp]) -> list[Stamp]:
        """Times with no date begin on the scenario's first day."""
        time = self.time
        first = (time.begins(1) + time.offset(1)) // DAY if time and self._anchored else 0
        times = [(s.number or 0) * HOUR if s.clock is None else s.clock for s in stamps]
        if max(times) > DAY + HOUR:  # hours counted through several days
            base = (
                min(times) // HOUR if min(times) > HOUR and not time else min(1, min(times) // HOUR)
            )
            return [Stamp(first, each - base * HOUR, self._first_offset()) for each in times]
        days = self._days(rows) or clocks.unwrapped(times)
        return [stamp._replace(day=first + day) for stamp, day in zip(stamps, days, strict=True)]

    def _first_offset(self) -> int:
        return self.time.offset(1) if self.time else 0

    def _zone(self, columns: TimeColumns, stamps: list[Stamp]) -> tuple[str | None, list[Stamp]]:
        """The zone of the times that have no offset, or None if nobody states one."""
        column = columns.columns[0]
        cell = next(filter(None, self.table.cells(column)))
        title = " ".join(self.table.titles[each] for each in columns.columns)
        label = clocks.stated_zone(title, cell, self.table.notes(), self.table.columns)
        for beside in filter(clocks.ZONE_COLUMN.fullmatch, self.table.columns):
            label = label or clocks.only_utc(self.table.cells(beside))
        if label and cell.endswith(")") and len({stamp.offset for stamp in stamps}) == 1:
            stamps = [stamp._replace(offset=None) for stamp in stamps]
        if self.zone or not self.time or (label and (self.heed_label or not self._anchored)):
            return self.zone or label, stamps
        if label not in (None, "UTC") and stamps[0].offset is None:
            self.warn(
                f"{self.table.path}: its times are read as UTC, for [time] has no zone, but the "
                f'file says they are local; set zone = "{label}" under [time]'
            )
        return self.time.zone if self._anchored or self.heed_label else None, stamps

    def _guess_zone(
        self, rows: list[int], stamps: list[Stamp], walls: list[int], step: int | None
    ) -> str | None:
        if stamps[0].offset is not None:
            return None
        odd = clocks.odd_times(walls)
        zone = clocks.changing_zone(odd) or clocks.changing_zone(self._vacant(rows, walls))
        if step and not zone:  # the day's last number is missing, or is one too many
            zone = clocks.changing_zone(
                (w - HOUR for w in odd if (w + HOUR) % DAY < 2 * HOUR), True
            )
        if zone:
            self.warn(
                f"{self.table.path}: an hour is missing or repeated where clocks change in {zone}, "
                "so that is no gap; `zone` under [time] says which clock it is"
            )
        return zone

    def _vacant(self, rows: list[int], walls: list[int]) -> list[int]:
        """The times of the rows that hold no number, early on a Sunday, when clocks change."""
        early = {r: w for r, w in zip(rows, walls, strict=True) if (w - _SUNDAY) % _WEEK < 4 * HOUR}
        for column in reversed(self.table.columns):
            if early and column not in self._time_columns:
                cells = list(self.table.cells(column))
                early = {row: wall for row, wall in early.items() if not readings(cells[row])}
        return list(early.values())

    def _numbers_within_days(self, stamps: list[Stamp]) -> list[Stamp]:
        """Number the rows of each day from its start, where the table does not quite do so."""
        if stamps[0].clock is not None:
            return stamps
        daily = Counter(stamp.day for stamp in stamps)
        if stamps[0].number is None:
            if max(daily.values()) not in _STEPS:
                return stamps
            self.warn(f"{self.table.path}: tells no time of day, so a day's rows keep their order")
            seen: Counter[int | None] = Counter()
            return [Stamp(s.day, number=seen.update([s.day]) or seen[s.day]) for s in stamps]
        ordered = sorted((stamp.day or 0, stamp.number or 0) for stamp in stamps)
        if len(daily) == 1 or any(a[1] >= b[1] for a, b in pairwise(ordered)):
            return stamps
        if len(daily) == len(stamps):  # the numbers count days
            return [Stamp(stamp.day) for stamp in stamps]
        before = {day: next(rows)[1] - 1 for day, rows in groupby(ordered, lambda each: each[0])}
        before[ordered[0][0]] = 0
        return [Stamp(s.day, number=(s.number or 0) - before[s.day or 0]) for s in stamps]

    def _period_length(self, columns: TimeColumns, stamps: list[Stamp]) -> int | None:
        """As the column's name or its highest number shows it, or else the scenario's step."""
        numbers = {stamp.number or 0 for stamp in stamps}
        most = max(numbers) + (0 in numbers)
        if columns.counts_hours and most <= 25:
            return HOUR
        if most <= 50 and "settlement" in str(columns.number):
            return HOUR if most in (24, 25) and stamps[0].day != stamps[-1].day else HOUR // 2
        if most in _STEPS:
            return _STEPS[most]
        if self.time and self._anchored and most * self.time.step > DAY + HOUR:
            raise InputError(
                f"{self.table.path}, {columns.number}: a day has {most} periods, which are too "
                "many for the step of [time], and too few to show their own length"
            )
        return self.time.step if self.time and self._anchored else None

    def _typical_year(
        self, rows: list[int], stamps: list[Stamp], yearless: bool
    ) -> tuple[list[int], list[Stamp]]:
        """A typical year has each month from another year, or names none. Any year may use it."""
        dates = {day: EPOCH + timedelta(day or 0) for day in {stamp.day for stamp in stamps}}
        months = sorted({(date.month, date.year) for date in dates.values()})
        jumps = sum(one[1] != other[1] for one, other in pairwise(months))
        if not yearless:
            if jumps < 2 or [month for month, _ in months] != list(range(1, len(months) + 1)):
                return rows, stamps
            self.warn(f"{self.table.path}: is a typical year, so its years are ignored")
        years = range(2001, 2002)
        if self.time and self._anchored:
            first, last = (self.time.begins(period) for period in (1, self.time.periods + 1))
            years = range(_date(first - DAY).year, _date(last + DAY).year + 1)
        moved = [
            (row, stamp._replace(day=day))
            for year in years
            for row, stamp in zip(rows, stamps, strict=True)
            if (day := day_number(year, dates[stamp.day].month, dates[stamp.day].day)) is not None
        ]
        return [row for row, _ in moved], [stamp for _, stamp in moved]

    def _walls(self, columns: TimeColumns, stamps: list[Stamp], zone: str | None) -> list[int]:
        """When each row begins, on the table's clock."""
        walls = [stamp.wall for stamp in stamps]
        if len(rounded := {(wall + 30) // MINUTE for wall in walls}) == len(set(walls)):
            walls = [(wall + 30) // MINUTE * MINUTE for wall in walls]  # a logger's late seconds
        ordered = sorted(rounded)
        step = min((b - a for a, b in pairwise(ordered)), default=0) * MINUTE
        if not step or step >= DAY - HOUR or stamps[0].length:
            return walls
        if self._marks_ends(columns, stamps, ordered[0] * MINUTE % DAY == step):
            return [wall - step for wall in walls]
        # PVGIS stamps an hour with the minute at which its satellite passed.
        late = walls[0] % step
        if late and HOUR % step == 0 and self.time and self._anchored:
            begins = first_instant(find_zone(zone or "UTC"), walls[0])
            begins = begins if stamps[0].offset is None else walls[0] - stamps[0].offset
            if (begins - self.time.begins(1)) % step == late:
                return [wall - late for wall in walls]
        return walls

    def _marks_ends(self, columns: TimeColumns, stamps: list[Stamp], starts_late: bool) -> bool:
        if self.options.stamps:
            return self.options.stamps == "end"
        times = {stamp.clock for stamp in stamps}
        return columns.names_an_end or (starts_late and DAY in times and 0 not in times)


def _date(seconds: int) -> datetime:
    return EPOCH + timedelta(seconds=seconds)


def _in_order(stamps: list[Stamp]) -> bool:
    return all((a.day or 0) <= (b.day or 0) for a, b in pairwise(stamps))


def _sorted(keys: list[int], rows: list[int]) -> tuple[list[int], list[int]]:
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return [keys[i] for i in order], [rows[i] for i in order]
