"""What every market yields: trades and public prices."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

from gridparley.markets.numbers import ZERO, fix, total

DEMAND = "demand"  # the buyer in a trade with load that no agent stands for

_compact = json.JSONEncoder(separators=(",", ":")).encode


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


Labels = Mapping[str, str | int]  # further columns of a trade or a price, such as its zone
Row = TypeVar("Row", Trade, PublicPrice)


class _Labelled:
    """Still a tuple of the same fields, so code that knows no labels reads it as ever."""

    labels: Labels

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), **self.labels}  # type: ignore[misc]

    def _replace(self, **changes: Any) -> Any:
        changed = super()._replace(**changes)  # type: ignore[misc]
        changed.labels = self.labels
        return changed


class _LabelledTrade(_Labelled, Trade):
    pass


class _LabelledPrice(_Labelled, PublicPrice):
    pass


def labelled(row: Row, labels: Labels) -> Row:
    """The trade or price with further columns, after any that it has."""
    if not labels:
        return row
    made: Any = tuple.__new__(_LabelledTrade if isinstance(row, Trade) else _LabelledPrice, row)
    made.labels = {**row.labels, **labels} if isinstance(row, _Labelled) else labels
    return made  # type: ignore[no-any-return]


def labels_of(row: Trade | PublicPrice) -> Labels:
    """A trade's or a price's further columns. Most have none."""
    return row.labels if isinstance(row, _Labelled) else {}


def traded_volume(trades: Iterable[Trade]) -> Decimal:
    """The trades' volumes, summed."""
    return total(trade.volume for trade in trades)


def average_price(trades: Sequence[Trade]) -> Decimal | None:
    """The volume-weighted mean. Without a trade there is no price, which is not a price of 0."""
    if not trades:
        return None
    return fix(sum((t.volume * t.price for t in trades), ZERO) / traded_volume(trades))


def digest(trades: Iterable[Trade]) -> str:
    """SHA-256 of the trades in order, one JSON array per line, with numbers as plain text.

    A trade's labels, if it has any, are one object at the end of its array.
    """
    sha = hashlib.sha256()
    for t in trades:
        row = [t.period, t.round, t.buyer, t.seller, str(fix(t.volume)), str(fix(t.price))]
        sha.update(_compact([*row, labels] if (labels := labels_of(t)) else row).encode() + b"\n")
    return sha.hexdigest()
