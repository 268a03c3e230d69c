"""An outside agent may answer as stock JADE does: with no content, plain text, or a complaint."""

import dataclasses
from decimal import localcontext

import pytest

from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.scenarios.loading import load_scenario

REGISTER = '{"type": "register"}'


class Market:
    """An example with one outside seat, which the test plays. No deadline ever passes."""

    def __init__(self, example, role, revision=2):
        self.name = load_scenario(example).setup.named(role)[0]
        scenario = load_scenario(example, {f"agents.{self.name}.external": True})
        scenario = dataclasses.replace(
            scenario, setup=dataclasses.replace(scenario.setup, revision=revision)
        )
        self.outputs, self.ledger, self.inbox, self.refusals = Outputs(), Ledger(), [], []
        self.seen = []
        names = {*scenario.setup.officials, *scenario.setup.seats} - {self.name}
        self.nodes = {name: Node(scenario.machine(name), self.outputs) for name in sorted(names)}
        for node in self.nodes.values():
            node.start()
        self._settle()
        self.send("df", "request", "fipa-request", "hello", REGISTER)

    def send(self, to, performative, protocol, conversation, body, in_reply_to=None):
        envelope = performative, protocol, conversation, None, None, None, in_reply_to, None
        message = Message(self.name, to, *envelope, 0, 0, 0, body)
        self.nodes[to].receive(message)
        assert message.packed()[-1] == body  # the trace keeps it as it came
        self._settle()

    def answer(self, call, performative, body=""):
        self.send(
            call.sender, performative, call.protocol, call.conversation_id, body, call.reply_with
        )

    def calls(self):
        while self.inbox:
            if (message := self.inbox.pop(0)).reply_with:
                yield message

    def _settle(self):
        while True:
            sent, self.outputs.sent = self.outputs.sent, []
            self.refusals += [why for *_, why in self.outputs.received if why]
            for _, _, kind, value in self.outputs.events:
                self.ledger.add(kind, value)
            self.outputs.clear()
            if not sent:
                return
            self.seen += sent
            for message in sent:
                if message.receiver == self.name:
                    self.inbox.append(message)
                else:
                    self.nodes[message.receiver].receive(message)


@pytest.fixture(autouse=True)
def exact():
    with localcontext(ARITHMETIC):
        yield


@pytest.mark.parametrize(
    ("performative", "body"),
    [("refuse", ""), ("failure", "((internal-error))"), ("not-understood", ""), ("refuse", "{}")],
)
@pytest.mark.parametrize(
    ("example", "role"),
    [
        ("direct-procurement", "genco"),
        ("microgrid", "microgrid"),
        ("microgrid-fast", "microgrid"),
        ("negotiation", "genco"),
        ("negotiation", "consumer"),
        ("yunnan", "genco"),
        ("bilateral-3x2", "genco"),
        ("listing", "genco"),
        ("two-zones", "genco"),
    ],
)
def test_declining_every_call_costs_no_deadline_and_no_absence(example, role, performative, body):
    market = Market(example, role)
    for call in market.calls():
        market.answer(call, performative, body)
    assert market.ledger.closed
    assert (market.refusals, list(market.ledger.absences)) == ([], [])


def test_plain_assent_is_taken():
    market = Market("direct-procurement", "consumer")
    for call in market.calls():
        if call.performative == "cfp":
            market.answer(call, "propose", '{"type": "bid", "price": 400, "volume": 10}')
        else:
            if call.performative == "request":
                market.answer(call, "agree")
            market.answer(call, "inform", "(done)")
    assert market.ledger.closed
    assert market.name in {deal.trade.buyer for deal in market.ledger.deals}
    assert market.refusals == []


def test_a_plain_inform_ends_a_turn_and_a_plain_cancel_a_subscription():
    market = Market("yunnan", "genco")
    market.send("exchange", "subscribe", "fipa-subscribe", "feed", '{"type": "watch"}')
    market.send("exchange", "cancel", "fipa-subscribe", "feed", "((action (subscribe)))")
    assert market.inbox[-1].performative == "confirm"
    for call in market.calls():
        market.answer(call, "inform")
    assert (market.ledger.closed, market.refusals) == (True, [])


def test_a_bid_and_broken_json_are_still_held_to_the_schema():
    market = Market("direct-procurement", "genco")
    call = next(market.calls())
    market.answer(call, "propose", "")
    market.answer(call, "refuse", '{"type": "reason"')
    market.send("exchange", "not-understood", call.protocol, call.conversation_id, "", "another")
    assert [why.partition(":")[0] for why in market.refusals] == ["malformed"] * 2
    assert market.nodes["exchange"].machine.awaited(market.name)


def test_a_run_of_the_first_revision_goes_on_as_it_began():
    market = Market("direct-procurement", "genco", revision=1)
    call = next(market.calls())
    for performative in ("refuse", "failure", "not-understood"):
        market.answer(call, performative)
    assert [why.partition(":")[0] for why in market.refusals] == ["malformed", "out of turn"]
    assert market.nodes["exchange"].machine.awaited(market.name)


def test_a_plain_inform_signs_for_all_that_a_consumer_accepted():
    market, signed = Market("negotiation", "genco"), 0
    for call in market.calls():
        if call.performative == "cfp" and not signed:
            market.answer(call, "propose", '{"type": "counteroffer", "price": 1, "volume": 1}')
        elif call.performative == "cfp":
            market.answer(call, "refuse")
        else:
            market.answer(call, "inform")
            signed += call.performative == "accept-proposal"
    reports = [m for m in market.seen if m.content.type == "report"]
    named = [c for m in reports for c in m.content.contracts if c.counterparty == market.name]
    assert [contract.volume for contract in named] == [1] * signed != []
    assert (market.ledger.closed, market.refusals) == (True, [])
