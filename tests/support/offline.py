"""A market in memory, with an outside agent's half of delivery in the seat `g`."""

from collections import deque
from decimal import localcontext

from gridparley.agents.outside.correspondence import Correspondence
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.scenarios.loading import load_scenario
from support.seats import MARKETS, SEAT


class Offline:
    """`losses` says of each message from or to the seat whether it is lost."""

    def __init__(self, kind, deliver, losses=()):
        self.outputs, self.ledger, self.losses = Outputs(), Ledger(), iter(losses)
        scenario = load_scenario(MARKETS[kind].outside)
        agents = [*scenario.setup.officials, *scenario.setup.seats]
        self.nodes = {n: Node(scenario.machine(n), self.outputs) for n in agents if n != SEAT}
        self.queue = deque()
        self.post = Correspondence(SEAT, self.nodes, self.carry, deliver)
        for node in self.nodes.values():
            node.start()
        self.settle()

    def carry(self, message):
        if message.receiver not in (SEAT, *self.nodes):
            raise ValueError("the market has no such agent")
        # It cannot miss a peer that it has never heard from. That peer waits out one deadline.
        spared = SEAT not in (message.sender, message.receiver) or message.key == ("c1", SEAT, 1)
        if spared or not next(self.losses, False):
            self.queue.append(Message(*message.packed()))

    def settle(self):
        while self.queue or self.outputs.sent or self.outputs.resent or self.outputs.events:
            for message in self.outputs.resent + self.outputs.sent:
                self.carry(message)
            for event in self.outputs.events:
                self.ledger.add(event.kind, event.value)
            self.outputs.clear()
            if self.queue:
                message = self.queue.popleft()
                with localcontext(ARITHMETIC):
                    self.nodes.get(message.receiver, self.post).receive(message)
