"""What users, their strategies and their outside agents get wrong in a spot market."""

import logging

import pytest

import gridparley as gp
from support.desk import Desk
from support.spot import consumer, genco, prices, scenario, sold, spot, storage

TOWN, PLANT = consumer("town", 50), genco("plant", 100, 10)
FIRM = {"name": "firm", "role": "genco"}
ZONED = TOWN | {"zone": "south"}, PLANT | {"zone": "north"}
LINK = {"from": "north", "to": "south", "forward": 1, "reverse": 1}
UNIT = {"owner": "firm", "name": "unit", "capacity": 5, "cost": 1}


def owning(*assets, owner=FIRM):
    return scenario(TOWN, owner, top={"assets": list(assets)})


MISTAKES = {
    "capacity: is missing": scenario(TOWN, FIRM | {"cost": 1}),
    "cost: is missing; give it, or a fuel_price": scenario(TOWN, genco("g", 1)),
    "both a cost and a fuel_price": scenario(TOWN, PLANT | {"fuel_price": 1}),
    "a share from 0 to 1, not 90 in period 2": scenario(
        TOWN, PLANT | {"availability": [1, 90]}, periods=2
    ),
    "0 or more, not -5": scenario(consumer("c", -5), PLANT),
    "must be a number below": scenario(consumer("c", 1e12), PLANT),
    "must be a number, not": scenario(consumer("c", [1, "x"]), PLANT, periods=2),
    "period 3 is missing": scenario(consumer("c", [1, 2]), PLANT, periods=3),
    "min_power: 101 is above the capacity": scenario(TOWN, PLANT | {"min_power": 101}),
    "is above the energy_capacity": scenario(TOWN, PLANT, storage("s", 1, 2, initial_energy=3)),
    "charge_efficiency: must be a share from 0.001 to 1": scenario(
        TOWN, PLANT, storage("s", 1, 2, charge_efficiency=90)
    ),
    "'markup' is not for a consumer": scenario(TOWN | {"strategy": "markup"}, PLANT),
    "demand: unknown key": scenario(TOWN, PLANT | {"demand": 5}),
    "so nobody buys": scenario(PLANT),
    "delivery: 'daily' is not a span": scenario(TOWN, PLANT, delivery="daily"),
    "must be below the price_max": scenario(TOWN, PLANT, price_min=10, price_max=10),
    "needs a [grid]": scenario(TOWN, PLANT, pricing="nodal"),
    "the network has no bus 99": scenario(
        TOWN | {"bus": 99}, PLANT | {"bus": 1}, pricing="nodal", top={"grid": {"case": "ieee14"}}
    ),
    "zone: is missing": scenario(TOWN, ZONED[1]),
    "'South' is elsewhere written 'south'": scenario(ZONED[0], PLANT | {"zone": "South"}),
    "did you mean 'south'": scenario(*ZONED, links=[LINK | {"to": "suoth"}]),
    "have a link already": scenario(*ZONED, links=[LINK, LINK | {"from": "south", "to": "north"}]),
    "forces more to flow": scenario(*ZONED, links=[LINK | {"reverse": -2}]),
    "no agent 'frim'; did you mean 'firm'": owning(UNIT | {"owner": "frim"}),
    "2 of them have the name 'unit'": owning(UNIT, UNIT),
    "assets.unit.capacity: is missing": owning({"owner": "firm", "name": "unit", "cost": 1}),
    "is both a genco (by its capacity) and a consumer": owning(UNIT | {"demand": 3}),
    "only a microgrid owns a mix": owning(UNIT, {"owner": "firm", "name": "mill", "demand": 3}),
    "a genco has no strategy 'value'": owning(UNIT | {"strategy": "value"}),
    "list what a microgrid owns": scenario(TOWN, PLANT, {"name": "m", "role": "microgrid"}),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named(words):
    with pytest.raises(gp.InputError) as error:
        gp.load(MISTAKES[words])
    assert any(words in problem for problem in error.value.problems), error.value.problems


def test_a_mistake_in_the_table_of_assets_has_its_line(tmp_path):
    (table := tmp_path / "units.csv").write_text(
        "owner,name,capacity,cost\nfirm,a,1,1\nfirm,b,-1,1"
    )
    with pytest.raises(gp.InputError, match=r"units\.csv, line 3, asset 'b', capacity: must be 0"):
        gp.load(scenario(TOWN, FIRM, top={"assets": str(table)}))


def test_letter_case_does_not_matter_in_an_assets_owner_and_strategy():
    source = owning(UNIT | {"owner": "FIRM", "strategy": "Blocks"})
    assert sold(gp.run(source, engine="local", save=False).result, "firm") == [5]


WARNINGS = {
    "unless the strategy is 'markup'": scenario(TOWN, PLANT | {"markup": 1}),
    "a smaller sale is a shortfall": scenario(TOWN, PLANT | {"min_power": 1}),
    "nothing is offered": scenario(TOWN, genco("g", 1, 5000)),
    "pay-as-bid then pays": scenario(TOWN, PLANT | {"must_run": 1}, pricing="pay-as-bid"),
    "1 later values are ignored": scenario(consumer("c", [1, 2]), PLANT),
    "try 'arbitrage'": scenario(TOWN, PLANT, storage("s", 1, 1), periods=2, delivery=1),
    "each of its assets has its own": owning(UNIT, owner=FIRM | {"capacity": 9}),
}


@pytest.mark.parametrize("words", WARNINGS)
def test_what_will_be_ignored_gets_one_warning(words):
    (warning,) = gp.load(WARNINGS[words]).warnings
    assert words in warning


def test_a_default_strategy_goes_to_the_roles_that_it_suits():
    source = scenario(TOWN, PLANT, top={"defaults": {"strategy": "markup"}})
    assert [agent["strategy"] for agent in gp.load(source).agents] == ["value", "markup"]


def with_strategy(tmp_path, body):
    (tmp_path / "mine.py").write_text(
        "from gridparley.strategies import *\n"
        "class Mine(SpotStrategy):\n"
        f"    def orders(self, auction):\n        (plant,) = self.plants\n        return {body}\n"
    )
    return PLANT | {"availability": 0.4, "strategy": f"{tmp_path}/mine.py:Mine"}


def test_a_strategy_is_held_to_its_asset_and_the_markets_prices(tmp_path, caplog):
    body = "[Sell(plant, -900, 30), Sell(plant, 7, 30, period=2), Buy(plant, 99, 5)]"
    with caplog.at_level(logging.WARNING):
        result = spot(consumer("town", [20, 50]), with_strategy(tmp_path, body), periods=2)
    assert (sold(result, "plant"), prices(result)) == ([20, 40], [-500, 4000])
    assert (caplog.text.count("more than an asset can"), caplog.text.count("price_min")) == (1, 1)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("None", "must return a list or yield"),
        ("Sell(plant, 1, 1)", "must return a list or yield"),
        ("[(1, 2)]", "must give Sell, Buy or Store"),
        ("[Sell('plant', 1, 1)]", "needs one of `self.assets`"),
        ("[Sell(plant, [1, 2, 3], 1)]", "one for each of the 2 periods"),
        ("[Sell(plant, float('nan'), 1)]", "not a finite number"),
        ("[Sell(plant, 1, 1, period=0)]", "period 0 is not among 1 to 2"),
        ("[Sell(plant, [1, 2], 1, block=True)]", "a block has one price"),
        ("[Store(plant)]", "is no storage"),
    ],
)
def test_a_senseless_order_ends_only_that_agents_part(tmp_path, caplog, body, words):
    rival = genco("rival", 100, 20)
    result = spot(TOWN, with_strategy(tmp_path, body), rival, periods=2, status="degraded")
    assert sold(result, "rival") == [50, 50]
    assert words in caplog.text


