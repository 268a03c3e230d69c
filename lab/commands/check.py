"""`gridparley check`: every problem in a scenario, without running it."""

from collections import Counter

import click

from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.overrides import parse_settings


@click.command("check")
@click.argument("scenario")
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="As for run.")
def command(scenario: str, settings: tuple[str, ...]) -> None:
    """Report every problem in a scenario at once, without running it."""
    setup = load_scenario(scenario, parse_settings(settings)).setup
    roles = Counter(seat.role for seat in setup.seats.values())
    agents = ", ".join(f"{count:,} {role}{'s' * (count > 1)}" for role, count in roles.items())
    click.echo(f"{scenario}: no problems. A {setup.rules.kind} market with {agents}.")
