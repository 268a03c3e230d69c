"""`gridparley status`: where a run stands, and how its containers are."""

import json

import click

from gridparley.cli import options
from gridparley.traces.control import read_status
from gridparley.views.status import print_status


@click.command("status")
@click.argument("run")
@options.as_json
def command(run: str, as_json: bool) -> None:
    """Say whether a run is running, paused, interrupted or finished, and list its containers."""
    status = read_status(run)
    if as_json:
        click.echo(json.dumps(status, ensure_ascii=False))
    else:
        print_status(run, status)
