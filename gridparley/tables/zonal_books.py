"""Books whose orders lie in zones and form blocks, and the table of links between the zones."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import product

from gridparley.base.errors import InputError
from gridparley.markets.clearing.orders import Order
from gridparley.markets.clearing.periods import BookPeriod, OrderPlace, PeriodBook
from gridparley.markets.clearing.zonal import COUNTERPARTY, BookLink, Links
from gridparley.tables.book_periods import Peeked, PeriodColumns, Slot
from gridparley.tables.books import BookReader, CellReader, Rows
from gridparley.tables.reader import Row
from gridparley.tables.stamps import DateOrder, read_stamp

LINK_COLUMNS = ("from", "to", "forward", "reverse")
ONE_ZONE = "system"  # of a book that names none
MAX_PRICES = 2_000_000  # zones times periods

_When = tuple[str | None, str | int | None, int | None]  # a date, a time and a number


class ZonalBookReader(BookReader):
    """Also reads each order's zone and block. An id may come once in each zone."""

    def __init__(self, rows: Rows, place: str, dates: DateOrder | None = None) -> None:
        super().__init__(rows, place, dates)
        self.zones: dict[str, str] = {}  # the first spelling of each, by its letters
        self._no_zone = 0  # the first line without one
        self._in_several: set[str] = set()
        self._block_rows: list[tuple[PeriodBook, str, int]] = []

    def read(self) -> dict[BookPeriod, PeriodBook]:
        """The books, in order of time. Raises InputError with the rows' faults."""
        books = super().read()
        if self._no_zone and self.zones:
            cause = "the cell is empty, but other orders have a zone"
            raise InputError(f"{self.place} {self._no_zone}, zone: {cause}")
        if len(self.zones) * len(books) > MAX_PRICES:
            raise InputError(
                f"{self.place.rpartition(',')[0]}: {len(self.zones):,} zones in {len(books):,} "
                f"periods make more than the limit of {MAX_PRICES:,} prices"
            )
        self._check_blocks(books)
        return books

    def unused(self, row: Row, column: str) -> None:
        """This rule heeds every column of a book."""

    def place_order(self, row: Row, name: str, book: PeriodBook, ids: set[str]) -> str:
        """Take an order's id, zone and block, and give the name by which its book knows it."""
        if name == COUNTERPARTY:
            raise self.fault(row, "id", "is the other side of every trade; choose another id")
        if written := row.cells.get("zone"):
            zone = self.zones.setdefault(written.casefold(), written)
        else:
            zone, self._no_zone = ONE_ZONE, self._no_zone or row.line
        place = OrderPlace(name, zone, row.cells.get("block"))
        if name in ids and book.places[name].zone != zone:
            self._in_several.add(name)
            name = f"{name}\0{zone}"
        book.places[super().place_order(row, name, book, ids)] = place
        if place.block:
            self._block_rows.append((book, name, row.line))
        return name

    def withdraw(self, row: Row, name: str) -> None:
        """Cancel an order, if its id says which."""
        if name in self._in_several:
            raise self.fault(row, "id", "is an order in several zones; give each its own id")
        super().withdraw(row, name)

    def _check_blocks(self, books: dict[BookPeriod, PeriodBook]) -> None:
        """The rows of a block differ only in period and volume."""
        lines: dict[int, dict[str, int]] = defaultdict(dict)
        for book, name, line in self._block_rows:
            lines[id(book)][name] = line
        first: dict[tuple[str | None, str | None], tuple[int, dict[str, object]]] = {}
        for period, book in books.items():
            for order in book.rows if (own := lines.get(id(book), {})) else ():
                if not isinstance(order, Order) or order.id not in own:
                    continue
                _, zone, block = book.places[order.id]
                terms: dict[str, object] = {"zone": zone, "side": order.side, "price": order.price}
                line, wanted = first.setdefault((period.date, block), (own[order.id], terms))
                for key in (key for key in terms if terms[key] != wanted[key]):
                    raise InputError(
                        f"{self.place} {own[order.id]}, {key}: block {block!r} has {terms[key]} "
                        f"here, but {wanted[key]} in row {line}; a block has one {key}"
                    )


