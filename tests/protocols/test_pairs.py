"""Markets whose work grows with their pairs: `partners`, the estimates, and the quick haggling."""

import re
from collections import Counter, defaultdict
from decimal import Decimal, localcontext
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.base.errors import InputError
from gridparley.markets.bilateral.strategies import Haggle, HaggleInTicks
from gridparley.markets.microgrid.terms import expected_messages
from gridparley.markets.negotiation.bargaining import draw_partners
from gridparley.markets.negotiation.terms import most_messages
from gridparley.markets.numbers import ARITHMETIC, RESOLUTION
from gridparley.markets.ticks import to_ticks
from gridparley.scenarios.loading import load_scenario
from support.desk import Desk
from support.local import run_local
from support.simulation import simulate
from support.traders import assert_within_terms, crowds, market, trader


def negotiation(consumers, gencos, step=0.1, **rules):
    buyers = [trader(f"c{n}", 10 + n, 100 + n, 2000, step) for n in range(consumers)]
    sellers = [trader(f"g{n}", 25, 1500 + n, 50, step) for n in range(gencos)]
    return market("negotiation", *buyers, *sellers, **rules)


def talked_to(run):
    others = defaultdict(set)
    for m in run.messages:
        if not {m.sender, m.receiver} & {"df", "exchange"}:
            others[m.sender].add(m.receiver)
            others[m.receiver].add(m.sender)
    return others


@given(st.integers(1, 30), st.integers(1, 30), st.integers(1, 40), st.integers())
def test_partners_are_mutual_and_spread_evenly(consumers, gencos, most, seed):
    sides = [f"c{n:02}" for n in range(consumers)], [f"g{n:02}" for n in range(gencos)]
    partners = draw_partners(sides, most, Random(seed))
    for name, own in partners.items():
        assert own == sorted(set(own))
        assert all(name in partners[other] and other[0] != name[0] for other in own)
    for side in sides:
        counts = [len(partners[name]) for name in side]
        assert max(counts) <= min(most, min(counts) + 1)
    few, many = sorted((consumers, gencos))
    assert sum(map(len, partners.values())) == 2 * few * min(most, many)


def test_nobody_talks_to_more_than_its_partners_and_the_seed_draws_them():
    source = negotiation(12, 6, partners=3)
    first, second = (run_local(source, {"seed": seed}) for seed in (1, 2))
    counts = Counter((name[0], len(own)) for name, own in talked_to(first).items())
    assert counts == {("g", 3): 6, ("c", 2): 6, ("c", 1): 6}
    assert first.trades
    assert talked_to(first) != talked_to(second)
    assert len(first.messages) < len(run_local(negotiation(12, 6)).messages) / 2


@settings(max_examples=10)
@given(crowds(), st.integers(1, 2), st.integers(0, 99))
def test_partners_give_the_same_trades_on_a_bad_network(agents, most, seed):
    scenario = load_scenario(source := market("negotiation", *agents, partners=most))
    run = run_local(source)
    assert_within_terms(scenario, run.trades)
    assert simulate(scenario, seed)["digest"] == run.result["digest"]


def test_with_room_for_all_the_trades_are_those_without_a_limit():
    assert (
        run_local("negotiation", {"market.partners": 10}).trades == run_local("negotiation").trades
    )


def test_it_ends_once_no_partners_are_left_together():
    agents = [trader("c0", 5, 100, 200), trader("c1", 5, 100, 200), trader("g", 30, 150, 50)]
    run = run_local(market("negotiation", *agents, partners=1))
    assert (len(run.trades), run.summary["rounds"]) == (1, 3)


def test_a_contract_between_strangers_is_not_registered():
    agents = [{"name": name, "role": "consumer"} for name in ("c0", "c1")]
    desk = Desk({"kind": "negotiation", "partners": 1}, [*agents, {"name": "g", "role": "genco"}])
    calls = {
        name: desk.received(name, "open-round")[0] for name in desk.open().scenario.setup.seats
    }
    for name, call in calls.items():
        others = ["c0", "c1"] if name == "g" else ["g"]
        contracts = [{"counterparty": other, "volume": 1, "price": 5} for other in others]
        desk.send(name, "inform", {"type": "report", "contracts": contracts}, thread=call)
    assert tuple(trade.buyer for trade in desk.ledger.trades) == calls["g"].content.peers
    assert len(desk.ledger.trades) == 1


