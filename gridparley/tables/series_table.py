"""A profile table held in memory, column by column.

A year of quarter-hours in 50 columns has nearly two million cells. So a column is kept as a few
long texts, and is made into numbers in bulk, and only if a key names it.
"""

import copy
import re
from array import array
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from functools import cached_property
from itertools import chain, islice, zip_longest
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.tables.headers import column_key, is_units
from gridparley.tables.numerals import Mark, Stored, is_gap, readings
from gridparley.tables.reader import TOTALS, Row, Table, TableOptions, clean, open_table
from gridparley.tables.series_headers import SeriesName, find_series_header

MAX_ROWS = 1_200_000  # over ten years of five-minute rows

# A cell as a number, None for a gap, or what is wrong with it. That matters only if it is used.
Reading = Decimal | InputError | None

_CHUNK_ROWS = 2048
_GLUE = "\x1f"
# Cells that differ only in their digits are read alike, so a column has few shapes to look at.
_SHAPE = str.maketrans("23456789", "11111111")
_PLAIN = {
    mark: re.compile(rf"-?(?:[01]{{1,30}}|1[01]{{0,2}}(?:[{gap}][01]{{3}})+)(?:[{mark}][01]+)?")
    for mark, gap in (".,", ",.")
}
_AS_PYTHON = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".")}


