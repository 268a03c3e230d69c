"""The one reader of users' tables: agents, profiles, orders and books."""

import csv
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Literal, NamedTuple

from gridparley.markets.terms import Keys
from gridparley.scenarios.errors import InputError


class TableOptions(Keys):
    """Settles what a file leaves ambiguous: a scenario's `[tables]`, or the flags of `clear`."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by column key; blank cells are left out


def column_key(header: str) -> str:
    """`Initial Price (RMB/MWh)` is the column `initial_price`."""
    return "_".join(header.split("(")[0].lower().split())


def read_text(path: Path) -> str:
    """A small text file, such as a scenario, however an editor saved it."""
    try:
        return path.read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[str]

    def __iter__(self) -> Iterator[Row]:
        rows = csv.reader(read_text(self.path).splitlines())
        next(rows)
        for row in rows:
            pairs = zip(self.columns, row, strict=False)
            if cells := {key: cell.strip() for key, cell in pairs if cell.strip()}:
                yield Row(rows.line_num, cells)

    def number(self, row: Row, column: str) -> Decimal:
        """A cell as a finite number, read by the file's own convention."""
        try:
            if (number := Decimal(row.cells[column])).is_finite():
                return number
        except InvalidOperation:
            pass
        place = f"{self.path}, line {row.line}, {column}"
        raise InputError(f"{place}: {row.cells[column]!r} is not a finite number")


def read_table(
    path: Path,
    required: Collection[str],
    options: TableOptions | None = None,
    text: Collection[str] = (),
) -> Table:
    """Open a table whose header has the `required` columns. `text` columns hold no numbers."""
    columns = [column_key(cell) for cell in next(csv.reader(read_text(path).splitlines()), [])]
    if missing := [key for key in required if key not in columns]:
        raise InputError(f"{path}, line 1: no column {missing[0]!r}")
    return Table(path, columns)
