"""A pool in ASSUME: an agent for each GenCo and one for demand, and a round each simulated hour.

The GenCos offer at cost and nothing is recorded, which is the least work that ASSUME can do.
Across processes, ASSUME itself sleeps for 40 ms at each step of its clock.
"""

import asyncio
import time
from datetime import datetime, timedelta

from assume import MarketConfig, MarketProduct, World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.markets.clearing_algorithms.simple import PayAsClearRole
from dateutil import rrule
from harness import second_process, serve, two_addresses
from mango import activate, addr

MARKET, OPERATOR = "EOM", "exchange"
START, HOUR = datetime(2020, 1, 1), timedelta(hours=1)

clearings = []


class TimedClearing(PayAsClearRole):
    def clear(self, orderbook, market_products):
        outcome = super().clear(orderbook, market_products)
        for meta in outcome[2]:
            clearings.append((time.perf_counter(), meta["max_price"], meta["supply_volume"]))
        return outcome


def prepare(world, rounds, **more):
    """Returns the market's configuration. A few more rounds come first, and are not timed."""
    end = START + (rounds + 5) * HOUR
    world.setup(START, end, "pool", save_frequency_hours=None, **more)
    world.clearing_mechanisms["timed"] = TimedClearing
    return MarketConfig(
        market_id=MARKET,
        opening_hours=rrule.rrule(rrule.HOURLY, dtstart=START, until=end, cache=True),
        market_mechanism="timed",
        market_products=[MarketProduct(HOUR, 1, HOUR)],
        maximum_bid_volume=1e9,
    )


def add_agent(world, name, kind, strategy, forecaster, **terms):
    world.add_unit_operator(name)
    terms |= {"technology": kind, "min_power": 0, "bidding_strategies": {MARKET: strategy}}
    world.add_unit(name, kind, name, terms, forecaster)


def hours(world):
    return FastIndex(START, world.end + HOUR, freq="h")


def add_gencos(world, gencos):
    for name, capacity, cost in gencos:
        forecaster = PowerplantForecaster(hours(world))
        add_agent(
            world, name, "power_plant", "powerplant_energy_naive", forecaster,
            max_power=capacity, additional_cost=cost,
        )  # fmt: skip


def add_exchange(world, market, volume, price):
    """Demand is in the exchange's process, as it is in gridparley."""
    world.add_market_operator(OPERATOR)
    world.add_market(OPERATOR, market)
    forecaster = DemandForecaster(hours(world), demand=-volume)
    add_agent(
        world, "demand", "demand", "demand_energy_naive", forecaster, max_power=-volume, price=price
    )


def gencos_process(listening, here, there, rounds, gencos):
    world = World(addr=here, distributed_role=False, log_level="ERROR")

    async def follow_the_clock():
        market = prepare(world, rounds, manager_address=there)
        world.output_agent_addr = None
        market.addr = addr(there, OPERATOR)
        world.markets[MARKET] = market
        add_gencos(world, gencos)
        async with activate(world.container):
            listening.set()
            await world.clock_agent.stopped

    world.loop.run_until_complete(asyncio.wait_for(follow_the_clock(), 300))


def measure(processes, rounds, gencos, demand):
    if processes == 1:
        world = World(log_level="ERROR")
        add_exchange(world, prepare(world, rounds), *demand)
        add_gencos(world, gencos)
        world.run()
    else:
        here, there = two_addresses()
        with second_process(gencos_process, there, here, rounds, gencos):
            world = World(addr=here, distributed_role=True, log_level="ERROR")
            world.addresses.append(addr(there, "clock_agent"))
            add_exchange(world, prepare(world, rounds), *demand)
            world.run()
    timed = clearings[-rounds - 1 :]
    return {"seconds": timed[-1][0] - timed[0][0], "rounds": [each[1:] for each in timed[1:]]}


if __name__ == "__main__":
    serve(measure)
