"""A run's status, as the terminal shows it."""

from collections.abc import Mapping
from typing import Any

import click

from gridparley.views.terminal import print_table, printable

COLUMNS = {
    "name": "container",
    "host": "host",
    "state": "state",
    "agents": "agents",
    "restarts": "restarts",
    "messages_per_s": "messages/s",
    "round_trip_ms": "round trip (ms)",
}


def headline(run: str, status: Mapping[str, Any]) -> str:
    """The state, and how far the market has come."""
    where = "before the first round"
    if status["period"]:
        word = "in" if status["state"] in ("running", "interrupted") else "after"
        where = f"{word} period {status['period']}, round {status['round']}"
    return printable(f"{run}: {status['state']}, {where}")


def print_status(run: str, status: Mapping[str, Any]) -> None:
    """The headline, and a line for each container. A column with no figure is left out."""
    rows = status["containers"]
    keys = [key for key in COLUMNS if any(row.get(key) is not None for row in rows)]
    click.echo(f"{headline(run, status)}\n")
    cells = (["" if row.get(key) is None else row[key] for key in keys] for row in rows)
    print_table([COLUMNS[key] for key in keys], cells)
