"""`gridparley clear`: clear a file of orders."""

import json
import sys
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from gridparley.markets.clearing.periods import Clearing

_TRADES_SHOWN = 20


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
    from gridparley.clearing import clear
    from gridparley.markets.trades import Trade
    from gridparley.scenarios.errors import InputError
    from gridparley.scenarios.export import write_csv

    if out and out.exists() and book.exists() and out.samefile(book):
        raise InputError(f"{out}: is the book itself; give --out another file")
    clearing = clear(book, **options)
    if out:
        try:
            write_csv(out, Trade._fields, clearing.trades)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    if as_json:
        sys.stdout.writelines(_json(clearing))
    else:
        _show(clearing)


def _json(clearing: "Clearing") -> Iterator[str]:
    """A trade at a time, so that a large book's result is never held as text."""

    def record(fields: dict[str, Any]) -> str:
        cells = (
            f'"{key}": {value if isinstance(value, Decimal | int) else json.dumps(value)}'
            for key, value in fields.items()
        )
        return "{" + ", ".join(cells) + "}"

    for opening, rows in (('{"trades": [', clearing.trades), ('],\n"prices": [', clearing.prices)):
        yield opening
        for index, row in enumerate(rows):
            yield f"{',' if index else ''}\n{record(row._asdict())}"
    yield f'],\n"summary": {record(clearing.summary)}}}\n'


def _show(clearing: "Clearing") -> None:
    summary, trades = clearing.summary, clearing.trades
    if trades:
        rows = [(t.period, t.buyer, t.seller, t.volume, t.price) for t in trades[:_TRADES_SHOWN]]
        _table(("period", "buyer", "seller", "volume", "price"), rows)
        if len(trades) > _TRADES_SHOWN:
            click.echo(f"and {len(trades) - _TRADES_SHOWN:,} more; --out or --json gives all")
        click.echo()
        _table(
            ("period", "price", "volume"), [(p.period, p.price, p.volume) for p in clearing.prices]
        )
        click.echo()
    if idle := int(summary["periods"] or 0) - len(clearing.prices):
        where = f" in {idle} of {summary['periods']} periods" if trades else ""
        click.echo(
            f"No bid reaches an offer{where}, so there is no price{' there' * bool(trades)}.\n"
        )
    for key, value in summary.items():
        click.echo(f"{key.replace('_', ' '):<17} {'none' if value is None else value}")


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    # An id may hold control characters, which a terminal would obey.
    lines = [[c if c.isprintable() else repr(c) for c in map(str, row)] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(map(str.rjust, line, widths)))
