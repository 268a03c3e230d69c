"""Several markets in a row: positions, settlement and meters."""

import gc
import json
import tomllib
from decimal import Decimal

import pytest

import gridparley as gp
from gridparley.authoring import Session
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.verify import verify
from support import manual
from support.calendars import (
    COAL,
    GAS,
    SPOT,
    TOWN,
    buys,
    calendar,
    cash,
    consumer,
    genco,
    market,
    net_sold,
    profits,
    sells,
)
from support.local import run_local
from support.simulation import Simulation


def result_of(*arguments, **options):
    return run_local(*arguments, **options).result


@pytest.mark.parametrize(
    ("settlement", "coal", "town"),
    [("physical", (4560, 2400), (-4560, -5700)), ("difference", (360, 6600), (-360, -9900))],
)
def test_the_worked_example(settlement, coal, town):
    result = result_of("contracts-then-spot", {"markets.contracts.settlement": settlement})
    assert cash(result) == {
        "coal": {"contracts": coal[0], "day-ahead": coal[1]},
        "gas": {"day-ahead": 500},
        "wind": {"day-ahead": 2800, "imbalance": -400},
        "town": {"contracts": town[0], "day-ahead": town[1]},
        "exchange": {"day-ahead": 0, "imbalance": 400},
    }
    totals = {row["agent"]: (row["cash"], row["profit"]) for row in result["agents"]}
    assert [totals[name] for name in ("coal", "gas", "wind")] == [
        (6960, 3360), (500, 0), (2400, 2400),
    ]  # fmt: skip
    assert totals["town"][0] == -10260
    contract = {"period": 1, "periods": 2, "volume": 120, "price": 38, "market": "contracts"}
    assert contract.items() <= result["trades"][0].items()
    assert [p["price"] for p in result["prices"] if p["market"] == "day-ahead"] == [50, 20]


@pytest.mark.parametrize("settlement", ["physical", "difference"])
@pytest.mark.parametrize(("cover", "price"), [(0, 40), (18, 28)])
def test_forward_cover_lowers_the_price_as_allaz_and_vila_found(cover, price, settlement):
    settings = {
        "agents.gen*.contracts.volume": 20 * cover,
        "markets.contracts.settlement": settlement,
    }
    prices = result_of("forward-cover", settings)["prices"]
    assert all(abs(row["price"] - price) <= Decimal("0.1") for row in prices[-5:])


def test_each_later_market_gets_what_is_left_of_an_agents_volume():
    scenario = load_scenario("yunnan-month")
    result = result_of("yunnan-month")
    by_market = [net_sold(result, name) for name in ("bilateral", "matching", "continuous")]
    assert all(by_market)
    for name, agent in scenario.agents.items():
        assert sum(abs(sold.get(name, 0)) for sold in by_market) <= agent.terms.volume
    assert [sold["hydro-2"] for sold in by_market] == [155_000, 62_000, 31_000]


def test_a_volume_under_a_markets_name_is_for_that_market_alone():
    agents = {
        "g": genco(first=sells(60), second=sells(30)),
        "c": consumer(first=buys(500), second=buys(500)),
    }
    result = result_of(calendar([market("first"), market("second")], agents))
    assert [trade["volume"] for trade in result["trades"]] == [60, 30]


@pytest.mark.parametrize("kind", ["two-stage", "negotiation", "listing", "continuous"])
def test_a_calendar_of_one_market_trades_as_that_market_alone(kind):
    alone = load_scenario("direct-procurement", {"market.kind": kind})
    agents = [agent.terms.model_dump(exclude_none=True) for agent in alone.agents.values()]
    trades = run_local({"markets": [{"kind": kind}], "agents": agents}).trades
    assert trades
    assert trades == run_local("direct-procurement", {"market.kind": kind}).trades


def test_sessions_go_by_their_first_period_and_then_the_scenario():
    markets = [SPOT | {"delivery": 2}, market(delivery=3)]
    agents = {"coal": COAL, "gas": GAS, "town": TOWN | {"demand": 150}}
    sessions = result_of(calendar(markets, agents, periods=5))["sessions"]
    assert [(s["market"][0], s["period"], s["periods"]) for s in sessions] == [
        ("d", 1, 2), ("c", 1, 3), ("d", 3, 2), ("c", 4, 2), ("d", 5, 1),
    ]  # fmt: skip


