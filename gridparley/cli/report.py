"""`gridparley report`: a run's summary and pictures as one HTML file."""

from pathlib import Path

import click


@click.command("report")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Where to write it.  [default: RUN/report.html]",
)
def command(run: Path, out: Path | None) -> None:
    """Write one self-contained HTML file, which opens offline, and print its path.

    RUN is a run's folder.
    """
    from gridparley.views.inspector.report import write_report

    click.echo(write_report(run, out))
