"""One agent's orders for one auction, as a sheet: a row for each order, a column for each period.

The agent makes its sheet from its strategies' orders, and keeps it within what its assets can do.
The exchange reads it from the message, and refuses it if it exceeds what they may do in public.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.series import SERIES_LIMIT, Series
from gridparley.markets.spot.assets import Asset, Load, Plant, Storage
from gridparley.markets.spot.orders import Buy, Sell, Store
from gridparley.markets.spot.quantities import (
    Floats,
    Horizon,
    StackedSeries,
    Ticks,
    as_ticks,
    of_each,
)
from gridparley.markets.spot.terms import Holding
from gridparley.markets.ticks import from_ticks, to_ticks

ROUNDING = 10  # ticks by which a strategy's own sums may overshoot unremarked
_ORDERS = (Sell, Buy, Store)

_Side = tuple[int, bool]  # an asset, and whether it sells


class OrderSheet(NamedTuple):
    """An asset is its place in its owner's portfolio."""

    assets: list[int]
    sells: NDArray[np.bool_]
    blocks: NDArray[np.bool_]
    prices: Ticks
    volumes: Ticks
    stored: list[int]  # the storages that the auction is to schedule


class _Row(NamedTuple):
    asset: int
    sells: bool
    block: bool
    price: Any
    volume: Any


def fill_sheet(
    orders: Iterable[Any],
    portfolio: Sequence[Asset],
    horizon: Horizon,
    overruled: Callable[[str], None],
) -> OrderSheet:
    """Raises TypeError or ValueError for an order that makes no sense. Earlier orders go first."""
    rows, stored = _rows(orders, portfolio, horizon.periods)
    numbers = np.empty((2, len(rows), len(horizon.periods)))
    for index, row in enumerate(rows):
        try:
            numbers[0, index], numbers[1, index] = row.price, row.volume
        except (TypeError, ValueError):
            raise ValueError(
                f"an order for {portfolio[row.asset].name!r} needs as its price and its volume "
                f"a number, or one for each of the {len(horizon.periods)} periods"
            ) from None
    if not np.isfinite(numbers).all():
        raise ValueError("an order's price or volume is not a finite number")
    wished, volumes = as_ticks(numbers.clip(1 - SERIES_LIMIT, SERIES_LIMIT - 1))
    if (volumes < -ROUNDING).any():
        overruled("gave a negative volume, which counts as 0")
    volumes = np.maximum(volumes, 0)
    market = horizon.market
    prices = wished.clip(to_ticks(market.price_min), to_ticks(market.price_max))
    if (prices != wished)[volumes > 0].any():
        overruled("gave a price beyond price_min or price_max, so that limit stands for it")
    blocks = np.array([row.block for row in rows], bool)
    if (prices[blocks] != prices[blocks, :1]).any():
        raise ValueError("a block has one price for all of its periods")
    before = volumes.copy()
    sides, places, totals = _by_side([row[:2] for row in rows], volumes)
    rooms = as_ticks(_rooms([(portfolio[asset], sells) for asset, sells in sides], horizon))
    for index in np.flatnonzero((totals > rooms)[places].any(axis=1)).tolist():
        room, volume = rooms[places[index]], volumes[index]
        room -= np.minimum(volume, room, out=volume)
    if (before - volumes > ROUNDING).any():
        overruled("ordered more than an asset can deliver or take, so its later orders are cut")
    kept = volumes.any(axis=1)
    assets = [row.asset for row, keep in zip(rows, kept.tolist(), strict=True) if keep]
    if both := set(stored).intersection(assets):
        raise ValueError(f"{portfolio[min(both)].name!r} has a storage order, and so no other")
    sells = np.array([row.sells for row in rows], bool)
    return OrderSheet(assets, sells[kept], blocks[kept], prices[kept], volumes[kept], stored)


