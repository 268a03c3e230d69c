"""The base of every strategy in a spot auction."""

from collections.abc import Iterable
from typing import ClassVar

from gridparley.markets.spot.assets import Asset, Load, Plant, Storage
from gridparley.markets.spot.orders import Buy, Sell, SpotAuction, SpotOutcome, Store
from gridparley.markets.spot.terms import SpotRules, SpotTerms
from gridparley.markets.strategy import Strategy


class SpotStrategy(Strategy[SpotTerms, SpotRules]):
    """Write `orders`. The agent keeps them within its assets' limits and the market's prices.

    Example:
        class Evening(SpotStrategy):
            extra: float = 20

            def orders(self, auction):
                for plant in self.plants:
                    price = auction.cost(plant)
                    price[17:21] += self.extra
                    yield Sell(plant, price, auction.available(plant))
    """

    _to_write = (("orders",),)
    _roles: ClassVar[tuple[str, ...]] = ("genco", "consumer", "storage", "microgrid")
    _assets: tuple[Asset, ...]  # the agent gives it these along with its parameters

    @property
    def assets(self) -> tuple[Asset, ...]:
        """Those of the agent's assets that it bids for."""
        return self._assets

    @property
    def plants(self) -> list[Plant]:
        """The plants among its assets."""
        return [asset for asset in self._assets if isinstance(asset, Plant)]

    @property
    def loads(self) -> list[Load]:
        """The loads among its assets."""
        return [asset for asset in self._assets if isinstance(asset, Load)]

    @property
    def storages(self) -> list[Storage]:
        """The storages among its assets."""
        return [asset for asset in self._assets if isinstance(asset, Storage)]

    def orders(self, auction: SpotAuction) -> Iterable[Sell | Buy | Store]:
        """Return or yield its orders for one auction."""
        raise NotImplementedError

    def learn(self, outcome: SpotOutcome) -> None:
        """Called after each auction."""
