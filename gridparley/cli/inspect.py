"""`gridparley inspect`: a finished, live or crashed run in the browser."""

import os
import sys
import threading
import webbrowser
from pathlib import Path

import click


@click.command("inspect")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--port", type=click.IntRange(0, 65535), help="On 127.0.0.1.  [default: 8642, or any free one]"
)
@click.option(
    "--open/--no-open",
    "browse",
    default=None,
    help="Open the page in a browser.  [default: at a terminal with a display]",
)
def command(run: Path, port: int | None, browse: bool | None) -> None:
    """Serve a run's messages, trades, pictures and agents on loopback, until Ctrl-C.

    RUN is a run's folder, or one container's. The run may still be going, and then a second link
    is printed, with the secret that lets the page pause, step and stop it.
    """
    from gridparley.traces.control import read_secret
    from gridparley.views.inspector.server import serve

    if browse is None:  # without a display, a text browser would take over the terminal
        display = sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
        browse = sys.stdout.isatty() and bool(display)

    def ready(url: str) -> None:
        click.echo(url)
        click.echo("The inspector is at that address. Ctrl-C stops it.", err=True)
        if secret := read_secret(run):
            click.echo(f"To steer the run too: {url}?view=platform#secret={secret}", err=True)
        if browse:  # without the secret, since every user can read a program's arguments
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    serve(run, port, ready)
