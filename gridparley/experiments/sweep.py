"""Runs a plan's missing runs in parallel, and writes the tables and the page."""

import itertools
import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.base.warnings import Once
from gridparley.deploy.options import Options
from gridparley.experiments.comparison import Comparison
from gridparley.experiments.comparison_page import write_comparison
from gridparley.experiments.earnings import check_agents, matches, of_earnings
from gridparley.experiments.executors import cores, on_cluster, on_this_machine
from gridparley.experiments.plan import (
    PackedVariant,
    Settings,
    Source,
    SweepPlan,
    Values,
    make_plan,
)
from gridparley.experiments.store import Records, SweepFolder, SweepRun
from gridparley.experiments.workers import Job
from gridparley.tables.export import write_csv
from gridparley.traces.progress import Reporter, silent
from gridparley.traces.schema import writing

MAX_WORKERS = 1024
MAX_TIMEOUT_S = 1_000_000
BAR = 24

log = logging.getLogger("gridparley")


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """How the runs are done. Only the engine is part of the plan."""

    engine: str = "local"
    workers: int | None = None
    scheduler: str | None = None
    timeout: float | None = None
    figures: tuple[str, ...] = ()  # the patterns of --figure

    def __post_init__(self) -> None:
        Options(engine=self.engine)
        if self.workers is not None and self.workers not in range(1, MAX_WORKERS + 1):
            raise InputError(f"--workers {self.workers}: give a number from 1 to {MAX_WORKERS}")
        if self.workers and self.scheduler:
            raise InputError("--workers: with --scheduler, the cluster's own workers do the runs")
        if self.timeout is not None and not 0 < self.timeout <= MAX_TIMEOUT_S:
            raise InputError(f"--timeout {self.timeout:g}: give seconds, 0 to {MAX_TIMEOUT_S:,}")


def run_sweep(
    source: Source,
    settings: Settings,
    vary: Mapping[str, Values],
    seeds: int,
    out: str | Path | None,
    options: SweepOptions,
    report: Reporter = silent,
) -> tuple[SweepFolder, Comparison]:
    """Run all that the folder lacks, and write the comparison."""
    plan, scenarios = make_plan(source, settings, vary, seeds, options.engine)
    warn = _warner(report)
    warn(line for scenario in scenarios for line in scenario.warnings)
    asked = of_earnings(options.figures)
    check_agents(asked, (scenario.text for scenario in scenarios))
    folder = SweepFolder.named_after(plan) if out is None else SweepFolder(out)
    with folder.claim(plan):
        # A failure may have been the machine's fault, so such a run is tried again.
        stored = {k: r for k, r in folder.read_records(plan).items() if r.status == "complete"}
        records = {k: r for k, r in stored.items() if all(matches(p, r.kept) for p in asked)}
        if lacking := len(stored) - len(records):
            report(f"{lacking:,} stored runs lack the figures asked for, and are run again", True)
            asked = of_earnings([*asked, *_asked_before(stored)])
        if records:
            report(f"{folder.path} already holds {len(records):,} of {plan.size:,} runs", True)
        try:
            if len(records) < plan.size:
                how = replace(options, figures=tuple(asked))
                _fill(folder, plan, scenarios, records, how, report, warn)
        except KeyboardInterrupt:
            done = f"{len(records):,} of {plan.size:,} runs"
            report(f"Stopped after {done}. The same command goes on from here.", True)
            raise
        comparison = Comparison(plan, records)
        _write(folder, comparison, options.figures)
    return folder, comparison


def _asked_before(stored: Records) -> Iterable[str]:
    """So that a run which is made again loses no figure."""
    return (pattern for record in stored.values() for pattern in record.kept)


def _warner(report: Reporter) -> Callable[[Iterable[str]], None]:
    """Shows each warning once in the whole sweep, also where progress is not shown."""
    once = Once()

    def warn(lines: Iterable[str]) -> None:
        for line in filter(once, lines):
            if report is silent:
                log.warning("%s", line)
            else:
                report(line, True)

    return warn


def _fill(
    folder: SweepFolder,
    plan: SweepPlan,
    scenarios: Sequence[PackedVariant],
    records: Records,
    options: SweepOptions,
    report: Reporter,
    warn: Callable[[Iterable[str]], None],
) -> None:
    runs = itertools.product(range(len(scenarios)), plan.seed_range)
    missing = [run for run in runs if run not in records]
    how = options.engine, options.timeout, options.figures
    jobs = (
        ((variant, seed), Job(scenarios[variant].text, seed, *how)) for variant, seed in missing
    )
    # A run over XMPP is a server and two containers.
    count = options.workers or max(cores() // (1 if options.engine == "local" else 2), 1)
    place = on_cluster(options.scheduler, report) if options.scheduler else on_this_machine(count)
    with place as executor:
        began = time.monotonic()
        report(_bar(len(records), plan.size), False)
        for done, ((variant, seed), answer) in enumerate(executor.answers(jobs), 1):
            records[variant, seed] = record = SweepRun(variant=variant, seed=seed, **answer)
            if seed == plan.first_seed:
                record.warnings = [*scenarios[variant].warnings, *record.warnings]
            warn(record.warnings)
            folder.append(record)
            left_s = (time.monotonic() - began) / done * (len(missing) - done)
            report(_bar(len(records), plan.size, left_s), done == len(missing))


def _bar(done: int, size: int, left_s: float = 0) -> str:
    line = f"[{'#' * (BAR * done // size):.<{BAR}}] {done:,}/{size:,} runs"
    if left_s < 1:
        return line
    left = f"{left_s:.0f} s" if left_s < 120 else f"{left_s / 60:.0f} min"
    return f"{line}, about {left} left"


def _write(folder: SweepFolder, comparison: Comparison, asked: Sequence[str]) -> None:
    for path, rows in ((folder.runs, comparison.runs()), (folder.comparison, comparison.rows())):
        with writing(path):
            write_csv(path, list(rows[0]) if rows else ["figure"], rows)
    write_comparison(folder.page, comparison, asked)
