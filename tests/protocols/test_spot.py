"""The spot auction through whole runs: its worked figures, its keys and its strategies."""

import csv
from decimal import Decimal as D

import pytest

import gridparley as gp
from support.local import run_local
from support.processes import ROOT
from support.spot import consumer, figures, genco, prices, scenario, sold, spot, storage

ITALY = ROOT.parent / "shared/data/outside/italy-2025-04"
FLEET = genco("cheap", 100, 10), genco("dear", 100, 60)


def test_a_block_that_would_sink_the_price_is_paradoxically_rejected():
    block = genco("block", 60, 30, strategy="blocks")
    result = spot(consumer("town", 100, value=50), genco("small", 60, 10), block)
    assert (sold(result, "small"), sold(result, "block"), prices(result)) == ([60], [0], [50])
    assert result["blocks"] == [{"block": "block@1", "status": "paradoxically-rejected"}]
    assert (result["summary"]["unserved"], result["summary"]["declared_welfare"]) == (40, 2400)


def test_storage_moves_energy_to_the_dear_period():
    town = consumer("town", [50, 150])
    result = spot(town, *FLEET, storage("store", 20, 20, charge_efficiency=0.9), periods=2)
    assert (sold(result, "store"), prices(result)) == ([-20, 18], [10, 60])
    assert result["summary"]["cost"] == 3620
    assert figures(result, "profit")["store"] == 18 * 60 - 20 * 10
    assert spot(town, *FLEET, periods=2)["summary"]["cost"] == 4500


def test_a_storages_efficiencies_may_vary_and_its_first_level_may_be_a_column(tmp_path):
    (tmp_path / "cells.csv").write_text("gain,level\n0.5,4\n0.8,0\n1,0\n")
    keys = {"charge_efficiency": "gain", "discharge_efficiency": [1, 1, 0.75]}
    store = storage("store", 20, 20, initial_energy="level", **keys)
    keys = scenario(consumer("town", [50, 50, 150]), *FLEET, store, periods=3)
    run = gp.run(keys | {"profiles": tmp_path / "cells.csv"}, engine="local", out=tmp_path / "run")
    assert sold(run.result, "store") == [0, -20, 12]  # 20 × 0.8 × 0.75
    assert (tmp_path / "run/levels.csv").read_text().split()[1:] == ["1,4", "2,20", "3,4"]
    assert run.verify() is None


def test_pjm_5_bus():
    result = run_local("pjm-5-bus").result
    assert round(result["summary"]["cost"], 4) == D("17479.8969")
    assert {row["zone"]: float(round(row["price"], 4)) for row in result["prices"]} == {
        "1": 16.9774, "2": 26.3845, "3": 30, "4": 39.9427, "5": 10,
    }  # fmt: skip
    assert {"period": 1, "from": "4", "to": "5", "flow": -240} in result["flows"]


