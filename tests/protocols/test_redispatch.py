"""Redispatch in a pool, islands, the volume tick, and the solver's recorded answers."""

import re
import sqlite3
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import gridparley as gp
from gridparley.base.display import shown
from gridparley.base.errors import RunError
from gridparley.markets.grid.check import SecurityCheck
from gridparley.markets.grid.redispatch import Redispatch
from gridparley.markets.grid.terms import ClearedOrder, Grid
from gridparley.scenarios.loading import load_scenario
from gridparley.views.inspector.report import write_report
from support.local import run_local
from support.networks import TRIANGLE, meshes, pypower_flows
from support.processes import gridparley
from support.simulation import simulate

CONGESTED = """
agents = [
    { name = "cheap", bus = 1, capacity = 300, cost = 20, strategy = "marginal-cost" },
    { name = "dear", bus = 3, capacity = 300, cost = 60, strategy = "marginal-cost" },
]

[market]
kind = "pool"
rounds = 1
demand = { volume = 259, intercept = 1000, slope = 0 }

[grid]
case = "ieee14"
limits = [{ from = 1, to = 2, mw = 100 }]
"""
# The triangle, with its load of 90, and a second island with a load of 30.
ISLANDS = f"""{TRIANGLE}
mpc.bus(4:5, 1:3) = [4 3 0; 5 1 30];
mpc.branch(4, :) = [4 5 0 0.1 0 0 0 0 0 0 1];
"""


@pytest.fixture
def congested(tmp_path):
    (tmp_path / "pool.toml").write_text(CONGESTED)
    return tmp_path / "pool.toml"


def pool(tmp_path, case, demand, *gencos, **market):
    (tmp_path / "case.m").write_text(case)
    keys = ("name", "bus", "capacity", "cost")
    curve = {"volume": demand, "intercept": 1000, "slope": 0}
    return {
        "agents": [dict(zip(keys, g, strict=True), strategy="marginal-cost") for g in gencos],
        "market": {"kind": "pool", "rounds": 1, "demand": curve, **market},
        "grid": {"case": str(tmp_path / "case.m")},
    }


def sales(outcome):
    return [(t.seller, t.volume, t.price) for t in outcome.trades]


def test_the_congested_pool_serves_all_259(congested):
    outcome = run_local(congested)
    cheap, dear = outcome.trades
    security = outcome.result["security"]
    assert (cheap.volume + dear.volume, cheap.price, dear.price) == (259, 20, 60)
    assert (security["shed"], security["curtailed"], security["reallocated"]) == (0, 0, dear.volume)
    assert security["redispatch_cost"] == security["extra_payment"] == dear.volume * 40
    net = outcome.engine.scenario.setup.grid.network
    injections = {bus.number: -bus.load for bus in net.buses}
    injections |= {1: cheap.volume, 3: injections[3] + dear.volume}
    assert pypower_flows(net, injections)[0] == pytest.approx(100, abs=2e-6)
    awards = {m.receiver: m.content for m in outcome.messages if m.content.type == "dispatch"}
    assert [(name, a.volume, a.price) for name, a in awards.items()] == sales(outcome)
    assert [causes[-1][0] for _, causes in outcome.ledger.deals] == ["iso", "iso"]
    assert simulate(load_scenario(congested), 1)["security"] == security


def test_the_cheapest_relief_need_not_be_the_cheapest_offer(tmp_path):
    # Of 90 sent from bus 1, line 1-3 carries 60. Moving 1 to bus 2 takes off 1/3; to bus 3, 2/3.
    gencos = ("a", 1, 100, 10), ("b", 2, 100, 20), ("c", 3, 100, 25)
    assert sales(run_local(pool(tmp_path, TRIANGLE, 90, *gencos))) == [("a", 75, 10), ("c", 15, 25)]


def test_equal_offers_move_pro_rata_and_a_lowered_genco_keeps_its_price(tmp_path):
    gencos = ("a", 1, 80, 5), ("b", 1, 20, 10), ("c", 3, 20, 25), ("d", 3, 40, 25)
    outcome = run_local(pool(tmp_path, TRIANGLE, 90, *gencos))
    assert sales(outcome) == [("a", 75, 10), ("c", 5, 25), ("d", 10, 25)]
    security = outcome.result["security"]
    assert security["redispatch_cost"] == 15 * 25 - 10 * 10 - 5 * 5
    assert security["extra_payment"] == 15 * 25 - 15 * 10


def test_load_is_shed_only_once_every_offer_is_used_and_that_is_said(congested, tmp_path):
    changes = {"agents.dear.capacity": 10, "agents.dear.cost": 5000}
    outcome = run_local(congested, changes)
    security = outcome.result["security"]
    assert sales(outcome)[1] == ("dear", 10, 5000)
    assert security["shed"] == 259 - outcome.summary["volume"] > 0
    assert security["checks"][0]["flows"][0] == pytest.approx(100, abs=Decimal("2e-6"))
    options = ["--engine", "local", "--out", tmp_path / "run", "--set", "agents.dear.capacity=10"]
    assert f"warning: the ISO shed {shown(security['shed'])} MWh" in gridparley(
        "run", congested, *options
    )
    assert "The ISO shed" in write_report(tmp_path / "run").read_text()


def test_a_cap_is_made_up_by_others_with_no_network(congested):
    outcome = run_local(congested, {"grid": {"caps": {"cheap": 200}}})
    assert sales(outcome) == [("cheap", 200, 20), ("dear", 59, 60)]


