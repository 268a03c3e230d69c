"""Which of a trace's messages belong to a market, and which concern a period."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from gridparley.markets.calendar.positions import IMBALANCE
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.setup import Setup


def market_names(setup: Setup[Any]) -> list[str]:
    """A calendar's markets in order, and its imbalance. A single market's name is its kind."""
    markets = getattr(setup.rules, "markets", None)
    return [*(market.name for market in markets), IMBALANCE] if markets else [setup.rules.kind]


def of_market(setup: Setup[Any], name: str) -> tuple[str, list[Any]]:
    """A condition for its messages. In a calendar, their conversations end in `@NAME:SESSION`."""
    if len(market_names(setup)) == 1:
        return "true", []
    return "conversation_id GLOB ?", [f"*@{name}:[0-9]*"]


def about_periods(setup: Setup[Any], first: int, last: int) -> list[tuple[str, list[Any]]]:
    """Conditions, of which a message about any of these periods meets one.

    The messages of a session carry its first period, though it may trade many.
    """
    conditions = [("period BETWEEN ? AND ?", [first, last])]
    for name, starts in _starts(setup).items() if first <= setup.rules.timeline.periods else ():
        for start in starts[: bisect_right(starts, first)][-1:]:
            where, parameters = of_market(setup, name)
            conditions.append((f"period = ? AND {where}", [start, *parameters]))
    return conditions


def _starts(setup: Setup[Any]) -> dict[str, Sequence[int]]:
    """The first period of each session, by market. Meters are read before each later start."""
    if len(market_names(setup)) == 1:
        by_period = find_design(setup.rules.kind).by_period
        spans = by_period.deliveries(setup) if by_period else ()
        return {setup.rules.kind: [span.start for span in spans]}
    from gridparley.protocols.calendar.programme import programme_of

    venues = programme_of(setup).venues
    starts = {name: [span.start for span in venue.spans] for name, venue in venues.items()}
    return {**starts, IMBALANCE: sorted({start for own in starts.values() for start in own})}


def market_setup(setup: Setup[Any], name: str) -> Setup[Any] | None:
    """The setup that a market's own machines got. A calendar's imbalance has none."""
    if len(market_names(setup)) == 1:
        return setup
    from gridparley.protocols.calendar.programme import programme_of

    venue = programme_of(setup).venues.get(name)
    return venue.setup if venue else None


def last_periods(setup: Setup[Any]) -> dict[tuple[str, int], int]:
    """By a session's market and first period, its last. Only for those that may have several."""
    end = setup.rules.timeline.periods + 1
    return {
        (market, first): following - 1
        for market, starts in _starts(setup).items()
        for first, following in pairwise([*starts, end])
    }
