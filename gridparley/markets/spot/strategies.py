"""How loads and storages bid in a spot auction, and all of its strategies by name."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridparley.markets.spot import plant_strategies
from gridparley.markets.spot.assets import Storage
from gridparley.markets.spot.orders import Buy, Sell, SpotAuction, SpotOutcome, Store
from gridparley.markets.spot.strategy import SpotStrategy
from gridparley.markets.spot.terms import SpotRules, SpotTerms
from gridparley.markets.terms import Caution
from gridparley.markets.timeline import DAY


class AtValue(SpotStrategy):
    """Bids each load's demand at its value. With a slope, each step is bid at its mean value."""

    _roles = ("consumer", "microgrid")

    def orders(self, auction: SpotAuction) -> Iterator[Buy]:
        for load in self.loads:
            steps = load.steps if load.slope.most else 1
            demand, value = auction.demand(load), auction.value(load)
            fall = auction.values(load.slope) * auction.values(load.demand) / steps
            bounds = [np.round(demand * step / steps, 6) for step in range(steps + 1)]
            for step in range(steps):
                price = value - fall * (step + 0.5)
                volume = bounds[step + 1] - bounds[step]
                yield Buy(load, price, volume * (price >= float(self.market.price_min)))


class Scheduled(SpotStrategy):
    """Lets the auction schedule each storage."""

    _roles = ("storage", "microgrid")

    def orders(self, auction: SpotAuction) -> Iterator[Store]:
        return map(Store, self.storages)

    @classmethod
    def _cautions(cls, agent: SpotTerms, market: SpotRules, parameters: Any) -> Iterator[Caution]:
        if market.delivery == "1" or market.timeline.periods == 1:
            cause = "a storage order trades nothing in an auction of one period; try 'arbitrage'"
            yield Caution(agent.name, "strategy", cause)


class Arbitrage(SpotStrategy):
    """Expects the last day's prices again, and plans to buy when they are low and sell when high.

    Its limit prices cover the losses. Until it has seen any price, it lets the auction schedule it.
    """

    _roles = ("storage", "microgrid")

    def setup(self) -> None:
        day = max(DAY // self.market.timeline.step, 2)
        self._seen = {storage.name: deque[float](maxlen=day) for storage in self.storages}

    def orders(self, auction: SpotAuction) -> Iterator[Sell | Buy | Store]:
        for storage in self.storages:
            if seen := list(self._seen[storage.name]):
                yield from _plan(auction, storage, seen)
            else:
                yield Store(storage)

    def learn(self, outcome: SpotOutcome) -> None:
        for storage in self.storages:
            self._seen[storage.name].extend(outcome.price(storage).tolist())


def _plan(auction: SpotAuction, storage: Storage, seen: Sequence[float]) -> Iterator[Sell | Buy]:
    gains, keeps = map(auction.values, (storage.charge_efficiency, storage.discharge_efficiency))
    gain, keep = gains.min(), keeps.min()  # so that a pair pays whenever it falls
    charge, discharge = map(auction.energy, (storage.charge_power, storage.discharge_power))
    room = auction.values(storage.energy_capacity)
    # Pair the cheapest periods with the dearest, while that pays and there is room.
    ranked, cheap, dear = sorted(seen), 0, 0
    stored = drawn = 0.0
    pair = None
    while cheap + dear < len(ranked) - 1 and min(stored, drawn) < room.max():
        if ranked[-1 - dear] * gain * keep <= ranked[cheap] or ranked[-1 - dear] <= ranked[cheap]:
            break
        pair = ranked[cheap], ranked[-1 - dear]
        filled, emptied = (cheap + 1) * charge.max() * gain, (dear + 1) * discharge.max() / keep
        stored = drawn = min(filled, emptied)
        cheap, dear = cheap + (filled <= emptied), dear + (emptied <= filled)
    if pair is None:
        return
    worth = (pair[0] / gain + pair[1] * keep) / 2  # of a unit in store
    level, bought, sold = auction.level(storage), np.zeros_like(room), np.zeros_like(room)
    for column in range(len(room)):
        if (expected := seen[column % len(seen)]) <= pair[0]:
            bought[column] = round_down(min(charge[column], (room[column] - level) / gains[column]))
        elif expected >= pair[1]:
            sold[column] = round_down(min(discharge[column], level * keeps[column]))
        level = level_after(level, bought[column], sold[column], gains[column], keeps[column])
    yield Buy(storage, worth * gain, bought)
    yield Sell(storage, worth / keep, sold)


def level_after(level: float, bought: float, sold: float, gain: float, keep: float) -> float:
    """What a storage holds at least, once it has bought and sold this with these efficiencies."""
    return level + (round_down(bought * gain) - round_down(sold / keep) - 1e-6 * (sold > 0))


def round_down(energy: float) -> float:
    """To a millionth, so that rounding alone makes no shortfall."""
    return max(math.floor(energy * 1e6 + 1e-3), 0) / 1e6


STRATEGIES: dict[str, type[SpotStrategy]] = {
    "marginal-cost": plant_strategies.AtCost,
    "markup": plant_strategies.Markup,
    "blocks": plant_strategies.Blocks,
    "cournot": plant_strategies.Cournot,
    "roth-erev": plant_strategies.RothErevMarkup,
    "q-learning": plant_strategies.QLearningMarkup,
    "value": AtValue,
    "storage-order": Scheduled,
    "arbitrage": Arbitrage,
}