@pytest.mark.skipif(not ITALY.exists(), reason="Italy's book may not be redistributed")
def test_a_day_of_italy_as_agents_gives_the_published_prices(tmp_path):
    def read(name):
        rows = list(csv.DictReader((ITALY / f"{name}.csv").read_text().splitlines()))
        return [row for row in rows if row["date"] == rows[0]["date"]]

    (tmp_path / "book.py").write_text(
        "from gridparley.strategies import Buy, Sell, SpotStrategy\n"
        "class Book(SpotStrategy):\n"
        "    book: list[tuple[float, list[float], int | str]]\n"
        "    def orders(self, auction):\n"
        "        order = Sell if self.plants else Buy\n"
        "        for price, volumes, when in self.book:\n"
        "            if isinstance(when, str):\n"
        "                yield order(self.assets[0], price, volumes, block=True)\n"
        "            else:\n"
        "                yield order(self.assets[0], price, volumes[0], period=when)\n"
    )
    books, blocks = {}, {}
    for row in read("orders"):
        book, volume = books.setdefault((row["zone"], row["side"]), []), float(row["volume"])
        if not row["block"]:
            book.append((float(row["price"]), [volume], int(row["period"])))
            continue
        if row["block"] not in blocks:
            book.append((float(row["price"]), blocks.setdefault(row["block"], [0] * 24), "block"))
        blocks[row["block"]][int(row["period"]) - 1] = volume
    agents = [
        (genco(f"{zone} sells", 10**7, 0) if side == "sell" else consumer(f"{zone} buys", 10**7))
        | {"zone": zone, "strategy": f"{tmp_path}/book.py:Book", "book": book}
        for (zone, side), book in books.items()
    ]
    links = [{key: row[key] for key in row if key != "date"} for row in read("links")]
    links = [link | {way: D(link[way]) for way in ("forward", "reverse")} for link in links]
    result = spot(*agents, periods=24, links=links)
    ours = {(row["period"], row["zone"]): round(row["price"], 2) for row in result["prices"]}
    published = {
        (int(row["period"]), row["zone"]): round(D(row["price"]), 2) for row in read("prices")
    }
    assert len(published) == 168
    assert {place: ours[place] for place in published} == published


def test_prices_part_only_when_the_link_is_full():
    result = spot(
        genco("wind", 500, 5, zone="north"),
        genco("gas", 500, 50, zone="south"),
        consumer("city", [80, 300], zone="south"),
        periods=2,
        links=[{"from": "north", "to": "south", "forward": 100, "reverse": 0}],
    )
    assert (prices(result, "north"), prices(result, "south")) == ([5, 5], [5, 50])
    assert [row["flow"] for row in result["flows"]] == [80, 100]
    assert [row["volume"] for row in result["prices"]] == [80, 0, 100, 200]
    assert result["summary"]["congestion_rent"] == figures(result, "cash")["exchange"] == 4500


