"""`gridparley reproduce`: the five papers' figures beside ours."""

import textwrap
from pathlib import Path

import click

from gridparley.base.errors import InputError
from gridparley.experiments.papers.findings import RULE
from gridparley.experiments.reproduce import PAPERS, reproduce, tally, write_reproduction
from gridparley.views.terminal import StatusLine, print_table

PAGE = "reproduction.html"


@click.command("reproduce")
@click.option(
    "--out",
    metavar="PATH",
    type=click.Path(path_type=Path),
    default=Path("runs"),
    help=f"An .html file, or a folder for {PAGE}.  [default: runs]",
)
@click.option(
    "--market",
    "markets",
    type=click.Choice(list(PAPERS)),
    multiple=True,
    help="Only this market's paper. Repeatable.",
)
@click.option(
    "--seeds",
    metavar="N",
    type=click.IntRange(2, 1000),
    default=25,
    show_default=True,
    help="For each experiment that has chance in it.",
)
def command(out: Path, markets: tuple[str, ...], seeds: int) -> None:
    """Run the experiments of the five papers, and write their figures beside ours as one page."""
    page = out if out.suffix.lower() in (".html", ".htm") and not out.is_dir() else out / PAGE
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{page.parent}: cannot hold the page: {error.strerror}") from None
    with StatusLine() as report:
        papers = reproduce(dict.fromkeys(markets or PAPERS), seeds, report)
    write_reproduction(page, papers, seeds)
    for paper in papers:
        rows = [(f"  {f.mark}", f.what, f.paper, f.ours) for f in paper.findings]
        click.secho(paper.title, bold=True)
        print_table(("", "", "paper", "ours"), rows)
        click.echo()
    click.echo(textwrap.fill(RULE, 100))
    click.echo("\n" + ", ".join(f"{count} {mark}" for mark, count in tally(papers).items()))
    click.echo(f"The page, with credits and what was assumed or fitted: {page}")
