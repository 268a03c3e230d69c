"""Orders, and how those at one price share a fill."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from gridparley.markets.numbers import RESOLUTION, fix, pro_rata

Side = Literal["buy", "sell"]


class Order(NamedTuple):
    """Its numbers are spelled as `numbers.fix` spells them, and its volume is above zero."""

    id: str
    side: Side
    price: Decimal
    volume: Decimal


class Withdrawal(NamedTuple):
    """Takes what is left of an order out of the book."""

    id: str


def share(volume: Decimal, tied: Sequence[Order], tick: Decimal = RESOLUTION) -> list[Order]:
    """Cut tied orders pro rata, so that they add up to `volume`. Those that get nothing drop out.

    Odd ticks go by id, so no order gains from being listed first.
    """
    if len(tied) == 1:
        whole = fix(int(volume / tick) * tick)
        return [Order(*tied[0][:3], whole)] if whole else []
    by_id = sorted(tied)
    parts = pro_rata(volume, [order.volume for order in by_id], tick)
    shares = {order.id: part for order, part in zip(by_id, parts, strict=True)}
    return [Order(o.id, o.side, o.price, shares[o.id]) for o in tied if shares[o.id]]
