"""One XMPP connection, and SPADE's agent on top of it.

This is the only module that touches private parts of SPADE and slixmpp.
"""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import slixmpp

from gridparley.agents.imports import without
from gridparley.agents.plan import Server
from gridparley.agents.stanzas import StreamParser
from gridparley.base.errors import RunError

# SPADE imports a whole server, for an option that we do not use. That would double our start.
with without("pyjabber.server", "pyjabber.server_parameters", "loguru"):
    import spade

Behaviour = spade.behaviour.CyclicBehaviour

LOGIN_S = 20.0
CONNECT_S = 3.0
# The kernel gives up on a silent server after about ten seconds, well within a default deadline.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 10_000}


def tls_context(server: Server, ca: str | None) -> ssl.SSLContext:
    """One for all of a container's agents: loading certificates is most of a login's cost."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not server.verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    elif ca is None:
        context.load_default_certs()
    else:
        context.load_verify_locations(cadata=ca)
    return context


class Connection(slixmpp.ClientXMPP):  # type: ignore[misc]
    """Used once: after a loss there is a new one, with none of the old one's state."""

    def __init__(
        self,
        jid: str,
        password: str,
        server: Server,
        tls: ssl.SSLContext,
        deliver: Callable[[Element], None],
    ) -> None:
        # PLAIN is sent only inside TLS. SCRAM would cost ten times the whole login.
        super().__init__(jid, password, sasl_mech="PLAIN", ssl_context=tls)
        self.enable_direct_tls = False
        self.ended: asyncio.Future[Exception] = self.loop.create_future()
        self._server, self._deliver = server, deliver
        self._started: asyncio.Future[None] = self.loop.create_future()
        self._advice = ""
        on = self.add_event_handler
        on("session_start", lambda _: self._started.done() or self._started.set_result(None))
        on("connection_failed", self._unreachable)
        on("disconnected", self._closed)
        on("ssl_invalid_chain", self._untrusted)
        on("failed_auth", self._refused)
        on("no_auth", self._refused)
        on("stream_error", self._stream_error)
        if server.sign_up:
            self.register_plugin("xep_0077")
            self._advice = ", or to register it; list your accounts with --accounts FILE"
            on("register", self._sign_up)

    async def open(self) -> None:
        """Raises ConnectionError if another try may work, and RunError if none will."""
        attempt = self.connect(self._server.host, self._server.port)
        await asyncio.wait([attempt, self.ended], timeout=CONNECT_S, return_when="FIRST_COMPLETED")
        if self.transport:
            self._tune(self.transport.get_extra_info("socket"))
            outcomes: list[asyncio.Future[Any]] = [self._started, self.ended]
            await asyncio.wait(outcomes, timeout=LOGIN_S, return_when="FIRST_COMPLETED")
        if self.ended.done() or not self._started.done():
            self._end(ConnectionError("no answer"))
            raise self.ended.result()

    def write(self, data: bytes) -> None:
        """Send XML as it is. Once the connection is closing, it is dropped."""
        if self.transport and not self.transport.is_closing():
            self.transport.write(data)

    def leave(self, for_good: bool) -> None:
        """End the stream. `for_good` first removes an account that we registered."""
        if for_good and self._server.sign_up:
            remove = "<query xmlns='jabber:iq:register'><remove/></query>"
            self.write(f"<iq type='set' id='leave'>{remove}</iq>".encode())
        self.write(b"</stream:stream>")

    def drop(self) -> None:
        """Close at once, without a word to the server."""
        self._end(ConnectionError("closed"))

    def init_parser(self) -> None:
        super().init_parser()
        self.parser = StreamParser()

    def _spawn_event(self, xml: Element) -> None:
        if xml.tag != "{jabber:client}message":
            super()._spawn_event(xml)
        elif xml.get("type") != "error":  # a bounce tells nothing that a missing ack does not
            self._deliver(xml)

    def _end(self, why: Exception) -> None:
        if not self.ended.done():
            self.ended.set_result(why)
            self.cancel_connection_attempt()
            self.abort()
            if self._run_out_filters:
                self._run_out_filters.cancel()

    @staticmethod
    def _tune(connection: Any) -> None:
        with contextlib.suppress(OSError, AttributeError):  # it may be gone already
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _KEEPALIVE.items():
                if hasattr(socket, option):
                    connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def _unreachable(self, error: Any) -> None:
        number = getattr(error, "errno", None)
        self._end(ConnectionError(os.strerror(number).lower() if number else str(error)))

    def _closed(self, error: Any) -> None:
        if isinstance(error, ssl.SSLError):  # this comes before the handshake's own failure
            self._untrusted(error)
        self._end(ConnectionError("the connection was closed"))

    def _untrusted(self, error: ssl.SSLError) -> None:
        if not isinstance(error, ssl.SSLCertVerificationError):
            self._end(ConnectionError(f"TLS failed: {error.reason}"))
            return
        self._end(
            RunError(
                f"the certificate of {self._server} is not trusted: {error.verify_message}. "
                "The CA does not match it: is this bundle from another deploy, or the wrong ca.pem?"
            )
        )

    def _refused(self, _: Any) -> None:
        account = self.requested_jid.bare
        if "starttls" not in self.features:
            self._end(RunError(f"{self._server} offers no TLS, so no password is sent to it"))
        self._end(RunError(f"{self._server} refused the password of {account}{self._advice}"))

    def _stream_error(self, error: Any) -> None:
        if error["condition"] == "conflict":
            self._end(RunError(f"another process has logged in as {self.requested_jid}"))
        elif error["condition"] == "host-unknown":
            self._end(RunError(f"{self._server} does not serve the domain {self._server.domain}"))

    async def _sign_up(self, _: Any) -> None:
        if "starttls" in self.features:
            request = self.make_iq_set()
            request["register"]["username"] = self.requested_jid.user
            request["register"]["password"] = self.password
            # It exists already after a restart; any other refusal shows when we log in.
            with contextlib.suppress(slixmpp.exceptions.XMPPError):
                await request.send(timeout=LOGIN_S)


class WiredAgent(spade.agent.Agent):  # type: ignore[misc]
    """A SPADE agent whose behaviours own its connection, and whose messages all use it."""

    def __init__(self, jid: str, password: str) -> None:
        super().__init__(jid, password)
        self.container.unregister(self.jid)  # or SPADE would hand messages over in memory

    async def _async_start(self, auto_register: bool = False) -> None:
        # SPADE's own start hangs while the server is down, and cannot verify a private CA.
        await self.setup()
        self._alive.set()
        for behaviour in self.behaviours:
            behaviour.start()

    async def _async_stop(self) -> None:
        for behaviour in self.behaviours:
            behaviour.kill()
        self._alive.clear()
