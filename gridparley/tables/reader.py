"""The one reader of users' tables: agents, profiles, orders and books."""

import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from pydantic import field_validator

from gridparley.base.errors import InputError
from gridparley.base.keys import Keys
from gridparley.tables.decoding import MB, find_encoding, opened, tidy
from gridparley.tables.delimited import Delimited, open_delimited
from gridparley.tables.export import unescape
from gridparley.tables.headers import (
    Header,
    HeaderFinder,
    RawRow,
    column_key,
    find_header,
    is_units,
    name_and_unit,
)
from gridparley.tables.limits import MAX_TABLE_BYTES, ZIP, check_shape
from gridparley.tables.numerals import Mark, Stored, percent, readings, simple
from gridparley.tables.stamps import DateOrder

__all__ = ["Row", "Table", "TableOptions", "column_key", "read_table", "read_text"]

MAX_TEXT_BYTES = 20 * MB

_EVIDENCE_ROWS = 10_000
_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments", "description", "备注"}
TOTALS = {"total", "totals", "grand_total", "sum", "summe", "gesamt", "合计", "总计"}
# A comment, the fence around a pasted table, and the end-of-file mark of old programs.
_ASIDES = ("# ", "```", "\x1a")
_OLE = b"\xd0\xcf\x11\xe0"


class TableOptions(Keys):
    """Settles what a file leaves ambiguous: a scenario's `[tables]`, or the flags of `clear`."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    dates: DateOrder | None = None
    # These concern only profiles.
    gaps: Literal["interpolate", "previous", "skip"] | None = None
    repeats: Literal["first", "last", "mean"] | None = None
    stamps: Literal["start", "end"] | None = None

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("is not a known encoding; try utf-8, cp1252 or gb18030") from None
        return encoding


def _remedy(option: str) -> str:
    return f"set `{option}` under [tables] in the scenario, or give --{option} to `clear`"


class Row(NamedTuple):
    """One row of data, and the line on which it starts."""

    line: int
    cells: dict[str, str]  # by column key; blank cells are left out


class _Source(Protocol):
    def records(self, first: int) -> Iterator[tuple[int, list[str]]]: ...

    def above(self, line: int) -> str: ...


def read_text(path: Path) -> str:
    """A small text file, such as a scenario, however an editor saved it."""
    with opened(path, MAX_TEXT_BYTES) as file:
        encoding = find_encoding(path, file, None, "save the file as UTF-8")
        text = path.read_text(encoding)
    if text.isascii():
        return text
    # Web pages and Chinese keyboards leave wide spaces. Those inside a quoted text are meant.
    unquoted = re.compile(r"^[^\"'\n]+", re.MULTILINE)
    return unquoted.sub(lambda found: re.sub("[\xa0\u3000]", " ", found[0]), tidy(text))


def clean(cell: str) -> str:
    """A cell without the spaces and invisible marks around its text."""
    return cell if isinstance(cell, Stored) else unescape(tidy(cell).strip())


class Table:
    """A table's rows, read from the file one at a time whenever it is iterated."""

    def __init__(
        self,
        path: Path,
        source: _Source,
        header: RawRow,
        required: Collection[str],
        text: Collection[str],
        decimal: Mark | None,
        keys: list[str] | None = None,
    ) -> None:
        self.path = path
        self._source, self._header, self._text, self._decimal = source, header, text, decimal
        self._delimiter = source.delimiter if isinstance(source, Delimited) else None
        named = [name_and_unit(cell) for cell in header.cells]
        self._names = [name for name, _ in named]
        self._keys = keys or [
            "" if key in _REMARKS and key not in required else key for key in self._names
        ]
        self._percent = {name for name, unit in named if unit.strip() in ("%", "in %")}
        self.columns = [key for key in self._keys if key]
        first: dict[str, str] = {}
        for key, cell in zip(self._keys, header.cells, strict=True):
            if key and key in first:
                cause = f"{first[key]!r} and {cell!r} are both the column {key!r}; rename one"
                raise InputError(f"{path}, line {header.line}: {cause}")
            first[key] = cell

    def __iter__(self) -> Iterator[Row]:
        rows = self._rows()
        last = next(rows, None)
        if last is None:
            return
        for row in rows:
            yield last
            last = row
        # Total is also a company, but an agent or an order has more words than its name.
        words = [cell for cell in last.cells.values() if not readings(cell)]
        if not (len(words) == 1 and column_key(words[0]) in TOTALS):
            yield last

    def _rows(self) -> Iterator[Row]:
        keys, header = self._keys, self._header.cells
        width, gaps = len(keys), "" in keys
        records = self._source.records(self._header.line)
        next(records, None)
        started = False
        for line, cells in records:
            whole = "".join(cells)
            plain = self._delimiter and whole.isascii() and "'" not in whole
            pairs = zip(keys, map(str.strip if plain else clean, cells), strict=False)
            values = {key: cell for key, cell in pairs if cell}
            if whole.startswith(_ASIDES) and not any(map(readings, values.values())):
                continue
            if gaps or len(cells) > width:
                self._check_width(line, cells)
                values.pop("", None)
            if not values or cells == header or (len(values) == 1 and whole.startswith(_ASIDES)):
                continue
            if not started:
                if is_units(cells, header):
                    self._percent.update(key for key, unit in values.items() if "%" in unit)
                    continue
                if list(map(column_key, cells)) == self._names:
                    continue
                started = True
            yield Row(line, values)

    def _check_width(self, line: int, cells: list[str]) -> None:
        """In text, a cell past the last column means that a delimiter has shifted the others."""
        if self._delimiter and (extra := [cell for cell in cells[self._end :] if cell.strip()]):
            raise InputError(
                f"{self.path}, line {line}: {extra[0][:40]!r} is beyond the header's last column; "
                f"name its column, or put quotes around the cell that has {self._delimiter!r} in it"
            )

    @cached_property
    def _end(self) -> int:
        return max((i + 1 for i, name in enumerate(self._names) if name), default=0)

    def number(self, row: Row, column: str) -> Decimal:
        """A cell as a finite number, read by the file's own convention."""
        cell = row.cells.get(column, "")
        found = simple(cell)
        if found and (
            found["mark"] is None
            or (self._decimal is None and found["doubt"] is None)
            or found["mark"] == (self._decimal or self._mark(column, cell))
        ):
            number = Decimal(cell.replace(",", "."))
        else:
            number = self._read(cell, row.line, column)
        if column in self._percent and not cell.endswith(("%", "％")):
            return percent(number)
        return number

    def _read(self, cell: str, line: int, column: str) -> Decimal:
        values = readings(cell)
        if self._decimal in values:
            return values[self._decimal]
        if not values:
            cause = f"{cell[:40]!r} is not a finite number" if cell else "is blank"
            if re.fullmatch(r"[-0-9., ]{1,30}[^\W\d][^\d]{0,12}", cell):
                cause += "; a unit belongs in the header, as in `Volume (MWh)`"
        elif self._decimal:
            cause = f"{cell!r} is not a number if `decimal` is {self._decimal!r}"
        elif len(set(values.values())) == 1:
            return next(iter(values.values()))
        elif mark := self._mark(column, cell):
            return values[mark]
        else:
            low, high = sorted(values.values(), key=abs)
            cause = (
                f"{cell!r} may be {low} or {high}, and the other numbers do not settle whether "
                f"the decimal mark is '.' or ','; {_remedy('decimal')}"
            )
        raise InputError(f"{self.path}, line {line}, {column}: {cause}")

    def _mark(self, column: str, cell: str) -> Mark | None:
        """The decimal mark that the column's other numbers show, or else the whole table's."""
        if isinstance(cell, Stored):
            return "."
        marks = self._shown_marks(column)
        if not marks and self._is_csv and (self._delimiter == "," or "." in cell):
            return "."
        return next(iter(marks)) if len(marks) == 1 else None

    def _shown_marks(self, column: str) -> set[Mark]:
        return self._evidence.get(column) or set().union(*self._evidence.values())

    @cached_property
    def _is_csv(self) -> bool:
        """Where commas part the cells, the mark is a point unless the numbers say otherwise."""
        return self._delimiter == "," or (self._delimiter is not None and len(self._keys) == 1)

    @cached_property
    def _evidence(self) -> dict[str, set[Mark]]:
        """By column, the marks of the numbers that can be read in one way only."""
        evidence: dict[str, set[Mark]] = {}
        for count, row in enumerate(self._rows()):
            if count >= _EVIDENCE_ROWS and (evidence or self._is_csv):
                break
            for column, cell in row.cells.items():
                if column in self._text or not ("." in cell or "," in cell):
                    continue
                if len(values := readings(cell)) == 1:
                    evidence.setdefault(column, set()).update(values)
        return evidence


