from collections import Counter
from random import Random

import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.markets.bilateral.haggling import Haggling
from gridparley.markets.bilateral.matching import match
from gridparley.markets.bilateral.matrix import Offers, bought
from gridparley.markets.bilateral.optimal import as_transfers, optimise, redispatch
from gridparley.markets.grid.check import SecurityCheck
from gridparley.markets.grid.terms import Grid
from gridparley.markets.ticks import TICKS
from support.networks import meshes, network, pypower_flows


@st.composite
def markets(draw, most=10**13):
    """Offers, demands and capacities that cover them, often with nothing to spare."""
    nodes, gencos = draw(st.integers(1, 6)), draw(st.integers(1, 4))
    price = draw(st.sampled_from([st.integers(0, 3), st.integers(-(10**8), 10**9)]))
    row = st.lists(price, min_size=gencos, max_size=gencos)
    offers = Offers(*(draw(st.lists(row, min_size=nodes, max_size=nodes)) for _ in range(3)))
    volume = st.integers(0, 5) | st.integers(most // 100, most)
    demands = draw(st.lists(volume, min_size=nodes, max_size=nodes))
    capacities = draw(st.lists(volume, min_size=gencos, max_size=gencos))
    capacities[0] += max(0, sum(demands) - sum(capacities))
    return offers, demands, capacities


def assert_feasible(matrix, demands, capacities):
    assert bought(matrix, len(demands)) == demands
    assert all(type(volume) is int and volume > 0 for volume in matrix.values())
    for genco, capacity in enumerate(capacities):
        assert sum(volume for (_, g), volume in matrix.items() if g == genco) <= capacity


def test_table_1_gives_table_4_whoever_comes_first():
    for seed in range(50):
        matrix = match([[10, 13], [11, 15], [14, 12]], [3, 4, 8], [5, 10], Random(seed))
        assert matrix == {(0, 0): 1, (1, 0): 4, (0, 1): 2, (2, 1): 8}


def test_who_comes_first_decides_a_contested_genco():
    # GenCo 1 prefers node 0, but hears from it only once GenCo 0 has sold out.
    prices = [[1, 5, 9], [7, 2, 9]]
    outcomes = {tuple(sorted(match(prices, [2, 1], [1, 1, 9], Random(s)))) for s in range(20)}
    assert outcomes == {((0, 0), (0, 1), (1, 2)), ((0, 0), (0, 2), (1, 1))}


@settings(max_examples=150, deadline=None)
@given(markets(), st.integers())
def test_every_matrix_is_feasible_and_none_beats_the_lps(market, seed):
    offers, demands, capacities = market
    richest = optimise(offers.losses(), demands, capacities)
    cheapest = optimise(offers.costs(), demands, capacities)
    for matrix in (match(offers.prices, demands, capacities, Random(seed)), richest, cheapest):
        assert_feasible(matrix, demands, capacities)
        assert offers.profit(matrix) <= offers.profit(richest)
        assert offers.cost(matrix) >= offers.cost(cheapest)


def test_profit_and_cost_are_taken_on_the_opening_offers():
    offers = Offers(bids=[[12 * TICKS]], asks=[[9 * TICKS]], prices=[[50 * TICKS]])
    assert offers.profit({(0, 0): 2 * TICKS}) == 6
    assert offers.cost({(0, 0): 2 * TICKS}) == 21


def test_tied_optima_do_not_depend_on_the_solvers_path(monkeypatch):
    problem = [[1, 1, 1, 2]] * 6, [3 * TICKS] * 6, [5 * TICKS] * 4
    by_simplex, linprog = optimise(*problem), scipy.optimize.linprog
    other_path = {"method": "highs-ipm", "options": {"presolve": False}}
    monkeypatch.setattr(scipy.optimize, "linprog", lambda c, **kw: linprog(c, **kw | other_path))
    assert optimise(*problem) == by_simplex


def test_a_pair_without_a_price_never_trades():
    prices = [[None, 5], [1, 2], [None, None]]
    expected = {(0, 1): 3, (1, 0): 2}
    assert match(prices, [4, 2, 1], [9, 3], Random(1)) == expected
    assert optimise(prices, [4, 2, 1], [9, 3]) == expected


def test_haggling_ends_at_the_nodes_last_offer():
    haggling = Haggling(nodes=1, gencos=3)
    haggling.take({0: [10, 10, 10]}, {0: [9], 1: [14], 2: [20]})
    assert (haggling.of_node, haggling.of_genco) == ({0: [1, 2]}, {1: [0], 2: [0]})
    haggling.take({0: [13, 30]}, {1: [12]})  # the third GenCo is silent
    assert not haggling.of_node
    assert haggling.offers() == ([[10, 10, 10]], [[9, 14, 20]], [[10, 13, None]])
    assert haggling.agreed_in[0][:2] == [0, 1]


@settings(max_examples=120, deadline=None)
@given(meshes(), markets(most=60 * TICKS), st.randoms(use_true_random=False), st.booleans())
def test_a_redispatched_matrix_is_feasible_and_truly_secure(net, market, random, keep):
    offers, demands, capacities = market
    nodes = [f"node{n}" for n in range(len(demands))]
    gencos = [f"gen{g}" for g in range(len(capacities))]
    capacities = [capacity + 100 * TICKS for capacity in capacities]
    buses = {name: random.randint(1, len(net.buses)) for name in nodes + gencos}
    check = SecurityCheck(Grid(network=net), buses)
    first = match(offers.prices, demands, capacities, random)
    breaches = check.examine(as_transfers(first, nodes, gencos)).breaches
    matrix, finding = redispatch(
        check, breaches, nodes, gencos, capacities, offers.costs(), first, keep
    )
    assert_feasible(matrix, demands, capacities)
    injections = Counter()
    for seller, buyer, volume in as_transfers(matrix, nodes, gencos):
        injections[buses[seller]] += volume
        injections[buses[buyer]] -= volume
    flows = zip(net.lines, pypower_flows(net, injections), strict=True)
    overloaded = [x.name for x, flow in flows if x.limit and abs(flow) > float(x.limit) + 5e-7]
    assert [breach.name for breach in finding.breaches] == overloaded


@pytest.mark.parametrize(("keep", "relieved_by"), [(True, 1), (False, 2)])
def test_the_last_resort_moves_the_least_volume_or_costs_the_least(keep, relieved_by):
    # gen1, beside the load, relieves line 1-3 twice as well as the cheaper gen2.
    net = network((1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1, 50))
    check = SecurityCheck(Grid(network=net), {"gen0": 1, "gen1": 3, "gen2": 2, "node": 3})
    first, gencos = {(0, 0): 90 * TICKS}, ["gen0", "gen1", "gen2"]
    breaches = check.examine(as_transfers(first, ["node"], gencos)).breaches
    weights = [[10 * TICKS, 20 * TICKS, 11 * TICKS]]
    matrix, finding = redispatch(
        check, breaches, ["node"], gencos, [90 * TICKS] * 3, weights, first, keep
    )
    moved = 15 * relieved_by * TICKS
    assert matrix == {(0, 0): 90 * TICKS - moved, (0, relieved_by): moved}
    assert (finding.flows[2], finding.breaches) == (50, [])
