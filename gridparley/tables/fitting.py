"""From a profile table's slots to one value for each period.

A `Fitting` is worked out once for a table: which slots the periods need, where one is missing or
repeated, and what share of each period each has. Every column is then put through it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from operator import mul

from gridparley.base.errors import InputError
from gridparley.markets.timeline import DAY, HOUR, Timeline, span_text
from gridparley.tables.clocks import changing_zone
from gridparley.tables.reader import TableOptions
from gridparley.tables.series_table import Reading
from gridparley.tables.slots import Slots
from gridparley.tables.zones import find_zone, iso_time, offset_at, period_time

HOLE = -1  # in place of a row, for a slot that the table lacks
_MAX_SLOTS = 2_500_000
_FILL = 'gaps = "interpolate" or "previous" under [tables] fills it'


class Fitting:
    """Fits slots to periods. `place` says where a row stands, and with HOLE names the file.

    `parting` gives a condition that tells two rows apart, if there is one. With `periods` None,
    there are as many as the table has slots.
    """

    def __init__(
        self,
        slots: Slots,
        time: Timeline | None,
        periods: int | None,
        options: TableOptions,
        place: Callable[[int], str],
        parting: Callable[[int, int], str],
    ) -> None:
        self._parting = parting
        self.slots, self._options, self._place, self._time = slots, options, place, time
        self._timed = slots.kind in ("dated", "clocked")
        self._anchored = self._timed and time is not None and time.start is not None
        # The slots in use, with their holes. Of a repeated slot, `rows` has the first row.
        self.starts: list[int] = []
        self.ends: list[int] = []
        self.rows: list[int] = []
        self._repeats: dict[int, list[int]] = {}
        if not slots.rows:
            raise InputError(f"{place(HOLE)}: has 0 rows, so period 1 is missing")
        bounds = self._bounds()
        self._gather(bounds, periods)
        self.bounds = bounds or [*self.starts, self.ends[-1]]
        self._shares = (
            None if not bounds or bounds == [*self.starts, self.ends[-1]] else self._share()
        )

    def _bounds(self) -> list[int]:
        """Where the periods begin, and the last ends. Empty if each slot is a period."""
        time, slots = self._time, self.slots
        if time is None or not self._timed:
            return []
        if self._anchored and time.step == DAY:
            return [time.begins(period) for period in range(1, time.periods + 2)]
        if time.step == DAY and abs(slots.ends[0] - slots.starts[0] - DAY) <= HOUR:
            return []
        first = slots.starts[0] if time.start is None else time.start
        return list(range(first, first + (time.periods + 1) * time.step, time.step))

    def _gather(self, bounds: list[int], periods: int | None) -> None:
        slots, starts, rows = self.slots, self.starts, self.rows
        reached = bounds[0] if bounds else slots.starts[0] if self._timed else 1
        first = bisect_right(slots.ends, reached)
        if bounds and reached < slots.starts[0]:
            raise self._beyond(bounds, 0)
        last = bisect_left(slots.starts, bounds[-1]) if bounds else len(slots.rows)
        closed = self._options.gaps == "skip" and not bounds
        for i in range(first, last):
            start, end = slots.starts[i], slots.ends[i]
            if rows and start == slots.starts[i - 1]:
                self._repeats.setdefault(len(rows) - 1, [rows[-1]]).append(slots.rows[i])
                continue
            if start > reached and not closed:
                self._add_holes(reached, start, max(i - 1, 0), None if bounds else periods)
            if not bounds and periods and len(rows) >= periods:
                break
            starts.append(start)
            self.ends.append(reached := end)
            rows.append(slots.rows[i])
        if bounds and reached < bounds[-1]:
            if last == len(slots.rows):
                raise self._beyond(bounds, max(bisect_right(bounds, reached) - 1, 0))
            self._add_holes(reached, bounds[-1], last - 1, None)
        if not bounds and periods and len(rows) < periods:
            raise InputError(
                f"{self._place(HOLE)}: has {len(rows)} rows for {periods} periods, "
                f"so period {len(rows) + 1} is missing{self._unread()}"
            )

    def _add_holes(self, start: int, end: int, before: int, most: int | None) -> None:
        """As many as would fit, if they were as long as the slot before."""
        slots = self.slots
        length = slots.ends[before] - slots.starts[before]
        count = max(1, round((end - start) / length))
        for index in range(min(count, most - len(self.rows)) if most else count):
            if len(self.rows) > _MAX_SLOTS:
                raise InputError(f"{self._place(slots.rows[before])}: a vast gap follows this row")
            self.starts.append(start + index * length)
            self.ends.append(end if index == count - 1 else start + (index + 1) * length)
            self.rows.append(HOLE)

    def _beyond(self, bounds: list[int], index: int) -> InputError:
        slots = self.slots
        held = f"{self._shown(slots.starts[0])} to {self._shown(slots.ends[-1])}"
        hint = ""
        if index == 0 and slots.starts[0] - bounds[0] == slots.ends[0] - slots.starts[0]:
            hint = '; if a row\'s time is when it ends, set stamps = "end" under [tables]'
        when = f" ({self._shown(bounds[index])})"
        return InputError(
            f"{self._place(HOLE)}: period {index + 1}{when} is missing, for the table runs from "
            f"{held}{hint}{self._unread()}"
        )

    def _unread(self) -> str:
        """A row whose time cannot be read is the likely cause of a gap."""
        return "".join(f"; see {cause}" for cause in list(self.slots.unread.values())[:1])

    def _shown(self, instant: int) -> str:
        if self._anchored and self._time:
            periods = (instant - self._time.begins(1)) // self._time.step + 1
            if 1 <= periods <= self._time.periods and self._time.begins(periods) == instant:
                return str(period_time(self._time, periods))
        zone = find_zone(self._time.zone) if self._anchored and self._time else self.slots.zone
        offset = offset_at(zone, instant)
        text = iso_time(instant, offset)
        return text if self._anchored else text[11 if self.slots.kind == "clocked" else 0 : 16]

    def _period(self, index: int) -> str:
        """The first period that needs a slot, and the slot's time."""
        period = max(bisect_right(self.bounds, self.starts[index]), 1)
        when = f" ({self._shown(self.starts[index])})" if self._timed else ""
        return f"period {period}{when}"

    def _share(self) -> list[tuple[int, int, list[int] | None]]:
        """For each period, its first slot, the one past its last, and their seconds if uneven."""
        shares = []
        for start, end in pairwise(self.bounds):
            first, stop = bisect_right(self.ends, start), bisect_left(self.starts, end)
            seconds = [
                min(self.ends[i], end) - max(self.starts[i], start) for i in range(first, stop)
            ]
            shares.append((first, stop, seconds if len(set(seconds)) > 1 else None))
        return shares

    def values(
        self, readings: Sequence[Reading], column: str, warn: Callable[[str], None]
    ) -> list[Decimal]:
        """A column's value in each period: the mean over its time."""
        self._check_skipped(readings, column)
        padded = [*readings, None]  # so that HOLE finds a gap
        values = [padded[row] for row in self.rows]
        if self._repeats:
            self._settle_repeats(values, readings, column, warn)
        numbers = [value for value in values if type(value) is Decimal]
        if len(numbers) < len(values):
            numbers = self._filled(values, readings, column, warn)
        if self._shares is None:
            return numbers
        return [
            numbers[first] if stop == first + 1 else _mean(numbers[first:stop], seconds)
            for first, stop, seconds in self._shares
        ]

    def _check_skipped(self, readings: Sequence[Reading], column: str) -> None:
        for row, instant in self.slots.skipped.items():
            if readings[row] and self.bounds[0] <= instant < self.bounds[-1]:
                raise InputError(
                    f"{self._place(row)}, {column}: has a value, but that time does not exist in "
                    f"{self.slots.zone}; if the table keeps another clock, list it in `profiles` "
                    'as { file = "FILE", zone = "UTC" }'
                )

    def _settle_repeats(
        self,
        values: list[Reading],
        readings: Sequence[Reading],
        column: str,
        warn: Callable[[str], None],
    ) -> None:
        choice = self._options.repeats
        for index, rows in self._repeats.items():
            if choice is None:
                condition = self._parting(*rows[:2])
                hint = f'. To take one of several series, write "{column} where {condition}"'
                raise InputError(
                    f"{self._place(rows[1])}: a repeat: {self._period(index)} is also at "
                    f'{self._place(rows[0]).rpartition(", ")[2]}; repeats = "first", "last" or '
                    f'"mean" under [tables] settles it'
                    f"{self._clock_hint(index) or (hint if condition else '')}"
                )
            held = [value for row in rows if (value := readings[row]) is not None]
            numbers = [value for value in held if isinstance(value, Decimal)]
            if choice == "mean" and held and len(numbers) == len(held):
                values[index] = _mean(numbers, None)
            elif choice == "mean":
                values[index] = next((v for v in held if isinstance(v, InputError)), None)
            elif held:
                values[index] = held[0 if choice == "first" else -1]
        count, first = _count(len(self._repeats), "repeat"), self._period(min(self._repeats))
        warn(f"{self._place(HOLE)}, {column}: took the {choice} row for {count}, from {first}")

    def _clock_hint(self, index: int) -> str:
        start = self.starts[index]
        zone = self._timed and changing_zone([start + offset_at(self.slots.zone, start)])
        if not zone or str(self.slots.zone) != "UTC":
            return ""
        return f". Clocks change then in {zone}: if the times are local, set `zone` under [time]"

    def _filled(
        self,
        values: list[Reading],
        readings: Sequence[Reading],
        column: str,
        warn: Callable[[str], None],
    ) -> list[Decimal]:
        for value in values:
            if isinstance(value, InputError):
                raise value
        gaps = [index for index, value in enumerate(values) if value is None]
        how = self._options.gaps
        if how not in ("interpolate", "previous"):
            raise self._gap(gaps, column)
        # A gap at either end of the periods is filled from the rows beyond them.
        known = dict(_numbers(self.slots.starts, (readings[row] for row in self.slots.rows)))
        known.update(_numbers(self.starts, values))
        if not known:
            raise InputError(f"{self._place(HOLE)}, {column}: has no value to fill its gaps from")
        times = sorted(known)
        for index in gaps:
            after = bisect_left(times, at := self.starts[index])
            early, late = times[max(after - 1, 0)], times[min(after, len(times) - 1)]
            values[index] = known[early]
            if how == "interpolate" and early < late:
                rise = (known[late] - known[early]) * (at - early)
                values[index] = known[early] + rise / (late - early)
        way = "by interpolation" if how == "interpolate" else "with the previous value"
        if self.starts[gaps[0]] < times[0]:
            way += ", and with the first value where none comes before"
        warn(
            f"{self._place(HOLE)}, {column}: filled {_count(len(gaps), 'gap')} {way}, "
            f"from {self._period(gaps[0])}"
        )
        return [value for value in values if isinstance(value, Decimal)]

    def _gap(self, gaps: list[int], column: str) -> InputError:
        index, more = gaps[0], f", and so do {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        remedy = f"{_FILL}{self._clock_hint(index)}"
        if (row := self.rows[index]) != HOLE:
            cause = f"{self._period(index)} has no value{more}"
            return InputError(f"{self._place(row)}, {column}: a gap: {cause}; {remedy}")
        after = self.slots.rows[bisect_right(self.slots.starts, self.starts[index])]
        cause = f"{self._period(index)} is missing here{more.replace('do', 'are')}"
        return InputError(f"{self._place(after)}: a gap: {cause}{self._unread()}; {remedy}")

    def first_period(self) -> str:
        """From when to when period 1 runs."""
        return " to ".join(map(self._shown, self.bounds[:2]))

    def other_step(self) -> str | None:
        """The rows' own step, if they are times and it is not an hour."""
        seconds = self.ends[0] - self.starts[0]
        return span_text(seconds) if self._timed and seconds != HOUR else None


def _numbers(times: Iterable[int], values: Iterable[Reading]) -> Iterable[tuple[int, Decimal]]:
    return ((at, v) for at, v in zip(times, values, strict=True) if isinstance(v, Decimal))


def _mean(values: list[Decimal], weights: list[int] | None) -> Decimal:
    if weights is None:
        return sum(values, Decimal(0)) / len(values)
    return sum(map(mul, values, weights), Decimal(0)) / sum(weights)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' if number > 1 else ''}"
