"""Clearing with no agents: sealed and continuous, against peers that get the very same orders."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import repeat

import peers
import synthetic
from measuring import (
    GRIDPARLEY,
    Row,
    agree,
    by_turns,
    duration,
    execute,
    median_of,
    seconds_of,
    tenfold,
)
from pydantic_core import from_json

from gridparley.base.garbage import seldom_collected
from gridparley.markets.clearing import auctions
from gridparley.markets.clearing.book import Fill, OrderBook
from gridparley.markets.clearing.orders import Order
from gridparley.markets.trades import Trade

REPEATS = 15


def uniform(count: int = 10_000) -> Iterator[Row]:
    # ASSUME's time grows with the square of the orders it rejects, so one book would mislead.
    for lift, factor in ((0, 30), (48, 10)):
        orders, more = (list(synthetic.orders(n, lift=lift)) for n in (count, 10 * count))
        assume = peers.call("assume_clearing", orders=orders, repeats=9 if lift else 1)
        _check_uniform(orders, assume["price"], assume["volume"])
        share = 2 * assume["volume"] / float(sum(order.volume for order in orders))
        work = f"Uniform clearing of {count:,} synthetic orders, of which {share:.0%} trade"
        ours_s = median_of(REPEATS, _uniform(orders))
        yield _against(work, ours_s, "ASSUME", assume["seconds"], factor)
        if lift:
            ours_s, floor_s = by_turns(REPEATS, _uniform(orders), _floor(orders))
            figure = f"{duration(floor_s)} (the clearing takes {ours_s / floor_s:.1f}× that)"
            yield Row("Its floor: only reading the decimals, and making the trades' tuples", figure)
        work = f"Ten times the orders: uniform, {count:,} to {len(more):,}, {share:.0%} traded"
        yield tenfold(work, *by_turns(REPEATS, _uniform(orders), _uniform(more)), most=13)


def _floor(orders: Sequence[Order]) -> Callable[[], float]:
    """Each number leaves its Decimal by the quickest way that we know, and nothing is sorted."""
    numbers = [number for order in orders for number in (order.price, order.volume)]
    rows = [tuple(trade) for trade in auctions.uniform(orders)]

    def least() -> object:
        from_json(f"[{','.join(map(Decimal.to_eng_string, numbers))}]")
        with seldom_collected():
            return list(map(tuple.__new__, repeat(Trade), rows))

    return partial(seconds_of, least)


def _uniform(orders: Sequence[Order]) -> Callable[[], float]:
    return partial(seconds_of, auctions.uniform, orders)


def _check_uniform(orders: Sequence[Order], price: float, volume: float) -> None:
    trades = auctions.uniform(orders)
    sold = sum(trade.volume for trade in trades)
    agree("the volume, ours and ASSUME's", float(sold), volume)
    # ASSUME pays the dearest accepted offer. So do we, unless a higher bid is left unfilled.
    paid = Decimal(str(price))
    sellers = {trade.seller for trade in trades}
    agree("the dearest accepted offer", max(o.price for o in orders if o.id in sellers), paid)
    if sum(o.volume for o in orders if o.side == "buy" and o.price > paid) <= sold:
        agree("the price, ours and ASSUME's", trades[0].price, paid)


def million(count: int = 1_000_000) -> Iterator[Row]:
    small, large = (
        execute([*GRIDPARLEY, "clear", synthetic.book(size), "--rule=uniform", "--json"])
        for size in (count // 10, count)
    )
    yield Row(
        f"`clear --json` on a file of {count:,} synthetic orders",
        f"{large.peak_mb:,.0f} MB, {duration(large.wall_s)}",
        target="under 1 GB",
        met=large.peak_mb < 1000,
    )
    work = f"Ten times the orders: `clear --json`, {count // 10:,} to {count:,}"
    yield tenfold(work, small.wall_s, large.wall_s)


def continuous(count: int = 10_000) -> Iterator[Row]:
    orders, more = list(synthetic.orders(count)), list(synthetic.orders(10 * count))
    peer = peers.call("order_matching_book", orders=orders)
    _check_continuous(orders, peer["trades"])
    resting = list(synthetic.orders(10 * count, resting=True))
    ours_s, deep_s, more_s = by_turns(
        9, _matching(orders), _matching(orders, resting), _matching(more)
    )
    work = f"Continuous matching of {count:,} synthetic orders"
    yield _against(work, ours_s, "order-matching", peer["seconds"], 100)
    yield Row(
        f"The same orders with {10 * count:,} resting",
        f"{duration(deep_s)} ({ours_s / deep_s:.2f} of the rate)",
        target="at least half the rate",
        met=deep_s <= 2 * ours_s,
    )
    work = f"Ten times the orders: continuous, {count:,} to {len(more):,}"
    yield tenfold(work, ours_s, more_s, most=13)


def _matching(orders: Sequence[Order], resting: Sequence[Order] = ()) -> Callable[[], float]:
    def once() -> float:
        book = OrderBook()
        book.take_all(resting)
        agree("the orders resting", len(book), len(resting))
        return seconds_of(book.take_all, orders)

    return once


def _check_continuous(orders: Sequence[Order], trades: list[tuple[str, str, float, float]]) -> None:
    """The same pairs must trade in the same order. The peer pays the resting order's price."""
    by_id, fills = {order.id: order for order in orders}, OrderBook().take_all(orders)
    agree("the number of trades, ours and order-matching's", len(fills), len(trades))
    for fill, (incoming, resting, volume, price) in zip(fills, trades, strict=True):
        pair = (incoming, resting) if by_id[incoming].side == "buy" else (resting, incoming)
        midpoint = (by_id[incoming].price + Decimal(str(price))) / 2
        agree("a trade, ours and order-matching's", fill, Fill(*pair, Decimal(volume), midpoint))


def _against(work: str, ours_s: float, peer: str, peer_s: float, factor: int) -> Row:
    return Row(
        work,
        f"{duration(ours_s)} ({peer_s / ours_s:,.{int(peer_s < 20 * ours_s)}f}×)",
        f"{peer}: {duration(peer_s)}",
        f"{factor}×",
        peer_s >= factor * ours_s,
    )
