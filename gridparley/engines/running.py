"""A run from start to result, on either engine, and the way back into an interrupted one."""

import shlex
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from gridparley.agents.plan import HUB
from gridparley.base.errors import InputError, RunError
from gridparley.deploy import launcher
from gridparley.deploy.homes import LAUNCH
from gridparley.deploy.options import Options
from gridparley.engines import local
from gridparley.people.ranking import Ceremony
from gridparley.scenarios.classes import refuse_pickled
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.scenarios.writing import write_scenario
from gridparley.traces.console import Console
from gridparley.traces.drafting import drafting
from gridparley.traces.evidence import (
    find_journals,
    is_whole,
    lack,
    lost_journal,
    missing_journals,
    owner_of,
    write_trace,
)
from gridparley.traces.folder import RunFolder
from gridparley.traces.progress import Progress, Reporter, silent
from gridparley.traces.result_file import read_result
from gridparley.traces.results import conclude
from gridparley.traces.schema import writing
from gridparley.traces.statements import with_statements
from gridparley.traces.trace import Trace

Outcome = tuple[RunFolder, dict[str, Any]]


def run_scenario(
    scenario: LoadedScenario,
    options: Options,
    out: str | Path | None = None,
    report: Reporter = silent,
) -> Outcome:
    """A run that fails after it has a folder returns a result with status `failed` and `error`."""

    def in_new_folder(work: Callable[[RunFolder, Console], None]) -> Outcome:
        folder = RunFolder.create(out, scenario.setup.name)
        with folder.running():
            with writing(folder.scenario):
                write_scenario(scenario, folder.path)
            first = "pause" if options.paused else None
            return see_through(folder, scenario, partial(work, folder), report, first=first)

    if options.engine == "local":
        local.refuse_outside_seats(scenario)
        if scenario.setup.people:
            report("the local engine serves no pages, so people's strategies play for them", True)
        return in_new_folder(partial(local.run_recorded, scenario, watch=Progress(report).watch))
    refuse_pickled(scenario.files)
    with launcher.prepare(scenario, options) as prepared:
        return in_new_folder(partial(launcher.launch, prepared, report=report))


def resume_run(run: str | Path, report: Reporter = silent) -> Outcome:
    """Finish an interrupted run, or give the result of one that had finished."""
    folder = RunFolder(run)
    if not (folder.scenario.is_file() and folder.logs.is_dir()):
        folder.refuse_sweep()
        raise InputError(f"{run}: {'is not a run' if folder.path.exists() else 'no such run'}")
    with folder.running():
        if folder.trace.exists() and not folder.containers.exists():
            report(f"{run} had finished already", True)
            return folder, with_statements(folder, read_result(folder))
        launched = (folder.containers / LAUNCH).exists()
        if not launched and any(name != local.CONTAINER for name, _ in folder.journals()):
            raise InputError(
                f"{run}: was written by `gridparley container`; to go on, start the server and "
                "the containers again from their bundles"
                + ", or use `gridparley gather`"
                * folder.trace.exists()
            )
        if launched and not folder.trace.exists():
            _require_ledger(folder)
        scenario = load_scenario(folder.scenario)

        def go_on(console: Console) -> None:
            if is_whole(folder):  # only the result was left to write
                return
            if launched:
                launcher.relaunch(folder, console, report)
            else:  # nothing has left the local engine, so it simply starts again
                report("the local engine starts the run again from its beginning", True)
                shutil.rmtree(folder.containers, ignore_errors=True)
                local.run_recorded(scenario, folder, console, Progress(report).watch)

        folder.result.unlink(missing_ok=True)
        return see_through(folder, scenario, go_on, report, first="resume" if launched else None)


def _require_ledger(folder: RunFolder) -> None:
    """Starting would leave a new, empty journal just where the lost one has to go back."""
    journals = dict(folder.journals())
    for name, path in () if HUB in journals else journals.items():
        if owner_of(path):
            raise RunError(lost_journal(HUB, name, folder.journal(HUB)))


def gather_run(run: str | Path, places: Iterable[Path], report: Reporter = silent) -> Outcome:
    """Add to a run that has closed the journals that it lacks, from these folders."""
    folder = RunFolder(run)
    if not folder.trace.is_file():
        with Trace(run):  # which says so if it is no run at all
            raise InputError(f"{run}: has not finished; `gridparley resume` finishes it")
    with folder.running():
        with Trace(run) as trace:
            scenario, before = LoadedScenario(trace.setup, {}), missing_journals(trace.db)
        brought = find_journals(folder, places)
        if not before and folder.result.is_file():
            report(f"{run} lacks no journal", True)
            return folder, read_result(folder)
        missing = write_trace(folder, brought)
        for name in [name for name in before if name in brought]:
            how = "has lost its end" if name in missing else "is now in the trace"
            report(f"the journal of {name}, {brought[name]}, {how}", True)
        with suppress(InputError):  # from `gridparley container`, it has no private terms
            scenario = load_scenario(folder.scenario, with_strategies=False)
        return folder, conclude(folder, scenario)


def see_through(
    folder: RunFolder,
    scenario: LoadedScenario,
    work: Callable[[Console], object],
    report: Reporter,
    way_back: str | None = None,
    first: str | None = None,
) -> Outcome:
    """Do the work, and write the result whether it succeeds or not.

    `first` is an act of the operator that comes with the start.
    """
    way_back = way_back or f"gridparley resume {shlex.quote(str(folder.path))}"
    try:
        with drafting(folder):
            with (console := Console(folder, report)).open():
                if first:
                    console.record(first)
                work(console)
            report("writing the run", False)
            ceremony = Ceremony(scenario.setup, folder) if scenario.setup.people else None
            result = conclude(folder, scenario)
        if ceremony:
            ceremony.hold(result, report)
        if missing := result.get("missing_journals"):
            report(lack(missing, folder), True)
            report(f"or, to ask those containers again: {way_back}", True)
        return folder, result
    except KeyboardInterrupt:
        report(f"interrupted; to finish the run: {way_back}", True)
        raise
    except RunError as error:
        report(f"if the cause below can be mended, this finishes the run: {way_back}", True)
        try:
            return folder, conclude(folder, scenario, str(error))
        except RunError:  # on a full disk, the first error says it best
            raise error from None