def test_a_genco_buys_back_below_its_cost_and_a_consumer_sells_what_it_does_not_need():
    agents = {
        "coal": COAL,
        "wind": genco(capacity=200, cost=5),
        "town": TOWN | {"demand": [150, 40]},
    }
    result = result_of(calendar([market(), SPOT], agents))
    assert net_sold(result, "day-ahead", 1) == {"coal": -60, "wind": 150, "town": -90}
    assert net_sold(result, "day-ahead", 2) == {"coal": -60, "wind": 40, "town": 20}
    assert profits(result)["coal"] == 120 * (38 - 5)


def test_a_second_auction_trades_only_what_the_later_forecast_changes():
    wind = genco(capacity=40, cost=0, **{"real-time": {"availability": [0.5, 1]}})
    markets = [market(), SPOT, market("real-time", "spot", delivery=1)]
    result = result_of(calendar(markets, {"coal": COAL, "gas": GAS, "wind": wind, "town": TOWN}))
    assert net_sold(result, "real-time", 1) == {"wind": -20, "gas": 20}
    assert net_sold(result, "real-time", 2) == {}
    assert cash(result)["wind"] == {"day-ahead": 2800, "real-time": -1000}
    assert result["imbalances"] == []


ZONAL = {
    "coal": COAL | {"zone": "north"},
    "gas": GAS | {"zone": "south"},
    "town": TOWN | {"zone": "south"},
}
LINKED = SPOT | {"links": [{"from": "north", "to": "south", "forward": 80, "reverse": 80}]}


def test_a_physical_contract_between_zones_uses_the_link_and_pays_its_rent():
    physical = result_of(calendar([market(), LINKED], ZONAL))
    assert [row["flow"] for row in physical["flows"]] == [80, 80]
    assert cash(physical)["coal"]["contracts"] == 120 * 38 - 120 * (50 - 20)
    assert cash(physical)["exchange"] == {"contracts": 120 * 30, "day-ahead": 40 * 30}
    difference = result_of(calendar([market(settlement="difference"), LINKED], ZONAL))
    assert cash(difference)["coal"]["contracts"] == 120 * (38 - 50)  # at the buyer's zone
    assert profits(difference) == profits(physical)


def test_an_owner_of_plants_in_two_zones_keeps_a_position_in_each():
    plants = [
        {"name": "mine", "zone": "north", "capacity": 100, "cost": 20},
        {"name": "port", "zone": "south", "capacity": 100, "cost": 50},
    ]
    agents = {"owner": genco(assets=plants, contracts=sells(120)), "town": ZONAL["town"]}
    result = result_of(calendar([market(), LINKED, LINKED | {"name": "later"}], agents))
    assert {trade["market"] for trade in result["trades"]} == {"contracts", "day-ahead"}


def test_pay_as_bid_pays_only_for_what_is_beyond_the_position():
    agents = {"coal": COAL, "gas": GAS, "town": TOWN}
    result = result_of(calendar([market(), SPOT | {"pricing": "pay-as-bid"}], agents))
    assert cash(result)["coal"]["day-ahead"] == 80 * 20
    assert cash(result)["gas"]["day-ahead"] == 70 * 50
    assert cash(result)["exchange"]["day-ahead"] == 0


def test_the_contract_of_one_who_sits_the_auction_out_stands():
    agents = {"trader": genco(contracts=sells(120)), "gas": GAS, "town": TOWN}
    result = result_of(calendar([market(), SPOT], agents))
    assert cash(result)["trader"] == {"contracts": 4560}
    assert net_sold(result, "day-ahead", 1) == {"gas": 90, "town": -90}
    # Unless nobody can take the energy.
    result = result_of(calendar([market(), SPOT], agents | {"town": TOWN | {"demand": [150, 50]}}))
    assert net_sold(result, "day-ahead", 2) == {"trader": -10, "town": 10}


@pytest.mark.parametrize(
    ("imbalance", "paid"),
    [
        ({}, -10 * 50 + 10 * 20),
        ({"penalty": 5}, -10 * 55 + 10 * 15),
        ({"price": "contracts", "penalty": 1}, -10 * 39 + 10 * 37),
        ({"price": [70, -4]}, -10 * 70 + 10 * -4),
    ],
)
def test_the_price_of_imbalance(imbalance, paid):
    result = result_of("contracts-then-spot", {"imbalance": imbalance})
    assert cash(result)["wind"]["imbalance"] == paid


