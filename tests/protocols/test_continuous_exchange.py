"""The exchange, spoken to as an outside client would."""

from collections import Counter
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.protocols.continuous.feed import Feed
from support.desk import Desk
from support.local import trade

RULES = {"price_min": -10, "price_max": 50, "price_tick": 0.5, "volume_tick": 1, "max_segments": 2}
CAP = 100
ROLES = {"ann": "consumer", "bob": "consumer", "gus": "genco", "hal": "genco"}
WATCH = {"type": "watch"}


class Market(Desk):
    def __init__(self, **rules):
        agents = [{"name": name, "role": role, "volume": CAP} for name, role in ROLES.items()]
        super().__init__({"kind": "continuous", "clock": "wall", **RULES, **rules}, agents)

    def tell(self, name, kind, order, **keys):
        content = {"type": kind, "owner": name, "tick": 1, "id": order, **keys}
        answer = self.send(name, "request", content)
        return answer and answer.content

    def place(self, name, order, price, volume, **keys):
        side = "buy" if ROLES[name] == "consumer" else "sell"
        return self.tell(name, "place", order, price=price, volume=volume, **{"side": side, **keys})

    def end_turns(self, *names):
        for name in names:
            self.send(name, "inform", {"type": "end-turn"}, thread=self.received(name, "turn")[-1])

    def board(self):
        return self.send("ann", "request", WATCH).content.quotes


@pytest.fixture
def trading():
    """A market in its continuous stage."""
    market = Market().open()
    market.wait()
    return market


@pytest.mark.parametrize(
    ("keys", "check", "reason"),
    [
        ({"owner": "bob", "price": 0.1, "volume": 999}, "integrity", "not the sender"),
        ({"tick": 9, "price": 0.1}, "integrity", "stamped 9, but the tick is 2"),
        ({"price": 0.1, "volume": 999}, "form", "not a multiple of the tick, 0.5"),
        ({"price": -10.5}, "form", "below the floor, -10"),
        ({"price": 50.5}, "form", "above the ceiling, 50"),
        ({"volume": 1.5, "side": "sell"}, "form", "volume 1.5"),
        ({"volume": 0}, "form", "volume 0"),
        ({"volume": -1}, "form", "volume -1"),
        ({"side": "sell"}, "business", "you may only buy"),
        ({"volume": 101}, "business", "exceeds the 100 left of your cap"),
    ],
)
def test_a_refusal_names_the_first_check_that_fails(trading, keys, check, reason):
    refusal = trading.place("ann", "a", **{"price": 10, "volume": 1, **keys})
    assert refusal.check == check
    assert reason in refusal.reason
    assert trading.place("ann", "a", 10, CAP).open == CAP


def test_a_value_of_the_wrong_type_fails_the_form_check(trading):
    reason = trading.place("ann", "a", "cheap", 1).reason
    assert "price" in reason
    assert "form check" in reason


def test_orders_are_refused_before_the_opening_and_after_the_close():
    market = Market(ticks=1)
    assert market.place("ann", "a", 10, 1, tick=0).reason == "the market is not yet open"
    market.open().wait()
    market.wait()
    assert market.place("ann", "a", 10, 1).reason == "the market is closed"


def test_segments_are_limited_and_ids_are_used_once(trading):
    trading.place("ann", "a", 10, 1)
    trading.place("ann", "b", 11, 1)
    assert "2 orders open" in trading.place("ann", "c", 12, 1).reason
    trading.tell("ann", "cancel", "a")
    assert "already placed" in trading.place("ann", "a", 12, 1).reason
    assert trading.place("ann", "c", 12, 1).open == 1


def test_nobody_can_cancel_or_reprice_anothers_order(trading):
    trading.place("gus", "g", 10, 5)
    assert trading.tell("hal", "cancel", "g").check == "business"
    assert trading.tell("hal", "reprice", "g", price=20).check == "business"
    assert trading.tell("hal", "cancel", "g", owner="gus").check == "integrity"
    assert trading.place("ann", "a", 10, 5).filled == 5


def test_a_cancel_that_races_a_fill_gets_a_truthful_answer(trading):
    trading.place("gus", "part", 11, 10)
    trading.place("gus", "whole", 10, 5)
    trading.place("ann", "a", 12, 9)
    report = trading.tell("gus", "cancel", "part")
    assert (report.filled, report.withdrawn, report.open) == (4, 6, 0)
    assert "no longer open; 5 of it was filled" in trading.tell("gus", "cancel", "whole").reason


def test_an_order_sent_before_news_of_a_fill_cannot_exceed_the_cap(trading):
    trading.place("gus", "old", 10, CAP)
    trading.place("ann", "a", 10, 30)
    trading.tell("gus", "cancel", "old")
    assert "exceeds the 70 left" in trading.place("gus", "new", 9, CAP).reason


def test_repricing_loses_the_place_in_the_queue_and_is_named_as_a_cause(trading):
    trading.place("gus", "g", 11, 5)
    trading.place("hal", "h", 10, 5)
    trading.tell("gus", "reprice", "g", price=10)
    trading.place("ann", "a", 12, 7)
    assert trading.ledger.trades == [trade(1, "ann", "hal", 5, 11), trade(1, "ann", "gus", 2, 11)]
    assert [sender for sender, _, _ in trading.ledger.deals[1].causes] == ["ann", "gus", "gus"]


