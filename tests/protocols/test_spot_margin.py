"""The short cuts for large fleets change no outcome."""

from random import Random

import numpy as np
import pytest

from gridparley.markets.spot import auction, margin
from gridparley.markets.spot.quantities import Horizon, of_each
from gridparley.scenarios.loading import load_scenario
from support.local import run_local
from support.spot import consumer, genco, scenario, storage

PERIODS = 4


def fleets(seed):
    """Round numbers, so that prices tie and demand often ends just where an offer does."""
    draw = Random(seed)

    def profile(low, high):
        return [10 * draw.randint(low, high) for _ in range(PERIODS)]

    agents = []
    for zone in "ab":
        plants = [
            {"name": f"{zone}{n}", "capacity": profile(0, 3), "cost": profile(-2, 9)}
            | {"must_run": draw.choice([0, 0, 0, 0.5])}
            for n in range(16)
        ]
        agents += [
            {"name": f"firm-{zone}", "role": "genco", "zone": zone, "assets": plants},
            consumer(f"town-{zone}", profile(0, 26), zone=zone),
            consumer(f"mill-{zone}", profile(0, 5), value=profile(0, 10), zone=zone),
        ]
    market = {}
    if seed & 1:
        forward, reverse = draw.choice([(30, 20), (20, 0), (profile(1, 4), -10)])
        market["links"] = [{"from": "a", "to": "b", "forward": forward, "reverse": reverse}]
    if seed & 2:
        agents.append(storage("store", 20, 40, zone="a", charge_efficiency=0.8))
    if seed & 4:
        agents.append(genco("block", 30, 10 * draw.randint(1, 6), zone="b", strategy="blocks"))
    return scenario(*agents, periods=PERIODS, **market)


@pytest.mark.parametrize("seed", range(32))
def test_setting_aside_what_is_far_from_the_margin_changes_nothing(seed, monkeypatch):
    sizes, clear = [], auction.clear_auction
    monkeypatch.setattr(
        auction, "clear_auction", lambda a, *more: sizes.append(len(a.orders)) or clear(a, *more)
    )
    narrowed = run_local(fleets(seed))
    monkeypatch.setattr(margin, "FEW_ORDERS", 1000)
    whole = run_local(fleets(seed))
    assert sizes[0] < sizes[1]
    assert narrowed.result | {"timing": 0} == whole.result | {"timing": 0}
    assert narrowed.ledger.notes("outputs") == whole.ledger.notes("outputs")


@pytest.mark.parametrize("quantity", ["cost", "available", "must_run"])
def test_a_fleet_at_once_has_the_numbers_of_its_plants_one_by_one(quantity):
    kinds = [
        {"cost": 7, "must_run": 0.5},
        {"cost": [1, 2, 3, 4], "must_run": 3, "availability": [1, 0.1, 0.7, 0]},
        {"fuel_price": [9, 8, 7, 6], "efficiency": 0.37, "emissions": 0.3, "carbon_price": 25},
        {"fuel_price": 5, "variable_cost": 2, "must_run": [0, 2, 1, 9]},
        {"cost": [4, 3, 2, 1]},
    ]
    plants = [{"name": f"u{n}", "capacity": 10 + n / 7} | kinds[n % 5] for n in range(11)]
    firm = {"name": "firm", "role": "genco", "assets": plants}
    loaded = load_scenario(scenario(firm, consumer("c", 1), periods=PERIODS))
    one = getattr(Horizon(loaded.setup.rules, range(2, 5)), quantity)
    portfolio = loaded.agents["firm"].terms.portfolio
    assert np.array_equal(of_each(one, portfolio, 3), [one(plant) for plant in portfolio])