def outside_market():
    seats = [{"name": "town", "role": "consumer"}, genco("g", [60, 40]), storage("s", 10, 10)]
    desk = Desk({"kind": "spot", "periods": 2}, seats).open()

    def propose(name, *orders, **more):
        columns = dict(zip(("side", "price", "volume"), zip(*orders, strict=True), strict=False))
        content = {"type": "orders", "asset": [name] * len(orders), **columns, **more}
        return desk.send(name, "propose", content, thread=desk.received(name, "call-for-orders")[0])

    return desk, propose


@pytest.mark.parametrize(
    ("name", "orders", "more", "words"),
    [
        ("g", [("sell", [1], [30]), ("sell", [2], [20])], {}, "may sell at most 40 in period 2"),
        ("g", [("buy", [1], [1])], {}, "may buy at most 0"),
        ("town", [("sell", [1], [1])], {}, "may sell at most 0"),
        ("s", [("buy", [1], [11])], {}, "may buy at most 10"),
        ("s", [("buy", [1], [1])], {"stored": ["s"]}, "has another order"),
        ("g", [], {"stored": ["g"]}, "is no storage"),
        ("g", [("sell", [4001], [1])], {}, "must be from -500 to 4000"),
        ("g", [("sell", [1, 2, 3], [1])], {}, "a list of 1 or 2 numbers"),
        ("g", [("sell", [1, 2], [1])], {"blocks": [0]}, "a block has one"),
        ("g", [("sell", [1], [1])], {"blocks": [1]}, "there are 1 orders"),
        ("g", [("sell", [1], [1])], {"asset": ["s"]}, "you have none called 's'"),
        ("g", [("sell", [1], [1])], {"side": []}, "equally long"),
    ],
)
def test_the_exchange_holds_an_outside_agent_to_its_public_keys(name, orders, more, words):
    answer = outside_market()[1](name, *orders, **more)
    assert answer.performative == "not-understood"
    assert words in answer.content.reason


def test_an_outside_storage_that_is_empty_delivers_nothing():
    desk, propose = outside_market()
    propose("town", ("buy", [90], ["30.5"]))
    propose("g", ("sell", [20], [40]))
    awards = propose("s", ("sell", [0], [10, 0])).content
    assert (awards.filled, awards.prices, awards.levels) == (
        [[10, 0]],
        {"system": [20, 20]},
        {"s": 0},
    )
    assert desk.ledger.notes("imbalances") == [[[1, "s", "s", 10, 20]]]
