"""What the exchange and the agents of a spot auction say, and how sheets become columns.

These messages are large, so their numbers are JSON numbers with up to six places, not texts. Each
list by period has a number for every period of the auction, or one number for all of them.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gridparley.authoring import Content, NotUnderstoodError
from gridparley.base.errors import suggest
from gridparley.markets.series import SERIES_LIMIT
from gridparley.markets.spot.quantities import as_ticks, full_rows, short_rows
from gridparley.markets.spot.sheets import OrderSheet
from gridparley.markets.ticks import TICKS

PricesByPeriod = list[Annotated[float, Field(gt=-SERIES_LIMIT, lt=SERIES_LIMIT)]]
VolumesByPeriod = list[Annotated[float, Field(ge=0, lt=SERIES_LIMIT)]]


class CallForOrders(Content):
    """Send all of your orders for so many periods, from the first.

    In a calendar, `levels` are those of your storages as the first period begins.
    """

    type: Literal["call-for-orders"] = "call-for-orders"
    first: int
    periods: int
    levels: dict[str, float] | None = None


class Orders(Content):
    """An agent's orders as columns: order n has the nth asset, side, price and volume.

    `blocks` has the numbers, from 0, of those that are all or nothing. `stored` names the storages
    that the auction is to schedule.
    """

    type: Literal["orders"] = "orders"
    asset: list[str] = []  # noqa: RUF012 (pydantic copies a default)
    side: list[Literal["buy", "sell"]] = []  # noqa: RUF012
    price: list[PricesByPeriod] = []  # noqa: RUF012
    volume: list[VolumesByPeriod] = []  # noqa: RUF012
    blocks: list[int] = []  # noqa: RUF012
    stored: list[str] = []  # noqa: RUF012


class Awards(Content):
    """What became of an agent's orders, and the public outcome.

    `filled` has each order's volume, and `scheduled` what each stored asset sold less what it
    bought. `levels` are its storages' at the end. Under pay-as-bid, `paid` is what a purchase costs
    in each zone. `volume` is what the market sold. Demand is `intercept` − `slope` × volume.
    If the ISO raised an offer, `raised` has the part of each of `filled` that is paid its offer.
    """

    type: Literal["awards"] = "awards"
    filled: list[list[float]]
    raised: list[list[float]] = []  # noqa: RUF012
    scheduled: list[list[float]]
    levels: dict[str, float]
    prices: dict[str, list[float]]
    paid: dict[str, list[float]]
    volume: list[float]
    intercept: list[float]
    slope: list[float]


def as_orders(sheet: OrderSheet, names: Sequence[str]) -> Orders:
    """A sheet as a message. `names` are those of the agent's assets."""
    return Orders.model_construct(
        asset=[names[asset] for asset in sheet.assets],
        side=["sell" if sells else "buy" for sells in sheet.sells.tolist()],
        price=short_rows(sheet.prices / TICKS),
        volume=short_rows(sheet.volumes / TICKS),
        blocks=np.flatnonzero(sheet.blocks).tolist(),
        stored=[names[asset] for asset in sheet.stored],
    )


def as_sheet(orders: Orders, names: Sequence[str], periods: int) -> OrderSheet:
    """The reverse of `as_orders`. Raises NotUnderstoodError if the columns do not fit."""
    count, places = len(orders.asset), {name: index for index, name in enumerate(names)}
    if {len(orders.side), len(orders.price), len(orders.volume)} != {count}:
        raise NotUnderstoodError("malformed: asset, side, price and volume must be equally long")
    for name in (*orders.asset, *orders.stored):
        if name not in places:
            cause = f"you have none called {name[:64]!r}; {suggest(name[:64], names)}"
            raise NotUnderstoodError(f"malformed: asset: {cause}")
    if not {*map(len, orders.price), *map(len, orders.volume)} <= {1, periods}:
        cause = f"each price and volume is a list of 1 or {periods} numbers"
        raise NotUnderstoodError(f"malformed: {cause}")
    if not all(0 <= number < count for number in orders.blocks):
        raise NotUnderstoodError(f"malformed: blocks: there are {count} orders, counted from 0")
    blocks = np.zeros(count, bool)
    blocks[orders.blocks] = True
    return OrderSheet(
        [places[name] for name in orders.asset],
        np.array([side == "sell" for side in orders.side], bool),
        blocks,
        as_ticks(full_rows(orders.price, periods)),
        as_ticks(full_rows(orders.volume, periods)),
        [places[name] for name in orders.stored],
    )
