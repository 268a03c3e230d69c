"""The order book of continuous trading: price priority, then time, at the midpoint."""

from collections import OrderedDict
from collections.abc import Iterable
from decimal import Decimal
from heapq import heappop, heappush
from typing import NamedTuple

from gridparley.base.garbage import seldom_collected
from gridparley.markets.clearing.orders import Order, Side, Withdrawal, share
from gridparley.markets.numbers import RESOLUTION, ZERO, fix, midpoint


class Fill(NamedTuple):
    """A trade between two orders, named by their ids."""

    bid: str
    offer: str
    volume: Decimal
    price: Decimal


class _Level:
    """The open volume of each order at one price."""

    __slots__ = ("carried", "price", "queue", "side", "volume")

    def __init__(self, side: Side, price: Decimal) -> None:
        self.side = side
        self.price = price
        self.volume = ZERO
        # Orders left from a call auction stand first, as one order.
        self.carried: dict[str, Decimal] = {}
        # A plain dict would scan past its deleted entries to find the first.
        self.queue: OrderedDict[str, Decimal] = OrderedDict()


class _Ladder:
    """One side's levels. An emptied level stays until it reaches the top of the heap."""

    def __init__(self, side: Side) -> None:
        self.side = side
        self.levels: dict[Decimal, _Level] = {}
        self.heap: list[tuple[Decimal, _Level]] = []

    def at(self, price: Decimal) -> _Level:
        level = self.levels.get(price)
        if level is None:
            level = self.levels[price] = _Level(self.side, price)
            heappush(self.heap, (-price if self.side == "buy" else price, level))
        return level

    def best(self) -> _Level | None:
        while self.heap:
            level = self.heap[0][1]
            if level.volume:
                return level
            heappop(self.heap)
            del self.levels[level.price]
        return None


class OrderBook:
    """Placing an order costs O(log n) plus its fills, and cancelling one costs O(1)."""

    def __init__(self, tick: Decimal = RESOLUTION) -> None:
        self._tick = tick
        self._bids, self._offers = _Ladder("buy"), _Ladder("sell")
        self._open: dict[str, _Level] = {}

    def __len__(self) -> int:
        return len(self._open)

    def __contains__(self, order_id: str) -> bool:
        return order_id in self._open

    def carry(self, orders: Iterable[Order]) -> None:
        """Enter what a call auction left, which cannot cross. Each price is one shared order."""
        for order in orders:
            level = (self._bids if order.side == "buy" else self._offers).at(order.price)
            level.carried[order.id] = order.volume
            level.volume += order.volume
            self._open[order.id] = level

    def place(self, order: Order) -> list[Fill]:
        """Match an order at once, and leave the rest of it in the book."""
        name, side, price, wanted = order
        if name in self._open:
            raise ValueError(f"order {name!r} is already in the book")
        buys = side == "buy"
        own, other = (self._bids, self._offers) if buys else (self._offers, self._bids)
        fills = []
        while wanted:
            level = other.best()
            if level is None or (level.price > price if buys else level.price < price):
                level = self._open[name] = own.at(price)
                level.queue[name] = wanted
                level.volume += wanted
                break
            deal = midpoint(price, level.price)
            for resting, volume in self._take(level, wanted):
                wanted -= volume
                fills.append(
                    Fill(name, resting, volume, deal) if buys else Fill(resting, name, volume, deal)
                )
        return fills

    def take_all(self, rows: Iterable[Order | Withdrawal]) -> list[Fill]:
        """Place or cancel each in turn."""
        fills: list[Fill] = []
        with seldom_collected():
            for row in rows:
                if isinstance(row, Withdrawal):
                    self.cancel(row.id)
                else:
                    fills += self.place(row)
        return fills

    def cancel(self, order_id: str) -> Decimal:
        """Withdraw an order and return what was still open of it: zero if it is gone."""
        level = self._open.pop(order_id, None)
        if level is None:
            return ZERO
        volume = (level.carried if order_id in level.carried else level.queue).pop(order_id)
        level.volume -= volume
        return fix(volume)

    def depth(self, side: Side, count: int) -> list[tuple[Decimal, Decimal]]:
        """The price and open volume of the best levels."""
        ladder = self._bids if side == "buy" else self._offers
        top: list[tuple[Decimal, _Level]] = []
        while len(top) < count and ladder.best():
            top.append(heappop(ladder.heap))
        for entry in top:
            heappush(ladder.heap, entry)
        return [(level.price, fix(level.volume)) for _, level in top]

    def _take(self, level: _Level, wanted: Decimal) -> list[tuple[str, Decimal]]:
        """Fill up to `wanted` from the front of a level."""
        taken = []
        if holders := level.carried:
            group = [Order(name, level.side, level.price, left) for name, left in holders.items()]
            volume = min(wanted, sum(holders.values(), ZERO))
            taken = [(part.id, part.volume) for part in share(volume, group, self._tick)]
        else:
            holders = level.queue
            for name, left in holders.items():
                taken.append((name, fix(left if left < wanted else wanted)))
                wanted -= left
                if wanted <= ZERO:
                    break
        for name, volume in taken:
            level.volume -= volume
            if left := holders[name] - volume:
                holders[name] = left
            else:
                del holders[name], self._open[name]
        return taken
