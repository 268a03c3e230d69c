"""One spot auction on the exchange's side: from all agents' sheets to what each order sold."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridparley.markets.coupling.clearing import Recorded, clear_auction
from gridparley.markets.coupling.terms import (
    SEARCH_STEPS,
    AuctionOutcome,
    BlockOrder,
    CoupledAuction,
    SimpleOrder,
    StorageOrder,
    ZoneLink,
)
from gridparley.markets.numbers import ZERO, pro_rata, total
from gridparley.markets.series import Series
from gridparley.markets.spot.assets import WHOLE
from gridparley.markets.spot.margin import narrow
from gridparley.markets.spot.quantities import Floats, Horizon, Ticks, as_ticks
from gridparley.markets.spot.sheets import OrderSheet
from gridparley.markets.spot.terms import Holding, SpotRules, SpotSeat
from gridparley.markets.ticks import TICKS, from_ticks, to_ticks

if TYPE_CHECKING:
    from gridparley.markets.grid.terms import Network


class Listed(NamedTuple):
    """An asset as the exchange lists it. Its `label` is its name, unless another has that too."""

    agent: str
    label: str
    zone: str
    holding: Holding


class AssetRegister:
    """Every agent's assets in one list, in the scenario's order. An asset is its place in it."""

    def __init__(self, rules: SpotRules, seats: Mapping[str, SpotSeat]) -> None:
        names = Counter(holding.name for seat in seats.values() for holding in seat.holdings)
        self.assets: list[Listed] = []
        self.of: dict[str, range] = {}
        for agent, seat in seats.items():
            self.of[agent] = range(len(self.assets), len(self.assets) + len(seat.holdings))
            for holding in seat.holdings:
                label = holding.name if names[holding.name] == 1 else f"{agent}/{holding.name}"
                self.assets.append(Listed(agent, label, rules.zone_of(holding), holding))
        self.zones = list(dict.fromkeys(asset.zone for asset in self.assets))


class ClearedSheets(NamedTuple):
    """A cleared auction. Its `book` is all sheets in one, with assets as the register has them."""

    horizon: Horizon
    book: OrderSheet
    filled: Ticks  # as the book's volumes
    scheduled: Ticks  # what each of the book's stored assets sold, less what it bought
    outcome: AuctionOutcome
    unserved: Decimal

    def net_sold(self, register: AssetRegister) -> Ticks:
        """What each asset sold less what it bought, with a column for each period."""
        sold = np.zeros((len(register.assets), len(self.horizon.periods)), np.int64)
        signed = np.where(self.book.sells[:, None], self.filled, -self.filled)
        np.add.at(sold, np.array(self.book.assets, int), signed)
        sold[self.book.stored] += self.scheduled
        return sold


def join_sheets(
    register: AssetRegister, sheets: Mapping[str, OrderSheet], width: int
) -> OrderSheet:
    """All agents' sheets, one below the other."""
    first, none = {agent: register.of[agent].start for agent in sheets}, np.zeros(0, bool)
    empty = np.zeros((0, width), np.int64)
    return OrderSheet(
        [first[agent] + asset for agent, sheet in sheets.items() for asset in sheet.assets],
        np.concatenate([none, *(sheet.sells for sheet in sheets.values())]),
        np.concatenate([none, *(sheet.blocks for sheet in sheets.values())]),
        np.concatenate([empty, *(sheet.prices for sheet in sheets.values())]),
        np.concatenate([empty, *(sheet.volumes for sheet in sheets.values())]),
        [first[agent] + asset for agent, sheet in sheets.items() for asset in sheet.stored],
    )


