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

from gridparley.agents.backlog import TICK_S, Backlog, unacknowledged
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
PULSE_S, HUNG_S = 2.0, 12.0
# An idle link to a silent host is given up after about ten seconds, well within a default deadline.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}
# Stream errors that another try would only meet again. A ban is a policy violation.
_LASTING = ("policy-violation", "not-authorized", "host-gone", "unsupported-version")
_MARK = "gridparley-mark"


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
        registered: bool = False,
    ) -> None:
        """`registered` says that an earlier connection has made the account, if one had to."""
        # PLAIN is sent only inside TLS. SCRAM would cost ten times the whole login.
        super().__init__(jid, password, sasl_mech="PLAIN", ssl_context=tls)
        self.enable_direct_tls = False
        self.ended: asyncio.Future[Exception] = self.loop.create_future()
        self._server, self._deliver = server, deliver
        self._started: asyncio.Future[None] = self.loop.create_future()
        self._registered = registered or not server.sign_up
        self.backlog = Backlog()
        self.software = ""  # the server's name for itself, once it has answered a mark
        self.on_read: Callable[[], None] = lambda: None  # the server has reached a mark
        self._socket: Any = None
        self._signing_up = False
        self._watching = False
        self._quiet_s = 0.0  # since the last stanza from the server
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
            self.unregister_feature("register", self.plugin["xep_0077"].order)
            # Just before the login, whether or not the server offers registration.
            order = self.plugin["feature_mechanisms"].order
            self.unregister_feature("mechanisms", order)
            self.register_feature("mechanisms", self._sign_up_and_log_in, True, order)

    @property
    def origin(self) -> Server:
        """The server at the one address that this connection goes to."""
        return self._server

    async def open(self) -> None:
        """Raises ConnectionError if another try may work, and RunError if none will."""
        attempt = self.connect(self._server.host, self._server.port)
        await asyncio.wait([attempt, self.ended], timeout=CONNECT_S, return_when="FIRST_COMPLETED")
        if self.transport:
            self._socket = self.transport.get_extra_info("socket")
            self._tune(self._socket)
            outcomes: list[asyncio.Future[Any]] = [self._started, self.ended]
            await asyncio.wait(outcomes, timeout=LOGIN_S, return_when="FIRST_COMPLETED")
        if self.ended.done() or not self._started.done():
            self._end(ConnectionError("no answer"))
            raise self.ended.result()

    def write(self, data: bytes) -> None:
        """Send XML as it is. Once the connection is closing, it is dropped."""
        if self.transport and not self.transport.is_closing():
            self.transport.write(data)
            if not self._server.ours and self.backlog.needs_mark(len(data)):
                self._write_mark()
            if not self._watching:
                self._watching = True
                self.loop.call_later(TICK_S, self._watch)

    def _write_mark(self) -> None:
        # Any question would do. This one also tells us whose limit to name.
        query = "<query xmlns='jabber:iq:version'/>"
        mark = f"<iq type='get' id='{_MARK}' to='{self._server.domain}'>{query}</iq>"
        self.transport.write(mark.encode())

    def watch_pulse(self) -> None:
        """From now on, give up a server that hangs. Call this if there is another to turn to.

        The host of a frozen server still acknowledges every packet, so TCP never notices.
        """
        if self.ended.done():
            return
        self._quiet_s += PULSE_S  # counted in beats, so that a stall of our own is not laid on it
        if self._quiet_s > HUNG_S + self.backlog.longest_wait_s:
            self._end(ConnectionError(f"no answer for {HUNG_S:g} s"))
            return
        closing = not self.transport or self.transport.is_closing()
        if self._quiet_s > 2 * PULSE_S and not closing and self.backlog.needs_mark(now=True):
            self._write_mark()
        self.loop.call_later(PULSE_S, self.watch_pulse)

    def _watch(self) -> None:
        """Runs only while something that we wrote is on its way."""
        self.backlog.tick()
        try:
            if not self.ended.done() and (
                unacknowledged(self._socket) or self.backlog.marked or self._unsent()
            ):
                self.loop.call_later(TICK_S, self._watch)
            else:
                self._watching = False
        except ConnectionError as error:
            self._end(error)

    def _unsent(self) -> bool:
        return bool(self.transport and self.transport.get_write_buffer_size())

    async def round_trip(self) -> None:
        """Returns once the server has dealt with all that was written before."""
        question = self.make_iq_get("jabber:iq:version", ito=self._server.domain)
        with contextlib.suppress(slixmpp.exceptions.XMPPError):  # an error is an answer too
            await question.send(timeout=LOGIN_S)

    def leave(self, for_good: bool) -> None:
        """End the stream. `for_good` first removes an account that we registered."""
        if for_good and self._server.sign_up:
            remove = "<query xmlns='jabber:iq:register'><remove/></query>"
            self.write(f"<iq type='set' id='leave'>{remove}</iq>".encode())
        if self.transport and not self.transport.is_closing():  # no mark may follow this
            self.transport.write(b"</stream:stream>")

    def drop(self) -> None:
        """Close at once, without a word to the server."""
        self._end(ConnectionError("closed"))

    def init_parser(self) -> None:
        super().init_parser()
        self.parser = StreamParser()

    def _spawn_event(self, xml: Element) -> None:
        self._quiet_s = 0.0
        if xml.tag == "{jabber:client}message":
            if xml.get("type") != "error":  # a bounce tells nothing that a missing ack does not
                self._deliver(xml)
        elif xml.get("id") == _MARK and xml.get("from") == self._server.domain:
            self.software = xml.findtext("*/{jabber:iq:version}name") or ""
            self.backlog.answered()
            self.on_read()
            self.write(b"")  # the next mark, if more is waiting
        elif xml.get("type") == "get" and xml.find("{urn:xmpp:ping}ping") is not None:
            self.make_iq_result(xml.get("id"), ito=xml.get("from")).send()
        else:
            super()._spawn_event(xml)

    def _end(self, why: Exception) -> None:
        if not self.ended.done():
            self.ended.set_result(why)
            self.cancel_connection_attempt()
            self.abort()
            if self._run_out_filters:
                self._run_out_filters.cancel()

    @staticmethod
    def _tune(connection: Any) -> None:
        with contextlib.suppress(OSError, AttributeError, ValueError):  # it may be gone already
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

    def _refused(self, failure: Any) -> None:
        if "starttls" not in self.features:
            self._end(RunError(f"{self._server} offers no TLS, so no password is sent to it"))
        elif not isinstance(failure, slixmpp.ElementBase):
            self._end(RunError(f"{self._server} does not offer the login mechanism PLAIN"))
        else:
            what = f"{self._server} refused the password of {self.requested_jid.bare}"
            passing = failure["condition"] == "temporary-auth-failure"
            self._end((ConnectionError if passing else RunError)(f"{what}: {_words(failure)}"))

    def _stream_error(self, error: Any) -> None:
        condition, words = error["condition"], _words(error)
        if condition == "conflict":
            self._end(RunError(f"another process has logged in as {self.requested_jid}: {words}"))
        elif condition == "host-unknown":
            domain = self._server.domain
            self._end(RunError(f"{self._server} does not serve the domain {domain}: {words}"))
        elif condition in _LASTING and self._signing_up:  # as ejabberd does with no `mod_register`
            self._end(self._no_account(words))
        elif condition in _LASTING:
            self._end(RunError(f"{self._server} hung up on {self.requested_jid.bare}: {words}"))
        else:
            self._end(ConnectionError(f"it hung up: {words}"))

    async def _sign_up_and_log_in(self, features: Any) -> Any:
        """No login is tried for an account that cannot exist: servers ban those who fail often."""
        if "starttls" in self.features and "mechanisms" not in self.features:
            self._signing_up = True
            refusal = await self._sign_up()
            self._signing_up = False
            if refusal and not self._registered:
                self._end(refusal)
                return True
        return self.plugin["feature_mechanisms"]._handle_sasl_auth(features)

    async def _sign_up(self) -> Exception | None:
        request = self.make_iq_set()
        request["register"]["username"] = self.requested_jid.user
        request["register"]["password"] = self.password
        try:
            await request.send(timeout=LOGIN_S)
        except slixmpp.exceptions.IqTimeout:
            return ConnectionError("no answer to a registration")
        except slixmpp.exceptions.IqError as refusal:
            error = refusal.iq["error"]
            if error["condition"] != "conflict":  # or it is ours, from before a restart
                return self._no_account(_words(error), too_soon=error["type"] == "wait")
        return None

    def _no_account(self, words: str, too_soon: bool = False) -> RunError:
        limit = "lift its limit (ejabberd's `registration_timeout`), or " if too_soon else ""
        return RunError(
            f"{self._server} refused to register {self.requested_jid.bare}: {words}. To run here, "
            f"{limit}make accounts on the server and list them with --accounts FILE"
        )


