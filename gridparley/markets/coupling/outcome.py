"""From each zone's net supply and price to what every order gets, and the auction's totals."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.coupling.layout import AuctionLayout
from gridparley.markets.coupling.terms import (
    AuctionOutcome,
    BlockOrder,
    BlockStatus,
    Place,
    StorageSchedule,
    ZoneFlow,
)
from gridparley.markets.numbers import ZERO, fix


class Allocation(NamedTuple):
    """An auction's volumes and prices, before the orders of each stack have shared them."""

    supply: dict[Place, Decimal]  # net, of the simple orders
    prices: dict[Place, Decimal]
    flows: list[ZoneFlow]
    accepted: Collection[str]
    storage: dict[str, StorageSchedule]


def gain(block: BlockOrder, prices: Mapping[Place, Decimal]) -> Decimal:
    """What a block earns at these prices, over its periods together."""
    margins = ((prices[t, block.zone] - block.price) * v for t, v in block.volumes.items())
    return sum(margins, ZERO) * (1 if block.side == "sell" else -1)


def share_out(layout: AuctionLayout, allocation: Allocation, gap: Decimal = ZERO) -> AuctionOutcome:
    """Fill the orders, and add everything up."""
    prices = allocation.prices
    filled = [ZERO] * len(layout.auction.orders)
    sold, bought, welfare = {}, {}, ZERO
    for place, stack in layout.stacks.items():
        sold[place], bought[place], surplus = stack.fill(allocation.supply[place], filled)
        welfare += surplus
    statuses: dict[str, BlockStatus] = {}
    for block in layout.blocks:
        if block.id not in allocation.accepted:
            statuses[block.id] = "paradoxically-rejected" if gain(block, prices) > 0 else "rejected"
            continue
        statuses[block.id] = "accepted"
        side, sign = (sold, -1) if block.side == "sell" else (bought, 1)
        for period, volume in block.volumes.items():
            side[period, block.zone] += volume
            welfare += sign * block.price * volume
    for storage in layout.storage:
        schedule = allocation.storage[storage.id]
        for period, buys, sells in zip(layout.periods, schedule.bought, schedule.sold, strict=True):
            bought[period, storage.zone] += buys
            sold[period, storage.zone] += sells
    rent = sum((price * (bought[place] - sold[place]) for place, price in prices.items()), ZERO)
    return AuctionOutcome(
        prices=prices,
        filled=filled,
        blocks=statuses,
        storage=allocation.storage,
        flows=allocation.flows,
        sold={place: fix(volume) for place, volume in sold.items()},
        bought={place: fix(volume) for place, volume in bought.items()},
        unserved=_unserved(layout, allocation.flows, filled),
        declared_welfare=welfare.normalize() + ZERO,
        congestion_rent=rent.normalize() + ZERO,
        gap=gap,
    )


def _unserved(
    layout: AuctionLayout, flows: list[ZoneFlow], filled: list[Decimal]
) -> dict[int, Decimal]:
    """What bids lack, unless they were outpriced: a dearer offer within reach is still for sale."""
    feeds: dict[Place, list[str]] = defaultdict(list)
    for i, (period, start, end, flow) in enumerate(flows):
        link = layout.links[i] if layout.links else None  # on a grid, reach is the island
        if link is None or flow < link.forward:
            feeds[period, start].append(end)
        if link is None or -flow < link.reverse:
            feeds[period, end].append(start)
    spare = [(stack.dearest_spare(filled), place) for place, stack in layout.stacks.items()]
    dearest: dict[Place, Decimal] = {}
    for price, source in sorted(((p, at) for p, at in spare if p is not None), reverse=True):
        frontier = [source]
        while frontier:
            if (place := frontier.pop()) not in dearest:
                dearest[place] = price
                frontier += [(place[0], zone) for zone in feeds[place]]
    lacking: dict[int, Decimal] = {}
    for place, stack in layout.stacks.items():
        lacking |= stack.unfilled_bids(filled, dearest.get(place))
    return {i: fix(lacking[i]) for i in sorted(lacking)}
