"""Why each order of a spot auction traded what it did, and its columns as people read them."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, cast

from gridparley.authoring import ExplainedBid, Heard, RoundRecord, Setup
from gridparley.markets.numbers import ZERO, fix
from gridparley.markets.spot.terms import SpotRules, SpotSeat

IDLE = ExplainedBid(None, None, None)


def _at(row: Sequence[Any], column: int) -> Decimal:
    """A row has a number for each period, or one for all."""
    return fix(Decimal(row[column if len(row) > 1 else 0]))


def explain(setup: Setup[SpotRules], record: RoundRecord) -> list[ExplainedBid]:
    """Each order in each period, against the price of its zone."""
    for orders in record.said("orders", sender=record.agent):
        (call,) = record.said("call-for-orders", receiver=record.agent)
        first, awards = call.content["first"], record.answer(orders)
        if not awards or awards.content.get("type") != "awards":
            return [IDLE._replace(message=orders.id).because("open", "Its orders are in.")]
        sheet = _Sheet(setup, record, orders, awards.content, first)
        periods = record.wanted(range(first, first + call.content["periods"]))
        return [bid for period in periods for bid in sheet.bids(period)]
    return []


class _Sheet:
    """One agent's orders in one auction, beside its awards."""

    def __init__(
        self,
        setup: Setup[SpotRules],
        record: RoundRecord,
        orders: Heard,
        awards: dict[str, Any],
        first: int,
    ) -> None:
        self._record, self._awards, self._first = record, awards, first
        self._id, self._orders = orders.id, orders.content
        holdings = cast(SpotSeat, setup.seats[record.agent]).holdings
        self._prices = {h.name: awards["prices"][setup.rules.zone_of(h)] for h in holdings}
        self._buses = {holding.name: holding.bus for holding in holdings}

    def bids(self, period: int) -> list[ExplainedBid]:
        column, orders, bids = period - self._first, self._orders, []
        check = self._record.check(period) or {}
        moves = [move for move in check.get("moves", ()) if move["agent"] == self._record.agent]
        for row, asset in enumerate(orders.get("asset", ())):
            if volume := _at(orders["volume"][row], column):
                bid = self._placed(asset, period)._replace(
                    side=orders["side"][row], price=_at(orders["price"][row], column),
                    volume=volume, traded=_at(self._awards["filled"][row], column),
                )  # fmt: skip
                key = self._buses[asset], bid.side, bid.price
                change = sum(m["change"] for m in moves if (m["bus"], m["side"], m["price"]) == key)
                if change or (check.get("outcome") == "refused" and not bid.traded):
                    before = bid.traded - change if change else volume
                    bids.append(bid.by_iso(check, min(max(before, ZERO), volume)))
                else:
                    bids.append(bid if bid.traded == volume else self._short(bid, row, column))
        for asset, row in zip(orders.get("stored", ()), self._awards["scheduled"], strict=True):
            bid, sold = self._placed(asset, period), _at(row, column)
            why = "The auction schedules a storage order, and found no gain in this period."
            side: Any = "sell" if sold > 0 else "buy"
            bids.append(
                bid._replace(side=side, traded=abs(sold)) if sold else bid.because("price", why)
            )
        idle = self._placed(next(iter(self._prices)), period)._replace(item=None)
        return bids or [idle.because("declined", "It had no order with any volume in this period.")]

    def _placed(self, asset: str, period: int) -> ExplainedBid:
        price = _at(self._prices[asset], period - self._first)
        item = asset if len(self._prices) > 1 else None
        return IDLE._replace(message=self._id, item=item, period=period, market_price=price)

    def _short(self, bid: ExplainedBid, row: int, column: int) -> ExplainedBid:
        assert bid.price is not None and bid.market_price is not None
        sells = bid.side == "sell"
        if row in self._orders.get("blocks", ()):
            return self._block(bid, row)
        if bid.price > bid.market_price if sells else bid.price < bid.market_price:
            beyond = "less" if sells else "more"
            why = f"It needed a price of {{needed}} or {beyond}, which was the price in its zone."
            return bid.because("price", why, bid.market_price)
        if bid.price != bid.market_price:
            return bid.because("lost", "Its price was good enough, but the volume found no taker.")
        if rival := self._rival(bid, row, column):
            why = f"It tied at its zone's price, {{needed}}, with an order of {rival}."
            return bid.because("tie", why, bid.price)
        return bid.because("volume", "It set its zone's price, and no more was wanted at that.")

    def _block(self, bid: ExplainedBid, row: int) -> ExplainedBid:
        assert bid.price is not None
        prices, volumes = self._prices[self._orders["asset"][row]], self._orders["volume"][row]
        columns = range(max(len(prices), len(volumes)))
        mean = sum(_at(prices, c) * _at(volumes, c) for c in columns) / sum(
            (_at(volumes, c) for c in columns), ZERO
        )
        if bid.price > mean if bid.side == "sell" else bid.price < mean:
            why = "It is part of a block, which needed a price of {needed}, its periods' mean."
            return bid.because("price", why, round(mean, 6))
        why = "Its block had a good enough price, but the auction could not take it whole."
        return bid.because("volume", why)

    def _rival(self, bid: ExplainedBid, own_row: int, column: int) -> str | None:
        for message in self._record.said("orders"):
            orders = message.content
            for row, price in enumerate(orders.get("price", ())):
                same = price[column if len(price) > 1 else 0] == bid.price
                other = same and (message.id, row) != (self._id, own_row)
                if other and orders["side"][row] == bid.side and _at(orders["volume"][row], column):
                    return "its own" if message.id == self._id else message.sender
        return None


def _span(row: Sequence[Any]) -> str:
    low, high = (f"{Decimal(edge).normalize():f}" for edge in (min(row), max(row)))
    return low if low == high else f"{low} to {high}"


def _orders(setup: Setup[Any], message: Heard, asked: Any) -> Iterator[str]:
    orders = message.content
    columns = (orders.get(key, ()) for key in ("asset", "side", "volume", "price"))
    for row, (asset, side, volume, price) in enumerate(zip(*columns, strict=True)):
        block = ", as a block" * (row in orders.get("blocks", ()))
        yield f"{asset} {side}s {_span(volume)} at {_span(price)}{block}"
    yield from (f"{asset} is for the auction to schedule" for asset in orders.get("stored", ()))


def _awards(setup: Setup[Any], message: Heard, asked: Callable[[], Heard | None]) -> Iterator[str]:
    if orders := asked():
        awards, own = message.content, orders.content
        columns = own.get("asset", ()), own.get("side", ()), awards["filled"]
        for asset, side, row in zip(*columns, strict=True):
            yield f"{asset} {'sold' if side == 'sell' else 'bought'} {_span(row)}"
        for asset, row in zip(own.get("stored", ()), awards["scheduled"], strict=True):
            yield f"{asset} is scheduled for {_span(row)}"
        for zone, row in awards["prices"].items():
            yield f"price {_span(row)}" + f" in {zone}" * (len(awards["prices"]) > 1)


READINGS = {"orders": _orders, "awards": _awards}