class SeriesTable(Table):
    """A table of profiles. `mentioned` gives every text in the scenario that may name a column."""

    def __init__(
        self, path: Path, options: TableOptions, mentioned: Callable[[], Collection[str]]
    ) -> None:
        source, header = open_table(path, (), options, find_series_header)
        self.titles: dict[str, str] = {}  # each column's name as the file has it
        self.names: dict[str, SeriesName] = {}
        for index, cell in enumerate(header.cells, 1):
            name = SeriesName.of(cell)
            key = name.whole if name.whole and name.whole not in self.names else f"column {index}"
            self.titles[key], self.names[key] = " ".join(clean(cell).split()), name
        super().__init__(path, source, header, (), (), options.decimal, list(self.names))
        self._percent = {key for key, name in self.names.items() if name.unit == "%"}
        self.units = {key: name.unit for key, name in self.names.items()}
        self.lines = array("l")
        self.blank_lines: list[int] = []
        self.shifted: dict[int, InputError] = {}  # the rows with a cell past the last column
        self.chosen: tuple[str, ...] = ()  # the conditions by which its rows were chosen
        self._mentioned = mentioned
        self._marks: dict[str, set[Mark]] = {}

    def matches(self, text: str) -> tuple[int, list[str]]:
        """The columns whose names come closest to this, and how close. See `SeriesName`."""
        if exact := [key for key, title in self.titles.items() if title == text]:
            return 3, exact
        wanted = SeriesName.of(text)
        fits = {key: name.closeness(wanted) for key, name in self.names.items() if name.whole}
        best = max(fits.values(), default=0)
        return best, [key for key, fit in fits.items() if fit == best > 0]

    def notes(self) -> str:
        """All that stands above the header."""
        return self._source.above(self._header.line)

    def cells(self, column: str) -> Iterator[str]:
        """A column's cells, in the file's order."""
        chunks = self._chunks[column]
        return chain.from_iterable(c.split(_GLUE) if isinstance(c, str) else c for c in chunks)

    def rows(self, columns: Collection[str]) -> Iterator[Row]:
        """Every row, with just these columns."""
        for index, cells in enumerate(zip(*map(self.cells, columns), strict=True)):
            pairs = zip(columns, cells, strict=True)
            yield Row(self.lines[index], {column: cell for column, cell in pairs if cell})

    def of_rows(
        self, rows: list[int], columns: Collection[str], added: dict[str, list[str]]
    ) -> "SeriesTable":
        """A table of these rows and columns, and of more columns with these titles and cells."""
        held = {column: list(self.cells(column)) for column in columns}
        cells = {column: [each[row] for row in rows] for column, each in held.items()}
        table = copy.copy(self)
        table.titles = {column: self.titles[column] for column in columns}
        table.names = {column: self.names[column] for column in columns}
        for title, own in added.items():
            name = SeriesName.of(title)
            table.titles[name.whole], table.names[name.whole], cells[name.whole] = title, name, own
        table.columns = list(cells)
        table.units = {column: self.units.get(column, "") for column in cells}
        table.lines = array("l", (self.lines[row] for row in rows))
        table.shifted = {i: self.shifted[r] for i, r in enumerate(rows) if r in self.shifted}
        table._chunks = {c: [self._packed(tuple(e))] if rows else [] for c, e in cells.items()}
        table._marks = {} if added else self._marks | {c: self._own_marks(c) for c in self._used}
        return table

    def __len__(self) -> int:
        return len(self.lines) if self._chunks else 0

    @cached_property
    def _chunks(self) -> dict[str, list[str | tuple[str, ...]]]:
        chunks: dict[str, list[str | tuple[str, ...]]] = {key: [] for key in self._keys}
        rows = self._data()
        while batch := list(islice(rows, _CHUNK_ROWS)):
            if len(self.lines) > MAX_ROWS:
                raise InputError(f"{self.path}: has more than the limit of {MAX_ROWS:,} rows")
            columns = zip_longest(*batch, fillvalue="")
            for key in self._keys:
                chunks[key].append(self._packed(next(columns, ("",) * len(batch))))
        return chunks

    def _packed(self, cells: tuple[str, ...]) -> str | tuple[str, ...]:
        text = _GLUE.join(cells)
        if not self._delimiter or text.count(_GLUE) >= len(cells):
            return tuple(map(clean, cells))  # a workbook's numbers stay `Stored`
        if not text.isascii() or "'" in text:
            return _GLUE.join(map(clean, cells))
        return _GLUE.join(map(str.strip, cells)) if re.search("[ \t\r\n]", text) else text

    def _data(self) -> Iterator[list[str]]:
        header = self._header.cells
        records = self._source.records(self._header.line)
        next(records, None)
        for line, cells in records:
            first = cells[0].strip() if cells else ""
            if not first[:1].isdigit() and self._is_aside(line, cells, first):
                continue
            if cells == header or (not self.lines and self._is_subheading(cells)):
                continue
            if len(cells) > self._end:
                try:
                    self._check_width(line, cells)
                except InputError as error:
                    self.shifted[len(self.lines)] = error
            self.lines.append(line)
            yield cells

    def _is_aside(self, line: int, cells: list[str], first: str) -> bool:
        if not first and not any(map(clean, cells)):
            self.blank_lines.append(line)
            return True
        is_note = first.startswith(("#", "```")) and not is_gap(first) and first[-1] not in "!?"
        return (
            is_note or cells[0] == "\x1a" or (first[:1].isalpha() and column_key(first) in TOTALS)
        )

    def _is_subheading(self, cells: list[str]) -> bool:
        """A row of units, or the lower half of a header of merged cells. Dashes alone are gaps."""
        if all(is_gap(cell.strip()) for cell in cells):
            return False
        if not is_units(cells, self._header.cells):
            return list(map(column_key, cells)) == self._names
        for key, cell in zip(self._keys, cells, strict=False):
            self.units[key] = self.units[key] or cell.strip("()[] ").lower()
            if "%" in cell:
                self._percent.add(key)
        return True

    def readings(self, column: str) -> list[Reading]:
        """A whole column, a reading for each row."""
        values: list[Reading] = []
        for chunk in self._chunks[column]:
            if isinstance(chunk, str) and (mark := self._plain(column, chunk)):
                values += map(Decimal, chunk.translate(_AS_PYTHON[mark]).split(_GLUE))
                continue
            known: dict[str, Reading] = {}
            for cell in chunk.split(_GLUE) if isinstance(chunk, str) else chunk:
                value = known.get(cell) if isinstance(chunk, str) else None
                if not isinstance(value, Decimal):
                    value = known[cell] = self._reading(self.lines[len(values)], column, cell)
                values.append(value)
        for row, error in self.shifted.items():
            values[row] = error
        return values

    def _reading(self, line: int, column: str, cell: str) -> Reading:
        number, _, unit = cell.rpartition(" ")
        if number and unit.lower() == self.units[column].partition("/")[0]:
            cell = number  # 25.02 EUR, under [EUR/MWh]
        try:
            return None if is_gap(cell) else self.number(Row(line, {column: cell}), column)
        except InputError as error:
            return InputError(*error.problems)  # without the frames of its traceback

    def _plain(self, column: str, chunk: str) -> Mark | None:
        """The decimal mark, if it makes every cell a number with no sign or unit to think about."""
        mark = self._decimal or self._mark(column, ".") if "." in chunk or "," in chunk else "."
        if mark is None or column in self._percent:
            return None
        if "," in chunk and not self._decimal and self._mark(column, ",") != mark:
            return None
        return mark if all(map(_PLAIN[mark].fullmatch, _shapes(chunk))) else None

    def _shown_marks(self, column: str) -> set[Mark]:
        """Only columns in use count: another may hold a time such as 0.15."""
        return self._own_marks(column) or self._marks_in_use

    @cached_property
    def _marks_in_use(self) -> set[Mark]:
        return set().union(*map(self._own_marks, self._used))

    @property
    def _used(self) -> set[str]:
        return {column for text in self._mentioned() for column in self.matches(text)[1]}

    def _own_marks(self, column: str) -> set[Mark]:
        if column not in self._marks:
            shapes: set[str] = set()
            for chunk in self._chunks[column]:
                if not isinstance(chunk, str):
                    chunk = _GLUE.join(cell for cell in chunk if not isinstance(cell, Stored))
                shapes |= _shapes(chunk)
            found = map(readings, shapes)
            self._marks[column] = {mark for each in found if len(each) == 1 for mark in each}
        return self._marks[column]


def _shapes(chunk: str) -> set[str]:
    """Only a leading 0 differs from other digits: 0.125 has one reading, and 1.125 has two."""
    few = _GLUE.join(set(chunk.translate(_SHAPE).split(_GLUE)))
    return set(re.sub("(?<=[01.,])0", "1", few).split(_GLUE))
