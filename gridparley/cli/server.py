"""`gridparley server`: Prosody, from its bundle."""

import subprocess
import tempfile
from pathlib import Path

import click

from gridparley.base.errors import RunError
from gridparley.cli import options
from gridparley.deploy import prosody
from gridparley.deploy.accounts import is_loopback
from gridparley.deploy.bundle import ServerBundle
from gridparley.deploy.limits import allow_connections
from gridparley.deploy.process import CHILD


@click.command("server")
@click.argument("bundle", metavar="DIR/server", type=options.PATH)
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="Listen here, as behind NAT or in Docker.  [default: the host given to deploy]",
)
def command(bundle: Path, bind: str | None) -> None:
    """Start Prosody from its bundle, until Ctrl-C."""
    settings = ServerBundle.read(bundle)
    try:
        interface = prosody.listening_address(bind or settings.host, settings.port)
    except RunError as error:
        raise RunError(f"{error}. Is this the right host? --bind names another address") from None
    allow_connections(len(settings.accounts))
    with tempfile.TemporaryDirectory(prefix="gridparley-") as work:
        start = [*CHILD, "exec", *prosody.configure(bundle, Path(work), interface)]
        reach = "this machine only; see --bind" if is_loopback(interface) else "Ctrl-C stops it"
        click.echo(f"Prosody listens on {interface}, port {settings.port} ({reach})", err=True)
        with subprocess.Popen(start, stdin=subprocess.DEVNULL, start_new_session=True) as server:
            try:
                raise RunError(f"Prosody stopped, with status {server.wait()}")
            except KeyboardInterrupt:
                server.kill()
                server.wait()
