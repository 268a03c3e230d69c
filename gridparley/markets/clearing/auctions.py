"""Sealed auctions. All three accept the same orders, and differ only in what is paid."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import accumulate, repeat
from operator import attrgetter
from typing import Literal, NamedTuple

from gridparley.base.garbage import seldom_collected
from gridparley.markets.clearing.orders import Order, share
from gridparley.markets.numbers import RESOLUTION, ZERO, fix, midpoint
from gridparley.markets.trades import Trade

PricePick = Literal["low", "mid", "high"]

LARGE = 5_000  # orders. A smaller book is cleared before numpy is even imported

_id, _price, _volume = attrgetter("id"), attrgetter("price"), attrgetter("volume")


class Curve:
    """One side's orders, best price first, and in the order given within a price."""

    def __init__(self, orders: Iterable[Order], falling: bool) -> None:
        self.orders = sorted(orders, key=_price, reverse=falling)
        self.reach: list[Decimal] = list(accumulate(map(_volume, self.orders)))
        self._sign = -1 if falling else 1

    def _rank(self, order: Order) -> Decimal:
        return self._sign * order.price

    def volume_at(self, price: Decimal) -> Decimal:
        """The volume that would trade at this price."""
        count = bisect_right(self.orders, self._sign * price, key=self._rank)
        return self.reach[count - 1] if count else ZERO

    def meet(self, demand: Callable[[Decimal], Decimal]) -> Decimal:
        """The volume at which these offers meet a demand that falls with the price."""

        def exceeds_demand(index: int) -> bool:
            return self.reach[index] > demand(self.orders[index].price)

        # Offers before this one sell whole. It gets whatever demand is left at its price.
        margin = bisect_left(range(len(self.orders)), True, key=exceeds_demand)
        whole = self.reach[margin - 1] if margin else ZERO
        if margin == len(self.orders):
            return whole
        return max(whole, demand(self.orders[margin].price))

    def price_after(self, volume: Decimal) -> Decimal | None:
        """The best price still unfilled once `volume` is taken."""
        index = bisect_right(self.reach, volume)
        return self.orders[index].price if index < len(self.orders) else None

    def take(self, volume: Decimal, tick: Decimal = RESOLUTION) -> list[Order]:
        """The best orders up to `volume`. Those tied at the margin are cut pro rata."""
        if not volume:
            return []
        margin = self._rank(self.orders[bisect_left(self.reach, volume)])
        first = bisect_left(self.orders, margin, key=self._rank)
        end = bisect_right(self.orders, margin, key=self._rank)
        rest = volume - self.reach[first - 1] if first else volume
        return self.orders[:first] + share(rest, self.orders[first:end], tick)


class Crossing(NamedTuple):
    """The accepted part of each order, best first, and the range of prices that clear the book."""

    bids: list[Order]
    offers: list[Order]
    volume: Decimal
    low: Decimal
    high: Decimal

    def pairs(self) -> Iterator[tuple[Order, Order, Decimal]]:
        """Pair the two sides off in order, which makes fewer contracts than there are orders."""
        offers = iter(self.offers)
        unsold = ZERO
        for bid in self.bids:
            wanted = asked = bid.volume
            while wanted:
                if not unsold:
                    offer = next(offers)
                    unsold = offered = offer.volume
                volume = wanted if wanted < unsold else unsold
                # A whole order's volume is spelled well already, and `fix` is the dearest step.
                yield bid, offer, volume if volume is asked or volume is offered else fix(volume)
                wanted -= volume
                unsold -= volume


def cross(orders: Sequence[Order], tick: Decimal = RESOLUTION) -> Crossing | None:
    """Accept the most volume that any one price could trade. None if no bid reaches an offer."""
    demand = Curve([order for order in orders if order.side == "buy"], falling=True)
    supply = Curve([order for order in orders if order.side == "sell"], falling=False)
    volume = supply.meet(demand.volume_at)
    if not volume:
        return None
    bids, offers = demand.take(volume, tick), supply.take(volume, tick)
    low, high = offers[-1].price, bids[-1].price
    if (unfilled_bid := demand.price_after(volume)) is not None:
        low = max(low, unfilled_bid)
    if (unfilled_offer := supply.price_after(volume)) is not None:
        high = min(high, unfilled_offer)
    return Crossing(bids, offers, fix(volume), low, high)


class _Contracts(NamedTuple):
    """A crossing's pairs as columns."""

    buyers: Iterable[str]
    sellers: Iterable[str]
    volumes: Iterable[Decimal]
    bids: Iterable[Decimal]  # their prices
    offers: Iterable[Decimal]
    low: Decimal
    high: Decimal

    def trades(self, period: int, prices: Iterable[Decimal]) -> list[Trade]:
        rows = zip(repeat(period), repeat(0), self.buyers, self.sellers, self.volumes, prices)
        with seldom_collected():  # calling `Trade` for each would double the time
            return list(map(tuple.__new__, repeat(Trade), rows))


def _contracts(orders: Sequence[Order], tick: Decimal = RESOLUTION) -> _Contracts | None:
    if len(orders) >= LARGE and tick == RESOLUTION:
        from gridparley.markets.clearing import large

        with suppress(large.TooLargeError):
            if (made := large.contracts(orders)) is None:
                return None
            bid, asked = (map(_price, map(orders.__getitem__, rows)) for rows in made[:2])
            return _Contracts(
                made.buyers, made.sellers, made.volumes, bid, asked, made.low, made.high
            )
    if (crossing := cross(orders, tick)) is None:
        return None
    bids, offers, volumes = zip(*crossing.pairs(), strict=True)
    return _Contracts(
        map(_id, bids), map(_id, offers), volumes, map(_price, bids), map(_price, offers),
        crossing.low, crossing.high,
    )  # fmt: skip


def uniform(orders: Sequence[Order], period: int = 1, pick: PricePick = "low") -> list[Trade]:
    """Every trade is at one price, which fills all better orders and no worse one."""
    if (made := _contracts(orders)) is None:
        return []
    price = {"low": made.low, "mid": midpoint(made.low, made.high), "high": made.high}[pick]
    return made.trades(period, repeat(price))


def pay_as_bid(orders: Sequence[Order], period: int = 1) -> list[Trade]:
    """Each seller gets its offer, from the buyers that it is paired with."""
    made = _contracts(orders)
    return made.trades(period, made.offers) if made else []


def call(orders: Sequence[Order], period: int = 1, tick: Decimal = RESOLUTION) -> list[Trade]:
    """Pairs clear in falling order of price difference, each at its own midpoint."""
    made = _contracts(orders, tick)
    return made.trades(period, map(midpoint, made.bids, made.offers)) if made else []
