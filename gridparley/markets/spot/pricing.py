"""What each agent trades with the exchange after a spot auction, and at what price."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridparley.markets.spot.auction import AssetRegister, ClearedSheets
from gridparley.markets.spot.quantities import Ticks
from gridparley.markets.spot.terms import SpotRules
from gridparley.markets.ticks import to_ticks


class Sale(NamedTuple):
    """An agent's trade with the exchange, in ticks. A purchase has a negative volume."""

    period: int
    zone: str
    agent: str
    volume: int
    price: int


def sales(register: AssetRegister, cleared: ClearedSheets, sold: Ticks) -> list[Sale]:
    """In order of period. `sold` is what each asset sold, less what it bought."""
    if cleared.horizon.market.pricing == "pay-as-bid":
        return list(_as_bid(register, cleared))
    pairs = [(asset.agent, asset.zone) for asset in register.assets]
    rows = {pair: row for row, pair in enumerate(dict.fromkeys(pairs))}
    net = np.zeros((len(rows), sold.shape[1]), np.int64)
    np.add.at(net, [rows[pair] for pair in pairs], sold)
    prices = {place: to_ticks(price) for place, price in cleared.outcome.prices.items()}
    return [
        Sale(period, zone, agent, volume, prices[period, zone])
        for period, volumes in zip(cleared.horizon.periods, net.T.tolist(), strict=True)
        for (agent, zone), volume in zip(rows, volumes, strict=True)
        if volume
    ]


def _as_bid(register: AssetRegister, cleared: ClearedSheets) -> Iterator[Sale]:
    """Each offer is paid its own price, and the buyers within reach share what that saves."""
    book, regions = cleared.book, _regions(cleared.horizon.market)
    assets = [register.assets[asset] for asset in (*book.assets, *book.stored)]
    signed = np.where(book.sells[:, None], cleared.filled, -cleared.filled)
    volumes = np.concatenate([signed, cleared.scheduled]).T.tolist()
    for column, period in enumerate(cleared.horizon.periods):
        offered = book.prices[:, column].tolist()
        merged: dict[tuple[str, str, int, bool], int] = defaultdict(int)
        saved: dict[str, int] = defaultdict(int)
        for row, (asset, volume) in enumerate(zip(assets, volumes[column], strict=True)):
            if volume:
                marginal = price = to_ticks(cleared.outcome.prices[period, asset.zone])
                if volume > 0 and row < len(offered):  # a storage order names no price
                    price = offered[row]
                merged[asset.zone, asset.agent, price, volume > 0] += volume
                saved[regions.get(asset.zone, asset.zone)] += volume * (marginal - price)
        buyers: dict[str, list[Sale]] = defaultdict(list)
        for (zone, agent, price, sells), volume in merged.items():
            if sells:
                yield Sale(period, zone, agent, volume, price)
            else:
                buyers[regions.get(zone, zone)].append(Sale(period, zone, agent, volume, price))
        for region, purchases in buyers.items():
            yield from _rebated(purchases, saved[region])


def _rebated(purchases: list[Sale], saved: int) -> Iterator[Sale]:
    """The same rebate on each unit. Some units get a millionth more, so that no money is left."""
    rebate, spare = divmod(saved, -sum(purchase.volume for purchase in purchases))
    for purchase in purchases:
        cheaper = min(spare, -purchase.volume)
        spare -= cheaper
        for volume, off in ((purchase.volume + cheaper, rebate), (-cheaper, rebate + 1)):
            if volume:
                yield purchase._replace(volume=volume, price=purchase.price - off)


def _regions(rules: SpotRules) -> dict[str, str]:
    """For each zone with a link, one zone that stands for all those joined to it."""
    regions: dict[str, str] = {}
    for ends in dict.fromkeys((link.from_zone, link.to_zone) for link in rules.links):
        kept, gone = (regions.setdefault(zone, zone) for zone in ends)
        regions = {zone: kept if region == gone else region for zone, region in regions.items()}
    return regions
