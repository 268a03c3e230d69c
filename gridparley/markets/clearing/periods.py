"""Clearing whole books under one rule, each period on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from gridparley.markets.clearing import auctions
from gridparley.markets.clearing.book import OrderBook
from gridparley.markets.clearing.orders import Order, Withdrawal
from gridparley.markets.clearing.rounding import Rounding, even_out, in_merit_order
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import PublicPrice, Trade, average_price, labelled, traded_volume

Rule = Literal["uniform", "pay-as-bid", "call", "continuous"]


class BookPeriod(NamedTuple):
    """A period of a book: its number, and in ISO 8601 its date or time, if the book gives one."""

    number: int
    date: str | None = None
    time: str | None = None

    @property
    def labels(self) -> dict[str, str]:
        """The further columns of its rows in the result."""
        return {key: text for key, text in (("date", self.date), ("time", self.time)) if text}


class OrderPlace(NamedTuple):
    """An order's id as written, its zone, and the block of which it is a row."""

    id: str
    zone: str
    block: str | None


@dataclass(slots=True)
class PeriodBook:
    """One period's rows in order of arrival, and by id the orders whose volumes were rounded."""

    rows: list[Order | Withdrawal] = field(default_factory=list)
    rounded: dict[str, Rounding] = field(default_factory=dict)
    places: dict[str, OrderPlace] = field(default_factory=dict)  # where zones count

    def standing(self) -> list[Order]:
        """The orders that no row cancels."""
        withdrawn = {row.id for row in self.rows if isinstance(row, Withdrawal)}
        return [row for row in self.rows if isinstance(row, Order) and row.id not in withdrawn]

    def sealed(self) -> list[Order]:
        """Those orders, such that an auction among them leaves no remainder of rounding."""
        if not self.rounded:
            return self.standing()
        evened = even_out(in_merit_order(self.standing()), self.rounded)
        return [row for row in evened if isinstance(row, Order)]


class ClearedBook(NamedTuple):
    """Trades name the orders' ids. `tables` are any that the rule adds, as rows by column."""

    trades: list[Trade]
    prices: list[PublicPrice]
    summary: dict[str, Decimal | int | None]
    tables: Mapping[str, list[dict[str, Any]]] = {}
    warnings: Sequence[str] = ()


def clear_periods(
    books: Mapping[BookPeriod, PeriodBook], rule: Rule, pick: auctions.PricePick = "low"
) -> ClearedBook:
    """Clear each period's rows under the rule, and sum up. One with no trade has no price."""
    trades: list[Trade] = []
    prices = []
    orders, welfare = 0, ZERO
    for period, book in books.items():
        made, labels = _clear(book, rule, period.number, pick), period.labels
        trades += [labelled(trade, labels) for trade in made] if labels else made
        if (price := average_price(made)) is not None:
            public = PublicPrice(period.number, made[0].round, price, traded_volume(made))
            prices.append(labelled(public, labels))
        limits = {row.id: row.price for row in book.rows if isinstance(row, Order)}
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


def _clear(orders: PeriodBook, rule: Rule, period: int, pick: auctions.PricePick) -> list[Trade]:
    if rule == "continuous":
        rows = even_out(orders.rows, orders.rounded) if orders.rounded else orders.rows
        return [Trade(period, 1, *fill) for fill in OrderBook().take_all(rows)]
    if rule == "uniform":
        return auctions.uniform(orders.sealed(), period, pick)
    if rule == "pay-as-bid":
        return auctions.pay_as_bid(orders.sealed(), period)
    return auctions.call(orders.sealed(), period)
