"""Sets aside the offers that are too cheap or too dear to be in doubt.

Exact clearing is slow for each order, and most of a fleet is far from the margin. Links, blocks and
storage can move a zone's net supply only so far, which is its reach. An offer below the price at
the one end of that reach sells in full, and one above the price at the other end sells nothing.
The outcome is the same as with the whole book.
"""

import operator
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from gridparley.markets.coupling.terms import CoupledAuction, SimpleOrder
from gridparley.markets.numbers import RESOLUTION, ZERO
from gridparley.markets.spot.quantities import Ticks
from gridparley.markets.spot.sheets import OrderSheet
from gridparley.markets.ticks import from_ticks, to_ticks

FEW_ORDERS = 12  # in a zone, which then clear sooner as they are
_LARGEST = 2**62  # a sum that 64 bits still hold


class Narrowed(NamedTuple):
    """A book's simple orders in two parts, each with a row for each order."""

    doubtful: Ticks
    sold: Ticks
    firm: list[SimpleOrder]  # what is sold, as one order at 0 for each zone and period
    cost: Decimal  # of what is sold, at its own prices


def narrow(book: OrderSheet, zones: Sequence[str], rest: CoupledAuction) -> Narrowed:
    """Split a book of simple orders. `zones` has each row's, and `rest` all else to clear."""
    doubtful, sold, firm = book.volumes.copy(), np.zeros_like(book.volumes), []
    rows_of: dict[str, list[int]] = {}
    for row, zone in enumerate(zones if rest.network is None else ()):
        rows_of.setdefault(zone, []).append(row)
    for zone, rows in rows_of.items():
        prices, volumes, sells = book.prices[rows], book.volumes[rows], book.sells[rows, None]
        if len(rows) <= FEW_ORDERS or volumes.sum(axis=0, dtype=float).max() > _LARGEST:
            continue
        low, high = _price_range(prices, volumes, sells, _reach(zone, rest))
        # The dearest offer stays, for it tells demand that was outpriced from unserved demand.
        dearest = np.where(sells & (volumes > 0), prices, low).max(axis=0)
        sold[rows] = certain = volumes * (sells & (prices < low))
        doubtful[rows] = (volumes - certain) * ~(sells & (prices > high) & (prices < dearest))
        firm += [
            SimpleOrder("", period, zone, "sell", ZERO, from_ticks(volume), True)
            for period, volume in zip(rest.periods, certain.sum(axis=0).tolist(), strict=True)
        ]
    taken = sold > 0
    cost = sum(map(operator.mul, book.prices[taken].tolist(), sold[taken].tolist()))
    return Narrowed(doubtful, sold, firm, cost * RESOLUTION * RESOLUTION)


def _price_range(prices: Ticks, volumes: Ticks, sells: Any, reach: Ticks) -> tuple[Ticks, Ticks]:
    """By period, the prices at which net supply first gets to minus the reach, and passes plus."""
    order, columns = np.argsort(prices, axis=0), np.arange(prices.shape[1])
    supply = volumes[order, columns].cumsum(axis=0) - (volumes * ~sells).sum(axis=0)
    first = (supply < -reach).sum(axis=0)
    last = np.minimum((supply <= reach).sum(axis=0), len(prices) - 1)
    return prices[order[first, columns], columns], prices[order[last, columns], columns]


def _reach(zone: str, rest: CoupledAuction) -> Ticks:
    """By period, no less than the rest can give to a zone, or take from it."""
    reach = dict.fromkeys(rest.periods, ZERO)
    for period, start, end, forward, reverse in rest.links:
        if zone in (start, end):
            reach[period] += max(abs(forward), abs(reverse))
    for order in rest.orders:
        if order.zone == zone:
            reach[order.period] += order.volume
    for block in rest.blocks:
        for period, volume in block.volumes.items() if block.zone == zone else ():
            reach[period] += volume
    for storage in rest.storage:
        limits = (storage.charge_limit, storage.discharge_limit) if storage.zone == zone else ()
        for limit in limits:
            for column, period in enumerate(rest.periods):
                reach[period] += limit if isinstance(limit, Decimal) else limit[column]
    return np.array([min(to_ticks(volume), _LARGEST) for volume in reach.values()], np.int64)
