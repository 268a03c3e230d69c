"""Order books as users keep them: a table of orders, or the same rows from Python."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from typing import Protocol

from gridparley.base.errors import InputError, suggest
from gridparley.markets.clearing.orders import Order, Side, Withdrawal
from gridparley.markets.numbers import LIMIT, RESOLUTION, fix
from gridparley.tables.reader import Row, column_key

COLUMNS = ("id", "side", "price", "volume")
TEXT_COLUMNS = ("id", "side", "action")
MAX_PROBLEMS = 20

Book = list[Order | Withdrawal]  # one period's rows, in order of arrival

_SIDES: dict[str, Side] = {"buy": "buy", "sell": "sell"}
_ACTIONS = ("place", "cancel")
# Not `time`, which more often says when an order arrived.
_LIKE_PERIOD = ("hour", "hora", "interval", "slot", "day", "date", "时段", "小时")


class Unreadable(InputError):
    """A fault that every later row would repeat."""


class Rows(Protocol):
    """What a book needs of a table."""

    def __iter__(self) -> Iterator[Row]: ...

    def number(self, row: Row, column: str) -> Decimal: ...


class Records:
    """Rows given in Python, as `DataFrame.to_dict("records")` gives them."""

    place = "orders, row"

    def __init__(self, records: Iterable[Mapping[str, object]]) -> None:
        self._records = records

    def __iter__(self) -> Iterator[Row]:
        for index, record in enumerate(self._records, 1):
            if not isinstance(record, Mapping):
                keys = ", ".join(COLUMNS)
                raise InputError(f"{self.place} {index}: expected a mapping with the keys {keys}")
            cells = {
                column_key(str(key)): str(value).strip()
                for key, value in record.items()
                # pandas marks a blank with NaN, which alone differs from itself.
                if value is not None and not (isinstance(value, float) and value != value)
            }
            yield Row(index, {key: cell for key, cell in cells.items() if cell})

    def number(self, row: Row, column: str) -> Decimal:
        try:
            if (number := Decimal(row.cells[column])).is_finite():
                return number
        except InvalidOperation:
            pass
        cell = row.cells[column]
        raise InputError(f"{self.place} {row.line}, {column}: {cell!r} is not a finite number")


class BookReader:
    """Checks rows and sorts them into one book per period. `place` leads each error."""

    def __init__(self, rows: Rows, place: str) -> None:
        self.rows = rows
        self.place = place
        self.books: dict[int, Book] = {}
        self._ids: dict[int, set[str]] = {}
        self._undated = 0  # the first line without a period
        self._stand_ins: dict[str, str] = {}  # the first cell of each column that is like `period`
        # Large books repeat their numbers: read each once, and keep one copy.
        self._numbers: dict[tuple[str, str], Decimal] = {}

    def read(self) -> dict[int, Book]:
        problems: list[str] = []
        for row in self.rows:
            try:
                self.add(row)
            except InputError as error:
                problems += error.problems
                if isinstance(error, Unreadable):
                    break
                if len(problems) >= MAX_PROBLEMS:
                    problems.append(f"{self.place} {row.line}: stopped reading here")
                    break
        if self._undated and len(self.books) > 1:
            cause = "the cell is empty, but the book has several periods"
            problems.append(f"{self.place} {self._undated}, period: {cause}")
        if problems:
            raise InputError(*problems)
        return dict(sorted(self.books.items()))

    def add(self, row: Row) -> None:
        action = row.cells.get("action", "place").lower()
        if action not in _ACTIONS:
            raise self.fault(row, "action", f"is not an action; {suggest(action, _ACTIONS)}")
        name = self.cell(row, "id")
        if action == "cancel":
            self.books[self._period_of(row, name)].append(Withdrawal(name))
            return
        period = self._period(row)
        ids = self._ids.setdefault(period, set())
        if name in ids:
            raise self.fault(row, "id", f"is already the id of an order in period {period}")
        ids.add(name)
        book = self.books.setdefault(period, [])
        side = self.cell(row, "side").lower()
        if side not in _SIDES:
            raise self.fault(row, "side", f"is not a side; {suggest(side, _SIDES)}")
        price, volume = self.number(row, "price"), self.volume(row, "volume")
        if volume:
            book.append(Order(name, _SIDES[side], price, volume))

    def fault(self, row: Row, column: str, cause: str) -> InputError:
        return InputError(f"{self.place} {row.line}, {column}: {row.cells[column]!r} {cause}")

    def cell(self, row: Row, column: str) -> str:
        try:
            return row.cells[column]
        except KeyError:
            raise InputError(f"{self.place} {row.line}, {column}: the cell is empty") from None

    def number(self, row: Row, column: str) -> Decimal:
        text = self.cell(row, column)
        if (known := self._numbers.get((column, text))) is not None:
            return known
        number = self.rows.number(row, column)
        if number.copy_abs() >= LIMIT:
            raise self.fault(row, column, f"is too large; numbers must be below {LIMIT:,}")
        rounded = fix(number)
        if number and not rounded:
            raise self.fault(row, column, f"is smaller than the resolution, {RESOLUTION}")
        if len(self._numbers) < 100_000:
            self._numbers[column, text] = rounded
        return rounded

    def volume(self, row: Row, column: str) -> Decimal:
        volume = self.number(row, column)
        if volume < 0:
            raise self.fault(row, column, "is negative; the side says who buys and who sells")
        return volume

    def whole(self, row: Row, column: str) -> int:
        number = self.number(row, column)
        if number < 0 or number % 1:
            raise self.fault(row, column, "is not a whole number of 0 or more")
        return int(number)

    def _period(self, row: Row) -> int:
        if "period" not in row.cells:
            self._check_undated(row)
            return 1
        return self.whole(row, "period")

    def _check_undated(self, row: Row) -> None:
        self._undated = self._undated or row.line
        for column in filter(_like_period, row.cells):
            if self._stand_ins.setdefault(column, row.cells[column]) != row.cells[column]:
                raise Unreadable(
                    f"{self.place} {row.line}: the column {column!r} would be ignored, and all "
                    "periods cleared as one; call it 'period', or else something unlike that"
                )

    def _period_of(self, row: Row, name: str) -> int:
        """The period of the order that a row cancels. The row may leave it out."""
        periods = [self._period(row)] if "period" in row.cells else self._ids
        found = [period for period in periods if name in self._ids.get(period, ())]
        if not found:
            raise self.fault(row, "id", "is cancelled, but no earlier row places it")
        if len(found) > 1:
            raise self.fault(row, "id", "is an order in several periods; fill in the period")
        return found[0]


@functools.lru_cache(maxsize=1024)
def _like_period(column: str) -> bool:
    word = column.removesuffix("_ending").rpartition("_")[2]
    return word in _LIKE_PERIOD or bool(get_close_matches("period", [word, column], cutoff=0.8))
