"""The ISO's check of a calendar, in which the contracts of all markets share the lines."""

import pytest

from support.calendars import (
    COAL,
    GAS,
    SPOT,
    TOWN,
    buys,
    calendar,
    consumer,
    genco,
    market,
    net_sold,
    sells,
)
from support.local import run_local

GRID = {"case": "ieee14", "limits": [{"from": 7, "to": 8, "mw": 50}]}  # bus 8 has no other line


def test_the_iso_checks_the_contracts_of_all_markets_together():
    agents = {
        "g": genco(bus=8, first=sells(80), second=sells(80)),
        "c": consumer(bus=3, **buys(1000)),
    }
    markets = [market("first"), market("second", delivery=1)]
    result = run_local(calendar(markets, agents, grid=GRID)).result
    assert [(t["market"], t["volume"]) for t in result["trades"]] == [
        ("first", 80), ("second", 10), ("second", 10),
    ]  # fmt: skip
    assert (result["security"]["approved"], result["security"]["relieved"]) == (1, 2)


def test_a_flat_contract_is_cut_to_what_its_tightest_period_allows():
    agents = {
        "g": genco(bus=8, capacity=200, cost=10, contracts=sells(100)),
        "town": consumer(bus=3, demand=[10, 35]),
        "mill": consumer(bus=3, contracts=buys(100)),
    }
    result = run_local(calendar([SPOT | {"pricing": "nodal"}, market()], agents, grid=GRID)).result
    assert net_sold(result, "contracts") == {"g": 30, "mill": -30}


def test_a_cap_holds_for_each_period_over_all_markets():
    agents = {"g": genco(first=sells(60), second=sells(60)), "c": consumer(**buys(500))}
    scenario = calendar([market("first"), market("second")], agents, grid={"caps": {"g": 40}})
    assert [trade["volume"] for trade in run_local(scenario).result["trades"]] == [60, 20]


@pytest.mark.parametrize("pricing", ["nodal"])
def test_an_auction_on_a_grid_counts_the_contracts_on_its_lines(pricing):
    agents = {"coal": COAL | {"bus": 8}, "gas": GAS | {"bus": 2}, "town": TOWN | {"bus": 3}}
    agents["coal"]["contracts"] = sells(60)
    result = run_local(calendar([market(), SPOT | {"pricing": pricing}], agents, grid=GRID)).result
    assert net_sold(result, "day-ahead", 1) == {"coal": 20, "gas": 100, "town": -120}
    assert result["imbalances"] == []
