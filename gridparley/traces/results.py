"""A run's result and the tables beside it, made from the ledger."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import localcontext
from typing import Any

from gridparley.base.errors import InputError
from gridparley.base.garbage import seldom_collected
from gridparley.markets.numbers import ARITHMETIC
from gridparley.markets.trades import (
    PublicPrice,
    Trade,
    average_price,
    digest,
    labels_of,
    traded_volume,
)
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.design import CsvTable, ResultTable
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.network import late_rows
from gridparley.protocols.core.setup import Setup
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.tables.export import write_csv
from gridparley.traces import schema
from gridparley.traces.evidence import discard_journals, write_trace
from gridparley.traces.folder import RunFolder, write_whole
from gridparley.traces.result_file import FORMAT, LISTS, as_json
from gridparley.traces.statements import COLUMNS, statement_tables
from gridparley.traces.timestamps import timed, timed_rows
from gridparley.traces.trace import Trace


def public_result(setup: Setup[Any], ledger: Ledger) -> dict[str, Any]:
    """All of a result that follows from the trace alone. Its `LISTS` may be read only once."""
    trades = ledger.trades
    rounds = (entry.round for entries in (ledger.prices, trades) for entry in entries)
    with localcontext(ARITHMETIC):
        summary = {
            "volume": traded_volume(trades),
            "average_price": average_price(trades),
            "rounds": max(rounds, default=0),
        }
        if ledger.closed:
            summary |= find_design(setup.rules.kind).summarize(setup, ledger)
        if setup.network:
            summary["late_answers"] = len(late_rows(ledger))
        result = {
            "format": FORMAT,
            "scenario": setup.name,
            "market": setup.rules.kind,
            "seed": setup.seed,
            "status": "failed"
            if not ledger.closed
            else "degraded"
            if ledger.absences
            else "complete",
            "digest": digest(trades),
            "units": setup.units.model_dump(),
            "trades": timed(trades, setup.time),
            "prices": timed(ledger.prices, setup.time),
            "summary": summary,
            "absences": ledger.absences,
        }
        for name, columns, rows in _further_tables(setup, ledger):
            table = (dict(zip(columns, row, strict=True)) for row in rows)
            result[name] = list(timed_rows(table, setup.time))
        if setup.grid:
            from gridparley.protocols.core.security import refusals, report

            result["security"] = report(setup, ledger)
            if refused := refusals(result["security"]):  # it closed, but a delivery has no trades
                result |= {"status": "failed", "error": refused}
    return result


def _further_tables(setup: Setup[Any], ledger: Ledger) -> list[ResultTable]:
    """The result's tables beyond its `LISTS`."""
    tabulate = find_design(setup.rules.kind).result_tables
    tables = list(tabulate(setup, ledger)) if tabulate else []
    if setup.network:
        rows = late_rows(ledger)
        columns = ("agent", "period", "round", "market")[: 4 if ledger.sessions else 3]
        tables.append(ResultTable("late", columns, rows))
    return tables


def csv_tables(setup: Setup[Any], ledger: Ledger, result: Mapping[str, Any]) -> Iterator[CsvTable]:
    """Every CSV file of a run's folder. Those that the result also holds have its rows."""
    tables: list[tuple[str, tuple[str, ...]]] = [("trades", Trade._fields)]
    # One bare price a round needs no file of its own.
    if any(map(labels_of, timed(ledger.prices, setup.time))):
        tables.append(("prices", PublicPrice._fields))
    tables += [(name, tuple(columns)) for name, columns, _ in _further_tables(setup, ledger)]
    tables += [table for table in COLUMNS.items() if table[0] in result]  # 0.1.0 had neither
    for name, columns in tables:
        keys = dict.fromkeys(
            key for shape in dict.fromkeys(map(tuple, result[name])) for key in shape
        )
        yield CsvTable(f"{name}.csv", list(keys or columns), result[name])
    yield from find_design(setup.rules.kind).tables(setup, ledger)


def make_result(
    scenario: LoadedScenario, ledger: Ledger, timing: Mapping[str, Any]
) -> dict[str, Any]:
    """The content of result.json, with the figures that need private terms if all are known."""
    setup, appraise = scenario.setup, scenario.design.appraise
    result = public_result(setup, ledger)
    result |= {key: [entry._asdict() for entry in result[key]] for key in LISTS}
    terms = [agent.terms for agent in scenario.agents.values() if not agent.terms.external]
    if appraise and ledger.closed and len(terms) == len(setup.seats):
        with localcontext(ARITHMETIC):
            result["summary"] |= appraise(setup, terms, ledger)
    result |= statement_tables(setup, ledger, terms)
    result.setdefault("late", [])
    result["timing"] = dict(timing)
    return result


@seldom_collected()
def conclude(
    folder: RunFolder, scenario: LoadedScenario, error: str | None = None
) -> dict[str, Any]:
    """Write the result. A run that closed gets its trace, and if that is whole, loses its journals.

    A result on a part of the journals is never `complete`, and names those that it lacks.
    """
    missing = write_trace(folder) if error is None else []
    ledger, timing = Ledger(), {"startup_s": 0.0, "market_s": 0.0, "messages": 0}
    try:
        with Trace(folder.path) as trace:
            ledger, timing = trace.ledger(), _timing(trace)
            scenario = replace(scenario, setup=trace.setup)  # with the revision that it ran under
            lost = {trace.placement[name] for name in scenario.setup.officials}.intersection(
                missing
            )
    except InputError:
        if error is None:
            raise
    if missing and lost:  # the ledger itself has gaps
        error, ledger.closed = f"the trace lacks the journal of {', '.join(sorted(lost))}", False
    result = make_result(scenario, ledger, timing)
    if missing:
        status = "degraded" if result["status"] == "complete" else result["status"]
        result |= {"status": status, "missing_journals": missing}
    if error is not None:
        result |= {"status": "failed", "error": error}
    with schema.writing(folder.path), localcontext(ARITHMETIC):
        for name, columns, rows in csv_tables(scenario.setup, ledger, result):
            (folder.path / name).parent.mkdir(exist_ok=True)
            write_csv(folder.path / name, columns, rows)
    write_whole(folder.result, as_json(result))
    if error is None and not missing:
        discard_journals(folder)
    return result


def _timing(trace: Trace) -> dict[str, Any]:
    """All three times are from the clock of the exchange's host."""
    times = {kind: at for _, kind, _, at in trace.events("boot", "opened", "closed")}
    began = trace.meta["began"]
    # The local engine commits the opening together with the first rounds.
    opened = times.get("boot" if trace.meta["engine"] == "local" else "opened", began)
    return {
        "startup_s": round(max(opened - began, 0), 3),
        "market_s": round(times.get("closed", opened) - opened, 3),
        "messages": trace.db.execute("SELECT count(*) FROM messages").fetchone()[0],
    }