def read_table(
    path: Path,
    required: Collection[str],
    options: TableOptions | None = None,
    text: Collection[str] = (),
) -> Table:
    """Open a table whose header has the `required` columns. `text` columns hold no numbers."""
    options = options or TableOptions()
    source, header = open_table(path, required, options, find_header)
    return Table(path, source, header, required, text, options.decimal)


def open_table(
    path: Path, required: Collection[str], options: TableOptions, find: HeaderFinder
) -> tuple[_Source, RawRow]:
    """A file's rows, and the header that `find` picks from among the first."""
    source: _Source
    with opened(path, MAX_TABLE_BYTES) as file:
        magic = file.read(4)
        if magic == _OLE:
            cause = "is an old xls workbook, or has a password; save it as plain xlsx or CSV"
            raise InputError(f"{path}: {cause}")
        check_shape(path, file)
        if magic == ZIP:
            from gridparley.tables.workbooks import open_sheet

            remedy = _remedy("sheet")
            source, header = open_sheet(
                path, MAX_TABLE_BYTES, required, options.sheet, remedy, find
            )
        else:
            encoding = find_encoding(path, file, options.encoding, _remedy("encoding"))
            source, header = open_delimited(path, encoding, required, find)
    if header is None:
        raise InputError(f"{path}: is empty, or has no header near its top")
    if header.missing:
        raise InputError(f"{path}, line {header.record.line}: {_lacking(header)}")
    return source, header.record


def _lacking(header: Header) -> str:
    cells = [repr(cell.strip()[:40]) for cell in header.record.cells if cell.strip()]
    found = ", ".join(cells[:12]) + (", …" if len(cells) > 12 else "")
    return f"no column {' or '.join(map(repr, header.missing))}; the header has {found}"
