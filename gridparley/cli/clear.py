"""`gridparley clear`: clear a file of orders."""

import sys
from collections.abc import Iterator
from json.encoder import encode_basestring as quoted
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridparley.base import jsontext
from gridparley.views.terminal import TRADES_SHOWN, print_table, printable

if TYPE_CHECKING:
    from gridparley.markets.clearing.periods import ClearedBook

_TRADES_PER_WRITE = 1000


@click.command("clear")
@click.argument("book", type=click.Path(path_type=Path))
@click.option(
    "--rule",
    type=click.Choice(["uniform", "pay-as-bid", "call", "continuous"]),
    default="uniform",
    show_default=True,
    help="How orders are matched and paid.",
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
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write all trades to this CSV file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print trades, prices and summary as JSON.")
def command(book: Path, out: Path | None, as_json: bool, **options: Any) -> None:
    """Clear a file of orders.

    BOOK is a table (CSV, TSV or xlsx) with the columns id, side, price and volume, and optionally
    period and action; or an OMIE curve file.
    """
    from gridparley.api.clearing import clear
    from gridparley.base.errors import InputError
    from gridparley.markets.trades import Trade
    from gridparley.tables.export import write_csv

    if out and out.exists() and book.exists() and out.samefile(book):
        raise InputError(f"{out}: is the book itself; give --out another file")
    if out and out.suffix.lower() in (".xlsx", ".xls", ".json", ".tsv"):
        raise InputError(f"{out}: --out writes CSV, so end its name in .csv")
    clearing = clear(book, **options)
    if out:
        try:
            write_csv(out, Trade._fields, clearing.trades)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    if as_json:
        # JSON is UTF-8, whatever the terminal's encoding.
        sys.stdout.buffer.writelines(map(str.encode, _json(clearing)))
    else:
        _show(clearing)


def _json(clearing: "ClearedBook") -> Iterator[str]:
    """Some trades at a time, so that a large book's result is never held as text."""
    trades, prices, summary = clearing
    yield '{\n "trades": ['
    for start in range(0, len(trades), _TRADES_PER_WRITE):
        batch = trades[start : start + _TRADES_PER_WRITE]
        # Spelled out, because this is several times faster than `jsontext`.
        lines = (
            f'\n  {{"period": {period}, "round": {round_}, "buyer": {quoted(buyer)}, '
            f'"seller": {quoted(seller)}, "volume": {volume:f}, "price": {price:f}}}'
            for period, round_, buyer, seller, volume, price in batch
        )
        yield ("," if start else "") + ",".join(lines)
    yield f'\n ],\n "prices": {jsontext.dumps([price._asdict() for price in prices])},'
    yield f'\n "summary": {jsontext.dumps(summary)}\n}}\n'


def _show(clearing: "ClearedBook") -> None:
    trades, prices, summary = clearing
    if not trades:
        cause = "No bid reaches an offer" if summary["orders"] else "The book has no orders"
        click.echo(f"{cause}, so there is no price.\n")
    else:
        shown = [(t.period, t.buyer, t.seller, t.volume, t.price) for t in trades[:TRADES_SHOWN]]
        print_table(("period", "buyer", "seller", "volume", "price"), shown)
        if len(trades) > TRADES_SHOWN:
            click.echo(f"and {len(trades) - TRADES_SHOWN:,} more; --out or --json gives all")
        click.echo()
        print_table(("period", "price", "volume"), [(p.period, p.price, p.volume) for p in prices])
        if len(prices) != summary["periods"]:
            click.echo("In the other periods no bid reaches an offer, so they have no price.")
        click.echo()
    for key, value in summary.items():
        click.echo(f"{key.replace('_', ' '):<20} {printable(value)}")
