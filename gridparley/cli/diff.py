"""`gridparley diff`: how one run differs from another."""

import sys
from pathlib import Path

import click

from gridparley.base import jsontext
from gridparley.base.errors import InputError, RunError
from gridparley.traces.differences.runs import RunDifference
from gridparley.views.diff import DifferenceView, write_difference
from gridparley.views.pages import check_page_path
from gridparley.views.terminal import print_blocks

ROWS = 20  # of any table


@click.command("diff")
@click.argument("runs", nargs=2, metavar="RUN RUN")
@click.option("--json", "as_json", is_flag=True, help="Print settings, first and agents as JSON.")
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Also write it as one HTML page, with pictures.",
)
def command(runs: tuple[str, str], as_json: bool, out: Path | None) -> None:
    """Say what was set otherwise, which message differs first, and who gained and lost.

    Changes are from the first RUN to the second. Engine, placement and timing do not count.
    Exits with 0 if the trades are the same, and with 1 if they differ.
    """
    if out:
        check_page_path(out)
    difference = RunDifference(*runs)
    try:
        if out:
            write_difference(out, difference)
    except RunError as error:  # whose status would say that the trades differ
        raise InputError(str(error)) from None
    if as_json:
        click.echo(jsontext.dumps(difference.as_dict()).encode(errors="backslashreplace"))
    else:
        view = DifferenceView(difference, ROWS)
        print_blocks([*view.finding(), *view.details()])
        if out or not difference.same_trades:
            click.echo(f"The page: {out}" if out else "--out FILE.html writes this with pictures.")
    sys.exit(0 if difference.same_trades else 1)
