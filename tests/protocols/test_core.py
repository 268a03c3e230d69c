"""Conversations, the directory and absence, with the test in the seats of outside agents."""

import pytest

from gridparley.base.errors import RunError
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import DONE
from gridparley.protocols.fipa.conversations import END, START, TABLES
from gridparley.protocols.fipa.errors import ProtocolError
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.journal import Journal
from gridparley.traces.replay import recover
from support.desk import Desk

SEATS = [{"name": "ann", "role": "consumer"}, {"name": "bob", "role": "genco"}]
BIDS = {
    "ann": {"type": "bid", "price": 1, "volume": 5},
    "bob": {"type": "bid", "price": 9, "volume": 5},
}


class Hall(Desk):
    """The officials of a two-stage market whose two seats never agree on a price."""

    def __init__(self, present=("ann", "bob")):
        super().__init__({"kind": "two-stage", "max_rounds": 50}, SEATS)
        for name in present:
            self.request(name, "register")

    def tell(self, sender, *message, **to):
        """Returns all that the sender gets back, in any conversation."""
        seen = len(self.inbox[sender])
        self.send(sender, *message, **to)
        return self.inbox[sender][seen:]

    def request(self, name, type_, conversation=None, **keys):
        content = {"type": type_, **keys}
        return self.tell(name, "request", content, receiver="df", conversation=conversation)

    def call(self, name):
        return [m for m in self.inbox[name] if m.performative == "cfp"][-1]

    def bid(self, name, performative="propose", content=None, call=None):
        return self.tell(name, performative, content or BIDS[name], thread=call or self.call(name))

    def pass_time(self, official="exchange"):
        node = self.nodes[official]
        self._step(node.fire, *node.timers.values())


@pytest.mark.parametrize("protocol", TABLES)
def test_every_state_can_be_reached_and_can_end(protocol):
    moves = {(state, following) for (state, _, _), following in TABLES[protocol].items()}
    states = {state for move in moves for state in move}
    reached, ending = {START}, {END}
    for _ in states:
        reached |= {b for a, b in moves if a in reached}
        ending |= {a for a, b in moves if b in ending}
    assert reached == ending == states


def test_the_market_opens_only_when_all_have_registered():
    hall = Hall(present=["ann"])
    assert [m.performative for m in hall.inbox["ann"]] == ["inform"]
    assert hall.request("ann", "search")[0].content.present == ("ann",)
    assert hall.request("ann", "search", role="genco")[0].content.present == ()
    hall.request("bob", "register")
    assert hall.call("ann").round == 0


def test_it_opens_without_those_who_never_come_and_they_may_come_later():
    hall = Hall(present=["ann"])
    hall.pass_time("df")
    hall.request("bob", "register")
    hall.bid("ann")
    assert hall.call("bob").round == 1
    assert [(a["reason"], a["returned"]["round"]) for a in hall.ledger.absences] == [
        ("did not register", 1)
    ]


@pytest.mark.parametrize(
    ("performative", "content"),
    [
        ("propose", {"type": "bid", "price": "dear", "volume": 1}),
        ("propose", {"type": "bid", "price": 1}),
        ("propose", {"type": "done"}),
        ("propose", {"type": "no-such-type"}),
        ("propose", [1]),
        ("inform", {"type": "done"}),
        ("accept-proposal", {"type": "done"}),
        ("shout", {"type": "done"}),
    ],
)
def test_a_bad_answer_is_not_understood_and_may_be_mended(performative, content):
    hall = Hall()
    assert [m.performative for m in hall.bid("ann", performative, content)] == ["not-understood"]
    hall.bid("ann")
    hall.bid("bob")
    assert hall.call("ann").round == 1
    assert not hall.ledger.absences


def test_an_earlier_rounds_bid_cannot_pass_for_this_rounds():
    hall = Hall()
    first = hall.call("ann")
    hall.bid("ann")
    hall.bid("bob")
    assert "in-reply-to" in hall.bid("ann", call=first)[0].content.reason


def test_not_understood_is_never_answered():
    assert Hall().bid("ann", "not-understood", ["anything"]) == []


def test_a_request_cannot_be_repeated_and_only_officials_subscribe():
    hall = Hall()
    assert hall.request("ann", "search", "once")[0].performative == "inform"
    assert "repeated" in hall.request("ann", "search", "once")[0].content.reason
    answer = hall.tell("ann", "subscribe", {"type": "search"}, "fipa-subscribe", receiver="df")
    assert "not yours to send" in answer[0].content.reason


def test_our_own_message_out_of_turn_is_a_fault_of_the_program():
    exchange = Hall().nodes["exchange"].machine
    with pytest.raises(ProtocolError):
        exchange.send("ann", "accept-proposal", DONE, "fipa-contract-net")


def test_silence_costs_one_deadline_and_a_late_bid_brings_the_agent_back():
    hall = Hall()
    hall.bid("ann")
    hall.pass_time()
    for round_ in (1, 2, 3):
        assert hall.call("ann").round == round_  # with no deadline passing
        hall.bid("ann")

    (rejection,) = hall.bid("bob")
    assert (rejection.performative, rejection.content.reason[:4]) == ("reject-proposal", "late")
    hall.bid("ann")
    assert hall.call("bob").round == 5
    assert hall.ledger.absences == [
        {
            "agent": "bob",
            "period": 1,
            "round": 0,
            "reason": "silent for 30 s",
            "returned": {"period": 1, "round": 5},
        }
    ]


def test_an_agent_that_is_always_late_costs_ever_fewer_deadlines():
    hall, deadlines = Hall(), 0
    while hall.call("ann").round < 50:
        round_ = hall.call("ann").round
        hall.bid("ann")
        if hall.call("ann").round == round_:
            hall.pass_time()
            hall.bid("bob")
            deadlines += 1
    assert deadlines == 6


def test_deregistering_costs_no_deadline_and_registering_repeats_an_open_call():
    hall = Hall()
    assert hall.request("ann", "register")[-1] is hall.inbox["ann"][1]
    hall.bid("ann")
    hall.request("bob", "deregister")
    assert hall.call("ann").round == 1
    assert [absence["reason"] for absence in hall.ledger.absences] == ["deregistered"]


def test_deregistering_at_the_close_is_no_absence():
    hall = Hall()
    hall.bid("ann", content={"type": "bid", "price": 9, "volume": 5})
    hall.bid("bob")
    for name in ("ann", "bob"):
        assert hall.inbox[name][-1].content.type == "close"
        hall.request(name, "deregister")
    assert (hall.ledger.closed, hall.ledger.absences) == (True, [])


def test_recovery_notices_a_strategy_that_cannot_be_replayed(tmp_path):
    (tmp_path / "s.py").write_text(
        "import os\nfrom gridparley.strategies import TraderStrategy\n"
        f"class Moody(TraderStrategy):\n    def setup(self): os.mkdir('{tmp_path}/once')\n"
        "    def bid(self, situation): return situation.price\n"
    )
    scenario = load_scenario(
        "direct-procurement", {"agents.con1.strategy": f"{tmp_path}/s.py:Moody"}
    )
    journal, outputs = Journal(None, {}), Outputs()
    Node(scenario.machine("con1"), outputs).start()
    journal.write(outputs)
    outputs.clear()
    with pytest.raises(RunError, match="con1 cannot recover"):
        recover(journal, {"con1": Node(scenario.machine("con1"), outputs)}, outputs)
    journal.close()
