"""`gridparley resume`: finish a run whose launcher died."""

import sys
from contextlib import redirect_stdout

import click

from gridparley.cli import options
from gridparley.deploy.process import nursery_ahead
from gridparley.engines.running import resume_run
from gridparley.views.terminal import StatusLine, finish


@click.command("resume")
@click.argument("run")
@options.as_json
def command(run: str, as_json: bool) -> None:
    """Finish an interrupted run, from where its journals end."""
    with nursery_ahead(), StatusLine() as report, redirect_stdout(sys.stderr):
        folder, result = resume_run(run, report)
    finish(result, folder.path, as_json)
