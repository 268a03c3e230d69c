"""Limits on a table's shape, checked on its bytes before any row is made of them.

A file within the limit on size can still cost gigabytes: one line of commas is a list of a hundred
million cells, and a workbook of 100 kB can unpack to millions of styles. Counting takes a moment.
"""

import re
import resource
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from gridparley.base.errors import InputError
from gridparley.tables.decoding import MB, opened

MAX_TABLE_BYTES = 250 * MB
MAX_LINES = 10_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 100_000
MAX_LINE_BYTES = 4 * MB
MAX_SHEET_COLUMNS = 16_384  # Excel's own
MAX_SHEETS = 1_000
MAX_TEXTS = 1_500_000  # a workbook's different texts, which are all held in memory
MAX_TAGS = 300_000  # of a workbook's part that is parsed in one piece, such as its styles

ZIP = b"PK\x03\x04"

_CHUNK = 1 << 20
_DELIMITERS = (b",", b";", b"\t", b"|", "，".encode())
_SHEET = re.compile(r"worksheets/[^/]+\.xml$")
_WHOLE = re.compile(r"(?:styles|workbook|\[Content_Types\]|core|custom)\.xml$|\.rels$")
_RESERVE = 200 * MB  # for the interpreter and its libraries


def check_shape(path: Path, file: IO[bytes]) -> None:
    """Raises InputError if the open table is past a limit."""
    file.seek(0)
    if file.read(4) == ZIP:
        _check_workbook(path, file)
    else:
        _check_text(path, file)
    file.seek(0)


def count_rows(path: Path) -> int:
    """About how many rows a table has. For a workbook, those of its smallest sheet with any."""
    with opened(path, MAX_TABLE_BYTES) as file:
        if file.read(4) != ZIP:
            return sum(map(_line_ends, _chunks(file)))
        sheets = (part for name, part in _parts(file) if _SHEET.search(name))
        rows = [sum(chunk.count(b"</c></row>") for chunk in _chunks(part)) for part in sheets]
        return min(filter(None, rows), default=0)


def is_workbook(path: Path) -> bool:
    """Whether the table is one, whatever its name."""
    with opened(path, MAX_TABLE_BYTES) as file:
        return file.read(4) == ZIP


def check_memory(path: Path, row_bytes: int) -> None:
    """Under a cap on memory, refuse at once a table whose rows cannot all be held."""
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        rows = count_rows(path)
        require_memory(f"{path}: its {rows:,} rows", rows * row_bytes)


def require_memory(what: str, size: int) -> None:
    """Raises InputError if the process has a cap on memory that so many bytes would pass."""
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY and size and size + _RESERVE > cap:
        raise InputError(
            f"{what} need about {(size + _RESERVE) // MB:,} MB, and this process has a limit of "
            f"{cap // MB:,} MB; make the input smaller, or allow more memory"
        )


def _refuse_over(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{path}: has more than the limit of {limit:,} {what}")


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    # A damaged workbook is reported when it is read.
    with suppress(zipfile.BadZipFile, zlib.error, EOFError):
        while chunk := file.read(_CHUNK):
            yield chunk


def _line_ends(chunk: bytes) -> int:
    return max(chunk.count(b"\n"), chunk.count(b"\r") if b"\r" in chunk else 0)


def _check_text(path: Path, file: IO[bytes]) -> None:
    file.seek(0)
    lines = unbroken = 0
    cells: Counter[bytes] = Counter()
    for number, chunk in enumerate(_chunks(file)):
        ends = _line_ends(chunk)
        lines += ends
        unbroken = 0 if ends else unbroken + len(chunk)
        marks = {mark: chunk.count(mark) for mark in _DELIMITERS if mark in chunk}
        cells.update(marks)
        if not number and max(marks.values(), default=0) >= MAX_COLUMNS:  # where the header is
            long = (line for line in chunk.splitlines() if len(line) >= MAX_COLUMNS)
            widest = max((line.count(mark) + 1 for line in long for mark in marks), default=0)
            _refuse_over(path, widest, MAX_COLUMNS, "columns")
        _refuse_over(path, unbroken, MAX_LINE_BYTES, "bytes in one line")
        _refuse_over(path, lines, MAX_LINES, "lines")
        _refuse_over(path, max(cells.values(), default=0), MAX_CELLS, "cells")


def _parts(file: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    """Nothing for a workbook that is damaged or unpacks too large: its reader says which."""
    with suppress(zipfile.BadZipFile, RuntimeError, ValueError), zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) <= MAX_TABLE_BYTES:
            for member in archive.infolist():
                with archive.open(member) as part:
                    yield member.filename, part


def _check_workbook(path: Path, file: IO[bytes]) -> None:
    sheets = 0
    for name, part in _parts(file):
        count = texts = 0
        if _SHEET.search(name):
            sheets += 1
            _refuse_over(path, sheets, MAX_SHEETS, "sheets")
            _check_sheet(path, part)
        elif name.endswith("sharedStrings.xml"):
            for chunk in _chunks(part):
                count += chunk.count(b"<")  # a plain text takes four tags
                texts += chunk.count(b"<si")
                _refuse_over(path, max(count // 4, texts), MAX_TEXTS, "texts")
        elif _WHOLE.search(name):
            for chunk in _chunks(part):
                count += chunk.count(b"<")
                _refuse_over(path, count, MAX_TAGS, f"entries in its part {name[-40:]!r}")


def _check_sheet(path: Path, part: IO[bytes]) -> None:
    """A row is built whole, and so is all that stands before or after the rows."""
    unbroken = 0  # tags since the last row began
    for chunk in _chunks(part):
        unbroken = 0 if b"<row" in chunk or b":row" in chunk else unbroken + chunk.count(b"<")
        if unbroken > MAX_TAGS:
            raise InputError(
                f"{path}: a sheet has a row with more than the limit of {MAX_SHEET_COLUMNS:,} "
                f"cells, or over {MAX_TAGS:,} merged cells, links and formats"
            )
