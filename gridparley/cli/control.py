"""`gridparley control`: steer a run while it goes on."""

import click

from gridparley.traces.control import ACTS, control
from gridparley.views.status import headline
from gridparley.views.terminal import printable


@click.command("control")
@click.argument("run")
@click.argument("act", type=click.Choice(ACTS))
@click.argument("container", required=False)
@click.option("--to", metavar="HOST", help="For move: a host of the hosts file, or here.")
def command(run: str, act: str, container: str | None, to: str | None) -> None:
    """Steer a running run. The command returns once the act has happened.

    \b
    pause     Hold the market between two rounds. No deadline runs meanwhile.
    step      Run one round, and hold the market again.
    continue  Let it go on.
    stop      End its processes, so that `resume` can finish it.
    move      Start CONTAINER on another host, with its journal.
    """
    if act != "move":
        if container or to:
            raise click.UsageError(f"{act} takes no container and no --to")
        status = control(run, act)
    elif container and to:
        status = control(run, act, container=container, to=to)
        click.echo(printable(f"{container} runs on {to}"))
    else:
        raise click.UsageError("say what goes where: move CONTAINER --to HOST")
    click.echo(headline(run, status))
