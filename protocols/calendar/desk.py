"""A person's account across a calendar. Each session's forms come from its own market's desk."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from gridparley.markets.calendar.positions import spelled_out
from gridparley.markets.numbers import ZERO, total
from gridparley.protocols.calendar.content import OpenSession, SessionOutcome
from gridparley.protocols.calendar.member import CalendarMember
from gridparley.protocols.calendar.programme import programme_of
from gridparley.protocols.core.desk import Desk
from gridparley.protocols.fipa.acl import Message


class CalendarDesk(Desk[CalendarMember]):
    """Adds up the sessions as they end. Imbalances are settled only in the result."""

    profit_label = "Profit before imbalances"

    def prepare(self) -> None:
        self._cash = ZERO
        self._profit: Decimal | None = ZERO
        self._taken: dict[int, Decimal] = defaultdict(Decimal)
        self._prices: dict[tuple[str, int], Decimal] = {}  # by market and period
        self._hedges: list[tuple[str, int, Decimal, Decimal]] = []  # yet to be settled

    def heading(self, message: Message[Any]) -> str | None:
        opening = message.content
        return f"{opening.market} opens" if isinstance(opening, OpenSession) else None

    def observe(self, message: Message[Any]) -> None:
        if isinstance(outcome := message.content, SessionOutcome):
            self._enter(outcome)
            self._settle_differences()
            assert self.worth
            worth = self.worth(self.agent.setup, self.agent.terms, self._taken)
            self._profit = None if worth is None else self._cash + worth

    def _enter(self, outcome: SessionOutcome) -> None:
        venue = programme_of(self.agent.setup).venues[outcome.market]
        periods = range(outcome.period, outcome.period + outcome.periods)
        sold = dict(zip(periods, spelled_out(outcome.sold, periods), strict=False))
        for period, price in zip(periods, spelled_out(outcome.prices, periods), strict=False):
            self._prices[venue.name, period] = price
        if not (volume := total(sold.values())) and venue.flat:
            return
        if venue.flat:
            cash = self.guest.cash() if self.guest else ZERO
        else:
            cash = sum((v * self._prices.get((venue.name, p), ZERO) for p, v in sold.items()), ZERO)
        if not venue.physical:
            self._hedges += [(venue.reference or "", p, v, cash / volume) for p, v in sold.items()]
            return
        self._cash += cash
        for period, energy in sold.items():
            self._taken[period] -= energy

    def _settle_differences(self) -> None:
        hedges, self._hedges = self._hedges, []
        for market, period, sold, strike in hedges:
            if (price := self._prices.get((market, period))) is None:
                self._hedges.append((market, period, sold, strike))
            else:
                self._cash += sold * (strike - price)

    def position(self) -> Decimal:
        return -total(self._taken.values())

    def cash(self) -> Decimal:
        return self._cash

    def profit(self) -> Decimal | None:
        return self._profit
