"""`gridparley verify`: derive a run's trades again from its trace."""

import sys

import click

from gridparley.traces.verify import verify
from gridparley.views.terminal import printable


@click.command("verify")
@click.argument("run")
def command(run: str) -> None:
    """Derive the trades again from the trace, and compare them with result.json.

    Exits with 1 on a difference, and names the first message or trade at fault.
    """
    verdict = verify(run)
    if not verdict.ok:
        click.echo(f"{run}: differs: {printable(verdict.difference)}")
        sys.exit(1)
    click.echo(
        f"{run}: verified. {verdict.messages:,} messages follow their protocols, and give the "
        f"{verdict.trades:,} trade{'s' * (verdict.trades != 1)} in result.json."
    )
