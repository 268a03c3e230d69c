"""`gridparley check`: every problem in a scenario, without running it."""

from collections import Counter

import click

from gridparley.cli import options
from gridparley.protocols.catalogue import CALENDAR


@click.command("check")
@click.argument("scenario")
@options.settings
def command(scenario: str, settings: tuple[str, ...]) -> None:
    """Report every problem in a scenario at once, without running it."""
    setup = options.load(scenario, settings).setup
    roles = Counter(seat.role for seat in setup.seats.values())
    agents = ", ".join(f"{count:,} {role}{'s' * (count > 1)}" for role, count in roles.items())
    names = ", ".join(market.name for market in getattr(setup.rules, "markets", ()))
    what = f"calendar ({names})" if setup.rules.kind == CALENDAR else f"{setup.rules.kind} market"
    click.echo(f"{scenario}: no problems. A {what} with {agents}.")
