"""An auction checked and put in one order, so that the order of its input cannot matter."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

from gridparley.markets.coupling.stacks import stack_up
from gridparley.markets.coupling.terms import (
    BlockOrder,
    ClearingError,
    CoupledAuction,
    PerPeriod,
    StorageOrder,
)
from gridparley.markets.numbers import ZERO


class AuctionLayout:
    """The zones, stacks, links, blocks and storage of an auction, each sorted."""

    def __init__(self, auction: CoupledAuction) -> None:
        self.auction = auction
        self.periods = list(auction.periods)
        self.blocks = sorted(auction.blocks, key=lambda block: block.id)
        self.storage = sorted(auction.storage, key=lambda storage: storage.id)
        self.links = sorted(auction.links)
        self.zones = self._zones()
        self._check()
        self.stacks = stack_up(auction.orders, self.periods, self.zones)
        prices = [price for stack in self.stacks.values() for price in stack.price_range()]
        prices += [block.price for block in self.blocks]
        low, high = auction.price_min, auction.price_max
        prices += [limit for limit in (low, high) if limit is not None]
        self.floor = min(prices, default=ZERO) if low is None else low
        self.ceiling = max(self.floor, max(prices, default=ZERO) if high is None else high)

    @property
    def coupled(self) -> bool:
        """Whether what happens in one zone and period can bear on another."""
        links = any(link.forward or link.reverse for link in self.links)
        joined = links or self.blocks or self.storage or self.auction.network
        return bool(joined and self.stacks)

    def each_period(self, limit: PerPeriod) -> Sequence[Decimal]:
        """A storage's limit or efficiency in each period."""
        return [limit] * len(self.periods) if isinstance(limit, Decimal) else limit

    def _zones(self) -> list[str]:
        auction = self.auction
        named = {order.zone for order in auction.orders}.union(
            auction.zones,
            [block.zone for block in self.blocks],
            [storage.zone for storage in self.storage],
            *((link.from_zone, link.to_zone) for link in self.links),
        )
        if auction.network is None:
            return sorted(named)
        if self.links:
            raise ClearingError("an auction has either links or a network, not both")
        buses = [str(number) for number in sorted(bus.number for bus in auction.network.buses)]
        if unknown := named.difference(buses):
            raise ClearingError(f"the network has no bus {min(unknown)!r}")
        return buses

    def _check(self) -> None:
        periods = set(self.periods)
        for kind, orders in (("block", self.blocks), ("storage", self.storage)):
            for name, count in Counter(order.id for order in orders).items():
                if count > 1:
                    raise ClearingError(f"there is more than one {kind} {name!r}")
        for link in self.links:
            name = f"the link from {link.from_zone!r} to {link.to_zone!r}"
            if link.period not in periods:
                raise ClearingError(f"{name} is for period {link.period}, outside the auction")
            if link.from_zone == link.to_zone:
                raise ClearingError(f"{name} joins a zone to itself")
            if link.forward + link.reverse < 0:
                raise ClearingError(f"{name} allows no flow at all in period {link.period}")
        for block in self.blocks:
            _check_block(block, periods)
        for storage in self.storage:
            self._check_storage(storage)

    def _check_storage(self, storage: StorageOrder) -> None:
        name = f"storage {storage.id!r}"
        for limit in (storage.charge_limit, storage.discharge_limit, storage.capacity):
            limits = self.each_period(limit)
            if len(limits) != len(self.periods) or min(limits, default=ZERO) < 0:
                raise ClearingError(f"{name} needs limits of zero or more, for each period")
        if not 0 <= storage.level <= max(self.each_period(storage.capacity), default=storage.level):
            raise ClearingError(f"{name} has a level of {storage.level}, outside its capacity")
        for efficiency in (storage.charge_efficiency, storage.discharge_efficiency):
            shares = self.each_period(efficiency)
            if len(shares) != len(self.periods) or not all(0 < share <= 1 for share in shares):
                raise ClearingError(f"{name} needs efficiencies above 0, and of at most 1")


def _check_block(block: BlockOrder, periods: set[int]) -> None:
    if outside := block.volumes.keys() - periods:
        raise ClearingError(f"block {block.id!r} is for period {min(outside)}, outside the auction")
    if not any(block.volumes.values()) or min(block.volumes.values()) < 0:
        raise ClearingError(f"block {block.id!r} needs volumes above zero")
