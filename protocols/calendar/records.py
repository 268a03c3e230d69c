"""Reading a calendar's ledger: its sessions, each market's part of it, and all that is paid."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.markets.calendar import settlement
from gridparley.markets.calendar.contracts import FlatContract, spread
from gridparley.markets.numbers import ZERO
from gridparley.markets.payments import Payment
from gridparley.markets.terms import in_period
from gridparley.markets.trades import PublicPrice, average_price, labels_of
from gridparley.protocols.calendar.programme import Programme, Venue, programme_of
from gridparley.protocols.calendar.terms import CalendarRules
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE

METERS = "meters"  # the topic of the note on each delivery


class SessionRecord(NamedTuple):
    """A session in a ledger. `ledger.part([number])` has its trades, prices and notes."""

    number: int
    market: str
    periods: range
    held: bool  # False if one side had nothing left to trade


class Imbalance(NamedTuple):
    """What a meter showed above its agent's position in a period, and the message that said so."""

    period: int
    agent: str
    surplus: Decimal
    message: tuple[str, str, int]


def sessions(ledger: Ledger) -> list[SessionRecord]:
    """Those that have opened so far, in order."""
    return [
        SessionRecord(n, s["market"], range(s["period"], s["period"] + s["periods"]), s["held"])
        for n, s in enumerate(ledger.sessions, 1)
    ]


def runs_of(venue: Venue, ledger: Ledger) -> list[list[SessionRecord]]:
    """A market's sessions, grouped as its exchange held them: each alone, or all together."""
    own = [session for session in sessions(ledger) if session.market == venue.name and session.held]
    return [[session] for session in own] if venue.flat else [own] * bool(own)


def parts_of(venue: Venue, ledger: Ledger) -> Iterator[Ledger]:
    """For each such group, the ledger that the market would have left by itself."""
    return (ledger.part(session.number for session in run) for run in runs_of(venue, ledger))


def zonal_prices(prices: Iterable[PublicPrice], periods: range) -> dict[str, list[Decimal]]:
    """A session's last public price for each zone and period."""
    by_zone: dict[str, list[Decimal]] = defaultdict(lambda: [ZERO] * len(periods))
    for price in prices:
        by_zone[str(labels_of(price).get("zone", ""))][periods.index(price.period)] = price.price
    return dict(by_zone)


def imbalances(note: dict[str, Any]) -> Iterator[Imbalance]:
    """Each surplus and shortfall of one delivery."""
    for agent, reading in note["agents"].items():
        for period, surplus in enumerate(reading["surplus"], note["period"]):
            if surplus:
                yield Imbalance(period, agent, Decimal(surplus), tuple(reading["message"]))


def payments(setup: Setup[CalendarRules], ledger: Ledger) -> Iterator[Payment]:
    """All that anybody pays in a calendar. Periods not yet delivered have only their trades."""
    programme = programme_of(setup)
    for venue in programme.venues.values():
        for name in venue.setup.seats:  # a line in the statement, even if it traded nothing
            yield Payment(venue.name, 1, name, name, ZERO, ZERO, False)
    settler = _Settler(programme)
    for session in sessions(ledger):
        part = ledger.part([session.number])
        yield from settler.traded(programme.venues[session.market], session.periods, part)
        for note in part.each_note(METERS):
            yield from settler.delivered(note)


@dataclasses.dataclass
class _Latest:
    """What is still needed of a market's latest session."""

    venue: Venue
    periods: range = range(0)
    contracts: list[FlatContract] = dataclasses.field(default_factory=list)
    zonal: dict[str, list[Decimal]] = dataclasses.field(default_factory=dict)
    average: Decimal = ZERO  # of a flat market's last session that traded

    def price(self, party: str, period: int) -> Decimal:
        own = self.zonal.get(self.venue.zone(party))
        return own[period - self.periods.start] if own else self.average


class _Settler:
    def __init__(self, programme: Programme) -> None:
        self._imbalance = programme.setup.rules.imbalance
        self._latest = {name: _Latest(venue) for name, venue in programme.venues.items()}
        self._last_auction: _Latest | None = None

    def traded(self, venue: Venue, periods: range, part: Ledger) -> Iterator[Payment]:
        latest, own = self._latest[venue.name], venue.design.payments
        latest.periods = periods
        if not venue.flat:
            latest.zonal, self._last_auction = zonal_prices(part.prices, periods), latest
            paid = own(venue.setup, part) if own else (Payment.of(t, "") for t in part.trades)
            yield from (payment._replace(market=venue.name) for payment in paid)
            return
        latest.contracts = contracts = spread(part.trades, periods)
        if (average := average_price(part.trades)) is not None:
            latest.average = average
        if own:  # the design says what is paid, and the contracts what is delivered
            for payment in own(venue.setup, part):
                yield payment._replace(market=venue.name, volume=ZERO, physical=False)
            contracts = [c._replace(trade=c.trade._replace(price=ZERO)) for c in contracts]
        yield from settlement.at_contract_price(venue.name, contracts, venue.physical)

    def delivered(self, note: dict[str, Any]) -> Iterator[Payment]:
        periods = range(note["period"], note["period"] + note["periods"])
        for name, latest in self._latest.items():
            if not (latest.contracts and latest.venue.reference):
                continue
            reference, contracts = self._latest[latest.venue.reference], latest.contracts
            if not latest.venue.physical:
                yield from settlement.differences(name, contracts, periods, reference.price)
            elif len(reference.zonal) > 1:
                price = reference.price
                yield from settlement.congestion(name, contracts, periods, price, EXCHANGE)
        penalty = self._imbalance.penalty
        for period, agent, surplus, _ in imbalances(note):
            rate = self._imbalance_price(agent, period)
            yield settlement.imbalance(agent, period, surplus, rate, penalty, EXCHANGE)

    def _imbalance_price(self, agent: str, period: int) -> Decimal:
        rules = self._imbalance
        if rules.price:
            return in_period(rules.price, period)
        source = self._latest[rules.market] if rules.market else self._last_auction
        return source.price(agent, period) if source else ZERO
