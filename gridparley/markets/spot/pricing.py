"""What each agent trades with the exchange after a spot auction, and at what price."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridparley.markets.spot.auction import AssetRegister, ClearedSheets
from gridparley.markets.spot.quantities import Ticks
from gridparley.markets.spot.terms import SpotRules
from gridparley.markets.ticks import to_ticks

Held = Mapping[tuple[str, str], Sequence[int]]  # by agent and zone: sold already, in each period
_Merged = dict[tuple[str, str, int, bool], int]  # by zone, agent, price and whether it sells


class Sale(NamedTuple):
    """An agent's trade with the exchange, in ticks. A purchase has a negative volume."""

    period: int
    zone: str
    agent: str
    volume: int
    price: int


def sales(register: AssetRegister, cleared: ClearedSheets, sold: Ticks, held: Held) -> list[Sale]:
    """In order of period. `sold` is what each asset sold, less what it bought."""
    if cleared.horizon.market.pricing == "pay-as-bid":
        return list(_as_bid(register, cleared, held))
    pairs = [(asset.agent, asset.zone) for asset in register.assets]
    rows = {pair: row for row, pair in enumerate(dict.fromkeys([*pairs, *held]))}
    net = np.zeros((len(rows), sold.shape[1]), np.int64)
    np.add.at(net, [rows[pair] for pair in pairs], sold)
    for pair, position in held.items():
        net[rows[pair]] -= position
    prices = {place: to_ticks(price) for place, price in cleared.outcome.prices.items()}
    return [
        Sale(period, zone, agent, volume, prices[period, zone])
        for period, volumes in zip(cleared.horizon.periods, net.T.tolist(), strict=True)
        for (agent, zone), volume in zip(rows, volumes, strict=True)
        if volume
    ]


def _as_bid(register: AssetRegister, cleared: ClearedSheets, held: Held) -> Iterator[Sale]:
    """Each offer is paid its own price, and the buyers within reach share what that saves."""
    book, regions = cleared.book, _regions(cleared.horizon.market)
    assets = [register.assets[asset] for asset in (*book.assets, *book.stored)]
    signed = np.where(book.sells[:, None], cleared.filled, -cleared.filled)
    volumes = np.concatenate([signed, cleared.scheduled]).T.tolist()
    for column, period in enumerate(cleared.horizon.periods):
        offered = book.prices[:, column].tolist()
        merged: _Merged = defaultdict(int)
        marginal = {z: to_ticks(cleared.outcome.prices[period, z]) for z in register.zones}
        for row, (asset, volume) in enumerate(zip(assets, volumes[column], strict=True)):
            if volume:
                price = marginal[asset.zone]
                if volume > 0 and row < len(offered):  # a storage order names no price
                    price = offered[row]
                merged[asset.zone, asset.agent, price, volume > 0] += volume
        _deduct(merged, {pair: own[column] for pair, own in held.items()}, marginal)
        saved: dict[str, int] = defaultdict(int)
        buyers: dict[str, list[Sale]] = defaultdict(list)
        for (zone, agent, price, sells), volume in merged.items():
            saved[regions.get(zone, zone)] += volume * (marginal[zone] - price)
            if sells:
                yield Sale(period, zone, agent, volume, price)
            else:
                buyers[regions.get(zone, zone)].append(Sale(period, zone, agent, volume, price))
        for region, purchases in buyers.items():
            yield from _rebated(purchases, saved[region])


def _deduct(
    merged: _Merged, held: Mapping[tuple[str, str], int], marginal: Mapping[str, int]
) -> None:
    """An agent's cheapest units are those that it has sold already. Any more, it trades back."""
    left = dict(held)
    for key in sorted(merged, key=lambda key: key[2]) if held else ():
        zone, agent, _, sells = key
        position = left.get((agent, zone), 0)
        if position and (position > 0) == sells:
            done = min(position, merged[key], key=abs)
            left[agent, zone], merged[key] = position - done, merged[key] - done
            if not merged[key]:
                del merged[key]
    for (agent, zone), position in left.items():
        if position:
            merged[zone, agent, marginal[zone], position < 0] -= position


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