def clear_book(
    register: AssetRegister,
    horizon: Horizon,
    book: OrderSheet,
    levels: Mapping[int, Decimal],
    network: "Network | None",
    volume_per_mw: Decimal,
    recorded: Recorded,
    standing: Sequence[SimpleOrder] = (),
    planned: Mapping[int, Sequence[Decimal]] | None = None,
) -> ClearedSheets:
    """Clear a book. `levels` are the storages'. Raises ClearingError if that cannot be done.

    `standing` orders are of no asset. They come last in the outcome's `filled`. `planned` is what
    a calendar's earlier auctions have scheduled each storage to sell.
    """
    rules, periods = horizon.market, horizon.periods
    pools, volumes = _price_takers(register, book, rules), book.volumes * ~book.blocks[:, None]
    for pool in pools:
        volumes[pool[0]], volumes[pool[1:]] = volumes[pool].sum(axis=0), 0
    blocks = dict(_block_orders(register, periods, book))
    plans = planned or {}
    storage = [
        _storage_order(register.assets[a], levels[a], horizon)._replace(planned=plans.get(a, ()))
        for a in book.stored
    ]
    links = [] if network else list(_zone_links(horizon))
    rest = CoupledAuction(
        periods, standing, list(blocks.values()), storage, links, register.zones,
        network, volume_per_mw, rules.price_min, rules.price_max,
        rules.search_steps or SEARCH_STEPS,
    )  # fmt: skip
    zones = [register.assets[asset].zone for asset in book.assets]
    volumes, filled, firm, cost = narrow(book._replace(volumes=volumes), zones, rest)
    rows, columns = np.nonzero(volumes)
    orders = _simple_orders(register, periods, book._replace(volumes=volumes), rows, columns)
    outcome = clear_auction(rest._replace(orders=[*orders, *firm, *standing]), recorded)
    welfare = (outcome.declared_welfare - cost).normalize() + ZERO
    outcome = outcome._replace(declared_welfare=welfare)
    parts = zip(outcome.filled, orders, volumes[rows, columns].tolist(), strict=False)
    filled[rows, columns] = [
        whole if part is order.volume else to_ticks(part) if part else 0
        for part, order, whole in parts
    ]
    for pool in pools:
        filled[pool] = _shared(filled[pool[0]], book.volumes[pool])
    for row, block in blocks.items():
        filled[row] = book.volumes[row] * (outcome.blocks[block.id] == "accepted")
    scheduled = np.zeros((len(storage), len(periods)), np.int64)
    for row, store in enumerate(storage):
        bought, sold, _ = outcome.storage[store.id]
        scheduled[row] = [to_ticks(out - into) for into, out in zip(bought, sold, strict=True)]
    unserved, steps = [], Counter(book.assets)
    for index, volume in outcome.unserved.items():
        if index >= len(orders):
            continue
        order, asset = orders[index], book.assets[rows[index]]
        # A demand that slopes is not left unserved: it falls as the price rises.
        wanted = steps[asset] == 1 or order.price == rules.price_max
        if wanted and register.assets[asset].holding.role == "consumer":
            unserved.append(volume)
    return ClearedSheets(horizon, book, filled, scheduled, outcome, total(unserved))


def _price_takers(register: AssetRegister, book: OrderSheet, rules: SpotRules) -> list[list[int]]:
    """By zone, the offers at `price_min`. They may be half of a book, and clear as one order."""
    floor = (book.prices == to_ticks(rules.price_min)).all(axis=1) & book.sells & ~book.blocks
    pools = defaultdict(list)
    for row in np.flatnonzero(floor).tolist():
        pools[register.assets[book.assets[row]].zone].append(row)
    return [pool for pool in pools.values() if len(pool) > 1]


def _shared(sold: Ticks, offered: Ticks) -> Ticks:
    """What a pool of offers sold, pro rata."""
    shares = offered.copy()
    for t in np.flatnonzero(sold < offered.sum(axis=0)):
        parts = pro_rata(from_ticks(int(sold[t])), _decimals(offered[:, t]))
        shares[:, t] = list(map(to_ticks, parts))
    return shares


def _decimals(ticks: Ticks) -> list[Decimal]:
    """Many orders have the same price or volume, so each is converted once."""
    distinct, places = np.unique(ticks, return_inverse=True)
    numbers = np.fromiter(map(from_ticks, distinct.tolist()), object, len(distinct))
    return list(numbers[places])


def _simple_orders(
    register: AssetRegister, periods: range, book: OrderSheet, rows: Any, columns: Any
) -> list[SimpleOrder]:
    listed = [register.assets[asset] for asset in book.assets]
    fields = zip(
        np.array([asset.label for asset in listed], object)[rows].tolist(),
        (columns + periods[0]).tolist(),
        np.array([asset.zone for asset in listed], object)[rows].tolist(),
        np.array(["buy", "sell"], object)[book.sells.astype(int)[rows]].tolist(),
        _decimals(book.prices[rows, columns]),
        _decimals(book.volumes[rows, columns]),
        [False] * len(rows),
        strict=True,
    )
    return list(map(functools.partial(tuple.__new__, SimpleOrder), fields))


