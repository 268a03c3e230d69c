"""The curve files of OMIE, the Iberian day-ahead exchange, in the layouts of 2009 and 2025."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.markets.clearing.orders import Order, Side
from gridparley.markets.clearing.periods import BookPeriod, PeriodBook
from gridparley.tables.book_periods import Unreadable
from gridparley.tables.books import CellReader
from gridparley.tables.reader import Row, Table, TableOptions, read_table

_COLUMNS = ("tipo_oferta", "precio_compra/venta")
_TEXT_COLUMNS = ("fecha", "pais", "unidad", "tipo_oferta", "ofertada", "periodo")

_SIDES: dict[str, Side] = {"C": "buy", "V": "sell"}
_QUARTER = re.compile(r"H([1-9][0-9]?)Q([1-4])", re.IGNORECASE)
_COUPLED = "MI"  # Spain and Portugal as one market


def open_curves(path: Path, options: TableOptions) -> Table | None:
    """The file as a table of curves, or None if it has no such header."""
    # OMIE writes Latin-1, which its one or two accents may not be enough to show.
    for encoding in dict.fromkeys((options.encoding, options.encoding or "cp1252")):
        with suppress(InputError):
            settled = options.model_copy(update={"encoding": encoding})
            return read_table(path, _COLUMNS, settled, _TEXT_COLUMNS)
    return None


class CurveReader(CellReader):
    """Reads the offered rows or the matched ones. The two sets must never be added."""

    def __init__(self, table: Table, matched: bool, zone: str | None) -> None:
        super().__init__(table, f"{table.path}, line")
        self._wanted = "C" if matched else "O"
        self._zone = zone
        self._date: str | None = None
        self._books: dict[int, PeriodBook] = defaultdict(PeriodBook)
        self._zones: dict[int, str] = {}
        self._period_column = _column(table, "hora", "periodo")
        self._volume_column = _column(table, "energ", "potencia")
        self._state_column = _column(table, "ofertada")

    def read(self) -> dict[BookPeriod, PeriodBook]:
        """The books, in order of time. Raises InputError with the rows' faults."""
        if problems := self.take(self.rows, self._add):
            raise InputError(*problems)
        return {BookPeriod(n): self._books[n] for n in sorted(self._books)}

    def _add(self, row: Row) -> None:
        state = self.cell(row, self._state_column).upper()
        if state not in ("O", "C"):
            raise self.fault(row, self._state_column, "is neither O (offered) nor C (matched)")
        zone = row.cells.get("pais", _COUPLED).upper()
        if state != self._wanted or (self._zone and zone not in (_COUPLED, self._zone)):
            return
        side = _SIDES.get(self.cell(row, "tipo_oferta").upper())
        if side is None:
            raise self.fault(row, "tipo_oferta", "is neither C (buy) nor V (sell)")
        period = self._curve_period(row)
        self._check_one_market(row, period, zone)
        price = self.number(row, "precio_compra/venta")
        if volume := self.volume(row, self._volume_column)[0]:
            # Rows have no ids, so the line tells the user which row traded.
            name = f"{row.cells.get('unidad', side)}-{row.line}"
            self._books[period].rows.append(Order(name, side, price, volume))

    def _curve_period(self, row: Row) -> int:
        if found := _QUARTER.fullmatch(self.cell(row, self._period_column)):
            return 4 * (int(found[1]) - 1) + int(found[2])
        return self.whole(row, self._period_column)

    def _check_one_market(self, row: Row, period: int, zone: str) -> None:
        date = row.cells.get("fecha")
        self._date = self._date or date
        if date and date != self._date:
            cause = f"follows {self._date}; give each day a file of its own"
            raise Unreadable(*self.fault(row, "fecha", cause).problems)
        if self._zones.setdefault(period, zone) != zone:
            raise Unreadable(
                f"{self.place} {row.line}, pais: period {period} has separate curves for "
                f"{self._zones[period]} and {zone}; choose one with --zone"
            )


def _column(table: Table, *starts: str) -> str:
    for column in table.columns:
        if column.startswith(starts):
            return column
    names = " or ".join(f"{start.title()}…" for start in starts)
    raise InputError(f"{table.path}: this looks like an OMIE curve file, but has no column {names}")
