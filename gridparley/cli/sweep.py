"""`gridparley sweep`: every combination of settings and seeds, compared."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from gridparley.deploy.process import nursery_ahead
from gridparley.experiments import worker
from gridparley.experiments.plan import parse_vary, with_designs
from gridparley.experiments.sweep import SweepOptions, run_sweep
from gridparley.experiments.wording import as_text
from gridparley.scenarios.overrides import parse_settings
from gridparley.views.terminal import EXIT_STATUS, StatusLine


@click.command("sweep")
@click.argument("scenario")
@click.option(
    "--vary",
    metavar="KEY=A,B",
    multiple=True,
    help="A key, as for --set, and its values. Repeatable: every combination is run.",
)
@click.option(
    "--designs",
    is_flag=True,
    help="Compare two-stage, each of its stages alone, negotiation, listing and continuous.",
)
@click.option(
    "--seeds",
    metavar="N",
    default=10,
    show_default=True,
    help="How many seeds, counting from the scenario's.",
)
@click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="Change a key in every run."
)
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="A new folder, or this sweep's own to go on with.  [default: runs/NAME-sweep-HASH]",
)
@click.option(
    "--figure",
    "figures",
    metavar="NAME",
    multiple=True,
    help="Print only this figure, such as agents.gen5.profit; * matches any text. Repeatable.",
)
@click.option("--engine", type=click.Choice(["local", "xmpp"]), default="local", show_default=True)
@click.option("--workers", metavar="N", type=int, help="Runs at once.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option("--timeout", metavar="SECONDS", type=float, help="Fail any run that takes longer.")
def command(
    scenario: str,
    vary: tuple[str, ...],
    designs: bool,
    seeds: int,
    settings: tuple[str, ...],
    out: Path | None,
    figures: tuple[str, ...],
    **options: Any,
) -> None:
    """Run every combination of --vary and seeds, and compare them with the first.

    SCENARIO is a TOML file or the name of an example. With --designs, a table of participants
    is enough. After an interruption, the same command goes on where it stopped.
    """
    varied = with_designs(parse_vary(vary), designs)
    changes, how = parse_settings(settings), SweepOptions(figures=figures, **options)
    ahead = nullcontext() if how.scheduler else nursery_ahead(worker.nursery)
    try:
        with ahead, StatusLine() as report:
            folder, comparison = run_sweep(scenario, changes, varied, seeds, out, how, report)
    except KeyboardInterrupt:
        sys.exit(EXIT_STATUS["failed"])
    click.echo(as_text(comparison, comparison.select(figures)))
    click.echo(f"\nEvery run:  {folder.runs}\nThe page:   {folder.page}")
    worst = next(s for s in ("failed", "degraded", "complete") if comparison.statuses[s])
    sys.exit(EXIT_STATUS[worst])
