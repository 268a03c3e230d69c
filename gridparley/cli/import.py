"""`gridparley import`: write a MATPOWER case as a scenario."""

import shlex
from pathlib import Path

import click

from gridparley.scenarios.importing import STEPS, import_case
from gridparley.views.terminal import printable


@click.command("import")
@click.argument("case", metavar="CASE.m", type=click.Path(path_type=Path))
@click.option(
    "--to", required=True, metavar="DIR", type=click.Path(path_type=Path), help="Write it there."
)
@click.option(
    "--steps",
    default=STEPS,
    show_default=True,
    type=click.IntRange(1, 1000),
    help="How many steps a quadratic cost becomes.",
)
def command(case: Path, to: Path, steps: int) -> None:
    """Write DIR/scenario.toml: one hour with nodal prices, and the case's generators and loads."""
    imported = import_case(case, to, steps)
    for warning in imported.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)
    for remark in imported.remarks:
        click.echo(remark)
    click.echo(f"\nWrote {imported.scenario}, with agents.csv, assets.csv and network.m")
    click.echo(f"Run it with: gridparley run {shlex.quote(str(imported.scenario))} --engine local")
