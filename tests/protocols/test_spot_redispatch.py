"""Redispatch of a zonal spot auction."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridparley as gp
from gridparley.scenarios.loading import load_scenario
from support import calendars
from support.local import run_local
from support.networks import TRIANGLE
from support.simulation import simulate
from support.spot import consumer, figures, genco, prices, scenario, sold, storage

# Bus 8 hangs on one line, so no more than 40 MW can leave it or reach it.
GRID = {"case": "ieee14", "limits": [{"from": 7, "to": 8, "mw": 40}]}
CHEAP, DEAR = genco("cheap", 100, 20, bus=8), genco("dear", 100, 60, bus=2)
TOWN = consumer("town", [30, 90], bus=3)


def on_grid(*agents, top=None, **market):
    return scenario(*agents, top={"grid": GRID, **(top or {})}, **{"periods": 2, **market})


def trades(result, period):
    rows = [t for t in result["trades"] if t["period"] == period]
    return {(t["seller"], t["buyer"], t["price"]): t["volume"] for t in rows}


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
def test_a_raised_genco_is_paid_its_offer_by_the_exchange(pricing):
    outcome = run_local(on_grid(CHEAP, DEAR, TOWN, pricing=pricing))
    result, security = outcome.result, outcome.result["security"]
    assert trades(result, 2) == {
        ("cheap", "exchange", 20): 40,
        ("dear", "exchange", 60): 50,
        ("exchange", "town", 20): 90,
    }
    assert prices(result) == [20, 20]
    assert [check["outcome"] for check in security["checks"]] == ["approved", "relieved"]
    assert (security["redispatch_cost"], security["shed"]) == (2000, 0)
    assert [t["volume"] for t in security["trades_before"]] == [30, 30, 90, 90]
    cash = {agent: sum(own.values()) for agent, own in calendars.cash(result).items()}
    assert cash == {"cheap": 1400, "dear": 3000, "town": -2400, "exchange": -2000}
    assert (result["summary"]["cost"], result["summary"]["congestion_rent"]) == (4400, -2000)
    moved = [trade.seller for trade, causes in outcome.ledger.deals if causes[-1][0] == "iso"]
    assert sorted(moved) == ["cheap", "dear"]


def test_each_zone_keeps_its_price_and_a_lowered_genco_gives_back_that_of_its_own():
    agents = CHEAP | {"zone": "north"}, DEAR | {"zone": "south"}, TOWN | {"zone": "south"}
    links = [{"from": "north", "to": "south", "forward": 70, "reverse": 70}]
    result = run_local(on_grid(*agents, links=links)).result
    assert (prices(result, "north"), prices(result, "south")) == ([20, 20], [20, 60])
    assert trades(result, 2) == {
        ("cheap", "exchange", 20): 40,
        ("dear", "exchange", 60): 50,
        ("exchange", "town", 60): 90,
    }
    assert result["security"]["redispatch_cost"] == 30 * 40
    assert result["summary"]["congestion_rent"] == 70 * 40 - 30 * 40


def test_load_is_shed_last_and_the_least_valued_first():
    mill = consumer("mill", 20, value=100, bus=4)
    result = run_local(on_grid(CHEAP, DEAR | {"capacity": 55}, TOWN, mill)).result
    assert [sold(result, name) for name in ("dear", "town", "mill")] == [
        [10, 55], [-30, -90], [-20, -5],
    ]  # fmt: skip
    assert result["security"]["shed"] == result["summary"]["unserved"] == 15


def test_a_quarter_hours_energy_flows_four_times_as_fast():
    time = {"time": {"start": "2024-01-01", "step": "15min", "periods": 2}}
    made = on_grid(CHEAP, DEAR, TOWN, top=time | {"grid": GRID | {"hours": 1}})
    del made["market"]["periods"]
    assert sold(run_local(made).result, "cheap") == [Decimal("7.5"), 10]


def test_a_running_plant_keeps_its_minimum_and_an_idle_one_is_not_started():
    steady = genco("steady", 50, 30, min_power=30, bus=8)
    idle = genco("idle", 80, 40, min_power=70, bus=2)
    agents = CHEAP | {"capacity": 45}, steady, idle, DEAR, consumer("town", 90, bus=3)
    result = run_local(on_grid(*agents, periods=1)).result
    assert [sold(result, agent["name"])[0] for agent in agents] == [10, 30, 0, 50, -90]


def test_a_storage_that_is_cut_never_delivers_what_it_did_not_get():
    # It plans to buy 60 and sell 60, through a line of 40.
    agents = CHEAP | {"bus": 1}, DEAR, storage("store", 60, 60, bus=8)
    result = run_local(on_grid(*agents, consumer("town", [10, 180], bus=3))).result
    assert (sold(result, "store"), sold(result, "dear")) == ([-40, 40], [0, 40])
    assert "shortfall" not in result["summary"]


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
def test_no_trade_stands_in_a_period_that_cannot_be_made_secure(tmp_path, pricing):
    (tmp_path / "case.m").write_text(f"{TRIANGLE}mpc.bus(3, 5) = 500;")
    agents = CHEAP | {"bus": 1, "capacity": 31}, DEAR, TOWN
    made = on_grid(*agents, top={"grid": {"case": str(tmp_path / "case.m")}}, pricing=pricing)
    result = run_local(made, status="failed").result
    assert (result["security"]["refused"], result["trades"]) == (2, [])


def test_a_strategy_learns_what_it_was_paid(tmp_path):
    (tmp_path / "told.py").write_text(
        "from gridparley.markets.spot.strategies import STRATEGIES\n"
        "class Told(STRATEGIES['marginal-cost']):\n"
        "    def learn(self, outcome):\n"
        "        ((price, volume),) = outcome.awards['dear']\n"
        "        assert (price * volume).tolist() == [0, 3000]\n"
    )
    told = DEAR | {"strategy": f"{tmp_path}/told.py:Told"}
    assert run_local(on_grid(CHEAP, told, TOWN)).result["absences"] == []


def test_the_contracts_of_those_who_sit_an_auction_out_load_its_lines():
    agents = {
        "cheap": calendars.genco(bus=8, capacity=100, cost=20),
        "dear": calendars.genco(bus=2, capacity=100, cost=60),
        "town": calendars.consumer(bus=3, demand=90),
        "farm": calendars.genco(bus=8, contracts=calendars.sells(60)),
        "mill": calendars.consumer(bus=4, contracts=calendars.buys(60)),
    }
    markets = [calendars.market(), calendars.SPOT]
    result = run_local(calendars.calendar(markets, agents, grid=GRID)).result
    assert calendars.net_sold(result, "day-ahead", 1) == {"cheap": 10, "dear": 80, "town": -90}
    assert sum(line["cash"] for line in result["statements"]) == 0
    assert result["imbalances"] == []


def test_both_engines_agree_and_verify_needs_no_solver(tmp_path, monkeypatch):
    made = on_grid(CHEAP, DEAR, TOWN)
    local, xmpp = (gp.run(made, engine=e, out=tmp_path / e) for e in ("local", "xmpp"))
    assert local.result["digest"] == xmpp.result["digest"]
    assert simulate(load_scenario(made), 1)["security"] == run_local(made).result["security"]
    monkeypatch.setattr("scipy.optimize.linprog", None)
    assert (local.verify(), xmpp.verify()) == (None, None)


PLACED = st.tuples(st.integers(1, 14), st.integers(5, 90), st.integers(1, 80))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(PLACED, min_size=2, max_size=5), st.lists(PLACED, min_size=1, max_size=3))
def test_redispatch_ends_at_the_cost_of_nodal_pricing(plants, loads):
    agents = [genco(f"g{n}", mw, cost, bus=bus) for n, (bus, mw, cost) in enumerate(plants)]
    for n, (bus, mw, _) in enumerate(loads):
        agents += [consumer(f"c{n}", mw, bus=bus), genco(f"peak{n}", mw, 200, bus=bus)]
    ends = [(7, 8), (1, 2), (4, 5), (5, 6), (2, 3), (9, 14)]
    grid = {"case": "ieee14", "limits": [{"from": a, "to": b, "mw": 12} for a, b in ends]}
    zonal, nodal = (
        run_local(scenario(*agents, top={"grid": grid}, pricing=pricing)).result
        for pricing in ("uniform", "nodal")
    )
    assert zonal["summary"]["unserved"] == 0
    assert float(zonal["summary"]["cost"]) == pytest.approx(
        float(nodal["summary"]["cost"]), abs=0.02
    )
    assert sum(line["cash"] for line in zonal["statements"]) == 0
    assert all(p >= 0 for name, p in figures(zonal, "profit").items() if name != "exchange")
