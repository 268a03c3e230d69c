"""What a strategy sees and gives: the auction, its orders, and the outcome."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from gridparley.markets.spot.assets import Asset, Storage
from gridparley.markets.spot.quantities import Floats, Horizon
from gridparley.markets.spot.terms import SpotRules

Numbers = Decimal | float | Sequence[Any] | Floats  # one for all periods, or one for each


class Sell(NamedTuple):
    """An offer of up to `volume` from an asset, at `price` or more.

    Each is one number for all of the auction's periods, or has one for each. With a `period`, it
    is for that period only. A `block` has one price, and is taken whole or not at all.

    Example:
        Sell(plant, auction.cost(plant) + 5, auction.available(plant))
    """

    asset: Asset
    price: Numbers
    volume: Numbers
    period: int | None = None
    block: bool = False


class Buy(NamedTuple):
    """A bid for up to `volume` for an asset, at `price` or less. Its fields are as in `Sell`."""

    asset: Asset
    price: Numbers
    volume: Numbers
    period: int | None = None
    block: bool = False


class Store(NamedTuple):
    """A storage order: the auction schedules the storage, and leaves it at the level it had."""

    asset: Storage


class SpotAuction(Horizon):
    """One auction, as an agent sees it before it bids. `number` counts from 1.

    `periods` is a range, and `hours` has the length of each. The methods give numpy arrays with
    one number for each period, and volumes are energy.
    """

    def __init__(
        self, market: SpotRules, periods: range, number: int, levels: Mapping[str, float]
    ) -> None:
        super().__init__(market, periods)
        self.number = number
        self._levels = dict(levels)

    def level(self, storage: Storage) -> float:
        """The energy that a storage holds when the first period begins."""
        return self._levels.get(storage.name, float(storage.initial_energy))


class SpotOutcome(NamedTuple):
    """One auction, as an agent sees it afterwards. Each array has a number for each period.

    Attributes:
        auction: The auction that it was.
        prices: By zone. Under nodal pricing, only the agent's own buses are there.
        volume: What the whole market sold.
        demand_line: The intercept and the slope of a line through all consumers' bids, so that
            price = intercept − slope × volume. The slope is 0 where demand is rigid.
        awards: By asset, each of its orders' price and what that sold. Buying is negative.
    """

    auction: SpotAuction
    prices: Mapping[str, Floats]
    volume: Floats
    demand_line: tuple[Floats, Floats]
    awards: Mapping[str, Sequence[tuple[Floats, Floats]]]

    def price(self, asset: Asset) -> Floats:
        """The price in an asset's zone."""
        return self.prices[self.auction.market.zone_of(asset)]

    def sold(self, asset: Asset) -> Floats:
        """What an asset sold, less what it bought."""
        awards = self.awards.get(asset.name, ())
        return sum((volume for _, volume in awards), np.zeros_like(self.volume))

    def received(self, asset: Asset) -> Floats:
        """What an asset was paid, less what it paid."""
        awards = self.awards.get(asset.name, ())
        return sum((price * volume for price, volume in awards), np.zeros_like(self.volume))
