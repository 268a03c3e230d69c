"""Order books as users keep them: a table of orders, or the same rows from Python."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Protocol

from gridparley.base.errors import InputError, suggest
from gridparley.markets.clearing.orders import Order, Side, Withdrawal
from gridparley.markets.clearing.periods import BookPeriod, PeriodBook
from gridparley.markets.clearing.rounding import Rounding, rounding_of
from gridparley.markets.numbers import LIMIT, RESOLUTION, fix
from gridparley.tables.book_periods import Peeked, PeriodColumns, Slot, Unreadable
from gridparley.tables.partings import Partings
from gridparley.tables.reader import Row, column_key
from gridparley.tables.stamps import DateOrder

COLUMNS = ("id", "side", "price", "volume")
TEXT_COLUMNS = ("id", "side", "action", "zone", "block")
MAX_PROBLEMS = 20

_SIDES: dict[str, Side] = {"buy": "buy", "sell": "sell"}
_ACTIONS = ("place", "cancel")
_MOST_REMEMBERED = 100_000


class Rows(Protocol):
    """What a book needs of a table."""

    def __iter__(self) -> Iterator[Row]: ...

    def number(self, row: Row, column: str) -> Decimal: ...


def is_blank(value: object) -> bool:
    """pandas marks a blank with NaN, which alone differs from itself, or with NaT or NA."""
    if isinstance(value, float):
        return value != value
    return value is None or type(value).__name__ in ("NaTType", "NAType")


class Records:
    """Rows given in Python, as `DataFrame.to_dict("records")` gives them."""

    def __init__(self, records: Iterable[Mapping[str, object]], name: str = "orders") -> None:
        self.place = f"{name}, row"
        self._records = list(records)

    def __iter__(self) -> Iterator[Row]:
        for index, record in enumerate(self._records, 1):
            if not isinstance(record, Mapping):
                raise InputError(f"{self.place} {index}: expected a mapping of columns to values")
            cells = {
                column_key(str(key)): str(value).strip()
                for key, value in record.items()
                if not is_blank(value)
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


class CellReader:
    """Checks the cells of a book or of its links. `place` leads each error."""

    def __init__(self, rows: Rows, place: str) -> None:
        self.rows = rows
        self.place = place
        self.warnings: list[str] = []
        # Large books repeat their numbers: read each once, and keep one copy.
        self._numbers: dict[tuple[str, str], Decimal] = {}
        self._volumes: dict[tuple[str, str], tuple[Decimal, Rounding | None]] = {}

    def take(self, rows: Iterable[Row], add: Callable[[Row], None]) -> list[str]:
        """Pass each row to `add`, and gather the faults that it raises."""
        problems: list[str] = []
        for row in rows:
            try:
                add(row)
            except InputError as error:
                problems += error.problems
                if isinstance(error, Unreadable):
                    break
                if len(problems) >= MAX_PROBLEMS:
                    problems.append(f"{self.place} {row.line}: stopped reading here")
                    break
        return problems

    def fault(self, row: Row, column: str, cause: str) -> InputError:
        return InputError(f"{self.place} {row.line}, {column}: {row.cells[column]!r} {cause}")

    def cell(self, row: Row, column: str) -> str:
        try:
            return row.cells[column]
        except KeyError:
            raise InputError(f"{self.place} {row.line}, {column}: the cell is empty") from None

    def number(self, row: Row, column: str) -> Decimal:
        key = column, self.cell(row, column)
        if (number := self._numbers.get(key)) is None:
            number = self._written_and_read(row, column)[1]
            if len(self._numbers) < _MOST_REMEMBERED:
                self._numbers[key] = number
        return number

    def quantity(self, row: Row, column: str) -> tuple[Decimal, Rounding | None]:
        """A number of either sign, and how it was rounded, if it was."""
        key = column, self.cell(row, column)
        if (found := self._volumes.get(key)) is None:
            written, read = self._written_and_read(row, column)
            found = read, rounding_of(written, read) if len(key[1]) > 6 else None
            if len(self._volumes) < _MOST_REMEMBERED:
                self._volumes[key] = found
        return found

    def volume(self, row: Row, column: str) -> tuple[Decimal, Rounding | None]:
        found = self.quantity(row, column)
        if found[0] < 0:
            raise self.fault(row, column, "is negative; the side says who buys and who sells")
        return found

    def whole(self, row: Row, column: str) -> int:
        number = self.number(row, column)
        if number < 0 or number % 1:
            raise self.fault(row, column, "is not a whole number of 0 or more")
        return int(number)

    def _written_and_read(self, row: Row, column: str) -> tuple[Decimal, Decimal]:
        number = self.rows.number(row, column)
        if number.copy_abs() >= LIMIT:
            raise self.fault(row, column, f"is too large; numbers must be below {LIMIT:,}")
        rounded = fix(number)
        if number and not rounded:
            raise self.fault(row, column, f"is smaller than the resolution, {RESOLUTION}")
        return number, rounded


class BookReader(CellReader):
    """Checks rows and sorts them into one book per period."""

    def __init__(self, rows: Rows, place: str, dates: DateOrder | None = None) -> None:
        super().__init__(rows, place)
        self._peeked = Peeked(rows)
        self.periods = PeriodColumns(self._peeked, place, {*COLUMNS, *TEXT_COLUMNS}, dates)
        self.warnings = self.periods.warnings
        self._books: dict[Slot, PeriodBook] = defaultdict(PeriodBook)
        self._ids: dict[Slot, set[str]] = defaultdict(set)
        self._by_cells: dict[tuple[str | None, ...], tuple[Slot, PeriodBook, set[str]]] = {}
        self._blank: dict[int, int] = {}  # by part of a slot: the first line that leaves it out
        self._first: Slot | None = None
        self._columns = set(COLUMNS)  # those seen so far
        self._stand_ins: list[str] = []
        self._partings = Partings(place)

    def read(self) -> dict[BookPeriod, PeriodBook]:
        """The books, in order of time. Raises InputError with the rows' faults."""
        problems = self.take(self._peeked.once(), self._add)
        for part, line in self._blank.items():
            if len({slot[part] for slot in self._books}) > 1:
                found = (self.periods.date, self.periods.time, None)[part]
                column = found.columns[0] if found else self.periods.number
                cause = "the cell is empty, but the book has several periods"
                problems.append(f"{self.place} {line}, {column}: {cause}")
        faults, warnings = self._partings.findings()
        if problems or faults:
            raise InputError(*faults, *problems)
        self.warnings += warnings
        return {name: self._books[slot] for slot, name in self.periods.name(self._books).items()}

    def _add(self, row: Row) -> None:
        cells = row.cells
        if not self._columns.issuperset(cells):
            self._note_columns(row, [column for column in cells if column not in self._columns])
        action = cells.get("action", "place").lower()
        if action not in _ACTIONS:
            raise self.fault(row, "action", f"is not an action; {suggest(action, _ACTIONS)}")
        name = self.cell(row, "id")
        if action == "cancel":
            self.withdraw(row, name)
            return
        key = tuple(map(cells.get, self.periods.columns))
        if (found := self._by_cells.get(key)) is None:
            slot = self._slot(row)
            found = self._by_cells[key] = slot, self._books[slot], self._ids[slot]
        slot, book, ids = found
        for column in self._stand_ins:
            if column in cells:
                self.periods.check_stand_in(row, column, slot)
        if self._partings.lines:
            self._partings.note((slot, cells.get("zone")), cells)
        name = self.place_order(row, name, book, ids)
        side = self.cell(row, "side").lower()
        if side not in _SIDES:
            raise self.fault(row, "side", f"is not a side; {suggest(side, _SIDES)}")
        price = self.number(row, "price")
        volume, rounding = self.volume(row, "volume")
        if volume:
            book.rows.append(Order(name, _SIDES[side], price, volume))
            if rounding:
                book.rounded[name] = rounding

    def _note_columns(self, row: Row, columns: list[str]) -> None:
        """These columns are filled for the first time."""
        self._columns.update(columns)
        self._stand_ins += self.periods.stand_ins(columns)
        self._partings.watch(self.periods.spare(columns), row.line)
        for column in columns:
            self.unused(row, column)

    def unused(self, row: Row, column: str) -> None:
        """Warn of a column that another rule would heed."""
        if column in ("zone", "block"):
            cause = f"the column {column!r} is ignored; only the rule 'spot' heeds it"
            self.warnings.append(f"{self.place} {row.line}: {cause}")

    def place_order(self, row: Row, name: str, book: PeriodBook, ids: set[str]) -> str:
        """Take an order's id, and give the name by which its book knows it."""
        if name in ids:
            raise self.fault(row, "id", "is already the id of an order in its period")
        ids.add(name)
        return name

    def withdraw(self, row: Row, name: str) -> None:
        """Cancel an order that an earlier row places."""
        self._books[self._slot_of(row, name)].rows.append(Withdrawal(name))

    def _slot(self, row: Row) -> Slot:
        """An empty cell is filled in. `read` checks that there was no choice."""
        slot = self.periods.read(row, self.whole)
        self._first = self._first or self.periods.first(self.whole)
        for part, (own, first) in enumerate(zip(slot, self._first, strict=True)):
            if own is None and first is not None:
                self._blank.setdefault(part, row.line)
        return self.periods.filled(slot, self._first)

    def _slot_of(self, row: Row, name: str) -> Slot:
        """The period of the order that a row cancels. The row may leave it out."""
        key = tuple(map(row.cells.get, self.periods.columns))
        slots: Iterable[Slot] = self._ids
        if None not in key and key in self._by_cells:
            slots = [self._by_cells[key][0]]
        elif any(key):
            said = self.periods.read(row, self.whole)
            slots = [slot for slot in slots if self.periods.filled(said, slot) == slot]
        found = [slot for slot in slots if name in self._ids[slot]]
        if not found:
            raise self.fault(row, "id", "is cancelled, but no earlier row places it")
        if len(found) > 1:
            raise self.fault(row, "id", "is an order in several periods; fill in the period")
        return found[0]
