"""A scenario's `profiles`: the column that a key names, as one value for each period."""

import os
import re
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field, field_validator

from gridparley.base.errors import InputError
from gridparley.markets.columns import Column
from gridparley.markets.numbers import LIMIT
from gridparley.markets.timeline import DAY, HOUR, Timeline
from gridparley.tables import reshaping
from gridparley.tables.fitting import HOLE, Fitting
from gridparley.tables.reader import TableOptions
from gridparley.tables.series_table import Reading, SeriesTable
from gridparley.tables.slots import Slots, Slotter
from gridparley.tables.zones import find_zone

_NUMBERED = re.compile(r"column +([-+.\d]+)", re.IGNORECASE)
_LISTED = 30


class ProfileFile(TableOptions):
    """One entry of `profiles`. Its options replace those of `[tables]`."""

    file: str
    zone: str | None = None
    scale: Annotated[Decimal, Field(gt=-LIMIT, lt=LIMIT)] | None = None

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        find_zone(name or "UTC")
        return name


def entries(value: Any) -> list[Any]:
    """What `profiles` lists, with a bare name written out as a table."""
    listed = value if isinstance(value, list | tuple) else [] if value in (None, "") else [value]
    return [{"file": os.fspath(e)} if isinstance(e, str | os.PathLike) else e for e in listed]


def texts_in(value: Any) -> Iterator[str]:
    """Every text of a scenario that may name a column. An agent's own name does not."""
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in ("name", "role", "owner")]
    if isinstance(text := getattr(value, "text", value), str):
        text = reshaping.split_conditions(text)[0]
        yield found[1] if (found := _NUMBERED.fullmatch(text)) else text
    elif isinstance(value, list | tuple):
        yield from chain.from_iterable(map(texts_in, value))


@dataclass(eq=False)
class _Source:
    entry: ProfileFile
    path: Path
    mentioned: Callable[[], Collection[str]]
    slots: Slots | None = None
    used: bool = False
    _given: SeriesTable | None = None
    _reshaped: dict[tuple[reshaping.Conditions, bool], "_Source"] = field(default_factory=dict)

    def reshaped(self, conditions: reshaping.Conditions, wide: bool) -> "_Source":
        """The rows that meet the conditions, and if `wide`, with their hours as rows."""
        self.used = True
        if not conditions and not wide:
            return self
        if (key := (conditions, wide)) not in self._reshaped:
            table = reshaping.narrowed(self.table, conditions)
            table = reshaping.lengthened(table) if wide else table
            self._reshaped[key] = _Source(self.entry, self.path, self.mentioned, _given=table)
        return self._reshaped[key]

    @cached_property
    def _opened(self) -> SeriesTable | InputError:
        if self._given is not None:
            return self._given
        try:
            return SeriesTable(self.path, self.entry, self.mentioned)
        except InputError as error:
            return error

    @property
    def table(self) -> SeriesTable:
        if isinstance(self._opened, InputError):
            raise self._opened
        return self._opened


class _Part(NamedTuple):
    """One file's column. A series may go on from one file to the next."""

    source: _Source
    column: str


