"""Rows of an xlsx workbook, as its cells show them."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import column_index_from_string, get_column_letter

from gridparley.base.errors import InputError, suggest
from gridparley.tables.decoding import MB
from gridparley.tables.headers import HEAD_ROWS, Header, HeaderFinder, RawRow
from gridparley.tables.numerals import Stored, readings

_LAST_ROW = 1_048_576  # Excel's own
_MERGED = re.compile(rb"mergeCell ref=[\"']([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})[\"']")
_LITERALS = re.compile(r'"[^"]*"|\\.')


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a broken file
        cause = f"is damaged, or not an xlsx workbook ({error}); save it again as xlsx or CSV"
        raise InputError(f"{path}: {cause}") from None


@contextmanager
def _workbook(path: Path, *, results: bool) -> Iterator[Any]:
    # From a file object, since openpyxl would judge a path by its extension.
    with _damage_reported(path), path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things we skip
            book = load_workbook(file, read_only=True, data_only=results, keep_links=False)
        with closing(book):
            yield book


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    rows = islice(sheet.iter_rows(), _LAST_ROW)
    while True:
        with warnings.catch_warnings(action="ignore"):
            batch = list(islice(rows, HEAD_ROWS))
        if not batch:
            return
        yield from batch


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, int | float):
        return str(value)
    # Excel keeps 15 digits; the rest is binary noise, as in 0.1 + 0.2.
    digits = str(value) if isinstance(value, int) else f"{value:.15g}"
    style = cell.number_format
    if "%" in style and "%" in _LITERALS.sub("", style):
        return Stored(f"{Decimal(f'{value * 100:.15g}'):f}%")
    return Stored(digits)


def _merged_down(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """For each row, the (column, last row) of the cells that are merged down from it."""
    merged: dict[int, list[tuple[int, int]]] = {}
    # openpyxl's streaming mode leaves merges out, and they come last in the sheet's XML.
    with sheet._get_source() as source:
        tail = b""
        while chunk := source.read(1 << 20):
            for letters, first, last in _MERGED.findall(tail + chunk):
                column = column_index_from_string(letters.decode()) - 1
                merged.setdefault(int(first), []).append((column, int(last)))
            tail = chunk[-64:]
    return merged


def _filled(sheet: Any, records: Iterator[RawRow]) -> Iterator[RawRow]:
    """Give a cell that is merged over several rows to each of them."""
    merged = _merged_down(sheet)
    spans: dict[int, tuple[int, str]] = {}
    for line, cells in records:
        for column, last in merged.get(line, ()):
            if column < len(cells):
                spans[column] = last, cells[column]
        for column, (last, text) in list(spans.items()):
            if line > last:
                del spans[column]
            elif any(cells):
                cells.extend([""] * (column + 1 - len(cells)))
                cells[column] = text
        yield RawRow(line, cells)


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, read as rows of text."""

    path: Path
    name: str

    def records(self, first: int) -> Iterator[tuple[int, list[str]]]:
        """The rows from row `first` on, one at a time."""
        with _workbook(self.path, results=False) as book:
            sheet = book[self.name]
            yield from islice(_filled(sheet, self._computed(sheet, first)), first - 1, None)

    def above(self, line: int) -> str:
        """The text above a row."""
        with _workbook(self.path, results=True) as book:
            rows = islice(_rows(book[self.name]), line - 1)
            return "\n".join(",".join(map(_shown, row)) for row in rows)

    def _computed(self, sheet: Any, first: int) -> Iterator[RawRow]:
        """Put in each formula's saved result. openpyxl gives one or the other, never both."""
        with ExitStack() as stack:
            results = None
            for line, row in enumerate(_rows(sheet), 1):
                cells = [_shown(cell) for cell in row]
                formulas = [i for i, cell in enumerate(row) if cell.data_type == "f"]
                if formulas and results is None:
                    book = stack.enter_context(_workbook(self.path, results=True))
                    results = islice(_rows(book[self.name]), line - 1, None)
                saved = next(results) if results else ()
                for i in formulas:
                    if saved[i].value is None and saved[i].data_type == "n" and line >= first:
                        raise InputError(
                            f"{self.path}, cell {get_column_letter(i + 1)}{line}: the formula has "
                            "no saved result; open the workbook in a spreadsheet and save it"
                        )
                    cells[i] = _shown(saved[i])
                yield RawRow(line, cells)


def open_sheet(
    path: Path,
    limit: int,
    required: Collection[str],
    name: str | None,
    remedy: str,
    find: HeaderFinder,
) -> tuple[Sheet, Header | None]:
    """Take the sheet called `name`, or else the one visible sheet that has the columns."""
    with _damage_reported(path), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(f"{path}: unpacks to {size / MB:,.1f} MB; the limit is {limit // MB} MB")
    found = []
    with _workbook(path, results=True) as book:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if name is not None:
            sheets = [sheet for sheet in book.worksheets if sheet.title.lower() == name.lower()]
            if not sheets:
                titles = (sheet.title for sheet in book.worksheets)
                raise InputError(f"{path}: has no sheet {name!r}; {suggest(name, titles)}")
        for sheet in sheets:
            rows = enumerate(islice(_rows(sheet), HEAD_ROWS), 1)
            head = list(_filled(sheet, (RawRow(n, list(map(_shown, row))) for n, row in rows)))
            if header := find(head, required):
                # Notes and blank templates have no numbers.
                below = head[header.record.line :]
                numbers = any(readings(cell.strip()) for row in below for cell in row.cells)
                found.append(((-len(header.missing), numbers), Sheet(path, sheet.title), header))
    if not found:
        return Sheet(path, ""), None
    best, sheet, header = max(found, key=lambda entry: entry[0])
    rivals = [repr(sheet.name) for fit, sheet, _ in found if fit == best]
    if len(rivals) > 1 and not header.missing:
        raise InputError(f"{path}: the sheets {' and '.join(rivals)} each hold a table; {remedy}")
    return sheet, header
