"""A run's summary and pictures: the report, and the inspector's view of the market."""

import sqlite3
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridparley.base import jsontext
from gridparley.base.display import in_full, shown
from gridparley.base.errors import InputError
from gridparley.base.labels import COMMON, Labels
from gridparley.markets.trades import Trade, digest
from gridparley.protocols.catalogue import kinds_in, labels_for
from gridparley.tables.zones import period_time
from gridparley.traces.acts import operator_acts
from gridparley.traces.query import last_id, open_trace
from gridparley.traces.result_file import read_outline
from gridparley.traces.results import public_result
from gridparley.traces.said import TracedLedger
from gridparley.traces.trace import Trace
from gridparley.views.blocks import Block, Facts, Fold, PageTable, Text
from gridparley.views.inspector.census import census
from gridparley.views.inspector.earnings import Earnings
from gridparley.views.inspector.state import run_state, subtitle
from gridparley.views.pages import check_page_path, write_page
from gridparley.views.pictures.canvas import Canvas
from gridparley.views.pictures.gallery import draw

ROWS = 500  # of any table
SLOWEST = 10  # agents in the table of thinking times
HEADLINES = 8
GENERAL = 4  # figures that every run begins with
WIDE = 5  # columns of figures

_WARNINGS = {
    "running": "This run is still going. The figures are those so far.",
    "interrupted": "This run was interrupted. The figures are those so far; "
    "gridparley resume finishes it.",
    "failed": "This run failed",
    "degraded": "This run finished with absent agents.",
}


def write_report(run: str | Path, out: Path | None = None) -> Path:
    """Write the report, by default as report.html in the run's folder, and return its path."""
    if out:
        check_page_path(out)
    with open_trace(run) as trace:
        try:
            canvas = Canvas(trace.setup, TracedLedger(trace))
            blocks = [*_overview(trace, canvas), *Earnings(trace, canvas).report()]
            blocks.append(_trades(canvas))
            remark = "The containers, the rules and the digest"
            blocks.append(Fold("The record", list(_record(trace, canvas)), remark))
        except sqlite3.DatabaseError as error:
            raise InputError(f"{trace.folder.trace}: is damaged: {error}") from None
        path = out or trace.folder.path / "report.html"
        return write_page(path, trace.setup.name, blocks, subtitle(trace))


def overview(trace: Trace) -> list[Block]:
    """The blocks of the inspector's view of the market."""
    return list(_overview(trace, Canvas(trace.setup, TracedLedger(trace))))


def _overview(trace: Trace, canvas: Canvas) -> Iterator[Block]:
    state = run_state(trace)
    if state != "running" and trace.folder.result.is_file():
        result = read_outline(trace.folder)  # it has the figures that need private terms
    else:
        result = public_result(trace.setup, canvas.ledger)
    if state in _WARNINGS:
        cause = f": {result.get('error', 'see its logs')}" if state == "failed" else ""
        yield Text(_WARNINGS[state] + cause, warning=True)
    labels = labels_for(canvas.setup.units.model_dump(), kinds_in(canvas.setup.rules))
    summary = {"trades": len(canvas.trades), **result.get("summary", {})}
    flat = {key: value for key, value in summary.items() if not isinstance(value, dict | list)}
    # A market's own figures give way to those that every reader knows.
    order = sorted(list(flat)[GENERAL:], key=lambda key: key not in COMMON)
    flat = {key: flat[key] for key in [*list(flat)[:GENERAL], *order]}
    room = HEADLINES + 2 * (len(flat) <= HEADLINES + 2)  # two more need no table
    yield headlines(dict(list(flat.items())[:room]), labels)
    yield from draw(canvas)
    if len(flat) > room:
        rows = [
            [labels.words(key), labels.amount(key, value), labels.label(key).meaning]
            for key, value in list(flat.items())[room:]
        ]
        yield PageTable("More figures", ["Figure", "Value", ""], rows, right=[1])
    for key, value in summary.items():
        if value and key not in flat:
            yield _nested(key, value, labels)
    if absences := canvas.ledger.absences:
        rows = [
            [
                *(absence[key] for key in ("agent", "period", "round", "reason")),
                "period {period}, round {round}".format_map(back)
                if (back := absence["returned"])
                else "no",
            ]
            for absence in absences
        ]
        yield _table("Absences", ["Agent", "Period", "Round", "Reason", "Returned"], rows)