@dataclass
class Profiles:
    """The profile tables of one scenario, each read once, and only if a key needs it.

    Attributes:
        mentioned: Gives every text of the scenario that may name a column.
        zone_stated: Whether `[time]` has a zone of its own.
    """

    mentioned: Callable[[], Collection[str]]
    warn: Callable[[str], None]
    zone_stated: bool = False
    _sources: list[_Source] = field(default_factory=list)
    _columns: dict[tuple[Any, ...], Column | InputError] = field(default_factory=dict)
    _fittings: dict[tuple[Any, ...], Fitting | InputError] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self._sources)

    def add(self, entry: ProfileFile, path: Path) -> None:
        """List one more file."""
        if all((source.entry, source.path) != (entry, path) for source in self._sources):
            self._sources.append(_Source(entry, path, self.mentioned))

    def paths(self, used: bool) -> list[Path]:
        """The files of which some key names a column, or those of which none does."""
        return [source.path for source in self._sources if source.used == used]

    @cached_property
    def _numbered(self) -> dict[str, Path]:
        found: dict[str, Path] = {}
        for source in self._sources:
            with suppress(InputError):  # reported if a key needs the file
                titles = source.table.titles.values()
                found |= {title: source.path for title in titles if title.isdecimal()}
        return found

    def also_a_column(self, number: str) -> Path | None:
        """The file that has a column with this number as its name."""
        return self._numbered.get(number)

    def column(
        self, name: str, place: str, time: Timeline | None, periods: int | None, surplus: bool
    ) -> Column:
        """The column that a key at `place` names. Keys that name the same one share it.

        With `surplus`, a plain table's rows past the last period stay on: they change no trade,
        but stored sweeps know their scenario by them.
        """
        if (key := (name, periods, surplus)) not in self._columns:
            parts = self._find(name, place)
            try:
                self._columns[key] = self._read(parts, time, periods, surplus)
            except InputError as error:
                self._columns[key] = error
        if isinstance(found := self._columns[key], InputError):
            raise InputError(*found.problems)
        return found

    def _find(self, name: str, place: str) -> list[_Part]:
        sources = self._sources
        for source in self._sources:
            for file in (source.entry.file, source.path.name):
                if name.startswith(f"{file}:"):
                    name, sources = name.removeprefix(f"{file}:").strip(), [source]
        conditions: reshaping.Conditions = ()
        if " where " in name and all(source.table.matches(name)[0] < 3 for source in sources):
            name, conditions = reshaping.split_conditions(name)
        fits = [source.table.matches(name) for source in sources]
        if name == reshaping.VALUES and not any(fit for fit, _ in fits):
            wide = [source for source in sources if reshaping.hour_columns(source.table)]
            sources = [source.reshaped(conditions, True) for source in wide or sources]
            return [_Part(source, source.table.columns[-1]) for source in sources]
        if not any(fit for fit, _ in fits) and (numbered := _NUMBERED.fullmatch(name)):
            fits = [source.table.matches(numbered[1]) for source in sources]
        if not (best := max(fit for fit, _ in fits)):
            raise InputError(f"{place}: {_no_column(name, sources)}")
        parts = []
        for source, (fit, columns) in zip(sources, fits, strict=True):
            # Between files, a unit makes no name better than another.
            if not fit or (fit == 1 and best > 1):
                continue
            table = source.table
            titles = [repr(table.titles[column]) for column in columns]
            if len(columns) > 1:
                remedy = "write the whole name" if len(set(titles)) > 1 else "rename one"
                cause = f"{name!r} fits the columns {' and '.join(titles[:_LISTED])}; {remedy}"
                raise InputError(f"{place}: in {table.path}, {cause}")
            if fit == 1 and not table.names[columns[0]].unit:
                self.warn(f"{table.path}: has no column {name!r}, so {titles[0]} is taken for it")
            parts.append(_Part(source.reshaped(conditions, False), columns[0]))
        return parts

    def _read(
        self, parts: list[_Part], time: Timeline | None, periods: int | None, surplus: bool
    ) -> Column:
        for source, _ in parts:
            if source.slots is None:
                heed = self.zone_stated or len(self._sources) > 1
                entry = source.entry
                source.slots = Slotter(
                    source.table, entry, time, entry.zone, heed, self.warn
                ).slots()
        parts.sort(key=lambda part: list(_slots(part).starts[:1]))
        fitting = self._fitting(parts, time, periods)
        readings: list[Reading] = []
        for part in parts:
            own = part.source.table.readings(part.column)
            self._check_ignored(part, own, fitting, time, len(parts) == 1)
            if (scale := part.source.entry.scale) is not None:
                own = [value * scale if isinstance(value, Decimal) else value for value in own]
            readings += own
        (source, column), table = parts[0], parts[0].source.table
        title = table.titles[column]
        values = fitting.values(readings, title, self.warn)
        daily = fitting.slots.kind == "dated" and fitting.ends[0] - fitting.starts[0] >= DAY - HOUR
        if daily and not (time and time.step == DAY) and column in reshaping.hour_columns(table):
            self.warn(
                f"{table.path}, {title}: has one value for each day; if the columns are the day's "
                f'hours, write "{reshaping.VALUES}" in place of a column'
            )
        if surplus and not time and len(readings) > len(values) and _is_plain(fitting, readings):
            values = [value for value in readings if isinstance(value, Decimal)]
        if max(max(values), -min(values)) >= LIMIT:
            period = next(i for i, value in enumerate(values, 1) if abs(value) >= LIMIT)
            raise InputError(f"{table.path}, {title}: period {period} must be below {LIMIT:,}")
        step = fitting.other_step() if time and source.entry.scale is None else None
        if step and re.fullmatch("[kmgt]?wh", table.units[column]):
            self.warn(
                f"{table.path}, {title}: is energy per {step}, and is not converted to power; "
                'to multiply it, list the table in `profiles` as { file = "FILE", scale = NUMBER }'
            )
        return Column.of(values, f"{table.path}, {title}")

    def _fitting(self, parts: list[_Part], time: Timeline | None, periods: int | None) -> Fitting:
        if (key := (periods, *(part.source for part in parts))) not in self._fittings:
            slots, entry = _joined(parts), parts[0].source.entry
            try:
                fitting = Fitting(slots, time, periods, entry, _placer(parts), _parting(parts))
                if time is None or time.start is None:
                    self._check_together(fitting, parts[0].source)
                self._fittings[key] = fitting
            except InputError as error:
                self._fittings[key] = error
        if isinstance(found := self._fittings[key], InputError):
            raise InputError(*found.problems)
        return found

    def _check_together(self, fitting: Fitting, source: _Source) -> None:
        """With no start, each table's first row is period 1, so dated tables must agree on it."""
        for (_, earlier, *_), other in self._fittings.items():
            if isinstance(other, InputError) or fitting.bounds[:2] == other.bounds[:2]:
                continue
            if fitting.slots.kind == other.slots.kind == "dated":
                raise InputError(
                    f"{source.path}: period 1 would be {fitting.first_period()}, but in "
                    f"{earlier.path} it is {other.first_period()}; set `start` and `step` under "
                    "[time] to match them by time"
                )

    def _check_ignored(
        self,
        part: _Part,
        readings: list[Reading],
        fitting: Fitting,
        time: Timeline | None,
        alone: bool,
    ) -> None:
        """Rows that are left out, where that could move the others."""
        table, slots = part.source.table, _slots(part)
        last = max(fitting.rows) if alone else -1
        for row, cause in slots.unread.items():
            if isinstance(readings[row], Decimal):
                if row < last and (time is None or time.start is None):
                    raise InputError(cause)
                self.warn(f"{cause}, so the row is skipped")
                break
        if slots.kind == "listed":
            lines = [
                line for line in table.blank_lines if table.lines[0] < line < table.lines[last]
            ]
            if lines:
                more = f", as are {len(lines) - 1:,} more" if len(lines) > 1 else ""
                self.warn(
                    f"{table.path}, line {lines[0]}: is empty, and is skipped{more}. With no "
                    "column of times or periods, the rows below move up"
                )


