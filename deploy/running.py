"""A run from start to result, on either engine."""

from pathlib import Path
from typing import Any

from gridparley.deploy import local
from gridparley.deploy.options import Options
from gridparley.deploy.progress import Progress, Report, silent
from gridparley.protocols.errors import RunError
from gridparley.scenarios.scenario import Scenario
from gridparley.scenarios.writing import write_scenario
from gridparley.traces.folder import RunFolder
from gridparley.traces.results import conclude
from gridparley.traces.schema import writing


def run_scenario(
    scenario: Scenario, options: Options, out: str | Path | None = None, report: Report = silent
) -> tuple[RunFolder, dict[str, Any]]:
    """A run that fails after it has a folder returns a result with status `failed` and `error`."""
    local.refuse_outside_seats(scenario)
    folder = RunFolder.create(out, scenario.setup.name)
    with folder.running():
        with writing(folder.scenario):
            write_scenario(scenario, folder.path)
        try:
            local.run_recorded(scenario, folder, Progress(report).watch)
        except RunError as error:
            return folder, conclude(folder, scenario, str(error))
        return folder, conclude(folder, scenario)
