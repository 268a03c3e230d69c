"""Where the embedded server sends each stanza of a client that has logged in (RFC 6120, 6121).

It serves one domain, dials no other, and stores no message. Presence is in `presence.py`.
"""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from gridparley.deploy.presence import ROSTER, Rosters
from gridparley.deploy.sessions import ClientSession, StanzaError, answer, serialized, split

_PING = "{urn:xmpp:ping}ping"
_SESSION = "{urn:ietf:params:xml:ns:xmpp-session}session"  # obsolete, but old clients ask


class Switchboard:
    """The sessions of every account, and the routing between them."""

    def __init__(self, domain: str, users: Iterable[str]) -> None:
        self.domain = domain
        # bare address -> resource -> session
        self.accounts: dict[str, dict[str, ClientSession]] = {
            f"{user}@{domain}": {} for user in users
        }
        self._rosters = Rosters(self.accounts)

    def leave(self, session: ClientSession) -> None:
        """The session is over, whether or not its client said so."""
        online = self.accounts[session.bare]
        if online.get(session.resource) is session:
            del online[session.resource]
            self._rosters.unavailable(session)

    def route(self, session: ClientSession, stanza: Element) -> None:
        """Stamp the true sender, and deliver the stanza or answer it with an error."""
        stanza.set("from", session.address)
        bare, resource = split(stanza.get("to") or session.bare)
        try:
            if bare not in self.accounts:
                self._check_domain(bare)
            if stanza.tag == "{jabber:client}message":
                self._message(stanza, self.accounts.get(bare, {}), resource)
            elif stanza.tag == "{jabber:client}presence":
                self._rosters.take(session, stanza)
            elif stanza.tag == "{jabber:client}iq":
                self._iq(session, stanza, bare, resource)
        except StanzaError as error:
            if stanza.get("type") not in ("error", "result"):  # or two parties might never stop
                session.send(error.answer_to(stanza))

    def _check_domain(self, bare: str) -> None:
        user, at, domain = bare.rpartition("@")
        if not domain or (at and not user) or "@" in user:
            raise StanzaError("jid-malformed", "modify")
        if domain != self.domain:
            raise StanzaError("remote-server-not-found")

    @staticmethod
    def _message(message: Element, online: dict[str, ClientSession], resource: str) -> None:
        if resource in online:
            online[resource].send(serialized(message))
            return
        kind, takers = message.get("type"), []
        if kind == "chat" or (not resource and kind not in ("groupchat", "error")):
            takers = [s for s in online.values() if s.presence is not None and s.priority >= 0]
            # Beyond the RFC: a simple client need not know about presence to get its messages.
            takers = takers or [s for s in online.values() if not s.announced]
        for taker in takers:
            taker.send(serialized(message))
        if not takers and kind != "headline":
            raise StanzaError("service-unavailable")

    def _iq(self, session: ClientSession, iq: Element, bare: str, resource: str) -> None:
        kind = iq.get("type")
        asks = kind in ("get", "set")
        if not (iq.get("id") and (len(iq) == 1 if asks else kind in ("result", "error"))):
            raise StanzaError("bad-request", "modify")
        if taker := self.accounts.get(bare, {}).get(resource):
            taker.send(serialized(iq))
        elif resource or not asks:
            raise StanzaError("service-unavailable")
        elif iq[0].tag == ROSTER and bare != self.domain:
            if bare != session.bare:
                raise StanzaError("forbidden", "auth")
            self._rosters.query(session, iq)
        elif bare in (self.domain, session.bare) and iq[0].tag in (_PING, _SESSION):
            session.send(answer(iq, "result"))
        else:  # the same for an account that is offline and one that does not exist
            raise StanzaError("service-unavailable")
