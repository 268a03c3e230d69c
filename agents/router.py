"""Chooses the connection and the form in which each message leaves."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from gridparley.agents import batches, stanzas
from gridparley.agents.agent import MarketAgent
from gridparley.agents.guards import PER_MESSAGE_SENT, Allowance
from gridparley.agents.plan import Plan
from gridparley.protocols.core.channel import Sync
from gridparley.protocols.fipa.acl import Message

# What one commit releases goes in several batches, so that both containers have work at once.
BATCHES, FEWEST, MOST = 8, 128, 500  # the last two count a batch's messages

log = logging.getLogger("gridparley")


class Router:
    """Two agents with their own connections use them. Any other pair goes through the stewards."""

    def __init__(
        self,
        plan: Plan,
        steward: MarketAgent,
        agents: Mapping[str, MarketAgent],
        allowances: Mapping[str, Allowance],
    ) -> None:
        self._plan, self._steward, self._agents = plan, steward, agents
        self._outside = allowances
        self._addresses = {agent: plan.address(agent) for agent in plan.users}

    def send(self, messages: Iterable[Message[Any]], syncs: Iterable[Sync]) -> None:
        """Write what one commit has released, with one write to each connection."""
        agents, addresses, placement = self._agents, self._addresses, self._plan.placement
        writes: dict[MarketAgent, list[bytes]] = defaultdict(list)
        shared: dict[str, tuple[list[Any], list[Sync]]] = defaultdict(lambda: ([], []))
        for message in messages:
            agent, receiver = agents.get(message.sender), message.receiver
            if receiver in self._outside:
                writes[agent or self._steward] += self._for_outside(message, shared=agent is None)
            elif agent and receiver in addresses:
                stanza = stanzas.write(message, addresses[receiver])
                if len(stanza) <= stanzas.MAX_STANZA and b"\\uff" not in stanza:
                    writes[agent].append(stanza)
                else:  # a batch keeps any body exactly, at any length
                    writes[agent] += batches.pack(addresses[receiver], [message.packed()])
            else:
                shared[placement[receiver]][0].append(message.packed())
        for sync in syncs:  # after the messages, and by the same way, so none seems to be missing
            if sync.sender in agents and sync.receiver in addresses:
                agent, parts = (
                    agents[sync.sender],
                    [*batches.pack(addresses[sync.receiver], syncs=[sync])],
                )
                if agent.lagging:
                    agent.write_repeatable(_topic(sync), b"".join(parts))
                else:
                    writes[agent] += parts
            else:
                shared[placement[sync.receiver]][1].append(sync)
        for agent, parts in writes.items():
            agent.write(b"".join(parts))
        for container, (packed, for_it) in shared.items():
            size = min(max(math.ceil(len(packed) / BATCHES), FEWEST), MOST)
            for start in range(0, len(packed), size):
                self._steward.write(self._batch(container, packed[start : start + size]))
            if for_it:
                topic = frozenset(map(_topic, for_it))
                self._steward.write_repeatable(topic, self._batch(container, syncs=for_it))

    def tell(self, container: str, word: dict[str, Any]) -> None:
        """Send a word from this container's steward to another's."""
        self._steward.write_repeatable((container, *word), self._batch(container, word=word))

    def _batch(
        self, container: str, messages: Any = (), syncs: Any = (), word: Any = None
    ) -> bytes:
        address = self._plan.jid(self._plan.stewards[container])
        return b"".join(batches.pack(address, messages, syncs, word))

    def _for_outside(self, message: Message[Any], shared: bool) -> list[bytes]:
        if message.reply_with:
            self._outside[message.receiver].tokens += PER_MESSAGE_SENT  # it must be able to answer
        address = self._addresses[message.receiver]
        stanza = stanzas.write(message, address, message.sender if shared else None)
        if len(stanza) > stanzas.MAX_STANZA:
            log.warning("a message of %d bytes is too large for %s", len(stanza), message.receiver)
            return []
        return [stanza]


def _topic(sync: Sync) -> tuple[str, str, bool, bool]:
    """A later sync with the same topic says all that this one does."""
    return sync.sender, sync.receiver, sync.probe, sync.resend