class LinkReader(CellReader):
    """Finds the links of each period. A row holds wherever it leaves date or period blank."""

    def __init__(
        self, rows: Rows, place: str, dates: DateOrder | None, zones: dict[str, str]
    ) -> None:
        super().__init__(rows, place)
        self._peeked = Peeked(rows)
        self._periods = PeriodColumns(self._peeked, place, LINK_COLUMNS, dates)
        self._zones, self._with_orders = dict(zones), set(zones.values())
        self._links: dict[Slot, dict[frozenset[str], BookLink]] = defaultdict(dict)
        self._name = place.rpartition(",")[0]

    def read(self, periods: Collection[BookPeriod]) -> Links:
        """The links of these periods. Raises InputError with the rows' faults."""
        if problems := self.take(self._peeked.once(), self._add):
            raise InputError(*problems)
        if not self._links:
            raise InputError(f"{self._name}: lists no link")
        if periods and not self._with_orders:
            raise InputError(f"{self._name}: the book has no column 'zone' for its links to join")
        stated = self._stated(dated=any(period.date or period.time for period in periods))
        found: dict[BookPeriod, dict[frozenset[str], BookLink]] = {p: {} for p in periods}
        for period, links in found.items():
            for when in _covering(period):
                links |= stated.get(when, {})
        if periods and not any(found.values()):
            raise InputError(f"{self._name}: none of its dates and periods is in the book")
        self._warn(found)
        return {period: list(links.values()) for period, links in found.items()}

    def _add(self, row: Row) -> None:
        start, end = (
            self._zones.setdefault(self.cell(row, side).casefold(), row.cells[side])
            for side in ("from", "to")
        )
        if start == end:
            raise self.fault(row, "to", "is also the zone that the link comes from")
        limits = {way: self.quantity(row, way) for way in ("forward", "reverse")}
        forward, reverse = (limit for limit, _ in limits.values())
        if forward + reverse < 0:
            way = "reverse" if reverse < 0 else "forward"
            raise self.fault(row, way, "is negative, and forces more than the other limit allows")
        if forward == -reverse > 0:
            cause = "a negative `reverse` forces a flow; for a limit, leave out the minus sign"
            self.warnings = self.warnings or [f"{self.place} {row.line}: {cause}"]
        links, pair = self._links[self._periods.read(row, self.whole)], frozenset((start, end))
        if pair in links:
            cause = "one row gives both directions, and parallel lines as their sum"
            raise self.fault(row, "to", f"already has a link with {start!r} at that time; {cause}")
        rounded = {way: rounding for way, (_, rounding) in limits.items() if rounding}
        links[pair] = BookLink(start, end, forward, reverse, rounded)

    def _stated(self, dated: bool) -> dict[_When, dict[frozenset[str], BookLink]]:
        if dated:
            self._periods.require_order()
        elif len({slot.date for slot in self._links} - {None}) > 1:
            raise InputError(f"{self._name}: has several dates, but the book has none")
        stated: dict[_When, dict[frozenset[str], BookLink]] = defaultdict(dict)
        for slot, period in self._periods.name(self._links).items():
            when = period.date if dated else None, _instant(period.time), slot.number
            stated[when] |= self._links[slot]
        return stated

    def _warn(self, found: dict[BookPeriod, dict[frozenset[str], BookLink]]) -> None:
        pairs = {pair for links in found.values() for pair in links}
        joined = set().union(*pairs)
        for zones, what in (
            (joined - self._with_orders, "the book has no order in {}; is that a misspelling?"),
            (self._with_orders - joined, "no link reaches {}, which therefore clears alone"),
        ):
            if zones:
                names = ", ".join(map(repr, sorted(zones)[:10])) + ", …" * (len(zones) > 10)
                self.warnings.append(f"{self._name}: {what.format(names)}")
        for period, links in found.items():
            if missing := pairs - links.keys():
                ends = " and ".join(min(map(sorted, missing)))
                when = " of ".join([f"period {period.number}", *period.labels.values()][:2])
                cause = f"no row joins {ends} in {when}; where a row is missing, nothing flows"
                self.warnings.append(f"{self._name}: {cause}")
                break


def _instant(time: str | None) -> str | int | None:
    """A time with an offset may be written with another."""
    stamp = read_stamp(time) if time else None
    return stamp.instant if stamp and stamp.offset is not None else time


def _covering(period: BookPeriod) -> Iterator[_When]:
    """All that a row of links may say of this period, the most general first."""
    day, _, clock = (period.time or "").rpartition("T")
    times = [None, clock[:8] or None, period.time and period.time[:19], _instant(period.time)]
    every = product([None, period.date or day or None], times, [None, period.number])
    yield from sorted(dict.fromkeys(every), key=lambda when: -when.count(None))
