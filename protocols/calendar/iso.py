"""The ISO of a calendar, which checks each session's trades on top of all earlier positions."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from gridparley.markets.calendar.contracts import Sold, sold_flat
from gridparley.markets.calendar.positions import spelled_out
from gridparley.markets.grid.check import SecurityCheck, Transfer
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import DEMAND
from gridparley.protocols.calendar.content import OpenSession, Positions
from gridparley.protocols.calendar.hosting import Guests
from gridparley.protocols.calendar.programme import programme_of
from gridparley.protocols.calendar.terms import CalendarRules
from gridparley.protocols.core.iso import Iso
from gridparley.protocols.core.machine import Machine, on
from gridparley.protocols.core.security import CheckSchedule, Verdict
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE, ISO, Fault, Message

PASSES = 8  # over a span's periods, for a cut that suits one may overload a line in another


class CalendarIso(Machine):
    """Hosts an ISO for each session. That of a market which trades by period is its own."""

    def __init__(self, setup: Setup[CalendarRules]) -> None:
        super().__init__(ISO, setup)
        self._programme = programme_of(setup)
        self._guests = Guests[Machine](self, self._programme, {})
        self._standing: Sold = {}

    @on("failure", Fault)
    def _fault(self, message: Message[Fault]) -> None:
        """Every official is told, but only one that calls on participants need act."""

    @on("inform", Positions, EXCHANGE)
    def _told(self, message: Message[Positions]) -> None:
        self._standing = message.content.energy

    @on("inform", OpenSession, EXCHANGE)
    def _opening(self, message: Message[OpenSession]) -> None:
        opening = message.content
        venue = self._programme.venues[opening.market]

        def make(_: object) -> Machine:
            if venue.flat:
                return FlatIso(venue.setup, self.setup, self._standing, opening.span)
            return venue.design.official(ISO, venue.setup)

        self._guests.seat(venue, opening.number, opening.span, make)
        self._guests.opened(opening.number)

    def handle(self, message: Message[Any]) -> None:
        if not self._guests.pass_on(message):
            super().handle(message)

    def on_timer(self, name: str) -> None:
        if guest := self._guests.current:
            guest.on_timer(name)
            guest.after_step()


class FlatIso(Iso):
    """Cuts flat contracts until each period of their span is secure, with its own positions."""

    def __init__(self, setup: Setup[Any], whole: Setup[Any], standing: Sold, span: range) -> None:
        super().__init__(setup)
        self._span = span
        self._buses = {name: seat.bus for name, seat in whole.seats.items()}
        self._positions: dict[str, list[Decimal]] = defaultdict(lambda: [ZERO] * len(span))
        self._move(standing)
        self._move(sold_flat(setup.rules.outstanding(), span))

    def _move(self, sold: Sold) -> None:
        for name, own in sold.items():
            pairs = zip(self._positions[name], spelled_out(own, self._span), strict=True)
            self._positions[name] = [before + more for before, more in pairs]

    @on("request", CheckSchedule, EXCHANGE)
    def _asked(self, message: Message[CheckSchedule]) -> None:
        request = message.content
        transfers = [Transfer(t.seller, t.buyer, t.volume) for t in request.trades]
        verdict = self._judge(transfers, request)
        volumes = verdict.volumes or [transfer.volume for transfer in transfers]
        kept = (t._replace(volume=v) for t, v in zip(request.trades, volumes, strict=True))
        self._move(sold_flat(kept, self._span))
        self.reply(message, "inform", verdict)

    def _judge(self, asked: list[Transfer], request: CheckSchedule) -> Verdict:
        checks, transfers = self._checks(asked), list(asked)
        first: tuple[SecurityCheck, Verdict] | None = None  # the first period that needed a cut
        for _ in range(PASSES):
            secure = True
            for check in checks:
                places = [place for place, transfer in enumerate(transfers) if transfer.volume]
                verdict = self._verdict(check, [transfers[place] for place in places], request)
                if verdict.outcome == "refused" and not first and not self._positions:
                    return verdict  # the network breaks a limit by itself
                if verdict.outcome != "approved":
                    first, secure = first or (check, verdict), False
                    for place, volume in zip(places, verdict.volumes, strict=True):
                        transfers[place] = transfers[place]._replace(volume=volume)
            if secure:
                break
        else:  # the earlier positions have passed, so it is safe to add nothing
            transfers = [transfer._replace(volume=ZERO) for transfer in asked]
        if first is None:
            return verdict
        cut = {old.seller for old, new in zip(asked, transfers, strict=True) if old != new}
        sellers = sorted(cut) if request.cutting == "caps" else []
        return Verdict(
            outcome="relieved",
            before=first[1].before,
            after=first[0].examine(transfers),
            relief=request.cutting,
            volumes=tuple(transfer.volume for transfer in transfers),
            caps={s: total(t.volume for t in transfers if t.seller == s) for s in sellers},
        )

    def _checks(self, transfers: Sequence[Transfer]) -> list[SecurityCheck]:
        """One for each different period, scaled up as if the whole span were like it."""
        grid, count = self._grid, len(self._span)
        parties = [DEMAND, *self._positions, *(name for t in transfers for name in t[:2])]
        buses = dict.fromkeys(parties) | self._buses
        time, checks = self.setup.time, []
        hours = [time.energy(Decimal(1), p) if time else grid.hours for p in self._span]
        for length, *energies in dict.fromkeys(zip(hours, *self._positions.values(), strict=True)):
            sold = dict(zip(self._positions, energies, strict=True))
            caps = {n: fix(max(c - sold.get(n, ZERO), ZERO) * count) for n, c in grid.caps.items()}
            scaled = grid.model_copy(update={"hours": length * count, "caps": caps})
            standing = [Transfer(name, DEMAND, energy * count) for name, energy in sold.items()]
            checks.append(SecurityCheck(scaled, buses, standing))
        return checks