def test_meters_are_power_and_a_consumers_counts_what_it_takes(tmp_path):
    (tmp_path / "meters.csv").write_text("period,used,balancing\n1,160,80\n2,120,10\n")
    scenario = calendar([SPOT], {"gas": GAS | {"capacity": 200}, "town": consumer(demand=150)})
    scenario |= {"profiles": str(tmp_path / "meters.csv"), "imbalance": {"price": "balancing"}}
    result = result_of(scenario, {"agents.town.actual": "used", "time.step": "30min"})
    assert [row["surplus"] for row in result["imbalances"]] == [-5, 15]
    assert cash(result)["town"]["imbalance"] == -5 * 80 + 15 * 10


def test_a_plant_cannot_deliver_a_contract_while_it_is_out():
    """The auction comes first, so nothing is left to buy the contract back in."""
    coal = COAL | {"cost": 90, "availability": [1, 0.2]}
    agents = {
        "coal": coal,
        "gas": GAS,
        "town": consumer(demand=10),
        "mill": consumer(contracts=buys(120)),
    }
    result = result_of(calendar([SPOT, market()], agents))
    assert result["imbalances"] == [{"period": 2, "agent": "coal", "surplus": -40}]


SELLS_TWICE = """
from gridparley.strategies import Sell, SpotStrategy

class Bluff(SpotStrategy):
    def orders(self, auction):
        yield Sell(self.storages[0], 0, 20)
"""


def test_a_storage_that_sells_what_it_lacks_pays_imbalance_once(tmp_path):
    (tmp_path / "bluff.py").write_text(SELLS_TWICE)
    store = {"role": "storage", "charge_power": 20, "discharge_power": 20, "energy_capacity": 30}
    store |= {"initial_energy": 30, "strategy": f"{tmp_path}/bluff.py:Bluff"}
    agents = {"store": store, "gas": GAS, "town": consumer(demand=80)}
    result = result_of(calendar([SPOT], agents, imbalance={"penalty": 5}))
    assert cash(result)["store"] == {"day-ahead": 40 * 50, "imbalance": -10 * 55}


WATCHER = """
from gridparley.strategies import TraderStrategy

class Watcher(TraderStrategy):
    def setup(self):
        session, first = self.session, self.session.periods[0]
        seen = session.memory.setdefault("seen", [])
        seen.append((session.market, first, self.agent.volume, session.position(first)))
        session.memory["prices"] = {market: dict(own) for market, own in session.prices.items()}

    def bid(self, situation):
        if self.session.number == 4 and self.agent.name == "fragile":
            raise ValueError
        return situation.price
"""


def test_a_strategy_sees_its_position_and_the_earlier_prices(tmp_path):
    (tmp_path / "watcher.py").write_text(WATCHER)
    seller = genco(**sells(100), first={"volume": 40}, strategy=f"{tmp_path}/watcher.py:Watcher")
    markets = [market("first"), market("second", delivery=1)]
    outcome = run_local(calendar(markets, {"g": seller, "c": consumer(**buys(70))}))
    memory = outcome.engine.nodes["g"].machine._guests._memory
    assert memory["seen"] == [("first", 1, 40, 0), ("second", 1, 80, 20), ("second", 2, 80, 20)]
    assert memory["prices"] == {"first": {1: 38, 2: 38}, "second": {1: 38}}


def test_one_whose_strategy_raises_leaves_all_markets_and_its_contracts_stand(tmp_path):
    (tmp_path / "watcher.py").write_text(WATCHER)
    fragile = COAL | {"strategy": f"{tmp_path}/watcher.py:Watcher", "daily": sells(5, 90)}
    agents = {
        "fragile": fragile,
        "gas": GAS | {"daily": sells(5)},
        "town": TOWN | {"daily": buys(9)},
    }
    markets = [market(), market("daily", delivery=1, max_rounds=2), SPOT | {"delivery": 1}]
    result = result_of(calendar(markets, agents), status="degraded")
    assert [(a["agent"], a["period"]) for a in result["absences"]] == [("fragile", 2)]
    assert net_sold(result, "day-ahead", 2) == {"gas": 55, "town": -55}


