"""Fit the calibration of germany_2019.py to the real prices of January to June.

A search takes hundreds of half years, so it runs on a quick stand-in for the auction: the same
offers on a grid of whole euros, and all storage as one that is limited only by its power.
"""

import argparse
from pathlib import Path

import numpy as np
from germany_2019 import (
    BIOMASS_MW,
    SUPPORT,
    WEATHER,
    Calibration,
    Row,
    plants,
    profiles,
    read,
    storages,
)

PRICES = np.arange(-200, 201)
EFFICIENCY = 0.875  # each way
# Where the search starts, which is the files as they are, and its steps.
START, STEPS = Calibration(1, 0, 1, 1, 1), Calibration(0.05, 500, 0.05, 0.05, 0.05)
# Left free, the fit takes nearly all storage away. The scenario is to keep some.
LEAST_STORAGE = 0.25


def simulate(fleets: list[Row], hours: list[Row], listed: list[Row], keys: Calibration):
    rows, every = list(profiles(hours, keys)), np.arange(len(hours))
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    offered = np.zeros((len(hours), len(PRICES)))
    offered[:, 0] = BIOMASS_MW + columns["hydro"] - columns["demand"]
    offered[:, -SUPPORT - PRICES[0]] = sum(columns[name] for name in WEATHER)
    for plant in plants(fleets, keys):
        available, must, fuel = (
            columns.get(plant[key], plant[key])
            for key in ("availability", "must_run", "fuel_price")
        )
        cost = (fuel + plant["emissions"] * plant["carbon_price"]) / plant["efficiency"]
        steps = np.rint(cost + plant["variable_cost"] + plant["markup"] - PRICES[0]).astype(int)
        offered[:, 0] += plant["capacity"] * np.minimum(must, available)
        offered[every, steps] += plant["capacity"] * np.maximum(available - must, 0)
    surplus = offered.cumsum(axis=1)

    def at(prices):
        return surplus[every, np.clip(prices - PRICES[0], 0, len(PRICES) - 1).astype(int)]

    # Each day, find the worth of stored energy at which as much goes in as comes out.
    power = sum(row["charge_power"] for row in storages(listed, keys))
    low, high = (np.full(len(hours) // 24, float(end)) for end in PRICES[[0, -1]])
    for _ in range(12):
        worth = np.repeat(middle := (low + high) / 2, 24)
        limits = np.sort([worth * EFFICIENCY, worth / EFFICIENCY], axis=0)
        bought, sold = np.clip(at(limits[0]), 0, power), np.clip(-at(limits[1]), 0, power)
        filling = (bought * EFFICIENCY - sold / EFFICIENCY).reshape(-1, 24).sum(axis=1) > 0
        low, high = np.where(filling, low, middle), np.where(filling, middle, high)
    return PRICES[0] + (surplus < (bought - sold)[:, None]).sum(axis=1)


def fit(data: Path) -> tuple[Calibration, float]:
    """Move one or two parameters at a time while the mean absolute error falls."""
    real = np.array([row["price"] for row in read(data, "prices-january-to-june")])
    tables = read(data, "fleets"), read(data, "hours")[: len(real)], read(data, "storage")
    errors: dict[Calibration, float] = {}

    def error(keys: Calibration) -> float:
        if keys not in errors:
            errors[keys] = float(np.abs(simulate(*tables, keys) - real).mean())
        return errors[keys]

    singles = [sign * step for step in np.diag(STEPS) for sign in (1, -1)]
    moves = singles + [a + b for i, a in enumerate(singles) for b in singles[:i]]
    best, before = START, None
    while best != before:
        before = best
        for move in (size * move for size in (3, 1) for move in moves):
            keys = Calibration(*np.round(best + move, 2).tolist())
            if keys.storage_share >= LEAST_STORAGE and error(keys) < error(best) - 0.002:
                best = keys
    return best, error(best)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    found, mean_error = fit(parser.parse_args().data)
    print(f"{found}: a mean absolute error of {mean_error:.2f} in the stand-in")
