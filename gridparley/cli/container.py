"""`gridparley container`: one container, from its bundle."""

import logging
import shlex
from pathlib import Path

import click

from gridparley.agents.imports import import_spade_for_a_container
from gridparley.agents.plan import HUB
from gridparley.cli import options
from gridparley.deploy.bundle import ContainerBundle
from gridparley.deploy.container import Hosting, run_bundle, run_folder_of
from gridparley.deploy.keeper import keep
from gridparley.engines.running import see_through
from gridparley.traces.evidence import is_whole
from gridparley.views.terminal import StatusLine, finish

ENDINGS = {
    "safe": "its journal is in the trace",
    "keep": "keep this folder until the run's trace is whole, for `gridparley gather` may need it",
    "over": "a new run needs a new deploy",
}


@click.command("container")
@click.argument("bundle", metavar="DIR/<container>", type=options.PATH)
@click.option(
    "--out",
    metavar="RUN",
    type=options.PATH,
    help="Where the exchange's container writes the run.  [default: runs/NAME-TIME]",
)
@click.option("--keeper", is_flag=True, hidden=True)  # of all of a host's containers, over ssh
@options.as_json
def command(bundle: Path, out: Path | None, keeper: bool, as_json: bool) -> None:
    """Run one container. After a crash, the same command carries on from its journal."""
    if keeper:
        keep()
        return
    own = ContainerBundle.read(bundle)
    import_spade_for_a_container()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    if own.name != HUB:
        with StatusLine() as report:
            ending = ENDINGS[run_bundle(own, report)]
        click.echo(f"{own.name}: the run is over; {ending}", err=True)
        return
    folder = run_folder_of(own, out)
    with StatusLine() as show, folder.running(), (folder.logs / f"{HUB}.log").open("a") as log:

        def tell(line: str, news: bool) -> None:
            show(line, news)
            if news:
                print(line, file=log, flush=True)

        folder.result.unlink(missing_ok=True)
        _, result = see_through(
            folder,
            own.scenario,
            lambda console: (
                is_whole(folder) or run_bundle(own, tell, hosting=Hosting(folder, console))
            ),
            tell,
            f"gridparley container {shlex.quote(str(bundle))}",
            first="resume" if folder.journal(HUB).exists() else None,
        )
    finish(result, folder.path, as_json)
