import gc
from collections import Counter
from decimal import Decimal

import pytest

from gridparley.engines.local import LocalEngine
from gridparley.scenarios.loading import load_scenario
from support.desk import Desk
from support.local import run_local
from support.simulation import simulate

PAY_AS_BID = {"market.pricing": "pay-as-bid"}
MARKET = {"kind": "pool", "rounds": 4, "demand": {"volume": 100, "intercept": 150, "slope": 1}}


def genco(name, capacity, cost, **keys):
    return {"name": name, "role": "genco", "capacity": capacity, "cost": cost, **keys}


def offers(outcome, name):
    mine = [m for m in outcome.messages if m.performative == "propose" and m.sender == name]
    return [(m.content.price, m.content.volume) for m in mine]


@pytest.fixture(scope="module")
def uniform():
    return run_local("chongqing")


@pytest.fixture(scope="module")
def as_bid():
    return run_local("chongqing", PAY_AS_BID)


def test_chongqing_round_1(uniform, as_bid):
    for outcome, price in ((uniform, "44.29"), (as_bid, "40.669087")):
        sold = {t.seller: t.volume for t in outcome.trades if t.round == 1}
        assert sold == {"gen0": 754, "gen1": 165, "gen2": 300, "gen5": 1081}
        assert outcome.ledger.prices[0] == (1, 1, Decimal(price), 2300)


def test_pay_as_bid_gencos_reach_47_in_the_papers_rounds(as_bid):
    for name, round_ in {"gen5": 20, "gen2": 50, "gen0": 70, "gen1": 90}.items():
        assert [price >= 47 for price, _ in offers(as_bid, name)].index(True) + 1 == round_


def test_pay_as_bid_is_cheaper_early_and_steadier_but_not_dearer_later(uniform, as_bid):
    keys = ("early_price", "settled_price", "settled_volatility")
    assert [f"{uniform.summary[key]:.2f}" for key in keys] == ["45.65", "47.08", "0.07"]
    assert [f"{as_bid.summary[key]:.2f}" for key in keys] == ["42.03", "47.00", "0.00"]


def test_a_uniform_trade_also_names_the_offer_that_set_its_price(uniform):
    messages = {(m.sender, m.receiver, m.seq): m for m in uniform.messages}
    for trade, causes in uniform.ledger.deals:
        assert messages[causes[0]].sender == trade.seller
        assert messages[causes[-1]].content.price == trade.price


def test_each_trade_names_its_offer(as_bid):
    messages = {(m.sender, m.receiver, m.seq): m for m in as_bid.messages}
    for trade, (cause,) in as_bid.ledger.deals:
        offer = messages[cause]
        assert (offer.sender, offer.round, offer.content.price) == (
            trade.seller,
            trade.round,
            trade.price,
        )


def test_a_round_is_one_round_trip_and_no_spare_message(uniform):
    talk = [m for m in uniform.messages if m.protocol == "fipa-contract-net"]
    counts = Counter(m.performative for m in talk if m.round == 1)
    assert counts == {
        "cfp": 7,
        "propose": 7,
        "accept-proposal": 4,
        "inform": 4,
        "reject-proposal": 3,
    }
    step = {(m.performative, m.round): m.lamport for m in talk}
    assert step["accept-proposal", 1] == step["cfp", 2]


@pytest.mark.parametrize("strategy", ["profit-follow", "q-learning"])
def test_no_agents_state_grows_with_the_rounds(strategy):
    def size(rounds):
        settings = {"market.rounds": rounds, "agents.*.strategy": strategy}
        engine = LocalEngine(load_scenario("chongqing", settings))
        engine.run()
        seen, stack = set(), list(engine.nodes.values())
        while stack:
            item = stack.pop()
            if id(item) not in seen and not callable(item):
                seen.add(id(item))
                stack += gc.get_referents(item)
        return len(seen)

    assert size(1000) < size(300) + 200


