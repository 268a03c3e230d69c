"""The embedded server: pyjabber, confined to loopback and stamping each message's true sender.

This is the only module that touches pyjabber's private parts. We never make its `Server`, which
probes for the LAN address, binds to it, dials other domains and serves an admin API. We keep its
TLS and SASL negotiation, accounts, roster and ping, and supply the listener, parser and routing.
"""

import asyncio
import contextlib
import hashlib
import secrets
import ssl
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError
from xml.sax.saxutils import quoteattr

import attrs
import uvloop
from loguru import logger

from gridparley.agents.imports import without
from gridparley.agents.stanzas import StreamParser, escape
from gridparley.base.errors import RunError
from gridparley.deploy.bundle import CERTIFICATE, KEY, ServerBundle

# Its own server, its other plugins and its migrations would double the time that we take to start.
with without("pyjabber.server", "pyjabber.plugins.PluginManager", "alembic", "alembic.config"):
    from pyjabber import AppConfig
    from pyjabber.db.database import DB
    from pyjabber.db.model import Model
    from pyjabber.network.ConnectionManager import ConnectionManager
    from pyjabber.plugins.roster.Roster import Roster
    from pyjabber.plugins.xep_0199.xep_0199 import Ping
    from pyjabber.stream.negotiators.StreamNegotiator import StreamNegotiator
    from pyjabber.stream.utils.Enums import Stage

LOOPBACK = "127.0.0.1"
MAX_STANZA = 256 * 1024
MAX_DEPTH = 32
MAX_BACKLOG = 64 * 2**20  # unread by one client; more is dropped, and sent again if it matters

_STARTTLS = "{urn:ietf:params:xml:ns:xmpp-tls}starttls"
_AUTH = "{urn:ietf:params:xml:ns:xmpp-sasl}auth"
_BIND = "urn:ietf:params:xml:ns:xmpp-bind"
_LANG = "{http://www.w3.org/XML/1998/namespace}lang"


class Client(asyncio.Protocol):
    """One connection. pyjabber's negotiator takes it for its protocol, parser and handler."""

    transport: Any

    def __init__(self, domain: str, connections: dict[str, dict[str, "Client"]]) -> None:
        self._domain, self._connections = domain, connections
        self._queue: asyncio.Queue[Element] = asyncio.Queue()
        self._user = self._resource = self._address = ""
        self._outgoing: list[str] = []
        self._restart_stream()

    def connection_made(self, transport: Any) -> None:
        self.transport, self._peer = transport, transport.get_extra_info("peername")
        ConnectionManager().connection(self._peer, transport)
        self._serving = asyncio.create_task(self._serve())

    def connection_lost(self, exc: Exception | None) -> None:
        self._serving.cancel()
        ConnectionManager()._peerList.pop(self._peer, None)
        if self._connections.get(self._user, {}).get(self._resource) is self:
            del self._connections[self._user][self._resource]

    def reset_stack(self) -> None:
        """pyjabber calls this after the next stream may have begun, so we restart earlier."""

    def _restart_stream(self) -> None:
        self._parser, self._depth, self._pending = StreamParser(), 0, 0

    def data_received(self, data: bytes) -> None:
        self._pending += len(data)
        try:
            self._parser.feed(data)
            events: Any = self._parser.read_events()
            for event, element in events:
                self._depth += 1 if event == "start" else -1
                if self._depth > 1:
                    if self._depth > MAX_DEPTH:
                        self._hang_up("policy-violation")
                        return
                elif event == "start":
                    self._stream = element
                    header: Any = {(None, "to"): self._domain}  # so that the answer has `from`
                    self._queue.put_nowait(Element(element.tag, header))
                elif self._depth == 1:
                    self._pending = 0
                    self._stream.clear()
                    self._take(element)
                else:
                    self._hang_up(None)
        except ParseError:
            self._hang_up("not-well-formed")
        if self._pending > MAX_STANZA:
            self._hang_up("policy-violation")

    def _take(self, stanza: Element) -> None:
        if self._address and stanza.tag == "{jabber:client}message":
            self._route(stanza)
        elif stanza.tag != "{jabber:client}presence":  # delivery here does not depend on it
            self._queue.put_nowait(stanza)
            if stanza.tag in (_STARTTLS, _AUTH):
                self._restart_stream()

    def _route(self, message: Element) -> None:
        bare, _, resource = message.get("to", "").partition("/")
        user, _, domain = bare.lower().partition("@")
        online = self._connections.get(user, {}) if domain == self._domain else {}
        message.set("from", self._address)
        text = _serialized(message, "jabber:client")
        for client in [online[resource]] if resource in online else online.values():
            client._send_soon(text)

    def _send_soon(self, text: str) -> None:
        if not self._outgoing:
            asyncio.get_running_loop().call_soon(self._send)
        self._outgoing.append(text)

    def _send(self) -> None:
        text, self._outgoing = "".join(self._outgoing), []
        transport = self.transport
        if not transport.is_closing() and transport.get_write_buffer_size() < MAX_BACKLOG:
            transport.write(text.encode())

    async def _serve(self) -> None:
        negotiator = StreamNegotiator(self.transport, self, self, self)
        while negotiator._stage != Stage.BIND:
            element = await self._queue.get()
            if element.tag == "{jabber:client}iq":  # registration is closed
                self._answer(element, None)
            else:
                await negotiator.handle_open_stream(element)
        jid = ConnectionManager().get_jid(self._peer)
        roster = Roster()
        while True:
            iq = await self._queue.get()
            if iq.get("type") not in ("get", "set"):
                continue
            if not self._address and iq.find(f"{{{_BIND}}}bind") is not None:
                self._bind(jid.user, iq)
            elif iq.get("type") == "get" and iq.find("{jabber:iq:roster}query") is not None:
                self.transport.write(await roster.feed(jid, iq))
            elif iq.find("{urn:xmpp:ping}ping") is not None:
                iq.set("to", self._domain)
                self.transport.write(await Ping.feed(jid, iq))
            else:
                self._answer(iq, None)

    def _bind(self, user: str, iq: Element) -> None:
        """pyjabber's own ignores the resource that was asked for, and ours names the run."""
        self._user = user
        self._resource = iq.findtext(f".//{{{_BIND}}}resource") or secrets.token_hex(8)
        self._address = f"{user}@{self._domain}/{self._resource}"
        online = self._connections.setdefault(user, {})
        if earlier := online.get(self._resource):
            earlier._hang_up("conflict")
        online[self._resource] = self
        self._answer(iq, f"<bind xmlns='{_BIND}'><jid>{escape(self._address)}</jid></bind>")

    def _answer(self, iq: Element, result: str | None) -> None:
        refusal = "<service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/>"
        kind, inside = (
            ("result", result) if result else ("error", f"<error type='cancel'>{refusal}</error>")
        )
        sender = f" from={quoteattr(iq.get('to', ''))}" if iq.get("to") else ""
        head = f"<iq type='{kind}' id={quoteattr(iq.get('id', ''))}{sender}>"
        self.transport.write(f"{head}{inside}</iq>".encode())

    def _hang_up(self, condition: str | None) -> None:
        if not self.transport.is_closing():
            error = f"<stream:error><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-streams'/>"
            self.transport.write(
                f"{error + '</stream:error>' if condition else ''}</stream:stream>".encode()
            )
            self.transport.close()


