"""What a launcher does for people: it plans their site, and hands out the links."""

import contextlib
import json
import logging
import socket
from collections.abc import Iterable, Iterator
from typing import Any

from gridparley.base.errors import InputError
from gridparley.deploy.accounts import parse_address
from gridparley.deploy.bundle import as_file, write_private
from gridparley.deploy.limits import reserve_port
from gridparley.deploy.options import Options
from gridparley.deploy.placement import account_name
from gridparley.people.printing import links_page
from gridparley.people.site import FORMAT, SITE, Site
from gridparley.protocols.core.person import PEOPLE
from gridparley.protocols.core.setup import Setup
from gridparley.traces.folder import RunFolder
from gridparley.traces.progress import Reporter, silent
from gridparley.traces.schema import writing

LINKS = "index.html"
LISTED = 4  # links that are printed
NO_TLS = (
    "the pages have no TLS, so anyone on the network between can read a link and take its seat; "
    "give --tls-cert and --tls-key"
)


def movable(containers: Iterable[str], setup: Setup[Any]) -> list[str]:
    """All but the people's container, whose links name this host."""
    return [name for name in containers if name != PEOPLE or not setup.people]


@contextlib.contextmanager
def plan_site(setup: Setup[Any], options: Options) -> Iterator[Site | None]:
    """Check where the pages are to be, and hold their port. None if nobody is a person."""
    if not setup.people:
        if options.listen or options.tls_cert:
            option = "--listen" if options.listen else "--tls-cert"
            raise InputError(f"{option}: is for people's pages, and no agent has human = true")
        yield None
        return
    with contextlib.ExitStack() as stack:
        if options.listen:
            address = parse_address(options.listen, "--listen")
        else:
            address = "127.0.0.1", stack.enter_context(reserve_port())
        names = [name for name in setup.seats if name in setup.people]
        yield Site.plan(names, *address, options.tls_cert, options.tls_key)


@contextlib.contextmanager
def open_site(
    folder: RunFolder, report: Reporter, new: Site | None = None, setup: Setup[Any] | None = None
) -> Iterator[socket.socket | None]:
    """Listen for a run's pages, if it has any, and say where the links are.

    The launcher holds the socket, so a page that calls while its container starts only waits.
    """
    if not (site := new or Site.read(folder.containers / PEOPLE)):
        yield None
        return
    with site.listener() as listener:
        if new and setup:
            write_site(new, setup, folder)
        announce(site, folder, report)
        yield listener


def write_site(site: Site, setup: Setup[Any], folder: RunFolder) -> None:
    """Write the container's copy, each seat's file, and the page of all links."""
    files = {LINKS: links_page(setup, site)}
    for name in site.tokens:
        seat = {"format": FORMAT, "name": name, "role": setup.seats[name].role}
        files[f"{account_name(name)}.json"] = as_file(seat | {"url": site.url(name)})
    with writing(folder.path):
        write_private(folder.containers / PEOPLE, {SITE: json.dumps(site.model_dump())})
        write_private(folder.seats, files)


def announce(site: Site, folder: RunFolder, report: Reporter) -> None:
    """Say where the links are."""
    if site.exposed:
        if report is silent:
            logging.getLogger("gridparley").warning(NO_TLS)
        report(f"warning: {NO_TLS}", True)
    for name in site.tokens if len(site.tokens) <= LISTED else ():
        report(f"{name} plays at {site.url(name)}", True)
    report(f"all people's links, with QR codes, are in {folder.seats / LINKS}", True)
