"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from gridparley.scenarios.loading import SEED_LIMIT, load_scenario
from gridparley.scenarios.overrides import parse_settings
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.views.terminal import printable

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print only the result, as JSON.")
settings = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Change a key, as in market.pricing=pay-as-bid or agents.con1.step=0.02. Repeatable.",
)
_SCENARIO = [
    click.argument("scenario"),
    click.option(
        "--seed",
        type=click.IntRange(0, SEED_LIMIT - 1),
        metavar="N",
        help="In place of the scenario's seed.",
    ),
    settings,
    click.option(
        "--containers",
        metavar="N|each",
        help="How many processes hold the agents, the exchange's included.  [default: as the "
        "agents' container keys say, or else one per role]",
    ),
    click.option(
        "--link",
        type=click.Choice(["own", "shared"]),
        default="own",
        show_default=True,
        help="One connection per agent, or one per container, which is far quicker.",
    ),
    click.option("--accounts", metavar="FILE", type=PATH, help="The accounts on your own server."),
    click.option("--durable", is_flag=True, help="Wait for the disk, to survive a power cut."),
]


def placed_scenario(command: F) -> F:
    """A scenario, changes to it, and how to place it."""
    for option in reversed(_SCENARIO):
        command = option(command)
    return command


def load(scenario: str, settings: tuple[str, ...], seed: int | None = None) -> LoadedScenario:
    """The scenario that a command names, with its --set and --seed."""
    loaded = load_scenario(
        scenario, parse_settings(settings) | ({} if seed is None else {"seed": seed})
    )
    for warning in loaded.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)
    return loaded
