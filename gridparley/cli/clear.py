"""`gridparley clear`: clear a file of orders."""

import functools
import sys
from collections.abc import Iterator
from json.encoder import encode_basestring as quoted
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridparley.base import jsontext
from gridparley.base.labels import Labels
from gridparley.base.warnings import PREFIX
from gridparley.markets.trades import Trade, labels_of
from gridparley.views.terminal import TRADES_SHOWN, print_figures, print_table, printable

if TYPE_CHECKING:
    from gridparley.markets.clearing.periods import ClearedBook

_TRADES_PER_WRITE = 1000
_PRICES_SHOWN = 10_000
_LEADING = ("date", "time", "period", "zone")


@click.command("clear")
@click.argument("book", type=click.Path(path_type=Path))
@click.option(
    "--rule",
    type=click.Choice(["uniform", "pay-as-bid", "call", "continuous", "spot"]),
    default="uniform",
    show_default=True,
    help="How orders are matched and paid.",
)
@click.option(
    "--links",
    metavar="LINKS",
    type=click.Path(path_type=Path),
    help="Under spot, a table of the links between zones: from, to, forward and reverse.",
)
@click.option(
    "--price",
    type=click.Choice(["low", "mid", "high"]),
    help="Under uniform, which price to take where a range clears the book.  [default: low]",
)
@click.option(
    "--rows",
    type=click.Choice(["offered", "matched"]),
    help="Which rows of an OMIE file to clear.  [default: offered]",
)
@click.option(
    "--zone",
    type=click.Choice(["ES", "PT"]),
    help="Which country's curves to clear where an OMIE file splits the market.",
)
@click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1252 or gb18030.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the orders.")
@click.option(
    "--dates",
    type=click.Choice(["day-first", "month-first"]),
    help="How to read a date such as 01/05/2024.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write all trades to this CSV file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print trades, prices and summary as JSON.")
def command(book: Path, out: Path | None, as_json: bool, **options: Any) -> None:
    """Clear a file of orders.

    BOOK is a table (CSV, TSV or xlsx) with the columns id, side, price and volume, and optionally
    a period, date or time, action, zone and block; or an OMIE curve file.
    """
    from gridparley.api.clearing import clear
    from gridparley.base.errors import InputError
    from gridparley.tables.export import write_csv

    for what, source in (("the book", book), ("the table of links", options["links"])):
        if out and source and out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"{out}: is {what} itself; give --out another file")
    if out and out.suffix.lower() in (".xlsx", ".xls", ".json", ".tsv"):
        raise InputError(f"{out}: --out writes CSV, so end its name in .csv")
    clearing = clear(book, **options)
    for warning in clearing.warnings:
        click.echo(f"{PREFIX}{printable(warning)}", err=True)
    if out:
        labels = list(labels_of(clearing.prices[0])) if clearing.prices else []
        rows = ((*trade, *labels_of(trade).values()) for trade in clearing.trades)
        try:
            write_csv(out, [*Trade._fields, *labels], rows if labels else clearing.trades)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    if as_json:
        # JSON is UTF-8, whatever the terminal's encoding.
        sys.stdout.buffer.writelines(map(str.encode, _json(clearing)))
    else:
        _show(clearing)


def _json(clearing: "ClearedBook") -> Iterator[str]:
    """Some trades at a time, so that a large book's result is never held as text."""
    trades, prices = clearing.trades, clearing.prices
    labelled = bool(prices and labels_of(prices[0]))
    yield '{\n "trades": ['
    for start in range(0, len(trades), _TRADES_PER_WRITE):
        batch = trades[start : start + _TRADES_PER_WRITE]
        ends = [_members(*labels_of(t).items()) for t in batch] if labelled else [""] * len(batch)
        # Spelled out, because this is several times faster than `jsontext`.
        lines = (
            f'\n  {{"period": {period}, "round": {round_}, "buyer": {quoted(buyer)}, '
            f'"seller": {quoted(seller)}, "volume": {volume:f}, "price": {price:f}{end}}}'
            for (period, round_, buyer, seller, volume, price), end in zip(batch, ends, strict=True)
        )
        yield ("," if start else "") + ",".join(lines)
    yield "\n ],"
    for name, rows in {"prices": [price._asdict() for price in prices], **clearing.tables}.items():
        yield f'\n "{name}": {jsontext.dumps(rows)},'
    yield f'\n "summary": {jsontext.dumps(clearing.summary)}\n}}\n'


@functools.lru_cache(maxsize=1024)
def _members(*labels: tuple[str, str | int]) -> str:
    return "".join(f', "{key}": {jsontext.dumps(value)}' for key, value in labels)


def _show(clearing: "ClearedBook") -> None:
    trades, prices, summary = clearing.trades, clearing.prices, clearing.summary
    if not trades:
        cause = "No bid reaches an offer" if summary["orders"] else "The book has no orders"
        click.echo(f"{cause}, so there is no {'trade' if prices else 'price'}.\n")
    _show_rows([t._asdict() for t in trades[:TRADES_SHOWN]], len(trades), "--out or --json")
    _show_rows([price._asdict() for price in prices[:_PRICES_SHOWN]], len(prices))
    if trades and len(prices) < (summary["periods"] or 0):
        click.echo("In the other periods no bid reaches an offer, so they have no price.\n")
    for rows in clearing.tables.values():
        _show_rows(rows[:TRADES_SHOWN], len(rows))
    print_figures(summary, Labels(None))  # a book names no units


def _show_rows(rows: list[dict[str, Any]], count: int, option: str = "--json") -> None:
    if rows:
        keys = [key for key in _LEADING if key in rows[0]]
        keys += [key for key in rows[0] if key not in (*_LEADING, "round")]
        print_table(keys, ([row[key] for key in keys] for row in rows))
        if count > len(rows):
            click.echo(f"and {count - len(rows):,} more; {option} gives all")
        click.echo()
