"""A large sealed book, crossed as arrays of whole ticks. The contracts are those of `cross`.

Sorting and pairing the orders themselves would visit each several times, all over the memory.
Here each is read once, in the order given.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import reduce
from itertools import chain
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from gridparley.markets.clearing.orders import Order, share
from gridparley.markets.ticks import TICKS, from_ticks, to_ticks

Ints = NDArray[np.int64]

AT_ONCE = 1_000  # orders, which stay in the processor's cache while their fields are read
EXACT_BELOW = 10**9  # a float tells all numbers of 15 digits apart, and 6 are places
_ROOM = 2**62


class PairColumns(NamedTuple):
    """The pairs in merit order, as columns, and the range of prices that clear the book."""

    bids: Ints  # positions in the book
    offers: Ints
    buyers: Iterator[str]
    sellers: Iterator[str]
    volumes: list[Decimal]
    low: Decimal
    high: Decimal


class TooLargeError(Exception):
    """The book has a number that the arrays cannot hold exactly."""


class _Curve:
    """One side's orders, best first. A lower `rank` is a better price."""

    def __init__(self, rows: Ints, ranks: Ints, volumes: Ints) -> None:
        ranks = ranks[rows]
        if (int(np.abs(ranks).max()) + 1) * len(rows) < _ROOM:
            merit = np.argsort(ranks * len(rows) + np.arange(len(rows)))  # much the quicker
        else:
            merit = np.argsort(ranks, kind="stable")
        self.rows, self.ranks = rows[merit], ranks[merit]
        self.before = np.concatenate([[0], np.cumsum(volumes[self.rows])])  # and the total last

    def take(self, volume: int, orders: Sequence[Order]) -> tuple[Ints, Ints]:
        """The accepted orders, and the volume up to the end of each."""
        margin = self.ranks[np.searchsorted(self.before, volume) - 1]
        first, end = np.searchsorted(self.ranks, [margin, margin + 1])
        tied = self.rows[first:end].tolist()
        rows, whole = {orders[row].id: row for row in tied}, int(self.before[first])
        parts = share(from_ticks(volume - whole), [orders[row] for row in tied])
        ends = whole + np.cumsum([to_ticks(part.volume) for part in parts])
        return (
            np.concatenate([self.rows[:first], [rows[part.id] for part in parts]]),
            np.concatenate([self.before[1 : first + 1], ends]),
        )

    def unfilled(self, volume: int) -> Ints:
        """The best order that is not filled once `volume` is taken, if there is one."""
        return self.rows[np.searchsorted(self.before, volume, "right") - 1 :][:1]


def contracts(orders: Sequence[Order]) -> PairColumns | None:
    """None if no bid reaches an offer. Raises TooLargeError."""
    ids, buys, prices, volumes = _read(orders)
    if volumes.sum(dtype=float) >= _ROOM:
        raise TooLargeError
    if buys.all() or not buys.any():
        return None
    demand = _Curve(np.flatnonzero(buys), -prices, volumes)
    supply = _Curve(np.flatnonzero(~buys), prices, volumes)
    wanted = demand.before[np.searchsorted(demand.ranks, -supply.ranks, "right")]
    if not (volume := int(np.minimum(supply.before[1:], wanted).max())):
        return None
    (bids, bought), (offers, sold) = demand.take(volume, orders), supply.take(volume, orders)
    low = max(orders[row].price for row in (offers[-1], *demand.unfilled(volume)))
    high = min(orders[row].price for row in (bids[-1], *supply.unfilled(volume)))
    # A contract ends wherever an order on either side does.
    ends = np.concatenate([bought, sold])
    merged = np.argsort(ends, kind="stable")
    sizes, of_bid = np.diff(ends[merged], prepend=0), merged < len(bought)
    made = np.flatnonzero(sizes)
    bids_filled: Ints = (np.cumsum(of_bid) - of_bid)[made]
    bids, offers = bids[bids_filled], offers[made - bids_filled]
    buyers, sellers = _picked(ids, bids), _picked(ids, offers)
    return PairColumns(bids, offers, buyers, sellers, _decimals(sizes[made]), low, high)


def _read(orders: Sequence[Order]) -> tuple[NDArray[Any], NDArray[np.bool_], Ints, Ints]:
    """The ids, whether each buys, the prices and the volumes."""
    ids = np.empty(len(orders), object)
    sides, prices, volumes, width = [], [], [], len(Order._fields)
    for start in range(0, len(orders), AT_ONCE):
        cells: list[Any] = reduce(iadd, orders[start : start + AT_ONCE], [])
        ids[start : start + AT_ONCE] = np.fromiter(cells[0::width], object)
        sides.append(np.fromiter(cells[1::width], object) == "buy")
        prices.append(_ticks(cells[2::width]))
        volumes.append(_ticks(cells[3::width]))
    return ids, np.concatenate(sides), np.concatenate(prices), np.concatenate(volumes)


def _picked(ids: NDArray[Any], rows: Ints) -> Iterator[str]:
    parts = (ids[rows[start : start + AT_ONCE]].tolist() for start in range(0, len(rows), AT_ONCE))
    return chain.from_iterable(parts)


def _ticks(numbers: list[Decimal]) -> Ints:
    """By way of text, which is the quickest way out of a Decimal."""
    text = ",".join(map(Decimal.to_eng_string, numbers))
    floats = np.fromiter(from_json(f"[{text}]"), float, len(numbers))
    if np.abs(floats).max() >= EXACT_BELOW:
        raise TooLargeError
    ticks: Ints = np.rint(floats * TICKS).astype(np.int64)
    return ticks


def _decimals(ticks: Ints) -> list[Decimal]:
    distinct, which = np.unique(ticks, return_inverse=True)
    spelled = np.fromiter(map(from_ticks, distinct.tolist()), object, len(distinct))
    numbers: list[Decimal] = spelled[which].tolist()
    return numbers
