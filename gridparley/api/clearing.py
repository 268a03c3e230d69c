"""Clear a book of orders, on the code that the markets use."""

from collections.abc import Iterable, Mapping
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
from gridparley.tables.reader import TableOptions, read_table

Curves = Literal["offered", "matched"]
Zone = Literal["ES", "PT"]


def clear(
    book: str | PathLike[str] | Iterable[Mapping[str, object]],
    rule: Rule = "uniform",
    *,
    price: PricePick | None = None,
    rows: Curves | None = None,
    zone: Zone | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> ClearedBook:
    """Clear a table of orders, an OMIE curve file, or mappings with a table's columns as keys.

    Under `uniform`, `price` picks from a range of clearing prices (default `low`). `rows` (default
    `offered`) and `zone` choose among an OMIE file's curves. The last three options settle what a
    file leaves ambiguous. Raises InputError, which lists the faults.
    """
    _check_choice("rule", rule, get_args(Rule))
    _check_choice("price", price or "low", get_args(PricePick))
    _check_choice("rows", rows or "offered", get_args(Curves))
    _check_choice("zone", zone or "ES", get_args(Zone))
    if price and rule != "uniform":
        raise InputError(f"price: only the rule 'uniform' has a price to pick, not {rule!r}")
    try:
        options = TableOptions(encoding=encoding, decimal=decimal, sheet=sheet)
    except ValidationError as error:
        raise InputError(
            *(
                f"{e['loc'][0]}: {e['input']!r} {e['msg'].removeprefix('Value error, ')}"
                for e in error.errors()
            )
        ) from None
    with localcontext(ARITHMETIC):
        return clear_periods(_read(book, options, rows, zone), rule, price or "low")


def _check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option}: {value!r} is unknown; {suggest(str(value), choices)}")


def _read(
    book: str | PathLike[str] | Iterable[Mapping[str, object]],
    options: TableOptions,
    rows: Curves | None,
    zone: Zone | None,
) -> dict[int, books.Book]:
    if not isinstance(book, str | PathLike):
        reader = books.BookReader(books.Records(book), books.Records.place)
    else:
        path = Path(book)
        try:
            table = read_table(path, books.COLUMNS, options, books.TEXT_COLUMNS)
        except InputError:
            if (curves := omie.open_curves(path, options)) is None:
                raise
            return omie.CurveReader(curves, rows == "matched", zone).read()
        reader = books.BookReader(table, f"{path}, line")
    if rows or zone:
        raise InputError(f"{'rows' if rows else 'zone'}: applies only to an OMIE curve file")
    return reader.read()
