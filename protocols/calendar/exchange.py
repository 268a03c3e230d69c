"""The exchange of a calendar: it holds the sessions, keeps all positions, and reads the meters."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from gridparley.markets.calendar.contracts import Sold, left_to_trade, sold_by_period, sold_flat
from gridparley.markets.calendar.positions import (
    IMBALANCE,
    Position,
    Session,
    compact,
    spelled_out,
    tag,
)
from gridparley.markets.numbers import fix
from gridparley.markets.terms import Declared
from gridparley.markets.trades import PublicPrice, Trade, average_price, labelled, labels_of
from gridparley.protocols.calendar.content import (
    Enter,
    MeterReading,
    OpenSession,
    Positions,
    ReadMeter,
    SessionOutcome,
)
from gridparley.protocols.calendar.hosting import GuestOutlet, Guests
from gridparley.protocols.calendar.programme import TimeSlot, Venue, programme_of
from gridparley.protocols.calendar.records import METERS, zonal_prices
from gridparley.protocols.calendar.terms import CalendarRules
from gridparley.protocols.core.coordinator import Flow
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.ledger import Deal
from gridparley.protocols.core.machine import PARTICIPANTS, Machine, on
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE, ISO, Message
from gridparley.protocols.fipa.errors import NotUnderstoodError


class Bookkeeper(GuestOutlet):
    """A guest exchange's node, which puts the market's name on each trade and price."""

    def __init__(self, host: Machine, session: Session, flat: bool) -> None:
        super().__init__(host, session, flat)
        self.trades: list[Trade] = []  # of the session under way
        self.prices: list[PublicPrice] = []

    def record(self, kind: str, value: Any) -> None:
        if kind in ("trade", "provisional"):
            value = Deal(self._stamped(value.trade), value.causes)
            if kind == "trade":
                self.trades.append(value.trade)
        elif kind == "price":
            value = self._stamped(value)
            self.prices.append(value)
        self._node.record(kind, value)

    def _stamped(self, row: Any) -> Any:
        session = self.session
        if self.flat:
            row = row._replace(period=session.periods.start)
        periods = len(session.periods) if self.flat else 1
        return labelled(row, {"market": session.market, "periods": periods})


class CalendarExchange(Exchange[CalendarRules]):
    """Hosts each market's own exchange in turn, and tells every agent where it then stands."""

    def __init__(self, setup: Setup[CalendarRules]) -> None:
        super().__init__(setup)
        self._programme = programme_of(setup)
        self._positions: dict[str, Position] = defaultdict(Position)
        self._guests = Guests[Exchange[Any]](self, self._programme, self._positions)
        self._about = ""  # the market that the host's own conversations are about
        self._delivered = range(0)

    def run(self) -> Flow[None]:
        for slot in self._programme.slots():
            self.period, self.round, self._about = slot.periods.start, 0, slot.venue.name
            yield from self._hold(slot)
            if slot.delivered:
                self._about = IMBALANCE
                yield from self._read_meters(slot.delivered)
        self._about = ""

    def new_conversation(self) -> str:
        return super().new_conversation() + (tag(self._about) if self._about else "")

    # A session.

    def _hold(self, slot: TimeSlot) -> Flow[None]:
        number, venue, periods, _ = slot
        opening = OpenSession(
            market=venue.name, number=number, period=periods.start, periods=len(periods)
        )
        seats = venue.setup.seats
        if venue.flat:
            seats = yield from self._entrants(slot, opening)
        held = not venue.flat or venue.has_two_sides(seats.values())
        entry = {"market": venue.name, "period": periods.start, "periods": len(periods)}
        self.node.record("session", entry | {"held": held})
        trades: list[Trade] = []
        prices: list[PublicPrice] = []
        if held:
            self._announce(slot, opening, seats)
            books = yield from self._host(slot, seats)
            trades, prices, books.trades, books.prices = books.trades, books.prices, [], []
        else:
            self._guests.opened(number)
        self._guests.closed(venue.name, number)
        self._tell_outcome(slot, trades, prices)

    def _entrants(self, slot: TimeSlot, opening: OpenSession) -> Flow[dict[str, Declared]]:
        """Who has something left to trade. All have made their machines once they answer."""
        venue = slot.venue
        calls = {name: opening for name, seat in venue.setup.seats.items() if not seat.external}
        answers = yield from self.ask(
            calls, Enter, deadline_s=venue.setup.rules.deadline_s, delayed=False
        )
        seats = {}
        for name, seat in venue.setup.seats.items():
            volume = getattr(seat, "volume", None)
            if name in answers:
                volume = volume and (answers[name].content.volume or volume)
            elif not seat.external:
                continue
            elif volume:
                done = venue.committed(seat, self._positions[name], slot.periods)
                if not (volume := left_to_trade(volume, volume, done)):
                    continue
            seats[name] = seat.model_copy(update={"volume": volume}) if volume else seat
        return seats

    def _announce(
        self, slot: TimeSlot, opening: OpenSession, seats: Mapping[str, Declared]
    ) -> None:
        """Open the session for those who have not been asked to enter it."""
        venue = slot.venue
        for name, seat in seats.items():
            if seat.external or not venue.flat:
                self.notify(name, opening, self.period)
        if venue.setup.grid and venue.flat:
            energy = {
                name: compact([position.energy(period) for period in slot.periods])
                for name, position in self._positions.items()
            }
            standing = Positions(energy={name: own for name, own in energy.items() if any(own)})
            self.notify(ISO, standing, self.period)
        if venue.setup.grid:
            self.notify(ISO, opening, self.period)

    def _host(self, slot: TimeSlot, seats: Mapping[str, Declared]) -> Flow[Bookkeeper]:
        number, venue, periods, _ = slot
        setup = dataclasses.replace(venue.setup, seats=seats) if venue.flat else venue.setup
        guest = self._guests.seat(
            venue, number, periods, lambda _: venue.design.exchange(setup), Bookkeeper
        )
        guest.period = periods.start
        if venue.flat:
            guest._screen = _Capacities(
                {n: self._programme.room(n, self._positions[n], venue, periods) for n in seats}
            ).trim
        over: list[bool] = []

        def session() -> Flow[None]:
            yield from guest._run_and_settle()
            over.append(True)

        self._guests.opened(number)
        guest.stand_in_for(self)
        guest.spawn(session())
        guest.after_step()
        yield from self.idle(lambda: over)
        assert isinstance(guest.node, Bookkeeper)
        return guest.node

    def _tell_outcome(self, slot: TimeSlot, trades: list[Trade], public: list[PublicPrice]) -> None:
        """Move the positions. Every agent is told, for the prices are public."""
        number, venue, periods, _ = slot
        sold = (sold_flat if venue.flat else sold_by_period)(trades, periods)
        by_zone = {} if venue.flat else _by_zone(venue, trades, periods)
        if not venue.flat:
            sold.pop(EXCHANGE, None)  # it is only the other side of each trade
        for name in dict.fromkeys([*self._positions, *sold]):
            commitment = venue.commitment(periods, sold.get(name, ()))
            self._positions[name].take(venue.name, commitment._replace(by_zone=by_zone.get(name)))
        prices: dict[str, tuple[Decimal, ...]] = {}
        if not venue.flat:
            prices = {zone: compact(own) for zone, own in zonal_prices(public, periods).items()}
        elif (average := average_price(trades)) is not None:
            prices = {"": (average,)}
        for name in self.setup.seats:
            outcome = SessionOutcome(
                market=venue.name,
                number=number,
                period=periods.start,
                periods=len(periods),
                sold=sold.get(name, ()),
                prices=prices.get(venue.zone(name), ()),
            )
            self.notify(name, outcome, periods.start)

    # Delivery.

    def _read_meters(self, periods: range) -> Flow[None]:
        """Note each surplus and shortfall. An absent agent's meter is taken to show none."""
        self.period, self.round, self._delivered = periods.start, 0, periods
        call = ReadMeter(period=periods.start, periods=len(periods))
        calls = {name: call for name, seat in self._programme.seats.items() if seat.metered}
        readings = yield from self.ask(calls, MeterReading, delayed=False)
        agents = {}
        for name, message in readings.items():
            position = self._positions[name]
            shown = zip(periods, spelled_out(message.content.energy, periods), strict=True)
            surplus = [fix(energy - position.energy(period)) for period, energy in shown]
            if any(surplus):
                agents[name] = {"surplus": surplus, "message": message.key}
        self.note(METERS, {"period": periods.start, "periods": len(periods), "agents": agents})

    # Messages and timers.

    @on("inform", Enter, PARTICIPANTS)
    def _entered(self, message: Message[Enter]) -> None:
        self.answer(message)

    @on("inform", MeterReading, PARTICIPANTS)
    def _read(self, message: Message[MeterReading]) -> None:
        due = self.awaited(message.sender) == message.conversation_id
        if due and len(message.content.energy) not in (1, len(self._delivered)):
            raise NotUnderstoodError("malformed: give one value for each period, or one for all")
        self.answer(message)

    def outlived(self, message: Message[Any]) -> bool:
        gone = self._guests.outlived(message)
        if gone:
            self.attendance.heard_from(message.sender)
        return gone

    def handle(self, message: Message[Any]) -> None:
        if not self._guests.pass_on(message):
            super().handle(message)

    def on_timer(self, name: str) -> None:
        if guest := self._guests.current:
            guest.on_timer(name)
            guest.after_step()
        else:
            super().on_timer(name)

    def after_step(self) -> None:
        if guest := self._guests.current:
            self.period, self.round = guest.period, guest.round
        super().after_step()


def _by_zone(venue: Venue, trades: list[Trade], periods: range) -> dict[str, Sold]:
    """For each agent that has traded away from its own zone, what it sold in each."""
    zonal, away = defaultdict(list), set()
    for trade in trades:
        zonal[zone := str(labels_of(trade).get("zone", ""))].append(trade)
        away |= {n for n in (trade.buyer, trade.seller) if venue.zones.get(n, zone) != zone}
    by_zone: dict[str, Sold] = defaultdict(dict)
    for zone, own in zonal.items() if away else ():
        for name, sold in sold_by_period(own, periods).items():
            if name in away:
                by_zone[name][zone] = sold
    return by_zone


class _Capacities:
    """Cuts each contract to what its seller has left, whatever its strategy offered."""

    def __init__(self, room: dict[str, Decimal | None]) -> None:
        self._room = room

    def trim(self, deal: Deal) -> Deal | None:
        trade = deal.trade
        room = self._room.get(trade.seller)
        if room is None:
            return deal
        volume = fix(min(room, Decimal(trade.volume)))
        self._room[trade.seller] = room - volume
        return Deal(trade._replace(volume=volume), deal.causes) if volume else None
