"""Rows of a text table: CSV, TSV and their kin."""

import csv
import io
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.tables.headers import HEAD_ROWS, Header, HeaderFinder, RawRow

# In a table of one column all of them fit. The tab is first, as it leaves 1,5 in one piece.
_DELIMITERS = "\t;,|，"
_HEAD_CHARACTERS = 1 << 20


@dataclass(frozen=True)
class Delimited:
    """A text file whose cells are parted by one character."""

    path: Path
    encoding: str
    delimiter: str

    def records(self, first: int) -> Iterator[tuple[int, list[str]]]:
        """The rows from line `first` on, one at a time."""
        line = first
        try:
            with self.path.open(encoding=self.encoding, newline="") as file:
                lines = (
                    _without_stray_quotes(text, self.delimiter)
                    for text in islice(file, first - 1, None)
                )
                # Strict, or a stray quote would silently swallow the rows below it.
                rows = csv.reader(
                    lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
                )
                for cells in rows:
                    yield line, cells
                    line = first + rows.line_num
        except csv.Error as error:
            cause = 'a quote (") is not closed at the end of its cell'
            if "limit" in str(error):
                cause = f"a cell has over {csv.field_size_limit():,} characters, or {cause}"
            raise InputError(f"{self.path}, line {line}: {cause}") from None
        except (OSError, UnicodeError) as error:
            raise InputError(f"{self.path}, line {line}: cannot be read: {error}") from None

    def above(self, line: int) -> str:
        """The text above a line."""
        with self.path.open(encoding=self.encoding, newline="") as file:
            return "".join(islice(file, line - 1))


def _without_stray_quotes(line: str, delimiter: str) -> str:
    """A comment's quotes follow no rule of CSV."""
    if line[:1] == "#" and '"' in line:
        try:
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return line.replace('"', "")
    return line


def _head(text: str, delimiter: str) -> Iterator[RawRow]:
    lines = io.StringIO(text, newline="")
    unquoted = (_without_stray_quotes(line, delimiter) for line in lines)
    rows = csv.reader(unquoted, delimiter=delimiter, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):  # reported when the rows are read
        for cells in islice(rows, HEAD_ROWS):
            yield RawRow(line, cells)
            line = rows.line_num + 1


def open_delimited(
    path: Path, encoding: str, required: Collection[str], find: HeaderFinder
) -> tuple[Delimited, Header | None]:
    """Take the delimiter under which a header fits best."""
    with path.open(encoding=encoding, newline="") as file:
        text = file.read(_HEAD_CHARACTERS)
    found = [
        (Delimited(path, encoding, delimiter), header)
        for delimiter in _DELIMITERS
        if (delimiter == "\t" or delimiter in text)
        and (header := find(_head(text, delimiter), required))
    ]
    if not found:
        return Delimited(path, encoding, ","), None
    return max(found, key=lambda pair: (pair[1].fit, -pair[1].record.line, len(pair[1].record[1])))