def _slots(part: _Part) -> Slots:
    assert part.source.slots
    return part.source.slots


def _is_plain(fitting: Fitting, readings: list[Reading]) -> bool:
    """Whether the rows are the periods as they stand, and all hold amounts."""
    in_order = fitting.rows == list(range(len(fitting.rows)))
    once = len(set(fitting.slots.starts)) == len(readings)
    return in_order and once and all(isinstance(v, Decimal) and 0 <= v < LIMIT for v in readings)


def _joined(parts: list[_Part]) -> Slots:
    """Several files' slots as one series. Their rows are numbered through."""
    if len(parts) == 1:
        return _slots(parts[0])
    for one, other in pairwise(parts):
        dated = _slots(one).kind == _slots(other).kind == "dated"
        if not dated or _slots(one).ends[-1] > _slots(other).starts[0]:
            title = one.source.table.titles[one.column]
            raise InputError(
                f"{one.source.path} and {other.source.path} both have the column {title!r}; "
                f'say which is meant, as in "{one.source.path.name}:{title}"'
            )
    starts: list[int] = []
    ends: list[int] = []
    rows: list[int] = []
    skipped: dict[int, int] = {}
    before = 0
    for part in parts:
        slots = _slots(part)
        starts += slots.starts
        ends += slots.ends
        rows += (before + row for row in slots.rows)
        skipped |= {before + row: at for row, at in slots.skipped.items()}
        before += len(part.source.table)
    return Slots("dated", starts, ends, rows, _slots(parts[0]).zone, skipped)


def _placer(parts: list[_Part]) -> Callable[[int], str]:
    tables = [part.source.table for part in parts]
    firsts = [sum(map(len, tables[:index])) for index in range(len(tables))]

    def place(row: int) -> str:
        if row == HOLE:
            return " and ".join(str(table.path) for table in tables)
        index = bisect_right(firsts, row) - 1
        return f"{tables[index].path}, line {tables[index].lines[row - firsts[index]]}"

    return place


def _parting(parts: list[_Part]) -> Callable[[int, int], str]:
    table = parts[0].source.table
    return lambda *rows: reshaping.telling_apart(table, *rows) if max(rows) < len(table) else ""


def _no_column(name: str, sources: list[_Source]) -> str:
    titles = list(dict.fromkeys(t for s in sources for t in s.table.titles.values() if t))
    folded = {title.lower(): title for title in titles}
    near = get_close_matches(name.lower(), folded, n=1)
    near = near or [title for title in folded if name.lower() in title][:1]
    if not near and any(reshaping.hour_columns(source.table) for source in sources):
        near, folded = [""], {"": reshaping.VALUES}
    hint = f"did you mean {folded[near[0]]!r}? " if near else ""
    listed = ", ".join(repr(title[:80]) for title in titles[:_LISTED])
    files = " and ".join(str(source.path) for source in sources)
    return (
        f"{files} {'has' if len(sources) == 1 else 'have'} no column {name!r}; {hint}"
        f"{'The' if hint else 'the'} columns are {listed}{', …' if len(titles) > _LISTED else ''}"
    )
