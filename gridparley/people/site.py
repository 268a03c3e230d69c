"""Where a run's pages are served, and the secret in each seat's link."""

import fcntl
import hashlib
import ipaddress
import secrets
import socket
import ssl
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from gridparley.base.errors import InputError
from gridparley.base.keys import Keys

SITE = "site.json"  # in the bundle of the people's container
FORMAT = 1
_SIOCGIFADDR = 0x8915


class Site(Keys):
    """It stays the same through restarts and `resume`, so that a link holds for a whole run."""

    format: int = FORMAT
    host: str  # to listen on
    port: int
    public: str  # the host in the links
    tokens: dict[str, str]  # by seat
    certificate: str | None = None  # paths
    key: str | None = None

    @classmethod
    def plan(
        cls, names: Iterable[str], host: str, port: int, certificate: Path | None, key: Path | None
    ) -> Self:
        """New links for these seats. Raises InputError if the pages could not be served so."""
        site = cls(
            host=host,
            port=port,
            public=_own_address() if host in ("0.0.0.0", "::") else host,
            tokens={name: secrets.token_urlsafe(16) for name in names},
            certificate=certificate and str(certificate.resolve()),
            key=key and str(key.resolve()),
        )
        site.tls()
        with site.listener() as listener:
            return site.model_copy(update={"port": listener.getsockname()[1]})

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """That of a container's bundle, or None if it has no people."""
        try:
            site = cls.model_validate_json((folder / SITE).read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            raise InputError(f"{folder / SITE}: is damaged") from None
        if site.format != FORMAT:
            raise InputError(f"{folder / SITE}: was written by a newer gridparley")
        return site

    def url(self, name: str) -> str:
        """A seat's private link."""
        host = f"[{self.public}]" if ":" in self.public else self.public
        scheme = "https" if self.certificate else "http"
        return f"{scheme}://{host}:{self.port}/seat/{self.tokens[name]}"

    def seat_of(self, token: str) -> str | None:
        """Whose link this is. The time that it takes tells nothing about a near miss."""
        given = _hashed(token)
        return next((name for name, own in self.tokens.items() if _hashed(own) == given), None)

    @property
    def exposed(self) -> bool:
        """Whether links and orders cross a network unencrypted."""
        with suppress(ValueError):
            return not (self.certificate or ipaddress.ip_address(self.host).is_loopback)
        return not (self.certificate or self.host == "localhost")

    def listener(self) -> socket.socket:
        """A listening socket. Raises InputError if the address is taken, or not this machine's."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server((self.host, self.port), family=family, backlog=512)
        except (OSError, UnicodeError) as error:
            cause = (getattr(error, "strerror", None) or "no such host").partition(" (")[0]
            place = f"--listen {self.host}:{self.port}"
            raise InputError(f"{place}: cannot listen there: {cause}") from None

    def tls(self) -> ssl.SSLContext | None:
        """Raises InputError if the certificate or its key cannot be used."""
        if not self.certificate:
            return None
        for option, file in (("--tls-cert", self.certificate), ("--tls-key", self.key)):
            if file and not Path(file).is_file():
                raise InputError(f"{option} {file}: no such file")
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key, password=lambda: b"")
        except OSError:
            raise InputError(
                f"--tls-cert {self.certificate}: needs a certificate in PEM, and its key, without "
                "a passphrase, in the same file or in --tls-key"
            ) from None
        return context


def _hashed(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _own_address() -> str:
    """The first address of this machine that others can reach, or else its name."""
    with socket.socket(type=socket.SOCK_DGRAM) as asking:
        for _, interface in socket.if_nameindex():
            with suppress(OSError):  # it has no address, or this is not Linux
                reply = fcntl.ioctl(asking, _SIOCGIFADDR, interface.encode().ljust(256, b"\0"))
                if not (address := ipaddress.ip_address(reply[20:24])).is_loopback:
                    return str(address)
    return socket.gethostname()
