"""A sweep in Python: `sweep` and `open_sweep`."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from gridparley.api import showing
from gridparley.api.frames import Rows, floated, plain
from gridparley.api.scenarios import Engine, Settings, Source, StrPath, as_written
from gridparley.base.errors import InputError
from gridparley.experiments import wording
from gridparley.experiments.comparison import Comparison
from gridparley.experiments.comparison_page import figure_picture, page_blocks
from gridparley.experiments.plan import with_designs
from gridparley.experiments.store import SweepFolder
from gridparley.experiments.sweep import SweepOptions, run_sweep
from gridparley.traces.progress import silent
from gridparley.views.blocks import Picture
from gridparley.views.notebook import as_figure, named_pictures, pick
from gridparley.views.terminal import StatusLine


class Sweep:
    """A sweep, made by `sweep` or `open_sweep`. Print it for the comparison."""

    def __init__(self, path: Path, comparison: Comparison, figures: Sequence[str] = ()) -> None:
        self.path = path.absolute()
        self._figures = comparison.select(figures)
        self._comparison = comparison

    def __repr__(self) -> str:
        return wording.as_text(self._comparison, self._figures)

    def _repr_html_(self) -> str:
        return showing.sweep_card(self._comparison, self._figures)

    @property
    def pictures(self) -> list[str]:
        """The names of the pictures on its page."""
        return list(self._pictures)

    def plot(self, name: str | None = None) -> Any:
        """A plotly figure: of a figure such as `average_price`, or one of `pictures`.

        By default it is that of the first figure that differs between runs.
        """
        compared = self._comparison
        if name is None:
            moving = (f for f in self._figures if not wording.constant(compared, compared.lines(f)))
            name = next(moving, None) or pick(dict.fromkeys(self._figures), None, "figure")
        if name not in compared.figures:
            name = pick(dict.fromkeys([*compared.figures, *self._pictures]), name, "picture")
        is_figure = name in compared.figures
        return as_figure(figure_picture(compared, name) if is_figure else self._pictures[name])

    @functools.cached_property
    def _pictures(self) -> dict[str, Picture]:
        return named_pictures(page_blocks(self._comparison, self._figures))

    @property
    def runs(self) -> Rows:
        """The rows of runs.csv."""
        return list(floated(self._comparison.runs()))

    @property
    def comparison(self) -> Rows:
        """The rows of comparison.csv."""
        return list(floated(self._comparison.rows()))

    @property
    def notes(self) -> list[str]:
        """Runs that were left out, and variants that have no randomness."""
        return self._comparison.notes()

    @property
    def warnings(self) -> list[str]:
        """What was ignored or overruled in any run."""
        return self._comparison.warnings()


def sweep(
    scenario: Source,
    settings: Settings | None = None,
    *,
    vary: Mapping[str, Iterable[Any] | Mapping[str, Settings]] | None = None,
    designs: bool = False,
    seeds: int = 10,
    figures: Iterable[str] = (),
    out: StrPath | None = None,
    engine: Engine = "local",
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    progress: bool = False,
) -> Sweep:
    """Run every combination of settings and seeds and compare them, as `gridparley sweep` does.

    A failed run raises nothing: see its `status` in `runs`.

    Args:
        scenario: As for `load`.
        settings: Keys to change in every run.
        vary: Each key's values. To change several keys together, give labelled settings:
            `{"buyers": {"plain": {}, "bold": {"agents.con*.step": 0.02, "agents.con*.risk": 2}}}`.
        designs: Compare the markets that take the same table of participants.
        seeds: How many seeds, counting from the scenario's.
        figures: Those to print and to put first on the page, as `--figure` takes them.
        out: A new folder, or this sweep's own to go on with.
        engine: As for `run`.
        workers: How many runs at once. By default, one per core.
        scheduler: The address of a Dask cluster to run on.
        timeout: Seconds after which a run fails.
        progress: Show a bar on standard error.

    Example:
        >>> import gridparley as gp
        >>> swept = gp.sweep("direct-procurement", vary={"market.max_rounds": [5, 30]}, seeds=1)
        >>> [row["volume"] for row in swept.runs][-1]
        12200
    """
    if not isinstance(vary, Mapping | None):
        raise InputError("vary: give a dictionary, as in {'market.max_rounds': [10, 20]}")
    varied = {key: plain(_listed(values)) for key, values in (vary or {}).items()}
    varied = with_designs(varied, designs)
    asked = (figures,) if isinstance(figures, str) else tuple(map(str, figures))
    options = SweepOptions(
        engine=engine, workers=workers, scheduler=scheduler, timeout=timeout, figures=asked
    )
    with StatusLine() if progress else nullcontext(silent) as report:
        folder, comparison = run_sweep(
            *as_written(scenario, settings), varied, plain(seeds), plain(out), options, report
        )
    return Sweep(folder.path, comparison, asked)


def _listed(values: Any) -> Any:
    is_series = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    return list(values) if is_series else values


def open_sweep(path: StrPath) -> Sweep:
    """A sweep's folder, finished or not."""
    folder = SweepFolder(Path(path))
    plan = folder.read_plan()
    return Sweep(folder.path, Comparison(plan, folder.read_records(plan)))
