"""The embedded server: pyjabber, confined to loopback and stamping each message's true sender.

This is the only module that touches pyjabber's private parts. We never make its `Server`, which
probes for the LAN address, binds to it, dials other domains and serves an admin API. We keep its
negotiation of a stream and of TLS, and supply the listener, parser, accounts and routing.
"""

import asyncio
import base64
import contextlib
import secrets
import ssl
from collections.abc import AsyncIterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import attrs
import uvloop

from gridparley.agents.imports import without
from gridparley.agents.stanzas import StreamParser, escape
from gridparley.base.errors import RunError
from gridparley.deploy.bundle import CERTIFICATE, KEY, ServerBundle
from gridparley.deploy.limits import allow_connections
from gridparley.deploy.sessions import ClientSession, StanzaError, answer
from gridparley.deploy.switchboard import Switchboard

# Its server, and the database behind its logins and plugins, would take longer to import than a
# small market takes to run.
with without(
    "pyjabber.server",
    "pyjabber.features.SASL.SASL",
    "pyjabber.features.presence.PresenceFeature",
    "pyjabber.plugins.PluginManager",
    "pyjabber.queues.QueueManager",
    "loguru",
):
    from pyjabber import AppConfig
    from pyjabber.features.SASL.utils import success_response
    from pyjabber.network.ConnectionManager import ConnectionManager
    from pyjabber.stanzas.error.StanzaError import not_authorized_sasl
    from pyjabber.stream.negotiators.StreamNegotiator import StreamNegotiator
    from pyjabber.stream.utils.Enums import Stage

LOOPBACK = "127.0.0.1"
MAX_STANZA = 256 * 1024
MAX_DEPTH = 32
MAX_BACKLOG = 64 * 2**20  # unread by one client; more is dropped, and sent again if it matters

_STARTTLS = "{urn:ietf:params:xml:ns:xmpp-tls}starttls"
_AUTH = "{urn:ietf:params:xml:ns:xmpp-sasl}auth"
_BIND = "urn:ietf:params:xml:ns:xmpp-bind"


class Client(asyncio.Protocol):
    """One connection. pyjabber's negotiator takes it for its protocol, parser and handler."""

    transport: Any

    def __init__(
        self, switchboard: Switchboard, passwords: Mapping[str, str], clients: set["Client"]
    ) -> None:
        self._passwords = passwords
        self._switchboard, self._clients, self._domain = switchboard, clients, switchboard.domain
        self._queue: asyncio.Queue[Element] = asyncio.Queue()
        self._session: ClientSession | None = None
        self._outgoing: list[str] = []
        self._restart_stream()

    def connection_made(self, transport: Any) -> None:
        self.transport, self._peer = transport, transport.get_extra_info("peername")
        ConnectionManager().connection(self._peer, transport)
        self._clients.add(self)
        self._serving = asyncio.create_task(self._serve())

    def connection_lost(self, exc: Exception | None) -> None:
        self._serving.cancel()
        ConnectionManager()._peerList.pop(self._peer, None)
        self._clients.discard(self)
        if self._session:
            self._switchboard.leave(self._session)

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
        if self._session:
            self._switchboard.route(self._session, stanza)
        else:
            self._queue.put_nowait(stanza)
            if stanza.tag in (_STARTTLS, _AUTH):
                self._restart_stream()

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
        user = None
        while not self._session:
            element = await self._queue.get()
            logged_in = negotiator._stage == Stage.BIND
            if user and logged_in and element.find(f"{{{_BIND}}}bind") is not None:
                self._bind(user, element)
            elif element.tag == "{jabber:client}iq":  # registration is closed
                self.transport.write(StanzaError("service-unavailable").answer_to(element).encode())
            elif negotiator._stage == Stage.SASL:
                if not (user := _proven_user(element, self._passwords)):
                    self.transport.write(not_authorized_sasl())
                    self._hang_up(None)
                    return
                self.transport.write(success_response())
                negotiator._stage = Stage.AUTH
            elif not logged_in:
                await negotiator.handle_open_stream(element)
        while not self._queue.empty():  # from a client that did not wait for our answer
            self._take(self._queue.get_nowait())

    def _bind(self, user: str, iq: Element) -> None:
        """pyjabber's own ignores the resource that was asked for, and ours names the run."""
        bare = f"{user}@{self._domain}"
        resource = iq.findtext(f".//{{{_BIND}}}resource") or secrets.token_hex(8)
        online = self._switchboard.accounts[bare]
        if earlier := online.get(resource):
            earlier.hang_up("conflict")
        address = f"{bare}/{resource}"
        self._session = ClientSession(bare, resource, address, self._send_soon, self._hang_up)
        online[resource] = self._session
        bound = f"<bind xmlns='{_BIND}'><jid>{escape(address)}</jid></bind>"
        self._send_soon(answer(iq, "result", bound))

    def _hang_up(self, condition: str | None) -> None:
        if self._session:
            self._switchboard.leave(self._session)
        if not self.transport.is_closing():
            self._send()
            error = f"<stream:error><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-streams'/>"
            self.transport.write(
                f"{error + '</stream:error>' if condition else ''}</stream:stream>".encode()
            )
            self.transport.close()


@contextlib.asynccontextmanager
async def listening(folder: Path) -> AsyncIterator[None]:
    """Run the server whose bundle is in this folder. A process can hold one at a time."""
    bundle = ServerBundle.read(folder)
    allow_connections(len(bundle.accounts))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(folder / CERTIFICATE, folder / KEY)
    settings: dict[str, Any] = dict.fromkeys(attrs.fields_dict(AppConfig.AppConfig))
    settings |= {"host": bundle.domain, "ssl_context": tls, "plugins": []}
    AppConfig.app_config = AppConfig.AppConfig(**settings)
    switchboard, clients = Switchboard(bundle.domain, bundle.accounts), set[Client]()
    accept = partial(Client, switchboard, bundle.accounts, clients)
    try:
        loop = asyncio.get_running_loop()
        listener = await loop.create_server(accept, LOOPBACK, bundle.port, backlog=1024)
    except OSError as error:
        raise RunError(f"cannot listen on {LOOPBACK}:{bundle.port}: {error.strerror}") from None
    try:
        yield
    finally:
        listener.close()
        for client in list(clients):
            client.transport.abort()


def _proven_user(auth: Element, passwords: Mapping[str, str]) -> str | None:
    """The account whose password this login gives, by SASL's mechanism PLAIN (RFC 4616)."""
    if auth.tag != _AUTH or auth.get("mechanism") != "PLAIN":
        return None
    try:
        _, user, given = base64.b64decode(auth.text or "").decode().split("\0")
    except ValueError:
        return None
    known = user in passwords and secrets.compare_digest(given.encode(), passwords[user].encode())
    return user if known else None


def serve(folder: Path) -> None:
    """Run the server whose bundle is in this folder, until the process is killed."""

    async def for_ever() -> None:
        async with listening(folder):
            await asyncio.Future()

    uvloop.run(for_ever())
