from collections import Counter
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridparley.markets.bilateral.penalties import Penalties
from gridparley.markets.grid.check import SecurityCheck, Transfer
from gridparley.markets.grid.curtail import curtail
from gridparley.markets.grid.terms import Breach, Finding, Grid
from support.networks import meshes, network, pypower_flows

TRIANGLE = network((1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1, 50), loads={2: 10, 3: 30})
BUSES = {"g1": 1, "h1": 1, "g2": 2, "c2": 2, "c3": 3, "g3": 3, "c1": 1, "demand": None}


def relieve(grid, *rows, buses=BUSES, by_seller=False):
    check = SecurityCheck(grid, buses)
    transfers = [Transfer(seller, buyer, Decimal(volume)) for seller, buyer, volume in rows]
    schedule, finding = curtail(check, transfers, check.examine(transfers).breaches, by_seller)
    return [transfer.volume for transfer in schedule], finding


def test_the_trade_that_loads_the_line_most_is_cut_first():
    volumes, finding = relieve(Grid(network=TRIANGLE), ("g1", "c3", 75), ("g2", "c3", 30))
    assert (volumes, finding.flows[2]) == ([60, 30], 50)


def test_trades_that_load_a_line_alike_are_cut_pro_rata():
    rows = ("g1", "c3", 60), ("h1", "c3", 30), ("g1", "c3", 10)
    assert relieve(Grid(network=TRIANGLE), *rows)[0] == [45, Decimal("22.5"), Decimal("7.5")]


def test_a_counterflow_is_kept_and_makes_room():
    assert relieve(Grid(network=TRIANGLE), ("g1", "c3", 120), ("g3", "c1", 15))[0] == [90, 15]


def test_a_cap_on_a_seller_cuts_all_its_trades_pro_rata():
    rows = ("g1", "c3", 75), ("g1", "c2", 150)
    assert relieve(Grid(network=TRIANGLE), *rows, by_seller=True)[0] == [Decimal("37.5"), 75]
    assert relieve(Grid(network=TRIANGLE), *rows)[0] == [0, 150]


def test_caps_need_no_network_and_stay_exact_at_any_size():
    cap = Decimal("99999999999.000001")
    rows = ("g1", "c2", 10**11), ("g2", "c2", 7), ("g1", "c3", 2 * 10**11), ("g3", "c3", 4)
    volumes, finding = relieve(Grid(caps={"g1": cap, "g3": 0}), *rows)
    assert volumes == [33333333333, 7, Decimal("66666666666.000001"), 0]
    assert finding == ([], [])


def test_a_cap_is_met_by_the_cut_that_also_relieves_a_line():
    rows = ("g1", "c3", 75), ("g1", "c2", 30)
    assert relieve(Grid(network=TRIANGLE, caps={"g1": 90}), *rows)[0] == [60, 30]


def test_a_volume_is_spread_over_the_hours_of_its_period():
    grid = Grid(network=TRIANGLE, hours=720, unit_mwh=1000)  # GWh in a month
    assert relieve(grid, ("g1", "c3", 100))[0] == [54]


def test_a_buyer_without_a_bus_is_spread_like_the_cases_load():
    check = SecurityCheck(Grid(network=TRIANGLE), BUSES)
    spread = check.examine([Transfer("g1", "demand", Decimal(40))])
    placed = check.examine([Transfer("g1", "c2", Decimal(10)), Transfer("g1", "c3", Decimal(30))])
    assert spread == placed


@pytest.mark.parametrize("rows", [[], [("g1", "c3", 30)]])
def test_an_overload_that_no_cut_relieves_is_reported(rows):
    buses = (*TRIANGLE.buses[:2], TRIANGLE.buses[2]._replace(shunt=Decimal(90)))
    _, finding = relieve(Grid(network=TRIANGLE.model_copy(update={"buses": buses})), *rows)
    assert finding.breaches == [Breach("line", "1-3", 60, 50)]


def test_a_refusal_names_the_worst_first_and_no_line_that_rounding_nudged_over():
    nudged, bad, worse = (Breach("line", "x", Decimal(mw), 5) for mw in ("5.000001", "6", "-7"))
    check = SecurityCheck(Grid(network=TRIANGLE), BUSES)
    assert check.refuse(Finding([], [nudged, bad, worse])) == ([0, 0, 0], [worse, bad])
    assert check.refuse(Finding([], [nudged])).breaches == [nudged]


def test_a_pairs_penalty_follows_its_share_of_the_flow_and_doubles():
    penalties = Penalties(SecurityCheck(Grid(network=TRIANGLE), BUSES), spread=Decimal(24))
    for rate in (3, 6, 12):
        charges = penalties.stiffen([Breach("line", "1-3", Decimal(60), Decimal(50))])
        assert charges["g1"] - charges["c3"] == rate * 2 // 3
        assert charges["g3"] - charges["c2"] == -rate // 3


@settings(max_examples=60, deadline=None)
@given(meshes(), st.data())
def test_curtailment_is_secure_and_as_small_as_a_dense_lp_on_pypowers_flows_finds(net, data):
    bus = st.integers(1, len(net.buses))
    rows = data.draw(st.lists(st.tuples(bus, bus, st.integers(1, 200)), min_size=1, max_size=5))
    buses = {str(bus.number): bus.number for bus in net.buses}
    named = [(str(seller), str(buyer), volume) for seller, buyer, volume in rows]
    volumes, finding = relieve(Grid(network=net), *named, buses=buses)
    assert not finding.breaches
    assert all(0 <= kept <= row[2] for kept, row in zip(volumes, rows, strict=True))

    shares = []
    for seller, buyer, _ in rows:
        injections = Counter({seller: 1})
        injections[buyer] -= 1
        shares.append(pypower_flows(net, injections))
    limits = [float(line.limit or 10**6) for line in net.lines] * 2
    matrix = [[sign * s[k] for s in shares] for sign in (1, -1) for k in range(len(net.lines))]
    for row, limit in zip(matrix, limits, strict=True):
        assert sum(s * float(v) for s, v in zip(row, volumes, strict=True)) <= limit + 5e-7
    best = linprog([-1] * len(rows), matrix, limits, bounds=[(0, row[2]) for row in rows])
    assert float(sum(volumes)) == pytest.approx(-best.fun, abs=0.001)
