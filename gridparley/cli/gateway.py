"""`gridparley gateway`: an outside seat, for an agent of a JADE platform."""

import asyncio
import logging
import re
from pathlib import Path

import click

from gridparley.agents.gateway.serving import Gateway
from gridparley.agents.outside.seat import SeatFile
from gridparley.base.errors import InputError
from gridparley.deploy.accounts import is_loopback, parse_address
from gridparley.traces.formats import PLATFORM
from gridparley.views.terminal import printable


@click.command("gateway")
@click.argument("seat", metavar="SEAT.json", type=click.Path(path_type=Path))
@click.option("--agent", metavar="NAME@PLATFORM", required=True, help="The agent's full name.")
@click.option(
    "--to",
    metavar="URL",
    required=True,
    help="Its platform's address, as JADE prints it: http://127.0.0.1:7778/acc.",
)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default="127.0.0.1:7779",
    show_default=True,
    help="Where the platform reaches the gateway.",
)
@click.option("--register", is_flag=True, help="Take the seat at once, for an agent that does not.")
def command(seat: Path, agent: str, to: str, listen: str, register: bool) -> None:
    """Give an outside seat to an agent of a JADE platform, over FIPA's HTTP transport.

    It ends when the market closes.
    """
    if not re.fullmatch(r"[!-?A-~]{1,200}@[!-~]{1,200}", agent):
        cause = "write NAME@PLATFORM in ASCII, as in genco@lab"
        raise InputError(f"--agent {printable(agent)}: {cause}")
    _check_url(to)
    address, own = parse_address(listen, "--listen"), SeatFile.read(seat)
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    gateway = Gateway(own, agent, to, address)

    def listening() -> None:
        if not is_loopback(address[0]):
            risk = f"anyone who reaches {listen} can trade as {printable(own.name)}"
            click.echo(f"warning: FIPA's transport has no login, so {risk}", err=True)
        where = f"df@{PLATFORM} is at {gateway.url}"
        click.echo(f"{agent} has the seat of {printable(own.name)}; {where}", err=True)

    asyncio.run(gateway.serve(register, listening))
    click.echo("the market has closed", err=True)


def _check_url(url: str) -> None:
    found = re.fullmatch(r"http://([^/?#]+?)(:\d+)?(/[!-~]*)?", url)
    try:
        parse_address(f"{found[1]}{found[2] or ':80'}" if found else "")
    except InputError:
        cause = "write http://HOST:PORT/acc, as JADE prints it after 'MTP addresses'"
        raise InputError(f"--to {printable(url)}: {cause}") from None
