"""`gridparley why`: what became of an agent's bids."""

import sqlite3
from pathlib import Path
from typing import Any

import click

from gridparley.base import jsontext
from gridparley.base.errors import InputError
from gridparley.cli import options
from gridparley.traces.bids import Bids
from gridparley.traces.query import Filter, open_trace, parse_span
from gridparley.traces.rounds import Rounds
from gridparley.views.terminal import print_table

SHOWN = 200
COLUMNS = (
    "market", "period", "round", "item", "side", "price", "volume", "traded", "outcome", "why",
)  # fmt: skip


@click.command("why")
@click.argument("run", type=click.Path(path_type=Path))
@click.argument("agent")
@click.option("--round", "rounds", metavar="N|A-B", help="In this round, or these.")
@click.option("--period", "periods", metavar="N|A-B", help="For this period, or these.")
@click.option("--market", metavar="NAME", multiple=True, help="Of a calendar. Repeatable.")
@options.as_json
def command(
    run: Path,
    agent: str,
    rounds: str | None,
    periods: str | None,
    market: tuple[str, ...],
    as_json: bool,
) -> None:
    """List an agent's bids, and why each lost: by its price, a tie, the ISO or lateness."""
    spans = parse_span("--period", periods), parse_span("--round", rounds)
    chosen = Filter(periods=spans[0], rounds=spans[1], markets=market)
    with open_trace(run) as trace:
        try:
            bids = Bids(Rounds(trace), agent, chosen)
            rows = [bid.as_dict() for bid in (bids if as_json else bids.first(SHOWN + 1))]
        except sqlite3.DatabaseError as error:
            raise InputError(f"{trace.folder.trace}: is damaged: {error}") from None
        constant = {"market"} if len({r.market for r in bids.rounds}) < 2 else set()
        constant |= {"period"} if trace.setup.rules.timeline.periods < 2 else set()
    if as_json:
        click.echo(jsontext.dumps(rows).encode())
    elif rows:
        _print(rows[:SHOWN], constant)
        if rows[SHOWN:]:
            click.echo(f"These are the first {SHOWN}; give --round, --period or --json.", err=True)
    else:
        click.echo(bids.why_none(), err=True)


def _print(rows: list[dict[str, Any]], constant: set[str]) -> None:
    keys = [k for k in COLUMNS if k not in constant and any(r[k] not in (None, "") for r in rows)]
    print_table(keys, (["" if row[key] is None else row[key] for key in keys] for row in rows))
