"""Daily auctions of 24 hours in ASSUME, with one operator for each owner's plants.

The plants offer at cost and nothing is recorded, which is the least work that ASSUME can do.
"""

import time
from datetime import datetime, timedelta

from assume import MarketConfig, MarketProduct, World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.markets.clearing_algorithms.simple import PayAsClearRole
from dateutil import rrule
from harness import serve

MARKET, OPERATOR = "EOM", "exchange"
START, HOUR, DAY = datetime(2020, 1, 1), timedelta(hours=1), timedelta(days=1)

prices = {}


class WatchedClearing(PayAsClearRole):
    def clear(self, orderbook, market_products):
        outcome = super().clear(orderbook, market_products)
        prices.update((meta["product_start"], meta["max_price"]) for meta in outcome[2])
        return outcome


def measure(plants, profiles):
    """Each auction is held the day before, so the clock starts a day early."""
    hours = len(profiles["demand"])
    end = START + DAY + hours * HOUR
    world = World(log_level="ERROR")
    world.setup(START, end, "week", save_frequency_hours=None)
    world.clearing_mechanisms["watched"] = WatchedClearing
    index = FastIndex(START, end + DAY, freq="h")

    def series(name, sign=1):
        values = [sign * value for value in profiles[name]]
        return values[:1] * 24 + values + values[-1:] * (len(index) - 24 - hours)

    world.add_market_operator(OPERATOR)
    market = MarketConfig(
        market_id=MARKET,
        opening_hours=rrule.rrule(rrule.DAILY, dtstart=START, until=end, cache=True),
        market_mechanism="watched",
        market_products=[MarketProduct(HOUR, 24, DAY)],
        maximum_bid_volume=1e9,
    )
    world.add_market(OPERATOR, market)
    for owner in dict.fromkeys(["consumers", *(plant["owner"] for plant in plants)]):
        world.add_unit_operator(owner)

    def add(name, kind, owner, strategy, forecaster, **terms):
        terms |= {"technology": kind, "min_power": 0, "bidding_strategies": {MARKET: strategy}}
        world.add_unit(name, kind, owner, terms, forecaster)

    demand = DemandForecaster(index, demand=series("demand", -1))
    most = -max(profiles["demand"])
    add("demand", "demand", "consumers", "demand_energy_naive", demand, max_power=most, price=3000)
    for plant in plants:
        fuel = plant["fuel_price"]
        forecaster = PowerplantForecaster(
            index, availability=series(plant["availability"]), fuel_prices={fuel: series(fuel)}
        )
        add(
            plant["name"], "power_plant", plant["owner"], "powerplant_energy_naive", forecaster,
            max_power=plant["capacity"], efficiency=plant["efficiency"], fuel_type=fuel,
        )  # fmt: skip
    began = time.perf_counter()
    world.run()
    return {"seconds": time.perf_counter() - began, "prices": [prices[t] for t in sorted(prices)]}


if __name__ == "__main__":
    serve(measure)
