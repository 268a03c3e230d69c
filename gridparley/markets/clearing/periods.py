"""Clearing whole books under one rule, each period on its own."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from gridparley.markets.clearing import auctions
from gridparley.markets.clearing.book import OrderBook
from gridparley.markets.clearing.orders import Order, Withdrawal
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import PublicPrice, Trade, average_price, traded_volume

Rule = Literal["uniform", "pay-as-bid", "call", "continuous"]


class ClearedBook(NamedTuple):
    """Trades name the orders' ids. A period that does not cross has no entry in `prices`."""

    trades: list[Trade]
    prices: list[PublicPrice]
    summary: dict[str, Decimal | int | None]


def clear_periods(
    books: Mapping[int, Sequence[Order | Withdrawal]], rule: Rule, pick: auctions.PricePick = "low"
) -> ClearedBook:
    """Clear each period's rows under the rule, and sum them up."""
    trades: list[Trade] = []
    prices = []
    orders, welfare = 0, ZERO
    for period, rows in books.items():
        made = _clear(rows, rule, period, pick)
        trades += made
        if (price := average_price(made)) is not None:
            prices.append(PublicPrice(period, made[0].round, price, traded_volume(made)))
        limits = {row.id: row.price for row in rows if isinstance(row, Order)}
        orders += len(limits)
        welfare += sum((limits[t.buyer] - limits[t.seller]) * t.volume for t in made)
    summary: dict[str, Decimal | int | None] = {
        "volume": total(price.volume for price in prices),
        "average_price": average_price(trades),
        "payment": total(trade.volume * trade.price for trade in trades),
        "declared_welfare": fix(welfare),
        "orders": orders,
        "periods": len(books),
    }
    return ClearedBook(trades, prices, summary)


def _clear(
    rows: Sequence[Order | Withdrawal], rule: Rule, period: int, pick: auctions.PricePick
) -> list[Trade]:
    if rule == "continuous":
        book, trades = OrderBook(), []
        for row in rows:
            if isinstance(row, Withdrawal):
                book.cancel(row.id)
            else:
                for fill in book.place(row):
                    trades.append(Trade(period, 1, *fill))
        return trades
    withdrawn = {row.id for row in rows if isinstance(row, Withdrawal)}
    orders = [row for row in rows if isinstance(row, Order) and row.id not in withdrawn]
    if rule == "uniform":
        return auctions.uniform(orders, period, pick)
    if rule == "pay-as-bid":
        return auctions.pay_as_bid(orders, period)
    return auctions.call(orders, period)
