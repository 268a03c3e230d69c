"""An exchange whose members are all outside clients, so that a test writes every message."""

import itertools
import json
from collections import defaultdict
from decimal import localcontext

from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.scenarios.loading import load_scenario


class Desk:
    def __init__(self, market, agents):
        seats = [{**agent, "external": True} for agent in agents]
        self.scenario = load_scenario({"market": market, "agents": seats})
        self.outputs, self.ledger = Outputs(), Ledger()
        self.inbox = defaultdict(list)
        self._ids = itertools.count()
        self.nodes = {n: Node(self.scenario.machine(n), self.outputs) for n in ("df", "exchange")}
        for node in self.nodes.values():
            self._step(node.start)

    def open(self):
        for name in self.scenario.setup.seats:
            self.send(name, "request", {"type": "register"}, receiver="df")
        return self

    def send(self, sender, performative, content, protocol="fipa-request", **to):
        """Returns the answer, if one comes at once.

        `to` may name a `receiver`, and a `thread` to answer or a `conversation` to open.
        """
        thread = to.get("thread")
        conversation = thread.conversation_id if thread else to.get("conversation")
        conversation = conversation or f"c{next(self._ids)}"
        message = Message(
            sender, to.get("receiver", "exchange"), performative,
            thread.protocol if thread else protocol, conversation, None, None, "r",
            thread and thread.reply_with, None, 0, 0, 0, json.dumps(content),
        )  # fmt: skip
        known = len(self.inbox[sender])
        self._step(self.nodes[message.receiver].receive, message)
        return next(
            (m for m in self.inbox[sender][known:] if m.conversation_id == conversation), None
        )

    def wait(self):
        """Let the exchange's timer run out."""
        exchange = self.nodes["exchange"]
        self._step(exchange.fire, exchange.timers["deadline"])

    def received(self, name, kind):
        return [message for message in self.inbox[name] if message.content.type == kind]

    def _step(self, step, *arguments):
        with localcontext(ARITHMETIC):
            step(*arguments)
            while self.outputs.sent:
                message = self.outputs.sent.pop(0)
                if message.receiver in self.nodes:
                    self.nodes[message.receiver].receive(message)
                else:
                    self.inbox[message.receiver].append(message)
        for message in self.outputs.resent:
            self.inbox[message.receiver].append(message)
        for event in self.outputs.events:
            self.ledger.add(event.kind, event.value)
        self.outputs.clear()
