"""`gridparley run`: a scenario from start to result."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from gridparley.deploy.options import Options
from gridparley.deploy.running import run_scenario
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.overrides import parse_settings
from gridparley.terminal import StatusLine, finish

FILE = click.Path(path_type=Path)


@click.command("run")
@click.argument("scenario")
@click.option("--out", metavar="RUN", type=FILE, help="A new folder.  [default: runs/NAME-TIME]")
@click.option("--seed", type=int, help="In place of the scenario's seed.")
@click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Change a key, as in market.pricing=pay-as-bid or agents.con1.step=0.02. Repeatable.",
)
@click.option("--engine", type=click.Choice(["xmpp", "local"]), default="xmpp", show_default=True)
@click.option(
    "--containers",
    metavar="N|each",
    help="How many processes hold the agents, the exchange's included.  [default: 2]",
)
@click.option(
    "--server",
    metavar="embedded|prosody|HOST:PORT",
    help="The XMPP server to start, or your own.  [default: embedded; with --hosts, prosody]",
)
@click.option("--accounts", metavar="FILE", type=FILE, help="The accounts on your own server.")
@click.option(
    "--link",
    type=click.Choice(["own", "shared"]),
    default="own",
    show_default=True,
    help="One connection per agent, or one per container, which is far quicker for many agents.",
)
@click.option("--hosts", metavar="FILE", type=FILE, help="Start the containers there, over ssh.")
@click.option("--durable", is_flag=True, help="Wait for the disk, to survive a power cut.")
@click.option("--json", "as_json", is_flag=True, help="Print only the result, as JSON.")
def command(
    scenario: str,
    out: Path | None,
    seed: int | None,
    settings: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Start a server and the containers, run the market, print the result and stop everything.

    SCENARIO is a TOML file or the name of an example.
    """
    changes = parse_settings(settings) | ({} if seed is None else {"seed": seed})
    # What a user's strategy prints must not get into the result.
    with StatusLine() as report, redirect_stdout(sys.stderr):
        folder, result = run_scenario(
            load_scenario(scenario, changes), Options(**options), out, report
        )
    finish(result, folder.path, as_json)
