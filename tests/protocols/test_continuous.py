"""The continuous market with our own agents in it."""

from collections import Counter
from decimal import Decimal

import pytest

from gridparley.base.errors import InputError
from gridparley.scenarios.loading import EXAMPLES, load_scenario
from support.local import run_local, trade
from support.simulation import simulate

STRATEGIES = ["deadline", "zero-intelligence", "zip"]
TWO_STAGE_TABLE = {
    "market": {"kind": "continuous"},
    "agents": str(EXAMPLES / "direct-procurement-agents.csv"),
}


def member(name, volume, initial, reserve, **keys):
    role = "consumer" if name.startswith("con") else "genco"
    prices = {"initial_price": initial, "reserve_price": reserve}
    return {"name": name, "role": role, "volume": volume, **prices, **keys}


def scenario(*agents, **rules):
    return {"market": {"kind": "continuous", **rules}, "agents": list(agents)}


def quotes(outcome, name):
    sent = [m.content for m in outcome.messages if m.sender == name]
    return [content.price for content in sent if content.type in ("place", "reprice")]


@pytest.fixture(scope="module")
def yunnan():
    return run_local("yunnan")


def test_yunnans_synthetic_orders_have_the_totals_of_november_2018(yunnan):
    orders = [m.content for m in yunnan.messages if m.content.type == "place" and m.round == 0]
    for side, count, volume, mean in (
        ("buy", 45, 101_929_000, 0.19867),
        ("sell", 34, 2_774_818_000, 0.22544),
    ):
        mine = [order for order in orders if order.side == side]
        assert (len(mine), sum(order.volume for order in mine)) == (count, volume)
        payment = sum(order.volume * order.price for order in mine)
        assert float(payment / volume) == pytest.approx(mean, abs=0.00005)


def test_yunnan_gives_the_figures_on_its_page(yunnan):
    summary = yunnan.summary
    assert (summary["call_volume"], summary["continuous_volume"]) == (27_287_000, 66_684_000)
    assert f"{summary['call_price']:.4f} {summary['continuous_price']:.4f}" == "0.2112 0.2074"
    assert summary["continuous_declared_welfare"] < summary["call_declared_welfare"]


def test_each_trade_is_the_midpoint_of_the_messages_that_it_names(yunnan):
    messages = {(m.sender, m.receiver, m.seq): m for m in yunnan.messages}
    for made, causes in yunnan.ledger.deals:
        last = {key[0]: messages[key].content.price for key in causes}
        assert made.price == (last[made.buyer] + last[made.seller]) / 2


