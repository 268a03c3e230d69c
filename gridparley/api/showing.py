"""What the API's objects show of themselves in a notebook, and where their pictures come from."""

import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from gridparley.base.display import in_full, shown
from gridparley.base.errors import InputError
from gridparley.base.labels import Labels, plain_words
from gridparley.deploy.options import Options
from gridparley.engines.running import run_scenario
from gridparley.experiments import wording
from gridparley.experiments.comparison import Comparison
from gridparley.experiments.finding import finding
from gridparley.protocols.catalogue import CALENDAR, labels_for
from gridparley.scenarios.classes import PICKLED
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.said import TracedLedger
from gridparley.traces.trace import Trace
from gridparley.views.blocks import Block, Facts, PageTable, Picture, Text
from gridparley.views.inspector.earnings import Earnings
from gridparley.views.inspector.report import headlines
from gridparley.views.notebook import card, named_pictures
from gridparley.views.pictures.canvas import Canvas
from gridparley.views.pictures.gallery import draw

ROWS = 10  # of any table
COLUMNS = 10
HEADLINES = 8
MOST_TABLES = 3  # of a sweep's figures
_NO_UNITS = Labels(None)


def scenario_card(scenario: LoadedScenario, agents: Sequence[Mapping[str, Any]]) -> str:
    """Its market's keys, its first agents and its warnings."""
    setup = scenario.setup
    rules = setup.rules.model_dump(exclude_none=True, exclude={"kind", "deadline_s"})
    rows = [{key: row[key] for key in ("name", "role", "strategy")} | dict(row) for row in agents]
    if setup.rules.kind == CALENDAR:
        rules["markets"] = ", ".join(f"{m.name} ({m.rules.kind})" for m in setup.rules.markets)
        rows = [
            {"name": row["name"], "role": row["role"]}
            | {market: own["strategy"] for market, own in row.get("private", {}).items()}
            for row in agents
        ]
    for row in rows:
        row |= {key: row[key].rpartition(f"{PICKLED}:")[2] for key in row.keys() & {"strategy"}}
    facts = {plain_words(k): in_full(_cell(value)) for k, value in rules.items() if _filled(value)}
    blocks: list[Block] = [
        Facts(facts),
        _table("Agents", rows, "agents"),
        *_warnings(scenario.warnings),
    ]
    return card(setup.name, f"a scenario: {setup.rules.kind}, seed {setup.seed}", blocks)


def run_card(result: Mapping[str, Any]) -> str:
    """Its headline figures, who earned what, and who was absent."""
    labels = labels_for(result["units"], [result["market"]])
    absent = ("{agent} was absent: {reason}".format_map(a) for a in result["absences"][:ROWS])
    blocks: list[Block] = [
        *_warnings([result["error"]] if "error" in result else absent),
        _headlines(result, labels),
        _table("Who earned what", result["agents"], "agents", labels),
        Text("plot() draws it, and .pictures lists what can be drawn."),
    ]
    about = "a run: {market}, seed {seed}, {status}".format_map(result)
    return card(result["scenario"], about, blocks)


def clearing_card(result: Mapping[str, Any], warnings: Iterable[str]) -> str:
    """Its headline figures, its prices and its first trades."""
    tables = [_table(name.title(), result[name], name) for name in ("prices", "trades")]
    blocks: list[Block] = [*_warnings(warnings), _headlines(result), *(t for t in tables if t.rows)]
    return card("A cleared book", "", blocks)


def sweep_card(comparison: Comparison, figures: Sequence[str]) -> str:
    """The first figures that differ, each with its intervals, and the notes."""
    same, tables = {}, list[Block]()
    for figure in figures:
        lines, title = wording.read(comparison, figure), comparison.labels.title(figure)
        if value := wording.constant(comparison, lines):
            same[title] = value
        elif any(line.level.size for line in lines):
            header, *rows = wording.table(comparison, lines)
            tables.append(PageTable(title, header, rows[:ROWS], _cut(len(rows), "comparison")))
    blocks: list[Block] = [Text(said, lead=True) for said in finding(comparison, figures)[:1]]
    blocks += [*map(Text, comparison.notes()), *_warnings(comparison.warnings())]
    blocks += tables[:MOST_TABLES] or [Facts(dict(list(same.items())[:HEADLINES]))]
    blocks.append(Text(".comparison has every figure, and plot(figure) draws one."))
    return card(comparison.plan.name, f"a sweep: {wording.scope(comparison)}", blocks)


def run_pictures(path: Path) -> dict[str, Picture]:
    """Those of a run's report, by name."""
    with Trace(path) as trace:
        try:
            canvas = Canvas(trace.setup, TracedLedger(trace))
            return named_pictures([*draw(canvas), *Earnings(trace, canvas).report()])
        except sqlite3.DatabaseError as error:
            raise InputError(f"{trace.folder.trace}: is damaged: {error}") from None


def unsaved_pictures(scenario: LoadedScenario | None, digest: str) -> dict[str, Picture]:
    """Pictures need the bids, which only a trace has. So the run is made again, with one."""
    if scenario and not any(seat.external for seat in scenario.setup.seats.values()):
        with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
            folder, result = run_scenario(scenario, Options(engine="local"), scratch)
            if result["digest"] == digest:
                return run_pictures(folder.path)
    raise InputError(
        "this run has no trace, and its trades cannot be made again; to draw it, leave out "
        "save=False"
    )


def _warnings(texts: Iterable[str]) -> Iterator[Text]:
    return (Text(text, warning=True) for text in list(texts)[:ROWS])


def _headlines(result: Mapping[str, Any], labels: Labels = _NO_UNITS) -> Facts:
    figures = {"trades": len(result["trades"]), **result["summary"]}
    flat = [(key, value) for key, value in figures.items() if not isinstance(value, dict | list)]
    return headlines(dict(flat[:HEADLINES]), labels)


def _table(
    title: str, rows: Sequence[Mapping[str, Any]], attribute: str, labels: Labels | None = None
) -> PageTable:
    """The first rows, without the columns that are empty."""
    keys = dict.fromkeys(k for row in rows[:ROWS] for k, v in row.items() if _filled(v))
    columns = list(keys)[:COLUMNS]
    cells = [[_cell(row.get(key)) for key in columns] for row in rows[:ROWS]]
    more = f".{attribute} has more columns." * (len(keys) > COLUMNS)
    titles = [*map(labels.title if labels else plain_words, columns)]
    return PageTable(title, titles, cells, _cut(len(rows), attribute) or more)


def _filled(value: Any) -> bool:
    return value is not None and value is not False and value not in ("", [], (), {})


def _cut(total: int, attribute: str) -> str:
    return f"The first {ROWS} of {total:,}; .{attribute} has them all." * (total > ROWS)


def _cell(value: Any) -> Any:
    """Anything nested in brief."""
    if value in ([], ()):
        return None
    if isinstance(value, Mapping) and len(value) <= 3:
        return ", ".join(f"{key} {shown(_cell(item))}" for key, item in value.items())
    if isinstance(value, Mapping | list | tuple):
        single = len(value) == 1 and isinstance(next(iter(value)), int | float | Decimal)
        return _cell(next(iter(value))) if single else f"{len(value):,} entries"
    return value