def test_links_come_from_a_table_or_name_a_profile(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,forward,reverse\n1,2,line,0\n")
    (tmp_path / "profiles.csv").write_text("line\n30\n70\n")
    agents = genco("a", 500, 5, zone=1), genco("b", 500, 50, zone=2), consumer("c", 90, zone=2)
    top = {"profiles": str(tmp_path / "profiles.csv")}
    inline = [{"from": 1, "to": 2, "forward": "line", "reverse": 0}]
    for links in (str(tmp_path / "links.csv"), inline):
        assert sold(spot(*agents, top=top, periods=2, links=links), "a") == [30, 70]


def test_volumes_are_energy_and_capacities_and_flows_are_power():
    result = spot(
        genco("a", 100, 5, zone="n"),
        genco("b", 100, 50, zone="s"),
        consumer("c", 120, zone="s"),
        top={"time": {"start": "2025-01-01T00:00", "step": "15min", "periods": 1}},
        links=[{"from": "n", "to": "s", "forward": 80, "reverse": 80}],
    )
    assert (sold(result, "a"), sold(result, "b"), result["flows"][0]["flow"]) == ([20], [10], 80)


@pytest.mark.parametrize(
    ("delivery", "lengths"), [(None, [24, 23]), ("all", [47]), (20, [20, 20, 7]), ("24h", [24, 23])]
)
def test_delivery_says_what_one_auction_covers(delivery, lengths):
    time = {"start": "2019-03-30T00:00", "zone": "Europe/Berlin", "step": "1h", "periods": 47}
    outcome = run_local(
        scenario(consumer("c", 5), *FLEET, top={"time": time}, delivery=delivery or "1d")
        if delivery
        else scenario(consumer("c", 5), *FLEET, top={"time": time})
    )
    calls = [m for m in outcome.messages if (m.performative, m.receiver) == ("cfp", "c")]
    assert [call.content.periods for call in calls] == lengths
    assert sum(m.performative == "propose" for m in outcome.messages) == 3 * len(lengths)


def test_pay_as_bid_pays_each_offer_its_price_and_leaves_the_exchange_nothing():
    result = spot(consumer("a", 100), consumer("b", 20), *FLEET, pricing="pay-as-bid")
    cash = figures(result, "cash")
    assert (cash["cheap"], cash["dear"], cash["exchange"]) == (1000, 1200, 0)
    assert [round(cash[name], 3) for name in "ab"] == [D("-1833.333"), D("-366.667")]


def test_demand_that_cannot_be_met_sets_the_price():
    result = spot(consumer("town", 250), *FLEET, price_max=3000)
    assert (prices(result), result["summary"]["unserved"]) == ([3000], 50)


def test_a_sloping_demand_is_outbid_and_not_unserved():
    result = spot(consumer("mill", 100, value=100, slope=1, steps=10), genco("g", 30, 10))
    assert (sold(result, "g"), prices(result), result["summary"]["unserved"]) == ([30], [65], 0)
    assert figures(result, "profit")["mill"] == 100 * 30 - 30 * 30 / 2 - 65 * 30


def test_cost_follows_from_fuel_and_carbon():
    keys = {"efficiency": 0.5, "emissions": 0.2, "carbon_price": 25, "variable_cost": 1}
    result = spot(consumer("c", 10), genco("g", 20, fuel_price=[20, 30], **keys), periods=2)
    assert (prices(result), result["summary"]["cost"]) == ([51, 71], 1220)


@pytest.mark.parametrize("must_run", [0.4, 40])
def test_what_must_run_is_sold_at_any_price_and_costs_what_it_costs(must_run):
    fleet = [genco(name, 100, 30, must_run=must_run, availability=[1, 0.1]) for name in "ab"]
    result = spot(consumer("c", [60, 90]), genco("wind", 500, 0), *fleet, periods=2)
    assert (sold(result, "a"), sold(result, "b"), prices(result)) == ([30, 10], [30, 10], [-500, 0])
    assert result["summary"]["cost"] == 80 * 30


@pytest.mark.parametrize(
    ("keys", "price"), [({}, 22), ({"markup": -5}, 15), ({"markup": 1, "markup_share": 0.5}, 31)]
)
def test_a_markup_moves_the_price_and_not_the_cost(keys, price):
    result = spot(consumer("c", 10), genco("g", 50, 20, strategy="markup", **keys))
    assert (prices(result), result["summary"]["cost"]) == ([price], 200)


def test_a_block_carries_the_start_cost_only_if_the_plant_is_off():
    plant = genco("coal", 100, 20, min_power=50, start_cost=1000, strategy="blocks")
    outcome = run_local(
        scenario(consumer("c", 150), plant, genco("gas", 200, 60), periods=4, delivery=2)
    )
    sent = [
        m.content for m in outcome.messages if (m.sender, m.performative) == ("coal", "propose")
    ]
    assert [(o.price, o.volume, o.blocks) for o in sent] == [
        ([[30], [20]], [[50], [50]], [0]),
        ([[20], [20]], [[50], [50]], [0]),
    ]
    assert outcome.summary["cost"] == 4 * (100 * 20 + 50 * 60) + 1000


def test_a_plant_delivers_nothing_below_its_minimum():
    result = spot(consumer("c", [30, 70]), genco("coal", 100, 20, min_power=50), periods=2)
    assert (result["summary"]["shortfall"], result["summary"]["cost"]) == (30, 1400)
    assert {"agent": "coal", "market": "imbalance", "bought": 30, "sold": 0, "cash": -600} in (
        result["statements"]
    )


@pytest.mark.parametrize(("firms", "keys", "price"), [(2, {}, 40), (5, {"inertia": 0.5}, 25)])
def test_cournot_settles_at_the_textbook_price(firms, keys, price):
    gencos = [genco(f"g{n}", 100, 10, strategy="cournot", **keys) for n in range(firms)]
    town = consumer("town", 100, value=100, slope=1, steps=100)
    assert prices(spot(town, *gencos, periods=25, delivery=1))[-1] == pytest.approx(price, abs=1)


@pytest.mark.parametrize("strategy", ["roth-erev", "q-learning"])
def test_a_learner_with_no_rival_learns_to_ask_more(strategy):
    learner = genco("g", 100, 20, strategy=strategy, prices=3)
    seen = prices(spot(consumer("c", 50), learner, periods=250, delivery=1))
    assert (seen[0], set(seen)) == (20, {20, 25, 30})
    assert seen[-100:].count(30) > 50


def test_arbitrage_earns_from_the_last_days_prices():
    battery = storage("store", 20, 40, strategy="arbitrage", charge_efficiency=0.9)
    town = consumer("town", ([50] * 12 + [150] * 12) * 3)
    result = spot(town, *FLEET, battery, periods=72, delivery=24)
    last = sold(result, "store")[48:]
    assert (sum(last[12:]), sum(last[:12])) == pytest.approx((40, D(-40) / D("0.9")), abs=D("1e-4"))
    assert "shortfall" not in result["summary"]


def test_a_storage_that_sells_what_it_did_not_get_has_a_shortfall():
    """Day 2 is dear throughout, so its bids fail while its offers are taken."""
    battery = storage("store", 20, 40, strategy="arbitrage")
    town = consumer("town", [50] * 12 + [150] * 36)
    result = spot(town, *FLEET, battery, periods=48, delivery=24)
    day = sold(result, "store")[24:]
    assert min(day) == 0
    assert sum(day) == result["summary"]["shortfall"] > 39
    assert {(row["asset"], row["price"]) for row in result["imbalances"]} == {("store", 60)}
    assert figures(result, "cash")["store"] == 40 * (60 - 10)  # all from day 1


def test_a_portfolio_trades_once_in_each_zone_and_its_rows_take_the_owners_keys(tmp_path):
    table = tmp_path / "assets.csv"
    table.write_text(
        "owner,name,zone,capacity,cost,demand,strategy,markup,built\n"
        "firm,a,,30,,,,,1970\nfirm,b,,30,20,,markup,3,1980\nfirm,c,south,30,,,,,1990\n"
        "village,sun,,15,0,,,,\nvillage,homes,,,,65,,,\n"
    )
    source = scenario(
        {"name": "firm", "role": "genco", "zone": "north", "cost": 10},
        {"name": "village", "role": "microgrid", "zone": "north"},
        consumer("town", 5, zone="south"),
        top={"assets": str(table)},
    )
    run = gp.run(source, engine="local", out=tmp_path / "run")
    assert [(t["buyer"], t["seller"], t["zone"], t["volume"], t["price"]) for t in run.trades] == [
        ("exchange", "firm", "north", 50, 23),
        ("exchange", "firm", "south", 5, 10),
        ("village", "exchange", "north", 50, 23),
        ("town", "exchange", "south", 5, 10),
    ]
    assert figures(run.result, "profit")["firm"] == 30 * 13 + 20 * 3
    dispatch = (tmp_path / "run/dispatch.csv").read_text().split()
    assert dispatch == ["period,a,b,c,sun,homes,town", "1,30,20,5,15,-65,-5"]
    assert "'built' is not used" in gp.load(source).warnings[0]
    cheaper = gp.run(source, {"assets.b.markup": 1}, engine="local", save=False)
    assert cheaper.prices[0]["price"] == 21


def test_no_cost_or_unused_capacity_reaches_the_setup_or_other_agents():
    outcome = run_local(
        scenario(consumer("c", 5), FLEET[0], genco("shy", 90, 77.125, availability=0.375))
    )
    assert {m.sender for m in outcome.messages if "77.125" in m.text()} == {"shy"}
    public = repr(outcome.engine.scenario.setup)
    assert "90" in public
    assert "77.125" not in public
    assert "0.375" not in public
