"""Decides who a stanza is from, and whether it may reach an agent."""

import re
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from gridparley.agents import batches, stanzas
from gridparley.agents.plan import Plan
from gridparley.protocols.core.channel import Sync
from gridparley.protocols.fipa.acl import Message

MAX_BODY = 65_536  # bytes from an outside agent
MAX_DEPTH = 16
KEPT = 1_000  # characters of a refused body that go on record
BURST, RATE, PER_MESSAGE_SENT = 500, 100.0, 4  # an outside agent's allowance
RECORD_BURST, RECORD_RATE = 200, 1.0  # so that strangers cannot fill the disk

_DELAY = "{urn:xmpp:delay}delay"
_STRINGS = re.compile(r'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


class Allowance:
    """A token bucket."""

    def __init__(self, burst: int, rate: float) -> None:
        self.burst, self.rate = burst, rate
        self.tokens = float(burst)
        self._filled = time.monotonic()

    def spend(self) -> bool:
        """Take one token. False if none is left."""
        now = time.monotonic()
        self.tokens = min(self.burst, self.tokens + (now - self._filled) * self.rate)
        self._filled = now
        if self.tokens < 1:
            return False
        self.tokens -= 1
        return True


class Recipient(NamedTuple):
    """Where the gate hands each kind of thing that it lets through, or stops."""

    message: Callable[[Message[Any]], None]
    sync: Callable[[Sync], None]
    word: Callable[[str, dict[str, Any]], None]  # from a container
    stopped: Callable[[Message[Any], str], None]


class Gate:
    """The sender is whoever the server says it is. Nothing in a stanza can change that."""

    def __init__(self, plan: Plan, container: str, recipient: Recipient) -> None:
        self._plan, self._container, self._to = plan, container, recipient
        self._agents = {plan.address(agent): agent for agent in plan.users}
        self._containers = {plan.jid(user): name for name, user in plan.stewards.items()}
        self._residents = {name: set(agents) for name, agents in plan.residents.items()}
        self.allowances = {a: Allowance(BURST, RATE) for a in plan.users if a not in plan.placement}
        self._records = Allowance(RECORD_BURST, RECORD_RATE)
        self._unpacker = batches.Unpacker()
        self._dropped: dict[str, tuple[Message[Any], int]] = {}

    def take(self, receiver: str | None, stanza: Element) -> None:
        """`receiver` is the connection's agent, or None for the container's own."""
        origin = stanza.get("from", "")
        if stanza.get("to", "").partition("/")[2] not in ("", self._plan.run):
            return  # for another run that uses the same accounts
        sender, container = self._agents.get(origin), self._containers.get(origin)
        if isinstance(stanza, stanzas.UsualStanza):
            if receiver and sender and sender not in self.allowances:
                self._to.message(stanza.message(sender, receiver))
                return
            stanza = stanza.expanded()
        batch = stanza.find(batches.TAG)
        if batch is not None and (container or sender in self._plan.placement):
            self._take_batch(origin, receiver, batch, sender, container)
            return
        if "/" not in stanza.get("to", "") and stanza.find(_DELAY) is not None:
            return  # the server stored it while we were away, and it may be for an earlier run
        sender = sender or self._agents.get(origin.partition("/")[0])
        fields = stanzas.read_fields(stanza)
        receiver = receiver or fields.get("X-agent", self._container)[: stanzas.MAX_FIELD]
        message = stanzas.read(stanza, fields, sender or origin[:256], receiver)
        if sender is None:
            self._stop(message, "unknown address: it has no seat in this run")
        elif receiver not in self._residents[self._container]:
            self._stop(message, "bad envelope: X-agent names no agent at this address")
        elif sender in self.allowances:
            self._take_outside(message, fields, origin)
        else:
            try:
                stanzas.read_numbers(message, fields)
            except ValueError:
                self._stop(message, "bad envelope: X-order is missing or wrong")
            else:
                self._to.message(message)

    def _take_outside(self, message: Message[Any], fields: dict[str, str], origin: str) -> None:
        if not self.allowances[message.sender].spend():
            self._count(message.sender, message)
            return
        if fields.get("sender", origin) not in (message.sender, origin, origin.partition("/")[0]):
            message.flaw = f"forged: it names the sender {fields['sender'][:64]!r}"
        elif len(message.body.encode()) > MAX_BODY:
            message.flaw = f"oversized: the limit is {MAX_BODY:,} bytes"
        elif _depth(message.body) > MAX_DEPTH:
            message.flaw = f"too deep: the limit is {MAX_DEPTH} levels"
        elif not (message.performative and message.protocol and message.conversation_id):
            message.flaw = "bad envelope: it needs performative, protocol and conversation-id"
        elif len(fields["conversation-id"]) > stanzas.MAX_FIELD:
            message.flaw = f"bad envelope: conversation-id may have {stanzas.MAX_FIELD} characters"
        if message.flaw:
            message.body = message.body[:KEPT]
        self._to.message(message)

    def _take_batch(
        self,
        origin: str,
        receiver: str | None,
        element: Element,
        sender: str | None,
        container: str | None,
    ) -> None:
        source = sender or str(container)
        try:
            cargo = self._unpacker.take((origin, receiver or ""), element)
        except ValueError as error:
            blank = stanzas.read(element, {}, source, receiver or self._container)
            self._stop(blank, str(error))
            return
        if cargo is None:
            return
        packed, syncs, word = cargo
        speaks_for = self._residents[container] if container else {source}
        here, deliver = self._residents[self._container], self._to.message
        for row in packed:
            message: Message[Any] = Message(*row)
            if message.sender in speaks_for and message.receiver in here:
                deliver(message)
            elif message.sender in speaks_for:
                self._stop(message, "bad envelope: the receiver is not in this container")
            else:
                claimed, message.sender = message.sender[:64], source
                self._stop(message, f"forged: {source} may not speak for {claimed!r}")
        for sync in map(Sync._make, syncs):
            if sync.sender in speaks_for and sync.receiver in here:
                self._to.sync(sync)
        if word and container:
            self._to.word(container, word)

    def _stop(self, message: Message[Any], refusal: str) -> None:
        if self._records.spend():
            message.body = message.body[:KEPT]
            self._to.stopped(message, refusal)
        else:
            self._count("", message)

    def _count(self, source: str, message: Message[Any]) -> None:
        first, count = self._dropped.get(source, (message, 0))
        self._dropped[source] = (first, count + 1)

    def report_floods(self) -> None:
        """Call now and then. A flood goes on record as its first message and a count."""
        dropped, self._dropped = self._dropped, {}
        for message, count in dropped.values():
            message.body = message.body[:KEPT]
            self._to.stopped(message, f"flood: this and {count - 1:,} more were dropped unread")


def _depth(body: str) -> int:
    depth = deepest = 0
    for bracket in re.findall(r"[][{}]", _STRINGS.sub("", body)):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)
    return deepest
