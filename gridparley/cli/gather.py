"""`gridparley gather`: add the journals that were missing when a run ended."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from gridparley.cli import options
from gridparley.engines.running import gather_run
from gridparley.traces.evidence import lack
from gridparley.views.terminal import StatusLine, finish


@click.command("gather")
@click.argument("run")
@click.argument("folders", metavar="FOLDER...", nargs=-1, required=True, type=options.PATH)
@options.as_json
def command(run: str, folders: tuple[Path, ...], as_json: bool) -> None:
    """Add journals that were missing when the run ended, and write its result again.

    Each FOLDER is a container's own, copied from its host, or holds several such. They are only
    read.
    """
    with StatusLine() as report, redirect_stdout(sys.stderr):
        folder, result = gather_run(run, folders, report)
        if missing := result.get("missing_journals"):
            report(lack(missing, folder), True)
    finish(result, folder.path, as_json)