def _serialized(element: Element, inherited: str) -> str:
    """Three times as quick as ElementTree's, and keeps default namespaces as clients sent them."""
    namespace, _, name = element.tag.rpartition("}")
    namespace = namespace[1:]
    head = name if namespace == inherited else f"{name} xmlns={quoteattr(namespace)}"
    for key, value in element.items():
        if key[0] != "{" or key == _LANG:
            quoted = escape(value).replace("'", "&apos;")
            head += f" {'xml:lang' if key == _LANG else key}='{quoted}'"
    inside = escape(element.text) if element.text else ""
    for child in element:
        inside += _serialized(child, namespace) + (escape(child.tail) if child.tail else "")
    return f"<{head}>{inside}</{name}>"


@contextlib.asynccontextmanager
async def listening(folder: Path) -> AsyncIterator[None]:
    """Run the server whose bundle is in this folder. A process can hold one at a time."""
    bundle = ServerBundle.read(folder)
    logger.disable("pyjabber")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(folder / CERTIFICATE, folder / KEY)
    database = folder / "pyjabber.db"  # its in-memory database is wiped when a client leaves early
    settings: dict[str, Any] = dict.fromkeys(attrs.fields_dict(AppConfig.AppConfig))
    settings |= {"host": bundle.domain, "ssl_context": tls, "database_path": str(database)}
    settings |= {"plugins": [], "semaphore": asyncio.Semaphore(8)}
    AppConfig.app_config = AppConfig.AppConfig(**settings)
    for leftover in folder.glob("pyjabber.db*"):
        leftover.unlink()
    engine = await DB.setup_database()
    async with engine.begin() as connection:
        accounts = [{"jid": user, "hash_pwd": _hashed(p)} for user, p in bundle.accounts.items()]
        await connection.execute(Model.Credentials.insert(), accounts)
    connections: dict[str, dict[str, Client]] = {}
    try:
        listener = await asyncio.get_running_loop().create_server(
            lambda: Client(bundle.domain, connections), LOOPBACK, bundle.port, backlog=1024
        )
    except OSError as error:
        await engine.dispose()
        raise RunError(f"cannot listen on {LOOPBACK}:{bundle.port}: {error.strerror}") from None
    try:
        yield
    finally:
        listener.close()
        for client in [client for online in connections.values() for client in online.values()]:
            client.transport.abort()
        await engine.dispose()


def _hashed(password: str) -> str:
    # Stretching protects weak passwords. These are random, so one round is as good as 100,000.
    salt = secrets.token_bytes(16)
    return (
        f"sha256$1${salt.hex()}${hashlib.pbkdf2_hmac('sha256', password.encode(), salt, 1).hex()}"
    )


def serve(folder: Path) -> None:
    """Run the server whose bundle is in this folder, until the process is killed."""

    async def for_ever() -> None:
        async with listening(folder):
            await asyncio.Future()

    uvloop.run(for_ever())
