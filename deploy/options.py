"""How and where a scenario runs. None of it changes the trades."""

from dataclasses import dataclass
from pathlib import Path

from gridparley.base.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `run`. Making one checks that they fit together."""

    engine: str = "xmpp"
    containers: int | str | None = None  # a number, or "each"
    server: str | None = None  # "embedded", "prosody" or HOST:PORT
    link: str = "own"
    hosts: Path | None = None
    accounts: Path | None = None
    durable: bool = False
    listen: str | None = None  # HOST:PORT, for people's pages
    tls_cert: Path | None = None
    tls_key: Path | None = None
    paused: bool = False
    standby: bool = False

    def __post_init__(self) -> None:
        if self.engine not in ("xmpp", "local"):
            raise InputError(f"--engine {self.engine}: choose xmpp or local")
        if self.link not in ("own", "shared"):
            raise InputError(f"--link {self.link}: choose own or shared")
        if self.accounts and self.server in (None, "embedded", "prosody"):
            raise InputError("--accounts: these are for your own server; add --server HOST:PORT")
        if self.hosts and self.server == "embedded":
            raise InputError("--server embedded listens only on loopback; --hosts needs prosody")
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key: give its certificate too, with --tls-cert")
        if self.engine == "local" and (self.listen or self.tls_cert):
            raise InputError("--engine local serves no pages, so it has no --listen or --tls-cert")
        count = str(self.containers)
        if self.containers not in (None, "each") and not (count.isdecimal() and int(count) > 0):
            raise InputError(f"--containers {count}: give a number from 1, or each")
        if self.engine == "local" and (self.hosts or self.accounts):
            raise InputError("--engine local runs in one process, with no --hosts or --accounts")
        if self.engine == "local" and self.standby:
            raise InputError("--engine local runs in one process, and so has no --standby")
