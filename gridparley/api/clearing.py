"""Clear a book of orders, on the code that the markets use."""

from collections.abc import Collection, Iterable, Mapping
from decimal import localcontext
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

from pydantic import ValidationError

from gridparley.base.errors import InputError, suggest
from gridparley.markets.clearing.auctions import PricePick
from gridparley.markets.clearing.periods import ClearedBook, Rule, clear_periods
from gridparley.markets.numbers import ARITHMETIC
from gridparley.tables import books, omie
from gridparley.tables.limits import check_memory
from gridparley.tables.reader import TableOptions, read_table
from gridparley.tables.stamps import DateOrder

Curves = Literal["offered", "matched"]
Zone = Literal["ES", "PT"]
TableSource = str | PathLike[str] | Iterable[Mapping[str, object]]

SPOT = "spot"
# The least memory that a row takes from reading to result, as measured.
_ROW_BYTES, _SPOT_ROW_BYTES = 330, 700


def clear(
    book: TableSource,
    rule: Rule | Literal["spot"] = "uniform",
    *,
    links: TableSource | None = None,
    price: PricePick | None = None,
    rows: Curves | None = None,
    zone: Zone | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    dates: DateOrder | None = None,
) -> ClearedBook:
    """Clear a table of orders, an OMIE curve file, or mappings with a table's columns as keys.

    Under `uniform`, `price` picks from a range of clearing prices (default `low`). `rows` (default
    `offered`) and `zone` choose among an OMIE file's curves. The last four options settle what a
    file leaves ambiguous. Raises InputError, which lists the faults.
    """
    _check_choice("rule", rule, (*get_args(Rule), SPOT))
    _check_choice("price", price or "low", get_args(PricePick))
    _check_choice("rows", rows or "offered", get_args(Curves))
    _check_choice("zone", zone or "ES", get_args(Zone))
    _check_choice("dates", dates or "day-first", get_args(DateOrder))
    if price and rule != "uniform":
        raise InputError(f"price: only the rule 'uniform' has a price to pick, not {rule!r}")
    if links is not None and rule != SPOT:
        raise InputError(f"links: only the rule 'spot' joins zones, not {rule!r}")
    try:
        options = TableOptions(encoding=encoding, decimal=decimal, sheet=sheet, dates=dates)
    except ValidationError as error:
        raise InputError(
            *(
                f"{e['loc'][0]}: {e['input']!r} {e['msg'].removeprefix('Value error, ')}"
                for e in error.errors()
            )
        ) from None
    with localcontext(ARITHMETIC):
        reader = _reader(book, rule == SPOT, options, rows, zone)
        if rule == "spot":
            cleared = _clear_spot(reader, links, options)
        else:
            cleared = clear_periods(reader.read(), rule, price or "low")
    return cleared._replace(warnings=[*reader.warnings, *cleared.warnings])


def _check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option}: {value!r} is unknown; {suggest(str(value), choices)}")


def _open(
    source: TableSource,
    name: str,
    columns: Collection[str],
    text: Collection[str],
    options: TableOptions,
) -> tuple[books.Rows, str]:
    """A table's rows, and what leads an error in one of them."""
    if isinstance(source, str | PathLike):
        return read_table(Path(source), columns, options, text), f"{Path(source)}, line"
    if not isinstance(source, Iterable):
        raise InputError(f"{name}: give a file, a data frame or a list of dictionaries")
    records = books.Records(source, name)
    return records, records.place


def _reader(
    book: TableSource, zonal: bool, options: TableOptions, rows: Curves | None, zone: Zone | None
) -> books.BookReader | omie.CurveReader:
    if isinstance(book, str | PathLike):
        check_memory(Path(book), _SPOT_ROW_BYTES if zonal else _ROW_BYTES)
    try:
        opened = _open(book, "orders", books.COLUMNS, books.TEXT_COLUMNS, options)
    except InputError:
        if not (
            isinstance(book, str | PathLike) and (curves := omie.open_curves(Path(book), options))
        ):
            raise
        return omie.CurveReader(curves, rows == "matched", zone)
    if rows or zone:
        raise InputError(f"{'rows' if rows else 'zone'}: applies only to an OMIE curve file")
    if not zonal:
        return books.BookReader(*opened, options.dates)
    from gridparley.tables.zonal_books import ZonalBookReader

    return ZonalBookReader(*opened, options.dates)


def _clear_spot(
    reader: books.BookReader | omie.CurveReader, links: TableSource | None, options: TableOptions
) -> ClearedBook:
    from gridparley.markets.clearing.zonal import Links, clear_zonal
    from gridparley.markets.coupling.terms import ClearingError
    from gridparley.tables.zonal_books import LINK_COLUMNS, LinkReader, ZonalBookReader

    if not isinstance(reader, ZonalBookReader):
        raise InputError("rule: an OMIE curve file has no links or blocks; clear it as 'uniform'")
    periods = reader.read()
    joined: Links = {}
    if links is not None:
        # The sheet of links is known by its columns, so one workbook may hold both tables.
        own = options.model_copy(update={"sheet": None})
        opened = _open(links, "links", LINK_COLUMNS, ("from", "to"), own)
        link_reader = LinkReader(*opened, options.dates or reader.periods.order, reader.zones)
        joined = link_reader.read(periods)
        reader.warnings += link_reader.warnings
    try:
        return clear_zonal(periods, joined)
    except ClearingError as error:
        raise InputError(f"{reader.place.rpartition(',')[0]}: {error}") from None