@pytest.mark.parametrize("clock", ["virtual", "wall"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_two_stage_table_runs_unchanged_and_nobody_passes_a_limit(strategy, clock):
    outcome = run_local(TWO_STAGE_TABLE, {"agents.*.strategy": strategy, "market.clock": clock})
    traded = Counter()
    for t in outcome.trades:
        traded.update({t.buyer: t.volume, t.seller: t.volume})
    for name, agent in outcome.engine.scenario.agents.items():
        assert traded[name] <= agent.terms.volume
        assert all(agent.terms.within_reserve(price) == price for price in quotes(outcome, name))
    assert outcome.summary["volume"] == 12_200
    assert Decimal("0.95") < outcome.summary["efficiency"] <= 1
    assert outcome.trades[-1].round < 30
    # Only in a turn can a member say that it is done, and the wall clock has no turns.
    assert (outcome.summary["rounds"] < 30) == (clock == "virtual")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_seed_orders_each_tick_and_the_network_does_not(strategy):
    settings = {"agents.*.strategy": strategy, "market.ticks": 6}
    digests = [run_local(TWO_STAGE_TABLE, settings | {"seed": n}).result["digest"] for n in (1, 2)]
    assert digests[0] != digests[1]
    assert simulate(load_scenario(TWO_STAGE_TABLE, settings), 3)["digest"] == digests[0]


def test_a_wall_clock_market_survives_faults_on_the_network():
    result = simulate(load_scenario(TWO_STAGE_TABLE, {"market.clock": "wall"}), 1)
    assert (result["status"], result["summary"]["volume"]) == ("complete", 12_200)


def test_a_member_that_was_cut_off_returns_and_trades():
    market = scenario(member("con", 5, 10, 30), member("gen", 5, 40, 20), member("gen2", 5, 90, 80))
    result = simulate(load_scenario(market), 1, crashes=0, silences={"con": range(150, 300)})
    (absence,) = result["absences"]
    assert absence["returned"]["round"] > absence["round"] > 0
    assert result["summary"]["volume"] == 5


def test_deadline_moves_toward_the_public_price_and_ends_at_its_reserve():
    still = member("gen", 5, 300, 300)
    alone = run_local(scenario(member("con", 5, 100, 260), still, ticks=2))
    # The middle of the book is 200, then 226.875.
    assert quotes(alone, "con") == [100, 100 + 100 / 2 + 60 / 2**4, 260]
    pair = [member("con2", 1, 120, 120), member("gen2", 1, 120, 120)]
    guided = run_local(scenario(member("con", 5, 100, 260), still, *pair, ticks=2))
    assert quotes(guided, "con") == [100, 100 + 20 / 2 + 140 / 2**4, 260]


def test_zero_intelligence_draws_between_the_limit_and_its_reserve():
    random = member("con", 5, None, 20, strategy="zero-intelligence")
    rules = {"price_min": 10, "price_tick": 1, "ticks": 200}
    outcome = run_local(scenario(random, member("gen", 5, 50, 50), **rules))
    assert set(quotes(outcome, "con")) == set(range(10, 20))


def test_zip_asks_for_more_after_trades_at_a_better_price():
    def script(price):
        rows = [{"tick": tick, "id": tick, "price": price, "volume": 1} for tick in (1, 2, 3)]
        return {"strategy": "scripted", "orders": rows}

    # The others trade at 50 in the call, and its own bid of 60 is filled at 55.
    agents = [member("con", 99, 60, 100, strategy="zip"), member("gen", 3, 0, 0, **script(50))]
    prices = quotes(run_local(scenario(*agents, ticks=3)), "con")
    assert prices[0] == 60 > prices[1] > prices[2]


def test_quotes_keep_to_ticks_and_limits_or_stay_out():
    agents = [
        member("con", "7.5", "3.3", "14.9"),
        member("con2", 5, 1, 4),
        member("gen", 9, 99, 15),
    ]
    outcome = run_local(scenario(*agents, price_min=5, price_max=20, price_tick=1, volume_tick=1))
    bids, offers = quotes(outcome, "con"), quotes(outcome, "gen")
    assert (bids[0], bids[-1], offers[0], offers[-1], quotes(outcome, "con2")) == (
        5,
        14,
        20,
        15,
        [],
    )
    assert (outcome.summary["refusals"], outcome.summary["average_price"]) == (0, None)


def test_scripted_orders_come_from_a_table_and_give_each_stages_figures(tmp_path):
    (tmp_path / "con.csv").write_text(
        "tick,id,action,price,volume\n"
        "1,a,,30,4\n1,b,,12,4\n1,c,,5,2\n2,c,cancel,,\n2,big,,5,3\n3,b,reprice,999,\n"
    )
    offer = {"tick": 1, "id": "g", "price": 20, "volume": 7}
    agents = [
        member("con", 10, None, 40, strategy="scripted", orders=str(tmp_path / "con.csv")),
        member("gen", 10, None, 10, strategy="scripted", orders=[offer]),
    ]
    outcome = run_local(scenario(*agents, ticks=3))
    assert outcome.trades == [trade(0, "con", "gen", 4, 25), trade(2, "con", "gen", 3, 30)]
    assert outcome.summary == {
        "volume": 7,
        "average_price": Decimal("27.142857"),
        "rounds": 3,
        "call_volume": 4,
        "call_price": 25,
        "call_declared_welfare": 40,
        "call_deal_rate": Decimal("0.4"),
        "continuous_volume": 3,
        "continuous_price": 30,
        "continuous_declared_welfare": 60,
        "continuous_deal_rate": Decimal("0.75"),
        "deal_rate": Decimal("0.875"),
        "orders": 4,
        "refusals": 1,
        "welfare": 210,
        "efficiency": Decimal("0.7"),
        "consumer_surplus": 90,
        "genco_surplus": 120,
    }


@pytest.mark.parametrize(
    ("rules", "keys", "fault"),
    [
        ({"price_min": 5, "price_max": 4}, {}, "price_max.*4 is below the price_min of 5"),
        ({"price_min": 0.25, "price_tick": 0.1}, {}, "not a multiple of the price_tick"),
        ({"volume_tick": 6}, {}, "less than one volume_tick"),
        ({}, {"initial_price": 31}, "may be swapped"),
        ({}, {"strategy": "scripted"}, "orders"),
        ({}, {"strategy": "scripted", "orders": [{"tick": 1, "id": 1}]}, "its price and volume"),
    ],
)
def test_faults_in_a_scenario_are_named(rules, keys, fault):
    with pytest.raises(InputError, match=fault):
        load_scenario(scenario(member("con", 5, 10, 30) | keys, member("gen", 5, 40, 20), **rules))