def test_the_call_is_sealed_and_what_it_leaves_is_shared_first():
    market = Market().open()
    market.place("gus", "g", 10, 60)
    market.place("hal", "h", 10, 20)
    market.place("ann", "a", 20, 40)
    market.place("bob", "gone", 30, 40)
    market.tell("bob", "cancel", "gone")
    assert market.ledger.trades == []
    market.wait()
    market.place("hal", "later", 10, 50)
    market.place("bob", "b", 11, 8)
    assert market.ledger.trades == [
        trade(0, "ann", "gus", 30, 15),
        trade(0, "ann", "hal", 10, 15),
        trade(1, "bob", "gus", 6, 10.5),
        trade(1, "bob", "hal", 2, 10.5),
    ]
    assert market.ledger.notes("curves") == [
        {"stage": "call", "demand": [[20, 40]], "supply": [[10, 80]]}
    ]


@pytest.mark.parametrize("indicative", [False, True])
def test_the_call_shows_no_order_and_an_indicative_price_only_as_an_option(indicative):
    market = Market(call_ticks=2, indicative=indicative).open()
    market.place("gus", "g", 10, 5)
    market.place("hal", "h", 14, 9)
    market.place("ann", "a", 20, 10)
    market.wait()
    board = market.board()
    assert (board.stage, board.bids, board.offers, board.trades) == ("call", (), (), ())
    shown = board.indicative and (board.indicative.price, board.indicative.volume)
    assert shown == ((16, 10) if indicative else None)


def test_market_data_is_anonymous_and_a_gap_is_mended_by_a_snapshot():
    market = Market(max_segments=9, candle_ticks=2).open()
    subscription = market.send("bob", "subscribe", WATCH, "fipa-subscribe")
    for price in range(10, 19):
        market.place("gus", f"secret{price}", price, 2)
    for volume in (1, 4, 1):
        market.wait()
        market.place("ann", f"secret{volume}{len(market.ledger.deals)}", 20, volume)
    market.wait()
    board, updates = market.board(), market.received("bob", "market-data")
    assert [level.price for level in board.offers] == [13, 14, 15, 16, 17]
    assert (board.orders, board.contracts, board.volume, board.average_price) == (12, 5, 6, 15.5)
    assert [tuple(dict(c).values()) for c in board.candles] == [
        (1, 15, 16, 15, 16, 5),
        (3, *[16] * 4, 1),
    ]
    assert [m.content.number for m in updates] == [1, 2, 3, 4, 5]
    assert not any(word in m.text() for m in updates for word in (*ROLES, "secret"))

    steady, lossy = Feed(), Feed()
    assert all(steady.take(m.content) for m in updates)
    assert [lossy.take(m.content) for m in updates[:3] + updates[4:]] == [True] * 3 + [False]
    assert steady.quotes == board != lossy.quotes
    assert lossy.take(market.send("bob", "request", WATCH).content)
    assert lossy.quotes == board

    assert market.send("bob", "cancel", WATCH, thread=subscription).performative == "confirm"
    heard = len(market.inbox["bob"])
    market.wait()
    assert len(market.inbox["bob"]) == heard


def test_a_new_subscription_ends_the_old_one(trading):
    old = trading.send("bob", "subscribe", WATCH, "fipa-subscribe")
    new = trading.send("bob", "subscribe", WATCH, "fipa-subscribe")
    trading.wait()
    assert trading.inbox["bob"][-1].conversation_id == new.conversation_id
    assert trading.send("bob", "cancel", WATCH, thread=old).performative == "not-understood"


def test_on_the_virtual_clock_an_order_belongs_to_one_turn():
    market = Market(clock="virtual").open()
    assert market.place("ann", "a", 10, 1) is None
    market.end_turns("ann")
    assert market.place("ann", "b", 10, 1).reason == "your turn in this tick is over"
    market.end_turns("bob", "gus", "hal")
    assert [m.content.id for m in market.received("ann", "order-report")] == ["a"]
    assert market.place("ann", "c", 10, 1).check == "integrity"


def test_a_client_cannot_hold_a_conversation_id_that_the_exchange_will_need():
    market = Market(clock="virtual")
    thread = SimpleNamespace(
        conversation_id="exchange-2", protocol="fipa-subscribe", reply_with=None
    )
    assert market.send("ann", "subscribe", WATCH, thread=thread).performative == "not-understood"
    assert market.open().received("ann", "turn")[0].conversation_id == "exchange-2"


names = st.sampled_from(list(ROLES))
ids, prices = st.sampled_from("abcd"), st.integers(-1, 3)
steps = st.tuples(
    st.sampled_from(["place", "place", "place", "reprice", "cancel", "wait"]),
    *(names, ids, prices, st.integers(1, 70)),
)


@given(st.lists(steps, min_size=15, max_size=40))
def test_no_sequence_of_instructions_oversells_a_member_or_misleads_it(steps):
    market = Market(ticks=50).open()
    for kind, name, order, price, volume in steps:
        if kind == "wait":
            market.wait()
        elif kind == "place":
            market.place(name, order, price, volume)
        else:
            market.tell(name, kind, order, **({"price": price} if kind == "reprice" else {}))
    market.wait()
    board, traded, resting = market.board(), Counter(), 0
    for t in market.ledger.trades:
        assert t.volume > 0
        traded.update({t.buyer: t.volume, t.seller: t.volume})
    for name in ROLES:
        reports = [message.content for message in market.received(name, "order-report")]
        latest = {report.id: report for report in reports}.values()
        assert traded[name] == sum(fill.volume for report in reports for fill in report.fills)
        assert traded[name] == sum(report.filled for report in latest)
        assert traded[name] + sum(report.open for report in latest) <= CAP
        resting += sum(report.open for report in latest)
    assert resting == sum(level.volume for level in board.bids + board.offers)
    assert not (board.bids and board.offers) or board.bids[0].price < board.offers[0].price
