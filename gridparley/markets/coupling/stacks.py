"""The simple orders of one zone in one period, as one curve of net supply.

At a very low price every bid is filled and no offer is, so the zone's net supply is at its least.
Each order that the rising price passes adds its volume: an offer by being filled, and a bid by
dropping out. At one price the offers come first, so that as much as possible trades. One number,
the net supply, therefore says what becomes of every order.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import accumulate

from gridparley.markets.coupling.terms import ClearingError, Place, SimpleOrder
from gridparley.markets.numbers import ZERO, pro_rata


class Stack:
    """One place's orders in the order in which a rising price passes them."""

    def __init__(
        self, orders: Sequence[SimpleOrder], offers: list[int], bids: list[int], firm: list[int]
    ) -> None:
        self._all, self._firm = orders, firm
        self._indices = sorted(offers + bids, key=lambda i: orders[i].price)
        self._orders = [orders[i] for i in self._indices]
        least = -sum((orders[i].volume for i in bids), ZERO)
        for i in firm:
            least += orders[i].volume if orders[i].side == "sell" else -orders[i].volume
        self._points = list(accumulate([order.volume for order in self._orders], initial=least))
        self.least, self.most = least, self._points[-1]

    def price_range(self) -> list[Decimal]:
        """The lowest and the highest price of its orders, if it has any."""
        return [order.price for order in self._orders[:1] + self._orders[-1:]]

    def levels(self, low: Decimal, high: Decimal) -> Iterator[tuple[Decimal, Decimal, SimpleOrder]]:
        """Each run of tied orders that touches a range of net supply: its ends, and one of them."""
        count = len(self._orders)
        first = min(max(bisect_left(self._points, low) - 1, 0), count - 1)
        last = max(min(bisect_right(self._points, high), count), 1)
        start = self._tied(first)[0] if count else last
        while start < last:
            end = self._tied(start)[1]
            yield self._points[start], self._points[end], self._orders[start]
            start = end

    def prices_at(self, supply: Decimal) -> tuple[Decimal | None, Decimal | None]:
        """The lowest and the highest price at which the orders give this net supply."""
        below = bisect_left(self._points, supply) - 1
        above = bisect_right(self._points, supply) - 1
        return (
            self._orders[below].price if below >= 0 else None,
            self._orders[above].price if above < len(self._orders) else None,
        )

    def fill(self, supply: Decimal, filled: list[Decimal]) -> tuple[Decimal, Decimal, Decimal]:
        """Enter each order's share of a net supply. Gives the sales, purchases and welfare."""
        start = end = bisect_right(self._points, supply) - 1
        shares: list[tuple[int, SimpleOrder, Decimal]] = []
        if start < len(self._orders):
            start, end = self._tied(start)
            tied = sorted(zip(self._orders[start:end], self._indices[start:end], strict=True))
            selling = tied[0][0].side == "sell"
            volume = supply - self._points[start] if selling else self._points[end] - supply
            parts = pro_rata(volume, [order.volume for order, _ in tied])
            shares = [(i, order, part) for (order, i), part in zip(tied, parts, strict=True)]
        shares += [(i, self._all[i], self._all[i].volume) for i in self._firm]
        passed = zip(self._indices[:start], self._orders, strict=False)
        shares += [(i, order, order.volume) for i, order in passed if order.side == "sell"]
        ahead = zip(self._indices[end:], self._orders[end:], strict=True)
        shares += [(i, order, order.volume) for i, order in ahead if order.side == "buy"]
        sold = welfare = ZERO
        for i, order, volume in shares:
            filled[i] = volume
            if order.side == "sell":
                sold += volume
                welfare -= order.price * volume
            else:
                welfare += order.price * volume
        return sold, sold - supply, welfare

    def dearest_spare(self, filled: Sequence[Decimal]) -> Decimal | None:
        """The price of the dearest offer that is not sold out."""
        for i, order in zip(reversed(self._indices), reversed(self._orders), strict=True):
            if order.side == "sell" and filled[i] < order.volume:
                return order.price
        return None

    def unfilled_bids(self, filled: Sequence[Decimal], price: Decimal | None) -> dict[int, Decimal]:
        """What each bid at or above a price lacks, by its index."""
        start = 0 if price is None else bisect_left(self._orders, price, key=lambda o: o.price)
        return {
            i: order.volume - filled[i]
            for i, order in zip(self._indices[start:], self._orders[start:], strict=True)
            if order.side == "buy" and filled[i] < order.volume
        }

    def _tied(self, position: int) -> tuple[int, int]:
        """Where the orders with this one's price and side start and end."""
        orders = self._orders
        price, side = orders[position].price, orders[position].side
        start, end = position, position + 1
        while start and orders[start - 1].price == price and orders[start - 1].side == side:
            start -= 1
        while end < len(orders) and orders[end].price == price and orders[end].side == side:
            end += 1
        return start, end


def stack_up(
    orders: Sequence[SimpleOrder], periods: Sequence[int], zones: Sequence[str]
) -> dict[Place, Stack]:
    """A stack for every zone in every period."""
    sorted_out: dict[Place, tuple[list[int], list[int], list[int]]] = {
        (period, zone): ([], [], []) for period in periods for zone in zones
    }
    for i, (name, period, zone, side, _, volume, firm) in enumerate(orders):
        lists = sorted_out.get((period, zone))
        if lists is None:
            raise ClearingError(f"order {name!r} is for period {period}, outside the auction")
        if volume > ZERO:
            lists[2 if firm else side == "buy"].append(i)
        elif volume:
            raise ClearingError(f"order {name!r} has a volume below zero")
    return {place: Stack(orders, *lists) for place, lists in sorted_out.items()}
