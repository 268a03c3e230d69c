"""Rosters, subscriptions and presence on the embedded server, as in RFC 6121.

Both ends of a subscription are always on this server, so it is one fact and not two: `watching`
holds who may see whom, and `asking` who has asked to. Both rosters' entries follow from these.
They last as long as the server's process does.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element, SubElement

from gridparley.deploy.sessions import ClientSession, StanzaError, answer, serialized, split

ROSTER, _ITEM, _GROUP = (f"{{jabber:iq:roster}}{name}" for name in ("query", "item", "group"))
MAX_CONTACTS = 10_000

_STATES = {(False, False): "none", (True, False): "to", (False, True): "from", (True, True): "both"}


def _presence(kind: str, sender: str) -> Element:
    return Element("{jabber:client}presence", {"type": kind, "from": sender})


class Rosters:
    """Every account's contacts, and who is told when it comes and goes. Keys are bare addresses."""

    def __init__(self, accounts: Mapping[str, Mapping[str, ClientSession]]) -> None:
        self._accounts = accounts
        self._contacts: dict[str, dict[str, Element]] = defaultdict(dict)  # with name and groups
        self._watching: set[tuple[str, str]] = set()  # the watcher, and the one that it sees
        self._asking: dict[str, dict[str, Element]] = defaultdict(dict)  # asked -> asker -> request
        self._ids = itertools.count(1)

    def take(self, session: ClientSession, presence: Element) -> None:
        """A presence stanza from a client. Raises StanzaError."""
        kind, to, user = presence.get("type"), presence.get("to"), session.bare
        contact = split(to or user)[0]
        if kind in (None, "unavailable", "error") and to:
            self._deliver(presence, to)
            if kind:
                session.directed.discard(to)
            elif contact in self._accounts and len(session.directed) < MAX_CONTACTS:
                session.directed.add(to)
        elif kind is None:
            self._available(session, presence)
        elif kind == "unavailable":
            self.unavailable(session, presence)
        elif kind == "probe":
            if contact == user or (user, contact) in self._watching:
                self._show(contact, session.address, or_absence=True)
        elif kind in ("subscribe", "subscribed", "unsubscribe", "unsubscribed"):
            presence.set("from", user)
            if contact != user:  # an account always sees itself
                getattr(self, f"_{kind}")(user, contact, presence)
        elif kind != "error":
            raise StanzaError("bad-request", "modify")

    # Coming and going.

    def _available(self, session: ClientSession, presence: Element) -> None:
        try:
            session.priority = int(presence.findtext("{jabber:client}priority") or 0)
        except ValueError:
            raise StanzaError("bad-request", "modify") from None
        user, initial = session.bare, session.presence is None
        if initial:
            for contact in (user, *self._contacts[user]):
                if contact == user or (user, contact) in self._watching:
                    self._show(contact, session.address)
        session.presence, session.announced = presence, True
        for watcher in self._watchers(user):
            self._deliver(presence, watcher)
        if initial:
            for request in self._asking[user].values():
                self._deliver(request, session.address)

    def unavailable(self, session: ClientSession, presence: Element | None = None) -> None:
        """Tell all who have seen the session available. Without a stanza, its client is gone."""
        if presence is None:
            presence = _presence("unavailable", session.address)
        watchers = [] if session.presence is None else list(self._watchers(session.bare))
        for to in (*watchers, *(to for to in session.directed if split(to)[0] not in watchers)):
            self._deliver(presence, to)
        session.presence, session.announced = None, True
        session.directed.clear()

    def _watchers(self, user: str) -> Iterator[str]:
        yield user
        yield from (other for other in self._contacts[user] if (other, user) in self._watching)

    def _present(self, user: str) -> list[ClientSession]:
        return [s for s in self._accounts.get(user, {}).values() if s.presence is not None]

    def _show(self, user: str, to: str, or_absence: bool = False) -> None:
        sessions = self._present(user)
        for session in sessions:
            assert session.presence is not None
            self._deliver(session.presence, to)
        if or_absence and not sessions:
            self._deliver(_presence("unavailable", user), to)

    def _deliver(self, presence: Element, to: str) -> None:
        """Presence for someone who is not there is dropped without an error."""
        bare, resource = split(to)
        presence.set("to", to)
        named = self._accounts.get(bare, {}).get(resource)
        for session in [named] if named else [] if resource else self._present(bare):
            session.send(serialized(presence))

    # Subscriptions. `user` has sent the stanza.

    def _subscribe(self, user: str, contact: str, presence: Element) -> None:
        if contact not in self._accounts:
            self._deliver(_presence("unsubscribed", contact), user)
        elif (user, contact) in self._watching:
            self._deliver(_presence("subscribed", contact), user)
        else:
            self._asking[contact][user] = presence
            self._push(user, contact)
            self._deliver(presence, contact)

    def _subscribed(self, user: str, contact: str, presence: Element) -> None:
        if self._asking[user].pop(contact, None) is not None:
            self._watching.add((contact, user))
            self._push(user, contact)
            self._deliver(presence, contact)
            self._push(contact, user)
            self._show(user, contact)

    def _unsubscribe(self, user: str, contact: str, presence: Element) -> None:
        self._end(user, contact, presence, contact)

    def _unsubscribed(self, user: str, contact: str, presence: Element) -> None:
        self._end(contact, user, presence, contact)

    def _end(self, watcher: str, seen: str, presence: Element, told: str) -> None:
        watched = (watcher, seen) in self._watching
        if not watched and self._asking.get(seen, {}).pop(watcher, None) is None:
            return
        self._watching.discard((watcher, seen))
        for session in self._present(seen) if watched else ():
            self._deliver(_presence("unavailable", session.address), watcher)
        self._deliver(presence, told)
        for owner, contact in ((watcher, seen), (seen, watcher)):
            if contact in self._contacts[owner]:
                self._push(owner, contact)

    # The roster.

    def query(self, session: ClientSession, iq: Element) -> None:
        """A client reads or changes its own roster. Raises StanzaError."""
        user, contacts = session.bare, self._contacts[session.bare]
        if iq.get("type") == "get":
            session.interested = True
            roster = Element(ROSTER)
            roster.extend(self._item(user, contact) for contact in contacts)
            session.send(answer(iq, "result", serialized(roster)))
            return
        items = iq[0].findall(_ITEM)
        if len(items) != 1 or not (contact := split(items[0].get("jid", ""))[0]):
            raise StanzaError("bad-request", "modify")
        if items[0].get("subscription") == "remove":
            if contacts.pop(contact, None) is None:
                raise StanzaError("item-not-found")
            self._unsubscribe(user, contact, _presence("unsubscribe", user))
            self._unsubscribed(user, contact, _presence("unsubscribed", user))
            self._announce(user, Element(_ITEM, jid=contact, subscription="remove"))
        elif contact in contacts or len(contacts) < MAX_CONTACTS:
            contacts[contact] = items[0]
            self._push(user, contact)
        else:
            raise StanzaError("resource-constraint", "wait")
        session.send(answer(iq, "result"))

    def _item(self, user: str, contact: str) -> Element:
        own = self._contacts[user].setdefault(contact, Element(_ITEM))
        state = _STATES[(user, contact) in self._watching, (contact, user) in self._watching]
        item = Element(_ITEM, jid=contact, subscription=state)
        if name := own.get("name"):
            item.set("name", name)
        if user in self._asking.get(contact, ()):
            item.set("ask", "subscribe")
        item.extend(own.findall(_GROUP))
        return item

    def _push(self, user: str, contact: str) -> None:
        self._announce(user, self._item(user, contact))

    def _announce(self, user: str, item: Element) -> None:
        for session in self._accounts[user].values():
            if session.interested:
                head = {"type": "set", "id": f"push-{next(self._ids)}", "to": session.address}
                push = Element("{jabber:client}iq", head)
                SubElement(push, ROSTER).append(item)
                session.send(serialized(push))
