"""`gridparley run`: a scenario from start to result."""

import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import click

from gridparley.cli import options
from gridparley.deploy.options import Options
from gridparley.deploy.process import nursery_ahead
from gridparley.engines.running import run_scenario
from gridparley.views.terminal import StatusLine, finish


@click.command("run")
@click.option(
    "--out", metavar="RUN", type=options.PATH, help="A new folder.  [default: runs/NAME-TIME]"
)
@click.option("--engine", type=click.Choice(["xmpp", "local"]), default="xmpp", show_default=True)
@click.option(
    "--server",
    metavar="embedded|prosody|HOST:PORT",
    help="The XMPP server to start, or your own. For a cluster, several addresses with commas.  "
    "[default: embedded; with --hosts, prosody]",
)
@click.option("--hosts", metavar="FILE", type=options.PATH, help="Start containers there, by ssh.")
@click.option("--standby", is_flag=True, help="Keep a second exchange ready to take over.")
@click.option("--paused", is_flag=True, help="Hold the market before its first round.")
@click.option(
    "--listen", metavar="HOST:PORT", help="Where people's pages are served.  [default: loopback]"
)
@click.option("--tls-cert", metavar="FILE", type=options.PATH, help="Serve the pages by https.")
@click.option("--tls-key", metavar="FILE", type=options.PATH, help="The certificate's key.")
@options.placed_scenario
@options.as_json
def command(
    scenario: str,
    out: Path | None,
    seed: int | None,
    settings: tuple[str, ...],
    as_json: bool,
    **how: Any,
) -> None:
    """Start a server and the containers, run the market, print the result and stop everything.

    SCENARIO is a TOML file or the name of an example.
    """
    ahead = nursery_ahead() if how["engine"] == "xmpp" else nullcontext()
    # What a user's strategy prints must not get into the result.
    with ahead, StatusLine() as report, redirect_stdout(sys.stderr):
        loaded = options.load(scenario, settings, seed)
        folder, result = run_scenario(loaded, Options(**how), out, report)
    finish(result, folder.path, as_json)
