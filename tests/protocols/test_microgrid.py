from collections import Counter
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.scenarios.loading import load_scenario
from support.local import run_local, trade
from support.simulation import shuffled


def market(periods=1, **agents):
    rows = [{"name": name, **keys} for name, keys in agents.items()]
    return {"market": {"kind": "microgrid", "periods": periods}, "agents": rows}


def provider(generation, cost, initial_price):
    return {"generation": generation, "cost": cost, "initial_price": initial_price}


def test_the_papers_slow_auction():
    run = run_local("microgrid")
    assert run.trades == [trade(21, "buyer", "S3", 10, "34.4")]
    assert next(p.round for p in run.ledger.prices if p.price == Decimal("34.4")) == 20


def test_the_papers_fast_auction():
    assert run_local("microgrid-fast").trades == [trade(9, "buyer", "S3", 10, 34)]


def test_a_buyer_generates_unless_the_lowest_bid_is_below_its_cost():
    run = run_local(market(b={"demand": 4, "cost": 30}, s=provider(9, 30, 30)))
    assert (run.trades, run.summary["self_generated"]) == ([], 4)


def test_buyers_go_in_turn_and_a_winners_surplus_shrinks_for_that_period():
    run = run_local(
        market(
            periods=2,
            first={"demand": [6, 0], "cost": 50},
            second={"demand": 6, "cost": 50},
            cheap=provider(10, 20, 20),
            dear=provider(10, 30, 30),
        )
    )
    assert [(t.period, t.buyer, t.seller) for t in run.trades] == [
        (1, "first", "cheap"),
        (1, "second", "dear"),
        (2, "second", "cheap"),
    ]


def test_a_tie_is_drawn_by_seed():
    tied = market(b={"demand": 1, "cost": 9}, x=provider(1, 5, 5), y=provider(1, 5, 5))
    assert {run_local(tied, {"seed": seed}).trades[0].seller for seed in range(12)} == {"x", "y"}


def test_an_auction_ends_after_max_rounds():
    assert run_local("microgrid", {"market.max_rounds": 9}).summary["rounds"] == 9


@st.composite
def markets(draw):
    profile = st.lists(st.integers(0, 9), min_size=2, max_size=2)
    agents = {"short": {"demand": 3, "cost": 40}, "long": provider(8, 30, 34)}
    for number in range(draw(st.integers(0, 4))):
        cost = draw(st.integers(25, 42))
        agents[f"m{number}"] = provider(draw(profile), cost, cost + draw(st.integers(0, 5))) | {
            "demand": draw(profile),
            "step": draw(st.decimals(0, 3, places=1)),
            "patience": draw(st.integers(0, 3)),
        }
    return market(periods=2, **agents)


@given(markets())
def test_nobody_trades_past_a_cost_or_a_surplus(scenario):
    terms = {name: agent.terms for name, agent in load_scenario(scenario).agents.items()}
    sold = Counter()
    for t in run_local(scenario).trades:
        assert terms[t.seller].cost <= t.price < terms[t.buyer].cost
        assert t.volume == -terms[t.buyer].surplus(t.period)
        sold[t.seller, t.period] += t.volume
    assert all(volume <= terms[name].surplus(period) for (name, period), volume in sold.items())


@settings(max_examples=20)
@given(markets(), st.integers())
def test_arrival_order_changes_nothing(scenario, seed):
    assert shuffled(load_scenario(scenario), seed)["digest"] == run_local(scenario).result["digest"]
