"""A seat's file, as the program that takes the seat reads it."""

import json
import ssl
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from slixmpp import JID, InvalidJID

from gridparley.agents.connection import tls_context
from gridparley.agents.plan import FORMAT, Server
from gridparley.base.errors import InputError
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE

MAX_BYTES = 64 * 2**20
_ORIGIN = "`gridparley run` writes one to RUN/seats for each agent with external = true"


class _Address(BaseModel):
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(gt=0, lt=65536)]


class SeatFile(BaseModel):
    """What an outside agent is told.

    Attributes:
        name: The agent's name in the market.
        role: Its role, such as `genco`.
        market: The keys of `[market]`.
        addresses: The XMPP address of each agent, by its name.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    role: str
    jid: str
    password: str = Field(repr=False)
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(gt=0, lt=65536)]
    servers: tuple[_Address, ...] = ()
    ca: str | None = Field(None, repr=False)
    verify: bool = True
    market: dict[str, Any]
    addresses: dict[str, str]

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Raises InputError if the file is no seat's."""
        data = _json(Path(path))
        if not isinstance(data, dict) or "jid" not in data:
            raise InputError(f"{path}: not an outside agent's seat; {_ORIGIN}")
        if (found := data.get("format", FORMAT)) != FORMAT:
            raise InputError(f"{path}: has format {found}, and this release reads {FORMAT}")
        try:
            seat = cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]  # its whole text could quote the password
            place = ".".join(map(str, first["loc"]))
            raise InputError(f"{path}: {place}: {first['msg']}") from None
        if fault := seat._fault():
            raise InputError(f"{path}: {fault}")
        return seat

    def _fault(self) -> str | None:
        if not isinstance(self.market.get("kind"), str):
            return "market: has no kind"
        if not {DIRECTORY, EXCHANGE} <= self.addresses.keys():
            return f"addresses: needs those of {DIRECTORY} and {EXCHANGE}"
        try:
            if not JID(self.jid).user:
                return "jid: write NAME@DOMAIN"
            self._tls()
        except InvalidJID as error:
            return f"jid: {error}"
        except (ssl.SSLError, ValueError, TypeError):
            return "ca: not a certificate in PEM form"
        return None

    def _server(self) -> Server:
        listed = [(server.host, server.port) for server in self.servers]
        own = (self.host, self.port)  # whoever edits these means them to count
        others = [address for address in listed if address != own] if own in listed else []
        domain = JID(self.jid).domain
        return Server(
            host=self.host, port=self.port, domain=domain, verify=self.verify, others=others
        )

    def _tls(self) -> ssl.SSLContext:
        return tls_context(self._server(), self.ca)


def _json(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"{path}: too large for a seat's file")
        return json.loads(data)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; {_ORIGIN}, and removes it at the end") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
