"""What every market yields: trades and public prices."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.numbers import ZERO, fix, total

DEMAND = "demand"  # the buyer in a trade with load that no agent stands for


class Trade(NamedTuple):
    """So much energy, sold by one agent to another at a price per unit, in a period and round."""

    period: int
    round: int
    buyer: str
    seller: str
    volume: Decimal
    price: Decimal


class PublicPrice(NamedTuple):
    """A round's reference price, clearing price or lowest bid, and the volume it traded."""

    period: int
    round: int
    price: Decimal
    volume: Decimal


def traded_volume(trades: Iterable[Trade]) -> Decimal:
    """The trades' volumes, summed."""
    return total(trade.volume for trade in trades)


def average_price(trades: Sequence[Trade]) -> Decimal | None:
    """The volume-weighted mean. Without a trade there is no price, which is not a price of 0."""
    if not trades:
        return None
    return fix(sum((t.volume * t.price for t in trades), ZERO) / traded_volume(trades))


def digest(trades: Iterable[Trade]) -> str:
    """SHA-256 of the trades in order, one JSON array per line, with numbers as plain text."""
    sha = hashlib.sha256()
    for t in trades:
        row = [t.period, t.round, t.buyer, t.seller, str(fix(t.volume)), str(fix(t.price))]
        sha.update(json.dumps(row, separators=(",", ":")).encode() + b"\n")
    return sha.hexdigest()