@pytest.mark.parametrize("silence", [range(33, 68), range(70, 130), range(150, 200)])
def test_an_agent_that_falls_silent_comes_back_to_its_position(silence):
    markets = [market(kind="negotiation", delivery=4, max_rounds=3), SPOT | {"delivery": 1}]
    agents = {"coal": COAL, "gas": GAS | {"capacity": 200}, "town": TOWN | {"demand": 150}}
    scenario = load_scenario(calendar(markets, agents, periods=16))
    simulation = Simulation(scenario, 1, drop=0, repeat=0, crashes=0, silences={"coal": silence})
    result = simulation.run()
    assert not simulation.refusals
    assert result["status"] == "degraded"
    assert all(absence["returned"] for absence in result["absences"])
    assert result["imbalances"] == []
    for period in range(1, 17):
        sold = [net_sold(result, name, period) for name in ("contracts", "day-ahead")]
        assert sum(each.get("town", 0) for each in sold) == -150
    assert sum(each["coal"] for each in sold) == 100


def test_nothing_of_a_session_is_kept_once_it_is_over():
    markets = [market("a", "negotiation", delivery=1), market("b", "continuous", delivery=1), SPOT]
    agents = {
        "coal": genco(capacity=100, cost=20, **sells(50), a={"volume": 20}),
        "gas": genco(capacity=100, cost=50, **sells(50, 49)),
        "town": consumer(demand=150, **buys(40), a={"volume": 20}),
    }
    gc.disable()  # as it nearly is in a container
    try:
        outcome = run_local(calendar(markets, agents, periods=30))
        sessions = [each for each in gc.get_objects() if type(each) is Session]
    finally:
        gc.enable()
    assert not [session for session in sessions if session.market in ("a", "b")]
    assert {trade["market"] for trade in outcome.result["trades"]} == {"a", "b", "day-ahead"}
    for node in outcome.engine.nodes.values():
        assert not [
            c for channel in node.channels.values() for c in channel.conversations if "@" in c
        ]


GREEDY = """
import posted

class Greedy(posted.Honest):
    def volume(self, price):
        return 10**6
"""


def test_the_manuals_plug_in_stands_in_a_calendar_and_cannot_sell_capacity_twice(
    tmp_path, monkeypatch
):
    manual.write_files("own-market.md", tmp_path)
    manual.install(
        tmp_path,
        tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]["entry-points"],
    )
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "greedy.py").write_text(GREEDY)
    posted = {"volume": 150, "reserve_price": 35}
    agents = {"coal": COAL | {"posted": posted}, "gas": GAS, "town": TOWN | {"posted": posted}}
    scenario = calendar([market(), market("posted", "posted-price", price=35), SPOT], agents)
    for strategy in ("honest", f"{tmp_path}/greedy.py:Greedy"):
        result = result_of(scenario, {"agents.*.posted.strategy": strategy})
        assert net_sold(result, "posted") == {"coal": 80, "town": -80}
        assert result["imbalances"] == []


def test_a_stored_calendar_verifies_runs_again_and_tells_its_messages_by_market(tmp_path):
    run = gp.run("contracts-then-spot", engine="local", out=tmp_path / "run")
    assert verify(tmp_path / "run").difference is None
    assert (
        gp.run(tmp_path / "run/scenario.toml", engine="local", save=False).result["agents"]
        == (run.result["agents"])
    )
    endings = {
        m.conversation_id.partition("@")[2] for m in run_local("contracts-then-spot").messages
    }
    assert endings == {
        "",
        "contracts:0",
        "contracts:1",
        "day-ahead:0",
        "day-ahead:2",
        "imbalance:0",
    }

    stated = json.loads((tmp_path / "run/result.json").read_text())
    next(line for line in stated["statements"] if line["market"] == "imbalance")["cash"] += 1
    (tmp_path / "run/result.json").write_text(json.dumps(stated))
    assert "statements" in verify(tmp_path / "run").difference


def test_a_later_auction_may_be_for_sellers_alone():
    markets = [SPOT, {"name": "balancing", "kind": "spot"}]
    agents = {
        "coal": genco(capacity=100, cost=20, balancing={"availability": 0.7}),
        "gas": GAS,
        "town": consumer(demand=[150, 120], balancing=False),
    }
    result = result_of(calendar(markets, agents))
    assert net_sold(result, "balancing") == {"coal": -60, "gas": 60}
    assert cash(result)["gas"] == {"day-ahead": 70 * 50, "balancing": 60 * 50}
    with pytest.raises(gp.InputError, match="nobody buys; an agent with none of this market's"):
        gp.load(calendar(markets[::-1], agents))
