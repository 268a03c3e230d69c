from collections import Counter
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.markets.trades import average_price
from gridparley.scenarios.loading import load_scenario
from support.local import run_local, trade
from support.simulation import shuffled


def market(*agents, **rules):
    keys = ("name", "role", "volume", "initial_price", "reserve_price", "step")
    rows = [dict(zip(keys, agent, strict=False)) for agent in agents]
    return {"market": {"kind": "two-stage", **rules}, "agents": rows}


@pytest.mark.parametrize(
    ("example", "last_round", "average"),
    [("direct-procurement", 21, "365.11"), ("direct-procurement-adaptive", 22, "365.06")],
)
def test_the_papers_case(example, last_round, average):
    run = run_local(example)
    assert run.trades[:4] == [
        trade(0, "con9", "gen5", 200, 360),
        trade(0, "con3", "gen5", 450, 360),
        trade(0, "con2", "gen5", 650, 360),
        trade(7, "con2", "gen3", 1150, "370.38"),
    ]
    assert run.summary["volume"] == 12_200
    assert run.summary["rounds"] == run.trades[-1].round == last_round
    assert round(run.summary["average_price"], 2) == Decimal(average)
    assert sum(t.volume for t in run.trades if t.seller == "gen1") == 3100 - 600


def test_each_stage_alone():
    both = run_local("direct-procurement").trades
    centralized = run_local("direct-procurement", {"market.stages": "centralized"})
    continuous = run_local("direct-procurement", {"market.stages": "continuous"})
    assert centralized.trades == both[:3]
    assert round(average_price(both[3:]), 2) == Decimal("365.72")
    assert continuous.trades[0].round == 1
    assert round(continuous.summary["average_price"], 2) == Decimal("365.48")


def test_the_reference_is_the_mean_bid_until_something_trades():
    run = run_local(market(("c", "consumer", 5, 10, 40, 1), ("g", "genco", 5, 40, 30, "0.1")))
    assert [(p.round, p.price) for p in run.ledger.prices] == [(0, 25), (1, 25), (2, 25), (3, 35)]
    assert run.trades == [trade(3, "c", "g", 5, 35)]


def test_equal_prices_go_by_scenario_order():
    run = run_local(
        market(
            ("z", "consumer", 5, 20, 20), ("a", "consumer", 5, 20, 20), ("g", "genco", 7, 20, 20)
        )
    )
    assert [(t.buyer, t.volume) for t in run.trades] == [("z", 5), ("a", 2)]


def test_a_market_that_never_crosses_has_no_average_price():
    run = run_local(market(("c", "consumer", 1, 1, 2), ("g", "genco", 1, 9, 8), max_rounds=4))
    assert (run.trades, run.summary["average_price"], run.summary["rounds"]) == ([], None, 4)


@st.composite
def markets(draw):
    agents = []
    for role, sign in (("consumer", 1), ("genco", -1)):
        for number in range(draw(st.integers(1, 4))):
            reserve, room = draw(st.integers(-5, 12)), draw(st.integers(0, 9))
            agents.append({
                "name": f"{role}{number}",
                "role": role,
                "volume": draw(st.decimals("0.001", 50, places=3)),
                "initial_price": reserve - sign * room,
                "reserve_price": reserve,
                "step": draw(st.decimals(0, "0.6", places=2)),
                "risk": draw(st.decimals(0, 3, places=1)),
                "strategy": draw(st.sampled_from(["fixed-step", "adaptive"])),
            })  # fmt: skip
    stages = draw(st.sampled_from(["both", "centralized", "continuous"]))
    return {"market": {"kind": "two-stage", "stages": stages, "max_rounds": 12}, "agents": agents}


@given(markets())
def test_volume_is_conserved_and_nobody_passes_a_reserve_or_a_volume(scenario):
    run, terms = run_local(scenario), {agent["name"]: agent for agent in scenario["agents"]}
    traded = Counter()
    for t in run.trades:
        assert t.volume > 0
        assert terms[t.seller]["reserve_price"] <= t.price <= terms[t.buyer]["reserve_price"]
        traded.update({t.buyer: t.volume, t.seller: t.volume})
    for name, agent in terms.items():
        awards = [m for m in run.messages if (m.receiver, m.content.type) == (name, "award")]
        told = sum(contract.volume for m in awards for contract in m.content.contracts)
        assert told == traded[name] <= agent["volume"]
    assert sum(p.volume for p in run.ledger.prices) == run.summary["volume"]


@settings(max_examples=30)
@given(markets(), st.integers())
def test_arrival_order_changes_nothing(scenario, seed):
    assert shuffled(load_scenario(scenario), seed)["digest"] == run_local(scenario).result["digest"]
