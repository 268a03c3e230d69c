"""Remainders that only the rounding of volumes has made.

Three offers of 33.3333333333 are read as 33.333333 each. A bid for 100 would then buy its last
millionth from the next plant, and that plant would set the price. So the reader keeps how far it
moved each volume. Where those moves account for what is left of an order, the millionths go back
to the volumes that were moved furthest, and nothing is left. All other volumes stay as read.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from heapq import heappop, heappush
from typing import NamedTuple, TypeVar

from gridparley.markets.clearing.orders import Order, Withdrawal
from gridparley.markets.numbers import RESOLUTION, fix
from gridparley.markets.ticks import TICKS

K = TypeVar("K", bound=Hashable)

_PLACES = 6
_LARGEST_DENOMINATOR = 60
# Simple fractions, by their six places: 0.333333 stands for a third, but 0.000001 is exact.
_FRACTIONS = {
    round(Fraction(top * TICKS, bottom)): Fraction(top * TICKS, bottom)
    for bottom in range(3, _LARGEST_DENOMINATOR + 1)
    for top in range(1, bottom)
    if top * TICKS % bottom
}


class Rounding(NamedTuple):
    """How a volume was read, in millionths.

    Attributes:
        error: The volume as read, less the volume as written.
        doubt: How far the written one may be from what was meant: a unit of its last place.
    """

    error: float
    doubt: float


def rounding_of(written: Decimal, read: Decimal) -> Rounding | None:
    """None if the volume is exact. Six places of a fraction such as 1/3 count as rounded too."""
    if written != read:
        doubt = 10.0 ** (int(written.as_tuple().exponent) + _PLACES)
        return Rounding(float(read - written) * TICKS, doubt)
    ticks = int(read * TICKS) % TICKS
    meant = _FRACTIONS.get(ticks)
    return None if meant is None else Rounding(float(ticks - meant), 0)


def accounted_for(surplus: Decimal, error: float, doubt: float) -> bool:
    """Whether supply and demand that differ by `surplus` were equal, to the digits written."""
    return abs(float(surplus) * TICKS - error) < doubt + 0.5


def corrections(
    surplus: Decimal, parts: Sequence[tuple[K, int, Rounding]]
) -> Iterator[tuple[K, Decimal]]:
    """What to add to each part, so that the surplus goes. Sign 1 is supply, and -1 demand."""
    way = 1 if surplus > 0 else -1
    each, odd = divmod(int(abs(surplus) * TICKS), len(parts))
    furthest = sorted(parts, key=lambda part: -way * part[1] * part[2].error)
    for place, (key, sign, _) in enumerate(furthest):
        if ticks := each + (place < odd):
            yield key, -way * sign * ticks * RESOLUTION


def corrected(volume: Decimal, change: Decimal) -> Decimal:
    """An order keeps a volume above zero."""
    return fix(max(volume + change, RESOLUTION))


@dataclass(slots=True)
class _Rest:
    """What is left of an order, and the rounded orders, by row, from which that follows."""

    volume: Decimal
    error: float = 0  # of supply less demand
    doubt: float = 0
    rows: list[int] = field(default_factory=list)

    def absorb(self, other: "_Rest") -> None:
        self.volume -= other.volume
        self.error += other.error
        self.doubt += other.doubt
        if len(other.rows) > len(self.rows):
            self.rows, other.rows = other.rows, self.rows
        self.rows += other.rows


def even_out(
    rows: Sequence[Order | Withdrawal], rounded: Mapping[str, Rounding]
) -> list[Order | Withdrawal]:
    """The rows, such that matching them as they come leaves no remainder of rounding.

    `rounded` is by the orders' ids. For a sealed auction, give the rows `in_merit_order`.
    """
    evened = list(rows)
    heaps: dict[int, list[tuple[Decimal, int, str, _Rest]]] = {1: [], -1: []}
    withdrawn: set[str] = set()
    for index, row in enumerate(rows):
        if isinstance(row, Withdrawal):
            withdrawn.add(row.id)
            continue
        sign, rest = _sign(row), _Rest(row.volume)
        if own := rounded.get(row.id):
            rest.error, rest.doubt, rest.rows = sign * own.error, own.doubt, [index]
        rank, others = sign * row.price, heaps[-sign]
        while rest.volume and others and others[0][0] <= -rank:
            _, _, name, other = others[0]
            if name not in withdrawn:
                larger, smaller = (rest, other) if rest.volume > other.volume else (other, rest)
                larger.absorb(smaller)
                smaller.volume = Decimal(0)
                surplus = larger.volume * (sign if larger is rest else -sign)
                if surplus and accounted_for(surplus, larger.error, larger.doubt):
                    _correct(evened, larger.rows, surplus, rounded)
                    larger.volume = Decimal(0)
            if name in withdrawn or not other.volume:
                heappop(others)
        if rest.volume:
            heappush(heaps[sign], (rank, index, row.id, rest))
    return evened


def in_merit_order(orders: Sequence[Order]) -> list[Order]:
    """Offers and then bids, each best first, so that they meet as a sealed auction pairs them."""
    return sorted(orders, key=lambda order: (order.side == "buy", _sign(order) * order.price))


def _sign(order: Order) -> int:
    return 1 if order.side == "sell" else -1


def _correct(
    rows: list[Order | Withdrawal],
    indices: list[int],
    surplus: Decimal,
    rounded: Mapping[str, Rounding],
) -> None:
    orders = sorted((row, i) for i in indices if isinstance(row := rows[i], Order))
    parts = [((order, i), _sign(order), rounded[order.id]) for order, i in orders]
    for (order, index), change in corrections(surplus, parts):
        rows[index] = order._replace(volume=corrected(order.volume, change))
