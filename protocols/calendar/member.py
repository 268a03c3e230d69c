"""An agent of a calendar: it takes part in each session, keeps its position, and has a meter."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from decimal import Decimal
from typing import Any

from gridparley.markets.calendar.contracts import left_to_trade
from gridparley.markets.calendar.positions import Position, Session, compact, spelled_out
from gridparley.markets.numbers import fix
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared
from gridparley.protocols.calendar.content import (
    Enter,
    MeterReading,
    OpenSession,
    ReadMeter,
    SessionOutcome,
)
from gridparley.protocols.calendar.hosting import Guests
from gridparley.protocols.calendar.programme import Venue, programme_of
from gridparley.protocols.calendar.terms import CalendarTerms
from gridparley.protocols.core.machine import on
from gridparley.protocols.core.participant import Entrant, Participant
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE, Message, Reason

NOTHING_LEFT = Reason(reason="nothing left to trade")


class CalendarMember(Participant[CalendarTerms, Strategy[Any, Any]]):
    """Hosts each market's own participant, made from its entry in `entrants`.

    If a strategy raises in one market, the agent withdraws from all. Its contracts stand.
    """

    def __init__(self, setup: Setup[Any], entrant: Entrant) -> None:
        super().__init__(setup, entrant)
        self.entrants: Mapping[str, Entrant] = {}
        self._programme = programme_of(setup)
        self._position = Position()
        self._last_auction: Venue | None = None
        self._guests = Guests[Participant[Any, Any]](
            self, self._programme, {self.name: self._position}
        )

    @on("request", OpenSession, EXCHANGE)
    @on("inform", OpenSession, EXCHANGE)
    def _opening(self, message: Message[OpenSession]) -> None:
        opening = message.content
        venue = self._programme.venues[opening.market]
        entrant = self.entrants[venue.name]
        self._last_auction = self._last_auction if venue.flat else venue
        terms = self._left(entrant.terms, venue, opening.span) if venue.flat else entrant.terms

        def make(session: Session) -> Participant[Any, Any]:
            assert terms
            parameters = {"session": session, **deepcopy(entrant.parameters)}
            own = entrant._replace(terms=terms, parameters=parameters)
            guest = venue.design.participants[terms.role](venue.setup, own)
            guest._overruled = self._overruled  # one warning for all sessions
            guest.person = self.person
            return guest

        if terms:
            guest = self._guests.seat(venue, opening.number, opening.span, make)
            guest.after_step()
            if guest.failed:
                return
        if message.performative == "request" and terms:
            public = "volume" in venue.design.declared.model_fields
            volume = getattr(terms, "volume", None) if public else None
            self.reply(message, "inform", Enter(volume=volume))
        elif message.performative == "request":
            self.reply(message, "refuse", NOTHING_LEFT)
        self._guests.opened(opening.number)

    def _left(self, terms: Declared, venue: Venue, periods: range) -> Declared | None:
        """Its terms, with the volume that earlier sessions have left. None if that is nothing."""
        volume = getattr(terms, "volume", None)
        if not isinstance(volume, Decimal):
            return terms
        done = venue.committed(terms, self._position, periods)
        volume = left_to_trade(volume, self.terms.volume, done)
        room = self._programme.room(self.name, self._position, venue, periods)
        volume = volume if room is None or venue.buys(terms) else min(volume, room)
        return terms.model_copy(update={"volume": volume}) if volume else None

    @on("inform", SessionOutcome, EXCHANGE)
    def _outcome(self, message: Message[SessionOutcome]) -> None:
        outcome = message.content
        venue = self._programme.venues[outcome.market]
        periods = range(outcome.period, outcome.period + outcome.periods)
        self._position.take(venue.name, venue.commitment(periods, outcome.sold))
        prices = spelled_out(outcome.prices, periods)
        self._guests.prices[venue.name] = dict(zip(periods, prices, strict=False))
        self._guests.closed(venue.name, outcome.number)
        self._guests.opened(outcome.number)  # it may have been absent from the opening

    @on("request", ReadMeter, EXCHANGE)
    def _read_meter(self, message: Message[ReadMeter]) -> None:
        call = message.content
        shown = self._meter(range(call.period, call.period + call.periods))
        self.reply(message, "inform", MeterReading(energy=compact([fix(e) for e in shown])))

    def _meter(self, periods: range) -> Sequence[Decimal]:
        """Its `actual`, or else its position, as far as the last auction's keys allow that."""
        programme, actual = self._programme, self.terms.actual
        due = [self._position.energy(period) for period in periods]
        if actual is not None:
            sign = -1 if programme.buys(self.name) else 1
            return [sign * programme.time.energy(actual.at(p), p) for p in periods]
        if (venue := self._last_auction) and (by_period := venue.design.by_period):
            return by_period.deliver(self._guests.lasting[venue.name], periods, due)
        return due

    def outlived(self, message: Message[Any]) -> bool:
        return self._guests.outlived(message)

    def handle(self, message: Message[Any]) -> None:
        if self.failed or not self._guests.pass_on(message):
            super().handle(message)

    def on_timer(self, name: str) -> None:
        if guest := self._guests.current:
            guest.on_timer(name)
            guest.after_step()

    def after_step(self) -> None:
        if (guest := self._guests.current) and guest.failed:
            self.failed = True