@pytest.mark.parametrize("value", [0, -1, 1.5, "all"])
def test_partners_is_a_count(value):
    with pytest.raises(InputError, match="partners"):
        load_scenario(negotiation(2, 2, partners=value))


def test_too_few_partners_for_everyone_earn_a_warning():
    (warning,) = load_scenario(negotiation(7, 2, partners=3)).warnings
    assert warning.endswith("leaves 1 of the 7 consumers with no partner; 4 would give each one")


@pytest.mark.parametrize("rules", [{}, {"partners": 4}])
def test_the_estimate_is_what_a_negotiation_sends_if_nobody_agrees(rules):
    source = negotiation(12, 6, step=0, **rules)
    sent = [m for m in run_local(source).messages if m.content.type not in ("register", "done")]
    assert most_messages(load_scenario(source).setup.rules, 12, 6) == pytest.approx(len(sent), 0.02)


def test_a_large_negotiation_is_warned_of_until_it_has_partners():
    (warning,) = load_scenario(negotiation(200, 100)).warnings
    assert "in up to 1,300,000 messages" in warning
    assert "set `partners`" in warning
    assert not load_scenario(negotiation(200, 100, partners=5)).warnings


def microgrids(count, **rules):
    draw, agents = Random(1).randint, []
    for n in range(count):
        prices = {"cost": draw(34, 45), "initial_price": draw(45, 50), "step": draw(2, 6) / 10}
        own = {"generation": 30} if n % 3 else {"demand": 10}
        agents.append({"name": f"m{n}", "role": "microgrid", **own, **prices})
    return market("microgrid", *agents, **rules)


@pytest.mark.parametrize("source", ["microgrid", "microgrid-day", microgrids(24, periods=2)])
def test_the_estimate_for_microgrids_is_within_a_factor_of_two(source):
    scenario = load_scenario(source)
    estimate = expected_messages(scenario.setup.rules, [a.terms for a in scenario.agents.values()])
    assert 0.5 < estimate / len(run_local(source).messages) < 2


def test_many_microgrids_are_warned_of():
    (warning,) = load_scenario(microgrids(150, periods=24)).warnings
    assert re.search(r"in about \d,\d00,000 messages", warning)
    assert not load_scenario(microgrids(150)).warnings


def test_many_haggling_pairs_are_warned_of():
    nodes = [{"name": f"n{n}", "role": "consumer", "demand": 1} for n in range(400)]
    gencos = [{"name": f"g{n}", "role": "genco", "capacity": 9} for n in range(300)]
    source = market("bilateral", *nodes, *gencos, periods=24)
    (warning,) = load_scenario(source).warnings
    assert "at least 5,800,000 prices in 50,000 messages" in warning
    assert not load_scenario(source, {"market.only_periods": 3}).warnings


ratios = st.sampled_from(["0", "0.001", "0.5", "0.0000005", "3", "0.123456789"]).map(Decimal)
ticks = st.integers(-(10**12), 10**12) | st.integers(-3, 3).map(lambda n: n * 10**6)


@given(st.sampled_from(["node1", "gen1"]), ratios, ratios, st.lists(st.tuples(ticks, ticks)))
def test_haggling_in_ticks_gives_the_strategys_own_prices(name, factor, concession, pairs):
    keys = {f"agents.{name}.demand_factor": factor, f"agents.{name}.concession": concession}
    scenario = load_scenario("bilateral-3x2", keys)
    agent, starts, changes = scenario.agents[name], [p[0] for p in pairs], [p[1] for p in pairs]
    with localcontext(ARITHMETIC):
        slow, quick = (
            Haggle(agent.terms, scenario.setup.rules, Random(1), agent.parameters) for _ in "ab"
        )
        opened = [to_ticks(slow.open("", RESOLUTION * s, RESOLUTION * c)) for s, c in pairs]
        conceded = [to_ticks(slow.concede("", RESOLUTION * own, 0)) for own in opened]
        in_ticks = HaggleInTicks.of(quick)
    assert in_ticks.open(starts, changes) == opened
    assert in_ticks.concede(opened) == conceded