@pytest.mark.parametrize(("capacity", "shed"), [(100, 0), (20, 10)])
def test_each_island_of_a_pool_serves_its_own_load(tmp_path, capacity, shed):
    outcome = run_local(pool(tmp_path, ISLANDS, 120, ("a", 2, 200, 10), ("b", 4, capacity, 30)))
    assert sales(outcome) == [("a", 90, 10), ("b", 30 - shed, 30)]
    assert outcome.result["security"]["shed"] == shed
    assert outcome.result["security"]["checks"][0]["flows"] == [-30, 30, 60, 30 - shed]


def test_no_trade_crosses_between_islands(tmp_path):
    (tmp_path / "case.m").write_text(ISLANDS)
    parties = (
        ("plant", "genco", 1, 40, 10),
        ("near", "consumer", 3, 15, 20),
        ("far", "consumer", 5, 25, 20),
    )
    agents = [
        {"name": n, "role": r, "bus": b, "volume": v, "initial_price": p, "reserve_price": p}
        for n, r, b, v, p in parties
    ]
    grid = {"case": str(tmp_path / "case.m")}
    outcome = run_local({"agents": agents, "market": {"kind": "two-stage"}, "grid": grid})
    assert [(t.buyer, t.volume) for t in outcome.trades] == [("near", 15)]
    overloads = outcome.result["security"]["checks"][0]["overloads"]
    assert {(o["kind"], o["name"], o["value"]) for o in overloads} == {
        ("island", "1", 25),
        ("island", "4", -25),
    }


@settings(max_examples=40, derandomize=True, deadline=None)
@given(meshes(), st.data())
def test_redispatch_sheds_and_costs_what_an_lp_on_pypowers_flows_does(net, data):
    buses = [bus.number for bus in net.buses]
    row = st.tuples(st.sampled_from(buses), st.integers(-20, 90), st.integers(10, 150))
    offers = sorted(data.draw(st.lists(row, min_size=2, max_size=5)), key=lambda offer: offer[1])
    left = load = sum(volume for *_, volume in offers) * 2 // 3
    orders = []
    for bus, price, most in offers:
        left -= (sold := min(left, most))
        orders.append(ClearedOrder("g", bus, "sell", *map(Decimal, (price, sold, most, 0))))
    town = data.draw(st.sampled_from(buses))
    orders.append(ClearedOrder("town", town, "buy", *map(Decimal, (0, load, load, 0))))
    redispatch = Redispatch(SecurityCheck(Grid(network=net), {}), orders)
    schedule = redispatch.solve(redispatch.examine(redispatch.cleared).breaches)
    assert redispatch.allows(schedule)
    assert not redispatch.examine(schedule).breaches

    limited = [i for i, line in enumerate(net.lines) if line.limit]
    factors = np.array([pypower_flows(net, {bus: 1, town: -(bus != town)}) for bus, *_ in offers])
    factors[[bus == town for bus, *_ in offers]] = 0
    rows = np.vstack([factors.T[limited], -factors.T[limited], np.ones(len(offers))])
    bounds = [*[float(net.lines[i].limit) for i in limited] * 2, load]
    ranges, prices = [(0, most) for *_, most in offers], [price for _, price, _ in offers]
    most = -scipy.optimize.linprog([-1] * len(offers), rows, bounds, bounds=ranges).fun
    best = scipy.optimize.linprog(prices, rows, bounds, rows[-1:], [most - 1e-9], ranges)
    assert float(schedule[-1]) == pytest.approx(most, abs=1e-3)
    assert np.dot(prices, np.array(schedule[:-1], float)) == pytest.approx(best.fun, abs=0.1)


@pytest.mark.parametrize("tick", [1, 5])
def test_cuts_keep_the_volume_tick(tick):
    changes = {"market.ticks": 6, "market.volume_tick": tick, "agents.*.volume": 500}
    names = load_scenario("yunnan").setup.seats
    changes |= {f"agents.{name}.bus": 1 + 5 * i % 14 for i, name in enumerate(names)}
    limits = [{"from": 1, "to": 2, "mw": 33.3}, {"from": 4, "to": 5, "mw": 21.7}]
    outcome = run_local("yunnan", changes | {"grid": {"case": "ieee14", "limits": limits}})
    assert outcome.result["security"]["curtailed"] > 0 < len(outcome.trades)
    assert not any(trade.volume % tick for trade in outcome.trades)


def break_solver(monkeypatch):
    failure = SimpleNamespace(success=False, status=4, message="Numerical difficulties.")
    monkeypatch.setattr(scipy.optimize, "linprog", lambda *_, **__: failure)


def test_a_failure_of_the_solver_is_a_clear_error(congested, monkeypatch):
    break_solver(monkeypatch)
    with pytest.raises(RunError, match=r"^the solver HiGHS failed .* Numerical difficulties. This"):
        run_local(congested)


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        (None, {}),
        ("ieee14-congested", {"market.only_periods": 19, "market.allocation": "min-cost"}),
        (
            "direct-procurement",
            {"agents.gen*.bus": 1, "agents.con*.bus": 3, "grid.case": "ieee14"}
            | {"grid.limits": [{"from": 1, "to": 2, "mw": 100}]},
        ),
    ],
)
def test_verify_needs_no_solver_and_checks_its_answer(congested, monkeypatch, example, changes):
    run = gp.run(example or congested, changes, engine="local", out=congested.with_name("run"))
    assert run.result["security"]["relieved"] == 1
    break_solver(monkeypatch)
    assert run.verify() is None
    db = sqlite3.connect(next(run.path.glob("trace.*")))
    with db:
        ((id_, answer), *_) = db.execute("SELECT id, value FROM events WHERE kind = 'answer'")
        larger = re.sub(r"(\d)\]", r"\g<1>999999999999]", answer)
        db.execute("UPDATE events SET value = ? WHERE id = ?", (larger, id_))
    db.close()
    assert "does not fit" in run.verify()
