"""A server that the user already has: its address, its accounts, and whether it answers."""

import concurrent.futures
import ipaddress
import logging
import re
import socket
import ssl
from pathlib import Path
from typing import NamedTuple

from gridparley.agents.plan import Server
from gridparley.base.errors import InputError, RunError
from gridparley.base.keys import Keys
from gridparley.scenarios.document import Document
from gridparley.scenarios.filling import Filler
from gridparley.tables.reader import read_text

PROBE_S = 4.0
_HOST = r"[A-Za-z0-9](?:[A-Za-z0-9._-]{0,251}[A-Za-z0-9])?"


def parse_address(address: str, place: str = "--server", others: str = "") -> tuple[str, int]:
    """The host and port of `HOST:PORT`. `place` and `others` word the error."""
    found = re.fullmatch(rf"(?:({_HOST})|\[([0-9a-fA-F:.]+)\]):(\d{{1,5}})", address)
    if not found or not 0 < int(found[3]) < 65536:
        raise InputError(f"{place} {address}: write {others}HOST:PORT, as in lab.example.org:5222")
    return (found[1] or found[2]).lower(), int(found[3])


def parse_addresses(text: str, others: str = "") -> list[tuple[str, int]]:
    """What `--server` lists: one address, or those of a cluster with commas between them."""
    words = [word.strip() for word in text.split(",")]
    if len(words) == 1:
        return [parse_address(text, others=others)]
    if not all(words):
        raise InputError(f"--server {text}: an address is missing beside a comma")
    addresses = [parse_address(word, f"--server {text}, at") for word in words]
    if len(set(addresses)) < len(addresses):
        raise InputError(f"--server {text}: lists an address twice")
    return addresses


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach the host."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def domain_of(host: str) -> str:
    """Stock SPADE connects to its address's domain, so the two had better be the same."""
    return "localhost" if host in ("127.0.0.1", "::1") else "gridparley" if ":" in host else host


class _AccountsFile(Keys):
    domain: str | None = None
    ca: str | None = None
    accounts: dict[str, str]


class Accounts(NamedTuple):
    """The content of an `--accounts` file."""

    path: Path
    domain: str | None
    ca: str | None  # PEM; without one, the system's CAs
    passwords: dict[str, str]

    def assign(self, wanted: list[str]) -> dict[str, str]:
        """An account for each wanted name: its namesake if there is one, or else the next free."""
        if len(wanted) > len(self.passwords):
            raise InputError(
                f"{self.path}, [accounts]: lists {len(self.passwords)}, and this run needs "
                f"{len(wanted)}: one per container and one per agent with its own link. "
                "Add more, or use --link shared"
            )
        names = set(wanted)
        free = (user for user in self.passwords if user not in names)
        return {name: name if name in self.passwords else next(free) for name in wanted}


def read_accounts(path: Path) -> Accounts:
    """Raises InputError, which never quotes a password."""
    filler, top = Filler(path.parent), Document.read(path, str(path)).top
    file = filler.validate(_AccountsFile, top)
    if file is None:  # a complaint may quote a value, and here that is a password
        raise InputError(*(problem.partition(", not ")[0] for problem in filler.problems))
    for user in file.accounts:
        if not re.fullmatch(r"[a-z0-9._+-]{1,200}", user):
            cause = "write the name before the @ alone, in small letters, digits and . _ + -"
            raise InputError(f"{path}, [accounts], {user}: {cause}")
    if file.domain is not None and not re.fullmatch(_HOST, file.domain):
        raise InputError(f"{top.place('domain')}: {file.domain!r} is not a domain's name")
    ca = read_ca(filler.path(file.ca)) if file.ca else None
    return Accounts(path, file.domain and file.domain.lower(), ca, file.accounts)


def read_ca(path: Path) -> str:
    """The text of a PEM file, once it is known to hold a certificate."""
    text = read_text(path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=text)
    except (ssl.SSLError, TypeError, ValueError):
        raise InputError(f"{path}: holds no certificate in PEM form") from None
    return text


def probe(server: Server) -> None:
    """Raises RunError within seconds unless an XMPP server answers at one of the addresses."""
    with concurrent.futures.ThreadPoolExecutor() as threads:
        errors = [done.exception() for done in [threads.submit(_probe, s) for s in server.each()]]
    if all(errors):
        raise RunError("; ".join(map(str, errors)))
    for error in filter(None, errors):
        logging.getLogger("gridparley").warning("%s. The run uses the rest of the cluster", error)


def _probe(server: Server) -> None:
    header = (
        f"<stream:stream to='{server.domain}' xmlns='jabber:client' version='1.0' "
        "xmlns:stream='http://etherx.jabber.org/streams'>"
    )
    try:
        with socket.create_connection((server.host, server.port), PROBE_S) as connection:
            connection.sendall(header.encode())
            if b"<" not in (answer := connection.recv(4096))[:8]:
                raise RunError(f"{server} answers, but not as an XMPP server: {answer[:40]!r}")
    except OSError as error:
        cause = (error.strerror or f"no answer in {PROBE_S:g} s").lower()
        raise RunError(f"cannot reach the XMPP server at {server}: {cause}") from None
