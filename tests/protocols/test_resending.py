"""An outside agent asks for what it has missed, and its half of delivery over a bad link."""

import json

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gridparley.protocols.core import channel
from gridparley.protocols.core.resending import AT_ONCE
from gridparley.protocols.fipa.envelope import WIRE_NAMES
from support.desk import Desk
from support.local import run_local
from support.offline import Offline
from support.seats import MARKETS, Player, sold_in

GENCO = {"name": "g", "role": "genco", "capacity": 10}
OFFER = {"type": "offer", "price": 10, "volume": 5}


def pool(rounds):
    desk = Desk(
        {"kind": "pool", "rounds": 300, "demand": {"volume": 150, "intercept": 100, "slope": 0.1}},
        [GENCO],
    )
    desk.open()
    for _ in range(rounds):
        desk.send("g", "propose", OFFER, thread=desk.received("g", "call-for-offers")[-1])
    return desk


def resend(desk, after):
    known = len(desk.inbox["g"])
    answer = desk.send("g", "request", {"type": "resend", "after": after})
    return answer.content, [m for m in desk.inbox["g"][known:] if m is not answer]


def test_awards_and_the_open_call_come_again_as_they_were():
    desk = pool(3)
    awards, call = desk.received("g", "dispatch"), desk.received("g", "call-for-offers")[-1]
    resent, again = resend(desk, awards[0].seq)
    assert again == [*awards[1:], call]
    assert (resent.numbers, resent.through, resent.forgotten) == ((4, 6, 7), 7, 0)
    assert len(desk.ledger.trades) == 3


def test_a_long_history_comes_in_parts_and_says_what_is_gone(monkeypatch):
    monkeypatch.setattr(channel, "KEPT", AT_ONCE + 10)
    desk = pool(AT_ONCE + 12)
    awards = desk.received("g", "dispatch")
    first, again = resend(desk, 0)
    assert (again, first.forgotten) == (awards[2 : AT_ONCE + 2], awards[1].seq)
    assert resend(desk, first.through)[1][:-1] == awards[AT_ONCE + 2 :]


@pytest.mark.parametrize("keys", [{"after": -1}, {"after": "x"}, {"after": 10**30}, {"since": 1}])
def test_a_malformed_request_is_not_understood(keys):
    answer = pool(0).send("g", "request", {"type": "resend", **keys})
    assert answer.content.reason.startswith(f"malformed: resend.{next(iter(keys))}")


def test_a_run_of_the_first_release_does_not_know_the_request():
    desk = pool(0)
    desk.nodes["exchange"]._revision = 1
    assert desk.send("g", "request", {"type": "resend"}).performative == "not-understood"


class BadLink(Offline):
    def __init__(self, kind, losses):
        self.player, self.seen = Player(kind), []
        super().__init__(kind, self.deliver, losses)
        self.run()

    def deliver(self, message):
        self.seen.append((message.sender, message.seq))
        fields = {wire: getattr(message, name) for name, wire in WIRE_NAMES.items()}
        self.say(self.player.take(message.sender, fields, json.loads(message.body)))

    def say(self, said):
        for to, fields, content in said:
            act, protocol = fields["performative"], fields["protocol"]
            message = self.post.opening(to, act, protocol, json.dumps(content))
            message.conversation_id = fields["conversation-id"]
            message.in_reply_to = fields.get("in-reply-to")
            self.post.send(message)

    def run(self):
        self.say(self.player.start())
        for _ in range(200):
            self.settle()
            if self.player.closed:
                return
            self.post.connected()  # for a loss means a broken connection, or a restart
            self.post.tick()
        raise AssertionError("the market is stuck")

    def check(self):
        """It was told each thing once, in its sender's order, and knows all that it sold."""
        for sender in self.nodes:
            numbers = [number for name, number in self.seen if name == sender]
            assert numbers == sorted(set(numbers))
        assert self.player.sold == sold_in(trade._asdict() for trade in self.ledger.trades)


@pytest.mark.parametrize("kind", MARKETS)
def test_whatever_is_lost_no_award_is_missed_or_doubled(kind):
    whole = BadLink(kind, [])
    whole.check()
    assert whole.player.sold > 0
    if MARKETS[kind].mirrored:
        assert whole.ledger.trades == run_local(MARKETS[kind].keys).trades

    @settings(max_examples=12, phases=[Phase.generate])
    @given(st.lists(st.booleans(), min_size=20, max_size=80))
    def lossy(losses):
        link = BadLink(kind, losses)
        link.check()
        if kind != "continuous":  # there an order that is sent again may come after its turn
            assert link.ledger.trades == whole.ledger.trades

    lossy()
