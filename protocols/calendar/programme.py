"""What follows from a calendar's public side: each market's own setup, and the sessions' order."""

import dataclasses
import functools
import heapq
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, cast

from gridparley.markets.calendar.contracts import room
from gridparley.markets.calendar.positions import Commitment, Position
from gridparley.markets.numbers import ZERO, total
from gridparley.markets.terms import Declared, in_period
from gridparley.protocols.calendar.terms import CalendarMarket, CalendarRules, CalendarSeat
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.setup import Setup


class Venue:
    """One market of a calendar, with the `setup` that its own machines get.

    A `flat` one trades a single volume for a whole span. Any other trades by period.
    """

    def __init__(self, market: CalendarMarket, whole: Setup[Any]) -> None:
        self.name, self.reference = market.name, market.reference
        self.design = design = find_design(market.rules.kind)
        self.flat, self.physical = design.by_period is None, market.settlement == "physical"
        everyone = cast(Mapping[str, CalendarSeat], whole.seats)
        seats = {
            name: design.declared.model_validate(seat.markets[self.name])
            for name, seat in everyone.items()
            if self.name in seat.markets
        }
        grid = whole.grid if self.physical else None
        self.setup: Setup[Any] = dataclasses.replace(
            whole, rules=market.rules, seats=seats, grid=grid
        )
        self.zones: dict[str, str] = {}
        self.buses = {name: seat.bus for name, seat in everyone.items()}
        if design.by_period is None:
            self.spans = whole.rules.timeline.spans(market.delivery or "all")
            return
        self.spans = list(design.by_period.deliveries(self.setup))
        zone = functools.partial(design.by_period.zone, market.rules)
        self.zones = {name: zone(seat) for name, seat in seats.items()}
        known = set(self.zones.values())
        for name, seat in everyone.items():
            if name not in seats:
                self.zones[name] = min(known) if len(known) == 1 and not seat.zone else zone(seat)

    def buys(self, seat: Declared) -> bool | None:
        """Which side an agent is on. None if the design does not tell its roles apart."""
        buying = self.design.buying_roles
        told = any(role in buying for role in self.design.terms)
        return getattr(seat, "buys", seat.role in buying if told else None)

    def has_two_sides(self, seats: Collection[Declared]) -> bool:
        """Whether these agents could trade at all. If not, the session is not held."""
        sides = {self.buys(seat) for seat in seats}
        if sides != {None}:
            return len(sides) > 1
        began = {seat.role for seat in self.setup.seats.values()}
        return len(seats) > 1 and len({seat.role for seat in seats}) >= min(len(began), 2)

    def committed(self, seat: Declared, position: Position, periods: range) -> Decimal:
        """What an agent has traded on its own side already, for all these periods together."""
        signs = {True: [-1], False: [1], None: [-1, 1]}[self.buys(seat)]
        sums = (total(position.committed(p, self.physical, s) for p in periods) for s in signs)
        return max(ZERO, *sums)

    def commitment(self, periods: range, sold: tuple[Decimal, ...]) -> Commitment:
        """What an agent holds after one of this market's sessions."""
        return Commitment(periods, sold, self.physical, self.flat, self.reference)

    def zone(self, party: str) -> str:
        """A party that is no agent stands where the first agent does."""
        return self.zones[party] if party in self.zones else next(iter(self.zones.values()), "")


class TimeSlot(NamedTuple):
    """A session in the calendar, and the periods that are delivered as soon as it is over."""

    number: int
    venue: Venue
    periods: range
    delivered: range


class Programme:
    """A calendar's markets by name, in the scenario's order."""

    def __init__(self, setup: Setup[CalendarRules]) -> None:
        self.setup, self.time = setup, setup.rules.timeline
        self.seats = cast(Mapping[str, CalendarSeat], setup.seats)
        self.venues = {market.name: Venue(market, setup) for market in setup.rules.markets}

    def slots(self) -> Iterator[TimeSlot]:
        """The sessions in order of their first period, and then in the scenario's."""
        queues = [[(venue, span) for span in venue.spans] for venue in self.venues.values()]
        order = list(heapq.merge(*queues, key=lambda session: session[1].start))
        for number, (venue, span) in enumerate(order, 1):
            following = order[number][1].start if number < len(order) else self.time.periods + 1
            yield TimeSlot(number, venue, span, range(span.start, following))

    def auctions(self, name: str) -> list[Venue]:
        """The markets that trade by period, and in which this agent takes part."""
        return [v for v in self.venues.values() if not v.flat and name in v.setup.seats]

    def buys(self, name: str) -> bool:
        """Whether some market knows this agent's role as one that never sells."""
        role = self.seats[name].role
        return any(role in venue.design.buying_roles for venue in self.venues.values())

    def capacity(self, name: str, period: int) -> Decimal | None:
        """The most energy that an agent can sell for a period, as far as that is public."""
        for venue in self.auctions(name):
            assert venue.design.by_period
            return venue.design.by_period.capacity(venue.setup, venue.setup.seats[name], period)
        stated = self.seats[name].capacity
        return self.time.energy(in_period(stated, period), period) if stated else None

    def room(self, name: str, position: Position, venue: Venue, periods: range) -> Decimal | None:
        """The most that an agent may sell in a session of flat contracts. None is no limit."""
        if self.seats[name].role in venue.design.buying_roles:
            return None
        return room(position, periods, venue.physical, functools.partial(self.capacity, name))


_last: Programme | None = None


def programme_of(setup: Setup[CalendarRules]) -> Programme:
    """The agents of one process share a setup, so they share this too. Nobody changes it."""
    global _last
    known = _last
    if known is None or known.setup is not setup:
        known = _last = Programme(setup)
    return known
