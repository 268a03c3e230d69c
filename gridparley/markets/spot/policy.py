"""The spot auction as a learner sees it: a row of numbers over the periods, for each asset."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from gridparley.markets.policy import Policy, PriceRange, squashed
from gridparley.markets.spot.assets import Asset, Load, Plant, Storage
from gridparley.markets.spot.orders import Buy, Sell, SpotAuction, SpotOutcome
from gridparley.markets.spot.plant_strategies import AtCost
from gridparley.markets.spot.quantities import Floats
from gridparley.markets.spot.strategies import AtValue, level_after, round_down
from gridparley.markets.spot.strategy import SpotStrategy
from gridparley.markets.timeline import DAY

_OWN_ROWS = {
    "genco": ("cost", "available"),
    "consumer": ("value", "demand"),
    "storage": ("charge_power", "discharge_power"),
}
_LAST_ROWS = ("last_price", "last_sold")


class SpotPolicy(Policy, SpotStrategy):
    """Write `decide`. It chooses one number for each of its assets and each period of an auction.

    A plant offers all that it has at its cost plus the number times `price_range`, and a load bids
    its value less that. A storage sells that share of its power, or buys if the number is negative.
    """

    price_range: PriceRange = Decimal(100)

    _last: SpotOutcome | None = None

    @property
    def observation_names(self) -> Sequence[str]:
        """What each number of an observation is."""
        names = ["progress", "time_of_day", *(f"{each.name}.level" for each in self.storages)]
        for asset in self.assets:
            for row in (*_OWN_ROWS[asset.role], *_LAST_ROWS):
                names += self._columns(f"{asset.name}.{row}")
        return names

    @property
    def action_names(self) -> Sequence[str]:
        """What each number of an action is."""
        return self._action_names

    def orders(self, auction: SpotAuction) -> Iterator[Sell | Buy]:
        """The orders that `decide` chooses."""
        action = np.reshape(self.choose(self._observe(auction)), (len(self.assets), self._width))
        chosen = dict(zip(self.assets, action[:, : len(auction.periods)], strict=True))
        low, high = float(self.market.price_min), float(self.market.price_max)
        for order in self._honest(auction):
            shift = chosen[order.asset] * float(self.price_range)
            if isinstance(order, Buy):
                yield order._replace(price=np.clip(order.price - shift, low, high))
            elif np.ndim(order.price):
                yield order._replace(price=np.clip(order.price + shift, low, high))
            else:  # what must run stays at the floor
                yield order
        for storage in self.storages:
            sold, bought = _schedule(auction, storage, chosen[storage])
            yield from (Sell(storage, low, sold), Buy(storage, high, bought))

    def learn(self, outcome: SpotOutcome) -> None:
        """Keeps the outcome for the next observation. If you write your own, call this too."""
        self._last = outcome

    @functools.cached_property
    def _width(self) -> int:
        return max(map(len, self.market.auctions()))

    @functools.cached_property
    def _action_names(self) -> list[str]:
        return [name for asset in self.assets for name in self._columns(asset.name)]

    def _columns(self, name: str) -> list[str]:
        return [f"{name}[{column}]" for column in range(self._width)]

    def _honest(self, auction: SpotAuction) -> Iterable[Any]:
        for kind in (AtCost, AtValue):
            own = kind(self.agent, self.market, self.random, {"_assets": self.assets})
            yield from own.orders(auction)

    def _observe(self, auction: SpotAuction) -> Floats:
        timeline, first = self.market.timeline, auction.periods[0]
        local = timeline.begins(first) + timeline.offset(first)
        head = [(first - 1) / timeline.periods, local % DAY / DAY]
        head += [_part(auction.level(each), each.energy_capacity.most) for each in self.storages]
        rows = [row for asset in self.assets for row in self._rows(auction, asset)]
        table = np.zeros((len(rows), self._width))  # a short day leaves its last columns at 0
        for index, row in enumerate(rows):
            table[index, : len(row)] = row
        return np.concatenate([head, table.ravel()]).clip(-1, 1)

    def _rows(self, auction: SpotAuction, asset: Asset) -> Iterator[Floats]:
        span, hours = float(self.price_range), auction.hours
        if isinstance(asset, Plant):
            most = asset.capacity.most
            yield squashed(auction.cost(asset) / span)
            yield _part(auction.available(asset) / hours, most)
        elif isinstance(asset, Load):
            most = asset.demand.most
            yield squashed(auction.value(asset) / span)
            yield _part(auction.demand(asset) / hours, most)
        else:
            assert isinstance(asset, Storage)
            powers = asset.charge_power, asset.discharge_power
            most = max(power.most for power in powers)
            yield from (_part(auction.values(power), most) for power in powers)
        if last := self._last:
            yield squashed(last.price(asset) / span)
            yield _part(last.sold(asset) / last.auction.hours, most)
        else:
            yield from np.zeros((len(_LAST_ROWS), 0))


def _part(amount: Any, most: Decimal) -> Any:
    return amount / float(most or 1)


def _schedule(auction: SpotAuction, storage: Storage, shares: Floats) -> tuple[Floats, Floats]:
    """What it sells and buys: the shares of its power, as far as it would have energy and room."""
    gains, keeps = map(auction.values, (storage.charge_efficiency, storage.discharge_efficiency))
    sold = shares.clip(0) * auction.energy(storage.discharge_power)
    bought = (-shares).clip(0) * auction.energy(storage.charge_power)
    level = auction.level(storage)
    for column, room in enumerate(auction.values(storage.energy_capacity)):
        gain, keep = gains[column], keeps[column]
        sold[column] = round_down(min(sold[column], level * keep))
        bought[column] = round_down(min(bought[column], (room - level) / gain))
        level = level_after(level, bought[column], sold[column], gain, keep)
    return sold, bought
