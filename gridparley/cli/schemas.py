"""`gridparley schemas`: what an outside agent may send and will receive."""

import json

import click

from gridparley.base.errors import InputError, suggest
from gridparley.protocols.catalogue import kinds
from gridparley.protocols.schemas import content_schema


@click.command("schemas")
@click.argument("market")
def command(market: str) -> None:
    """Print the JSON Schema of the message content of MARKET, such as two-stage."""
    if market not in kinds():
        raise InputError(f"{market}: unknown market; {suggest(market, kinds())}")
    click.echo(json.dumps(content_schema(market), indent=1))
