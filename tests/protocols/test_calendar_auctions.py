"""What one auction of a calendar hands on to the next: storage, links and forecasts."""

from decimal import Decimal

import pytest

import gridparley as gp
from gridparley.base.errors import InputError
from support.calendars import SPOT, calendar, cash, consumer, genco, market, net_sold
from support.local import run_local

STORE = {"role": "storage", "charge_power": 20, "discharge_power": 20, "energy_capacity": 20}


def day(delivery, store=STORE, **town):
    agents = {
        "store": store,
        "gas": genco(capacity=200, cost=[10, 20, 60, 50]),
        "town": consumer(demand=100, **town),
    }
    return calendar([SPOT, market("intraday", "spot", delivery=delivery)], agents, periods=4)


@pytest.mark.parametrize("delivery", [1, 2, 3, 4])
@pytest.mark.parametrize("efficiency", ["1", "0.9", "0.87"])
def test_with_no_news_a_later_auction_keeps_a_storages_schedule(delivery, efficiency):
    losses = dict.fromkeys(["charge_efficiency", "discharge_efficiency"], Decimal(efficiency))
    result = run_local(day(delivery, STORE | losses)).result
    assert net_sold(result, "day-ahead", 1)["store"] == -20
    changes = [trade["volume"] for trade in result["trades"] if trade["market"] == "intraday"]
    rounding = efficiency == "0.87" and delivery < 4
    assert max(changes, default=0) <= Decimal("0.000002") * rounding
    assert not result["imbalances"]


def test_a_later_auction_shifts_a_storage_within_its_span():
    result = run_local(day(2), {"agents.gas.intraday.cost": [30, 20, 60, 50]}).result
    moved = [net_sold(result, "intraday", period).get("store", 0) for period in range(1, 5)]
    assert moved == [20, -20, 0, 0]
    assert cash(result)["store"] == {"day-ahead": 20 * (60 - 10), "intraday": 20 * (30 - 20)}


def test_a_storage_that_cannot_charge_as_planned_buys_its_sale_back():
    result = run_local(day(1), {"agents.gas.intraday.availability": [0, 1, 1, 1]}).result
    moved = [net_sold(result, "intraday", period).get("store", 0) for period in range(1, 5)]
    assert moved == [20, 0, -20, 0]
    assert not result["imbalances"]


DUMPS = """
from gridparley.strategies import Sell, SpotStrategy

class Dumps(SpotStrategy):
    def orders(self, auction):
        if auction.periods[0] == 2:
            yield Sell(self.storages[0], 0, auction.level(self.storages[0]))
"""


def test_what_a_storage_sells_in_one_auction_is_gone_in_the_other(tmp_path):
    (tmp_path / "dumps.py").write_text(DUMPS)
    store = STORE | {"initial_energy": 20, "intraday": {"strategy": f"{tmp_path}/dumps.py:Dumps"}}
    settings = {"markets.day-ahead.delivery": 2, "agents.gas.cost": [10, 20, 60, 50]}
    result = run_local(day(1, store), settings).result
    assert net_sold(result, "intraday", 2)["store"] == 20
    assert "store" not in net_sold(result, "day-ahead", 3)  # it would sell at 60 if it had any
    assert not result["imbalances"]


@pytest.mark.parametrize(("own", "flows"), [({}, [50]), ({"links": []}, [])])
def test_a_later_auction_has_the_links_of_the_one_before(tmp_path, own, flows):
    links = [{"from": "n", "to": "s", "forward": 50, "reverse": 50}]
    agents = {
        "coal": genco(zone="n", capacity=100, cost=20),
        "gas": genco(zone="s", capacity=200, cost=50),
        "town": consumer(zone="s", demand=100),
    }
    scenario = calendar([SPOT | {"links": links}, market("intraday", "spot", **own)], agents, 1)
    run = gp.run(scenario, engine="local", out=tmp_path / "run")
    result = run_local(tmp_path / "run" / "scenario.toml").result
    assert result["digest"] == run.digest
    assert [row["flow"] for row in result["flows"] if row["market"] == "intraday"] == flows


@pytest.mark.parametrize("way", ["table", "inline", "set"])
def test_an_asset_has_its_own_later_forecast(tmp_path, way):
    agents = {"utility": genco(), "town": consumer(demand=100)}
    scenario = calendar([SPOT, market("real-time", "spot")], agents, 1)
    wind = {"owner": "utility", "name": "wind", "capacity": 120, "cost": 0}
    scenario["assets"] = [wind, wind | {"name": "gas", "cost": 50}]
    settings = {"assets.wind.real-time.availability": 0.5} if way == "set" else {}
    if way == "inline":
        wind["real-time"] = {"availability": 0.5}
    elif way == "table":
        scenario["assets"] = str(tmp_path / "plants.csv")
        (tmp_path / "plants.csv").write_text(
            "owner,name,capacity,cost,real-time.availability\n"
            "utility,wind,120,0,0.5\nutility,gas,120,50,\n"
        )
    run = gp.run(scenario, settings, engine="local", out=tmp_path / "run")
    assert [price["price"] for price in run.prices] == [0, 50]
    assert run.summary["cost"] == 40 * 50
    assert run_local(tmp_path / "run" / "scenario.toml").result["prices"][1]["price"] == 50
    with pytest.raises(InputError, match="asset 'wind' in 'real-time', zone: holds for all"):
        gp.load(scenario, {"assets.wind.real-time.zone": "north"})


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
@pytest.mark.parametrize("more", [0, 10, -10])
def test_a_plant_that_the_iso_has_raised_is_paid_for_that_once(pricing, more):
    agents = {
        "coal": genco(bus=1, capacity=200, cost=20),
        "gas": genco(bus=2, capacity=200, cost=50),
        "town": consumer(bus=2, demand=150, intraday={"demand": 150 + more}),
    }
    grid = {"case": "ieee14", "limits": [{"from": 1, "to": 2, "mw": 50}]}
    markets = [market(name, "spot", pricing=pricing) for name in ("day-ahead", "intraday")]
    result = run_local(calendar(markets, agents, 1, grid=grid)).result
    assert net_sold(result, "day-ahead")["gas"] > 90
    assert net_sold(result, "intraday") == ({"gas": more, "town": -more} if more else {})
    assert cash(result)["gas"]["intraday"] == more * (50 if more > 0 else 20)