def _words(error: Any) -> str:
    """A server's own account of an error, made safe to print."""
    texts = [part.text or "" for part in error.xml if part.tag.endswith("}text")]
    text = "".join(c if c.isprintable() else " " for c in (texts[-1] if texts else "")[:500])
    return f'"{text}" ({error["condition"]})' if text else str(error["condition"])


class WiredAgent(spade.agent.Agent):  # type: ignore[misc]
    """A SPADE agent whose behaviours own its connection, and whose messages all use it."""

    def __init__(self, jid: str, password: str) -> None:
        super().__init__(jid, password)
        self.container.unregister(self.jid)  # or SPADE would hand messages over in memory

    def use(self, connection: Connection) -> None:
        """Let stock behaviours send, and use the presence API, over this connection."""
        connection.register_plugin("xep_0004")  # SPADE's metadata
        self.client = connection
        fresh = spade.presence.PresenceManager
        if (manager := getattr(self, "presence", None)) is None:
            self.presence = manager = fresh(self)
        else:  # it listens to one connection, and the user has set its callbacks
            kept = {name: getattr(manager, name) for name in fresh.__slots__}
            fresh.__init__(manager, self)
            for name, value in kept.items():
                setattr(manager, name, value)
        for behaviour in self.behaviours:
            for part in (behaviour, *getattr(behaviour, "get_states", dict)().values()):
                part.presence = manager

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