def test_the_summary_gives_profit_markup_and_concentration():
    agents = [genco("a", 75, 10), genco("b", 50, 20), genco("idle", 50, 30)]
    defaults = {"strategy": "marginal-cost"}
    summary = run_local({"market": MARKET, "agents": agents, "defaults": defaults}).summary
    assert summary["gencos"] == {
        "a": {"volume": 300, "profit": 3000, "markup": 1},
        "b": {"volume": 100, "profit": 0, "markup": 0},
        "idle": {"volume": 0, "profit": 0, "markup": None},
    }
    assert (summary["hhi"], summary["profit"], summary["volatility"]) == (75**2 + 25**2, 3000, 0)


def test_a_pool_that_sells_nothing_has_no_price():
    outcome = run_local({"market": MARKET, "agents": [genco("a", 10, 200)]})
    assert outcome.ledger.prices == []
    assert outcome.summary["settled_price"] is outcome.summary["hhi"] is None


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"strategy": "profit-follow"}, [(10, 200), (13, 200), (16, 200), (13, 199), (16, 200)]),
        ({"strategy": "hill-climb"}, [(10, 200), (13, 200), (16, 200), (13, 199), (10, 199)]),
        ({"tolerance": 300}, [(10, 200), (13, 200), (13, 200), (13, 200), (13, 200)]),
    ],
)
def test_what_a_genco_does_when_a_rival_undercuts_it(keys, expected):
    agents = [
        genco("a", 200, 10, price_step=3, **keys),
        genco("b", 200, 15, strategy="marginal-cost"),
    ]
    assert offers(run_local({"market": MARKET | {"rounds": 5}, "agents": agents}), "a") == expected


@pytest.mark.parametrize(
    ("when_flat", "third"), [("hold", (11, 50)), ("continue", (12, 50)), ("reverse", (10, 49))]
)
def test_hill_climbing_on_a_flat_profit(when_flat, third):
    climber = genco("a", 50, 10, price_step=1, strategy="hill-climb", when_flat=when_flat)
    agents = [climber, genco("b", 200, 40, strategy="marginal-cost")]
    assert offers(run_local({"market": MARKET, "agents": agents}), "a")[2] == third


@pytest.mark.parametrize("strategy", ["roth-erev", "q-learning"])
def test_learners_find_the_prices_just_under_their_rival(strategy):
    learner = genco("a", 100, 20, strategy=strategy)  # its prices are 20, 21, ... 30
    agents = [learner, genco("b", 100, "26.5", strategy="marginal-cost")]
    scenario = {"market": MARKET | {"rounds": 400, "pricing": "pay-as-bid"}, "agents": agents}
    late = [p for seed in (1, 2) for p, _ in offers(run_local(scenario, {"seed": seed}), "a")[-50:]]
    assert sum(23 <= price <= 26 for price in late) >= 90


def test_the_agent_keeps_its_strategy_above_cost_and_within_capacity(tmp_path):
    (tmp_path / "wild.py").write_text(
        "from gridparley.markets.pool.strategies import PoolStrategy\n"
        "class Wild(PoolStrategy):\n"
        "    def revise(self, last):\n"
        "        return [(-5.5, 1e9), (12.25, -1), (11.1, 0.1 + 0.2)][last.round - 1]\n"
    )
    agents = [genco("a", 50, 10, strategy=f"{tmp_path}/wild.py:Wild")]
    outcome = run_local({"market": MARKET, "agents": agents})
    assert offers(outcome, "a") == [(10, 50), (10, 50), (Decimal("11.1"), Decimal("0.3"))]
    assert [price.round for price in outcome.ledger.prices] == [1, 2, 4]


def test_an_outside_genco_cannot_offer_more_than_its_capacity():
    desk = Desk(MARKET, [{"name": "a", "role": "genco", "capacity": 50}]).open()
    (call,) = desk.received("a", "call-for-offers")
    offer = {"type": "offer", "price": 5, "volume": 51}
    assert "capacity of 50" in desk.send("a", "propose", offer, thread=call).content.reason
    assert desk.send("a", "propose", offer | {"volume": 50}, thread=call).content.volume == 50


@pytest.mark.parametrize("strategy", ["hill-climb", "roth-erev", "q-learning"])
def test_faults_on_the_network_change_no_trade(strategy):
    settings = {"market.rounds": 12, "agents.*.strategy": strategy}
    expected = run_local("chongqing", settings).result["digest"]
    assert simulate(load_scenario("chongqing", settings), 1)["digest"] == expected
