"""A calendar is a design like any other, whose agents host those of its markets."""

from collections.abc import Iterator
from typing import Any, TypeVar

from gridparley.markets.strategy import Strategy
from gridparley.protocols.calendar import records, summary
from gridparley.protocols.calendar.desk import CalendarDesk
from gridparley.protocols.calendar.exchange import CalendarExchange
from gridparley.protocols.calendar.member import CalendarMember
from gridparley.protocols.calendar.terms import (
    BY_MARKET,
    CalendarRules,
    CalendarSeat,
    CalendarTerms,
)
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import ISO

T = TypeVar("T")


class _AnyRole(dict[str, T]):
    """A calendar's roles are those of its markets, and it treats them all alike."""

    def __missing__(self, role: str) -> T:
        return self["participant"]


class CalendarDesign(MarketDesign):
    """It has an ISO of its own, but only where there is a grid."""

    def official(self, name: str, setup: Setup[Any]) -> Machine:
        if name != ISO:
            return super().official(name, setup)
        from gridparley.protocols.calendar.iso import CalendarIso

        return CalendarIso(setup)


def _pictures(setup: Setup[CalendarRules], ledger: Any) -> Iterator[Any]:
    from gridparley.protocols.calendar.pictures import draw

    return draw(setup, ledger)


DESIGN = CalendarDesign(
    rules=CalendarRules,
    terms=_AnyRole(participant=CalendarTerms),
    declared=CalendarSeat,
    strategy=Strategy,
    strategies={BY_MARKET: Strategy},
    exchange=CalendarExchange,
    desk=CalendarDesk,
    participants=_AnyRole(participant=CalendarMember),
    summarize=summary.summarize,
    appraise=summary.appraise,
    payments=records.payments,
    worth=summary.worth,
    tables=summary.tables,
    result_tables=summary.result_tables,
    pictures=_pictures,
)
