"""CSV that is safe to open in a spreadsheet, and that `tables` reads back unchanged."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

# What a spreadsheet takes for a formula. Apostrophes already in front count too, so that
# removing one always gives the original text.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@＝＋－＠])")
_NEGATIVE = re.compile(r"-[0-9]+(?:\.[0-9]+)?")


def _cell(value: object) -> str:
    if type(value) is float or type(value) is int:  # first, for a year has millions
        return str(value)
    if type(value) is Decimal:
        return format(value, "f")
    if type(value) is str and value[:1].isalnum():
        return value
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Decimal):
        return format(value, "f")
    text = str(value)
    if isinstance(value, int | float) or _NEGATIVE.fullmatch(text):
        return text
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(cell: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a text as a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def as_cells(
    columns: Sequence[str], rows: Iterable[Sequence[object] | Mapping[str, object]]
) -> Iterator[list[str]]:
    """The header and each row, as the texts that `write_csv` writes."""
    yield list(map(_cell, columns))
    for row in rows:
        yield list(map(_cell, map(row.get, columns) if isinstance(row, (dict, Mapping)) else row))


def write_csv(
    path: Path, columns: Sequence[str], rows: Iterable[Sequence[object] | Mapping[str, object]]
) -> None:
    """Write a table whole or not at all. A row is a sequence, or a mapping by column."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(as_cells(columns, rows))
    text = buffer.getvalue()
    # Excel needs the mark to see UTF-8, but it trips plain scripts, so ASCII goes without.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig")
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