def _record(trace: Trace, canvas: Canvas) -> Iterator[Block]:
    """What the inspector has views of its own for."""
    keys = ("name", "host", "agents", "sent", "received", "restarts")
    counted = census(trace)
    rows = [[container[key] for key in keys] for container in counted["containers"]]
    yield _table("Containers", ["Container", *map(str.capitalize, keys[1:])], rows)
    yield from _slowest(counted["agents"])
    yield from _acts(trace)
    rules = trace.setup.rules.model_dump(exclude_none=True)
    facts = {f"market.{key}": _flat(value) for key, value in rules.items()} | {
        "seed": str(trace.setup.seed),
        "engine": trace.meta.get("engine"),
        "messages": shown(last_id(trace)),
        "digest": digest(canvas.trades),
    }
    yield _table("Rules and run", ["Key", "Value"], list(facts.items()))


def _acts(trace: Trace) -> Iterator[PageTable]:
    if acts := operator_acts(trace):
        clock = "%Y-%m-%d %H:%M:%S"
        rows = [[time.strftime(clock, time.gmtime(a.at)), a.when, a.act, a.text] for a in acts]
        columns = ["Time (UTC)", "Where the market stood", "Act", "What happened"]
        cut = f"The first {ROWS}; gridparley trace RUN --operator lists all." * (len(rows) > ROWS)
        yield PageTable("The operator's acts", columns, rows[:ROWS], cut)


def _slowest(agents: list[dict[str, Any]]) -> Iterator[PageTable]:
    timed = sorted((a for a in agents if a["median_ms"] is not None), key=lambda a: -a["median_ms"])
    times = {"median_ms": "Thinking", "slowest_ms": "Slowest", "waiting_ms": "Waiting"}
    rows = [
        [agent["name"], agent["container"], *(agent[key] for key in times)]
        for agent in timed[:SLOWEST]
    ]
    if rows:
        columns = ["Agent", "Container", *(f"{label} (ms)" for label in times.values())]
        caption = "Thinking is an agent's own time in a round. Waiting is queueing and travelling."
        yield PageTable("The agents that took longest", columns, rows, caption)


def _trades(canvas: Canvas) -> PageTable:
    """Market, time and zone get a column where trades have them."""
    rows = []
    for number, trade in canvas.numbered[:ROWS]:
        row = {"trade": number, **trade._asdict()}
        rows.append(row | {"time": period_time(canvas.setup.time, trade.period)})
    order = ["trade", "market", "period", "periods", "time", "round", "zone", *Trade._fields]
    keys = list(dict.fromkeys([*order, *(key for row in rows for key in row)]))
    keys = [k for k in keys if k in ("trade", *Trade._fields) or any(row.get(k) for row in rows)]
    labels = {"volume": canvas.volume, "price": canvas.price}
    columns = [labels.get(key, key.capitalize()) for key in keys]
    cells = [[row.get(key) for key in keys] for row in rows]
    return _table("Trades", columns, cells, len(canvas.trades))


def headlines(figures: Mapping[str, Any], labels: Labels) -> Facts:
    """A summary's figures as a row of facts."""
    values = {labels.title(key): labels.scaled(key, value) for key, value in figures.items()}
    return Facts(values, {labels.title(key): labels.label(key).meaning for key in figures})


def _flat(value: Any) -> str:
    text = jsontext.dumps(value) if isinstance(value, dict | list | tuple) else in_full(value)
    return text if len(text) <= 200 else f"{len(value):,} entries"


def _nested(key: str, value: Any, labels: Labels) -> PageTable:
    """A summary's table of figures, as by market or by GenCo. A wide one is turned on its side."""
    items = value.items() if isinstance(value, dict) else enumerate(value, 1)
    rows = {str(name): row if isinstance(row, Mapping) else {key: row} for name, row in items}
    keys = list(dict.fromkeys(column for row in rows.values() for column in row))

    def cell(row: Mapping[str, Any], column: str) -> Any:
        own = row.get(column)
        return (
            f"{len(own):,} entries" if isinstance(own, dict | list) else labels.scaled(column, own)
        )

    if len(keys) > max(len(rows), WIDE):
        sideways = [
            [labels.title(k), *(shown(cell(row, k)) for row in rows.values())] for k in keys
        ]
        table = _table(labels.words(key), ["Figure", *rows], sideways)
        return table._replace(right=range(1, len(rows) + 1))
    cells = [[name, *(cell(row, k) for k in keys)] for name, row in rows.items()]
    return _table(labels.words(key), ["Name", *map(labels.title, keys)], cells)


def _table(title: str, columns: list[str], rows: list[Any], total: int = 0) -> PageTable:
    total = total or len(rows)
    cut = f"The first {ROWS} of {total:,}; result.json has them all." * (total > ROWS)
    return PageTable(title, columns, rows[:ROWS], cut)
