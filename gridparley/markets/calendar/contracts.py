"""Flat contracts: one volume spread evenly over a span, and how much an agent has left for them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

from gridparley.markets.calendar.positions import Position, compact
from gridparley.markets.numbers import ZERO, fix
from gridparley.markets.ticks import from_ticks, to_ticks
from gridparley.markets.trades import Trade

Sold = dict[str, tuple[Decimal, ...]]  # by party and period: sold less bought, made `compact`


class FlatContract(NamedTuple):
    """A trade with the same `share` in each period, and a millionth more in `spare` of them."""

    trade: Trade
    periods: range
    share: int  # millionths
    spare: int
    spare_from: int  # the first to get one more, from 0. Past the end it goes on at the start

    def volume(self, period: int) -> Decimal:
        """The energy due in one of its periods."""
        place = (period - self.periods.start - self.spare_from) % len(self.periods)
        return from_ticks(self.share + (place < self.spare))


def spread(trades: Iterable[Trade], periods: range) -> list[FlatContract]:
    """A session's trades as contracts whose periods add up to their volumes exactly.

    Each seller's spare millionths go round the periods in turn, so that rounding never takes one
    of them past its capacity.
    """
    contracts, turn = [], defaultdict[str, int](int)
    for trade in trades:
        share, spare = divmod(to_ticks(trade.volume), len(periods))
        contracts.append(FlatContract(trade, periods, share, spare, turn[trade.seller]))
        turn[trade.seller] = (turn[trade.seller] + spare) % len(periods)
    return contracts


def sold_flat(trades: Iterable[Trade], periods: range) -> Sold:
    """How a session's flat contracts move each party."""
    count = len(periods)
    steps: dict[str, dict[int, int]] = defaultdict(lambda: defaultdict(int))  # from a period on
    for trade, _, share, spare, first in spread(trades, periods):
        laps, stop = divmod(first + spare, count)
        for name, sign in ((trade.seller, 1), (trade.buyer, -1)):
            steps[name][0] += sign * (share + laps)
            steps[name][first] += sign
            steps[name][stop] -= sign
    sold = {}
    for name, own in steps.items():
        level = not any(step for place, step in own.items() if place)
        ticks = accumulate(own.get(place, 0) for place in range(1 if level else count))
        sold[name] = tuple(map(from_ticks, ticks))
    return sold


def sold_by_period(trades: Iterable[Trade], periods: range) -> Sold:
    """How trades that each name their own period move each party."""
    sold: dict[str, list[Decimal]] = defaultdict(lambda: [ZERO] * len(periods))
    for trade in trades:
        place = periods.index(trade.period)
        sold[trade.seller][place] += trade.volume
        sold[trade.buyer][place] -= trade.volume
    return {name: compact([fix(energy) for energy in own]) for name, own in sold.items()}


def room(
    position: Position,
    periods: range,
    physical: bool,
    capacity: Callable[[int], Decimal | None],
) -> Decimal | None:
    """The largest flat contract that an agent can still sell. None if it states no capacity."""
    free = []
    for period in periods:
        if (limit := capacity(period)) is not None:
            free.append(limit - position.committed(period, physical))
    return fix(max(min(free), ZERO) * len(periods)) if free else None


def left_to_trade(volume: Decimal, own: Decimal | None, committed: Decimal) -> Decimal:
    """An agent's `volume` in a market, cut to what remains of its `own` total for the span."""
    if own is None:
        return volume
    return fix(max(ZERO, min(volume, max(own, volume) - committed)))