def _block_orders(
    register: AssetRegister, periods: range, book: OrderSheet
) -> Iterator[tuple[int, BlockOrder]]:
    """Each with its row. A block is named by its asset and its first period."""
    named = Counter[str]()
    for row in np.flatnonzero(book.blocks & book.volumes.any(axis=1)).tolist():
        asset, ticks = register.assets[book.assets[row]], book.volumes[row].tolist()
        volumes = {
            t: from_ticks(volume) for t, volume in zip(periods, ticks, strict=True) if volume
        }
        named[name := f"{asset.label}@{min(volumes)}"] += 1
        name += f"#{named[name]}" if named[name] > 1 else ""
        price = from_ticks(int(book.prices[row, 0]))
        yield (
            row,
            BlockOrder(name, asset.zone, "sell" if book.sells[row] else "buy", price, volumes),
        )


def _energies(power: Series, horizon: Horizon) -> list[Decimal]:
    return _decimals(as_ticks(horizon.energy(power)))


def _storage_order(asset: Listed, level: Decimal, horizon: Horizon) -> StorageOrder:
    keys = asset.holding
    assert keys.charge_power and keys.discharge_power and keys.energy_capacity
    return StorageOrder(
        asset.label,
        asset.zone,
        _energies(keys.charge_power, horizon),
        _energies(keys.discharge_power, horizon),
        [max(keys.energy_capacity.at(period), level) for period in horizon.periods],
        level,
        [(keys.charge_efficiency or WHOLE).at(period) for period in horizon.periods],
        [(keys.discharge_efficiency or WHOLE).at(period) for period in horizon.periods],
    )


def _zone_links(horizon: Horizon) -> Iterator[ZoneLink]:
    """A pair of zones with no link in some period has one of 0, so that its flow has a row."""
    timeline, chosen = horizon.market.timeline, dict[tuple[frozenset[str], int], ZoneLink]()
    pairs = {frozenset(e := (k.from_zone, k.to_zone)): e for k in horizon.market.links[::-1]}
    for pair, ends in pairs.items():
        chosen |= {(pair, t): ZoneLink(t, *ends, ZERO, ZERO) for t in horizon.periods}
    for link in sorted(horizon.market.links, key=lambda link: link.period is not None):
        pair = frozenset(ends := (link.from_zone, link.to_zone))
        for t in [link.period] if link.period else horizon.periods:
            if t in horizon.periods:
                limits = [timeline.energy(power.at(t), t) for power in (link.forward, link.reverse)]
                forward, reverse = limits if ends == pairs[pair] else limits[::-1]
                chosen[pair, t] = ZoneLink(t, *pairs[pair], forward, reverse)
    return iter(chosen.values())


def demand_line(register: AssetRegister, cleared: ClearedSheets) -> tuple[Floats, Floats]:
    """By period, the line through the middles of the first and last steps of consumers' bids.

    Bids at `price_max` are rigid, and only move the line along.
    """
    book, ceiling = cleared.book, to_ticks(cleared.horizon.market.price_max)
    loads = np.array([register.assets[a].holding.role == "consumer" for a in book.assets], bool)
    prices, volumes = book.prices[loads & ~book.blocks], book.volumes[loads & ~book.blocks]
    intercepts, slopes = np.zeros((2, len(cleared.horizon.periods)))
    sloping = (prices < ceiling) & (volumes > 0)
    for t in np.flatnonzero(sloping.sum(axis=0) > 1):
        price, volume = prices[sloping[:, t], t], volumes[sloping[:, t], t]
        high, low = int(price.max()), int(price.min())
        if high > low:
            whole = int(volumes[:, t].sum())
            first = whole - int(volume.sum()) + int(volume[price == high].sum()) / 2
            slopes[t] = (high - low) / (whole - int(volume[price == low].sum()) / 2 - first)
            intercepts[t] = (high + slopes[t] * first) / TICKS
    return intercepts, slopes
