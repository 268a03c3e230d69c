"""A calendar's figures and tables, put together from those of its markets."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.payments import Balances, Taken
from gridparley.markets.trades import Trade, average_price, traded_volume
from gridparley.protocols.calendar import records
from gridparley.protocols.calendar.programme import Venue, programme_of
from gridparley.protocols.calendar.terms import CalendarRules, CalendarTerms
from gridparley.protocols.core.design import CsvTable, ResultTable
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE


def summarize(setup: Setup[CalendarRules], ledger: Ledger) -> dict[str, Any]:
    """What was sold in all markets, the meters' totals, and under `markets` each one's figures."""
    venues = programme_of(setup).venues
    sales = [trade for trade in ledger.trades if trade.seller != EXCHANGE]
    notes = ledger.each_note(records.METERS)
    surpluses = [entry.surplus for note in notes for entry in records.imbalances(note)]
    return _figures(sales) | {
        "sessions": len(ledger.sessions),
        "shortfall": total(-surplus for surplus in surpluses if surplus < 0),
        "surplus": total(surplus for surplus in surpluses if surplus > 0),
        "markets": {name: _of_market(venue, ledger) for name, venue in venues.items()},
    }


def _figures(trades: Sequence[Trade]) -> dict[str, Any]:
    """Where the exchange is the other side of each trade, only the agents' sales count."""
    sales = [trade for trade in trades if trade.seller != EXCHANGE]
    return {"volume": traded_volume(sales), "average_price": average_price(sales)}


def _of_market(venue: Venue, ledger: Ledger) -> dict[str, Any]:
    """A design's own figures cannot be added up, so they need its sessions to be one run."""
    runs = records.runs_of(venue, ledger)
    whole = ledger.part(session.number for run in runs for session in run)
    own = venue.design.summarize(venue.setup, whole) if len(runs) == 1 else {}
    return _figures(whole.trades) | own


def worth(setup: Setup[CalendarRules], terms: CalendarTerms, taken: Taken) -> Decimal | None:
    """What its meter shows is valued by its keys in its last auction, or else its last market."""
    programme = programme_of(setup)
    joined = [venue for name, venue in programme.venues.items() if name in terms.private]
    for venue in reversed(programme.auctions(terms.name) or joined):
        if venue.design.worth:
            return venue.design.worth(venue.setup, terms.private[venue.name].terms, taken)
    return None if any(taken.values()) else ZERO


def appraise(
    setup: Setup[CalendarRules], agents: Sequence[CalendarTerms], ledger: Ledger
) -> dict[str, Any]:
    """The true `cost` of what the meters show, and the `welfare`: all profits and the rent."""
    balances = Balances({}, records.payments(setup, ledger), setup.seats)
    cost = welfare = ZERO
    for terms in agents:
        if (value := worth(setup, terms, dict(balances.taken.get(terms.name, {})))) is None:
            return {}
        welfare += value
        cost -= ZERO if programme_of(setup).buys(terms.name) else value
    return {"cost": fix(cost), "welfare": fix(welfare)}


def result_tables(setup: Setup[CalendarRules], ledger: Ledger) -> Iterator[ResultTable]:
    """The sessions, the imbalances, and the markets' own tables with a column `market`."""
    rows = []
    for number, market, periods, _ in records.sessions(ledger):
        figures = _figures(ledger.part([number]).trades).values()
        rows.append((number, market, periods.start, len(periods), *figures))
    columns = ("session", "market", "period", "periods", "volume", "average_price")
    yield ResultTable("sessions", columns, rows)
    notes = ledger.each_note(records.METERS)
    meters = sorted((e[:3] for n in notes for e in records.imbalances(n)), key=lambda e: e[0])
    yield ResultTable("imbalances", ("period", "agent", "surplus"), meters)
    merged: dict[str, list[dict[str, Any]]] = {}
    heads: dict[str, dict[str, None]] = {}
    for venue in programme_of(setup).venues.values():
        tabulate = venue.design.result_tables
        for part in records.parts_of(venue, ledger) if tabulate else ():
            assert tabulate
            for name, own, cells in tabulate(venue.setup, part):
                heads.setdefault(name, {}).update(dict.fromkeys([*own, "market"]))
                named = (dict(zip(own, row, strict=True), market=venue.name) for row in cells)
                merged.setdefault(name, []).extend(named)
    for name, head in heads.items():
        yield ResultTable(name, tuple(head), [tuple(map(row.get, head)) for row in merged[name]])


def tables(setup: Setup[CalendarRules], ledger: Ledger) -> Iterator[CsvTable]:
    """The markets' own files, each with its market's name in front, and its session if several."""
    for venue in programme_of(setup).venues.values():
        runs = records.runs_of(venue, ledger)
        for run in runs:
            prefix = venue.name if len(runs) == 1 else f"{venue.name}-{run[0].number}"
            part = ledger.part(session.number for session in run)
            for table in venue.design.tables(venue.setup, part):
                yield table._replace(path=f"{prefix}-{table.path}")