def _rows(
    orders: Iterable[Any], portfolio: Sequence[Asset], periods: range
) -> tuple[list[_Row], list[int]]:
    places = {id(asset): index for index, asset in enumerate(portfolio)}
    rows, stored = list[_Row](), dict[int, None]()
    # Orders for single periods share rows, or a year's would fill a square of 8,760 by 8,760.
    layers: dict[tuple[int, bool], list[_Row]] = defaultdict(list)
    depths: dict[tuple[int, bool, int], int] = defaultdict(int)
    for order in orders:
        if not isinstance(order, _ORDERS):
            raise TypeError(f"a spot strategy must give Sell, Buy or Store, not {order!r:.60}")
        if (asset := places.get(id(order.asset))) is None:
            raise ValueError(f"an order needs one of `self.assets`, not {order.asset!r:.60}")
        if isinstance(order, Store):
            if not isinstance(order.asset, Storage):
                raise ValueError(f"{portfolio[asset].name!r} is no storage")
            stored[asset] = None
            continue
        sells = isinstance(order, Sell)
        if order.period is None:
            rows.append(_Row(asset, sells, bool(order.block), order.price, order.volume))
            continue
        if order.period not in periods:
            raise ValueError(f"period {order.period} is not among {periods[0]} to {periods[-1]}")
        column = int(order.period) - periods[0]
        own = [] if order.block else layers[asset, sells]
        depth = 0 if order.block else depths[asset, sells, column]
        depths[asset, sells, column] += not order.block
        if depth == len(own):
            own.append(_Row(asset, sells, bool(order.block), *np.zeros((2, len(periods)))))
            rows.append(own[-1])
        own[depth].price[slice(None) if order.block else column] = order.price
        own[depth].volume[column] = order.volume
    return rows, list(stored)


def _by_side(sides: Sequence[_Side], volumes: Ticks) -> tuple[list[_Side], Ticks, Floats]:
    """The distinct sides, each order's place among them, and their total volumes."""
    distinct = {side: index for index, side in enumerate(dict.fromkeys(sides))}
    places = np.array([distinct[side] for side in sides], np.int64)
    # In floats, since whole numbers from outside could overflow.
    totals = volumes.astype(float)
    if len(distinct) < len(sides):
        totals = np.zeros((len(distinct), volumes.shape[1]))
        np.add.at(totals, places, volumes.astype(float))
    return list(distinct), places, totals


def _rooms(sides: Sequence[tuple[Asset, bool]], horizon: Horizon) -> Floats:
    """The most that each asset can sell, or buy, in each period."""
    rooms, plants = np.zeros((len(sides), len(horizon.periods))), {}
    for row, (asset, sells) in enumerate(sides):
        if isinstance(asset, Plant) and sells:
            plants[row] = asset
        elif isinstance(asset, Storage):
            rooms[row] = horizon.energy(asset.discharge_power if sells else asset.charge_power)
        elif isinstance(asset, Load) and not sells:
            rooms[row] = horizon.demand(asset)
    rooms[list(plants)] = of_each(horizon.available, list(plants.values()), rooms.shape[1])
    return rooms


def _public_capacities(sides: Sequence[tuple[Holding, bool]], horizon: Horizon) -> Floats:
    """The most that the exchange lets each asset sell, or buy, in each period."""
    limits, powers = np.zeros((len(sides), len(horizon.periods))), dict[int, Series]()
    for row, (held, sells) in enumerate(sides):
        if power := (held.capacity or held.discharge_power) if sells else held.charge_power:
            powers[row] = power
        elif held.role == "consumer" and not sells:
            limits[row] = SERIES_LIMIT  # its demand is private
    if powers:
        limits[list(powers)] = horizon.energy(StackedSeries(list(powers.values())))
    return limits


def sheet_fault(sheet: OrderSheet, holdings: Sequence[Holding], horizon: Horizon) -> str | None:
    """Why the exchange cannot take these orders, or None if it can."""
    low, high = horizon.market.price_min, horizon.market.price_max
    if ((sheet.prices < to_ticks(low)) | (sheet.prices > to_ticks(high))).any():
        return f"price: must be from {low} to {high}"
    if (sheet.prices[sheet.blocks] != sheet.prices[sheet.blocks, :1]).any():
        return "price: a block has one for all of its periods"
    taken = set(sheet.assets)
    for asset in sheet.stored:
        if holdings[asset].role != "storage" or asset in taken:
            return f"stored: {holdings[asset].name!r} is no storage, or has another order"
        taken.add(asset)
    orders = list(zip(sheet.assets, sheet.sells.tolist(), strict=True))
    sides, _, totals = _by_side(orders, sheet.volumes)
    limits = as_ticks(_public_capacities([(holdings[a], sells) for a, sells in sides], horizon))
    for group, column in np.argwhere(totals > limits)[:1].tolist():
        asset, sells = sides[group]
        return (
            f"volume: {holdings[asset].name!r} may {'sell' if sells else 'buy'} at most "
            f"{from_ticks(int(limits[group, column]))} in period {horizon.periods[column]}"
        )
    return None
