"""The Python API. Every call blocks, and none needs or disturbs an event loop."""

import functools
import logging
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from gridparley.api import clearing, showing
from gridparley.api.frames import Rows, floated, plain, priced
from gridparley.base import jsontext
from gridparley.base.errors import InputError as InputError
from gridparley.base.errors import RunError as RunError
from gridparley.base.errors import suggest
from gridparley.base.warnings import PREFIX
from gridparley.deploy.options import Options
from gridparley.engines.local import run_in_memory
from gridparley.engines.running import run_scenario
from gridparley.experiments import wording
from gridparley.experiments.comparison import Comparison
from gridparley.experiments.comparison_page import figure_picture, page_blocks
from gridparley.experiments.plan import merged, with_designs
from gridparley.experiments.store import SweepFolder
from gridparley.experiments.sweep import SweepOptions, run_sweep
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.bids import Bids
from gridparley.traces.folder import RunFolder
from gridparley.traces.progress import silent
from gridparley.traces.query import Filter, parse_span
from gridparley.traces.result_file import read_result
from gridparley.traces.rounds import Rounds
from gridparley.traces.statements import with_statements
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from gridparley.views.blocks import Picture
from gridparley.views.notebook import as_figure, named_pictures, pick
from gridparley.views.terminal import StatusLine

StrPath = str | PathLike[str]
Settings = Mapping[str, Any]
Engine = Literal["xmpp", "local"]

MESSAGE_COLUMNS = (
    *("id", "period", "round", "sender", "receiver", "performative", "protocol"),
    *("conversation_id", "content"),
)


class Scenario:
    """A checked scenario, made by `load`."""

    def __init__(self, source: Any, settings: Settings) -> None:
        self._checked = load_scenario(source, settings)
        self._settings = settings
        # Kept as written, so that a later setting does just what --set would do.
        is_file = isinstance(source, str) and Path(source).is_file()
        self._source = Path(source).absolute() if is_file else source

    def __repr__(self) -> str:
        return repr(self._checked)

    def _repr_html_(self) -> str:
        return showing.scenario_card(self._checked, self.agents)

    @property
    def name(self) -> str:
        """The scenario's name, by default that of its file."""
        return self._checked.setup.name

    @property
    def seed(self) -> int:
        """The seed from which every agent's random stream is made."""
        return self._checked.setup.seed

    @property
    def warnings(self) -> list[str]:
        """What in the scenario will be ignored or overruled."""
        return list(self._checked.warnings)

    @property
    def market(self) -> dict[str, Any]:
        """The keys of `[market]`, defaults included."""
        return dict(floated(plain(self._checked.setup.rules.model_dump())))

    @property
    def agents(self) -> Rows:
        """A row for each agent, with its keys, its strategy and that strategy's parameters."""
        return [
            floated(
                plain(a.terms.model_dump() | {"strategy": a.strategy} | a.parameters.model_dump())
            )
            for a in self._checked.agents.values()
        ]


Source = StrPath | Mapping[str, Any] | Scenario


class _Outcome:
    result: dict[str, Any]  # as in result.json, with exact numbers: int and Decimal

    @property
    def trades(self) -> Rows:
        """A row for each trade: `period`, `round`, `buyer`, `seller`, `volume` and `price`.

        With a start under `[time]`, each also has its `time`.
        """
        return priced(self.result["trades"])

    @property
    def prices(self) -> Rows:
        """A row for each public price: `period`, `round`, `price`, `volume` and any `time`."""
        return priced(self.result["prices"])

    @property
    def flows(self) -> Rows:
        """A row for each link or line and period: `period`, `from`, `to` and `flow`."""
        return self.table("flows") if "flows" in self.result else []

    @property
    def blocks(self) -> Rows:
        """A row for each block order: `block` and `status`."""
        return self.table("blocks") if "blocks" in self.result else []

    def table(self, name: str) -> Rows:
        """The rows of any table of the result. Raises InputError if it has none of that name."""
        if not isinstance(self.result.get(name), list):
            tables = [key for key, value in self.result.items() if isinstance(value, list)]
            raise InputError(f"the result has no table {name!r}; {suggest(name, tables)}")
        return list(floated(self.result[name]))

    @property
    def summary(self) -> dict[str, Any]:
        """The headline figures, such as `volume` and `average_price`."""
        return dict(floated(self.result["summary"]))

    def _brief(self) -> str:
        volume, price = (self.result["summary"][key] for key in ("volume", "average_price"))
        count = len(self.result["trades"])
        return f"{count:,} trade{'s' * (count != 1)}, volume {volume}, average price {price}"


class Clearing(_Outcome):
    """A cleared book, made by `clear`."""

    def __init__(self, result: dict[str, Any], warnings: Iterable[str] = ()) -> None:
        self.result = result
        self.warnings = list(warnings)  # what in the book was ignored

    def __repr__(self) -> str:
        return f"<Clearing: {self._brief()}>"

    def _repr_html_(self) -> str:
        return showing.clearing_card(self.result, self.warnings)


class Run(_Outcome):
    """A finished run, made by `run` or `open_run`. `path` is None if it was not saved."""

    def __init__(
        self, result: dict[str, Any], path: Path | None, scenario: LoadedScenario | None = None
    ) -> None:
        self.result = result
        self._scenario = None if path else scenario
        self.path = path and path.absolute()

    def __repr__(self) -> str:
        return f"<Run {self.result['scenario']!r}, {self.status}: {self._brief()}>"

    def _repr_html_(self) -> str:
        return showing.run_card(self.result)

    @property
    def pictures(self) -> list[str]:
        """The names of the pictures in its report."""
        return list(self._pictures)

    def plot(self, name: str | None = None, choice: str | int | None = None) -> Any:
        """One of `pictures` as a plotly figure, by default the first.

        A run that was not saved is made once more, for the bids that pictures show.

        Args:
            name: The picture's name, or a part of it.
            choice: Which period, round or agent to show, where the report lets one choose.
        """
        return as_figure(self._pictures[pick(self._pictures, name, "picture")], choice)

    @functools.cached_property
    def _pictures(self) -> dict[str, Picture]:
        if self.path:
            return showing.run_pictures(self.path)
        return showing.unsaved_pictures(self._scenario, self.digest)

    @property
    def status(self) -> str:
        """`complete`, or `degraded` if an agent was absent. An opened run may be `failed`."""
        return str(self.result["status"])

    @property
    def digest(self) -> str:
        """A hash of the trades. Two runs have the same one only if they made the same trades."""
        return str(self.result["digest"])

    @property
    def late(self) -> Rows:
        """A row for each round that a simulated network made an agent miss."""
        return self.table("late") if "late" in self.result else []

    @property
    def statements(self) -> Rows:
        """A row for each agent and market: `agent`, `market`, `bought`, `sold` and `cash`."""
        return self._earnings("statements")

    @property
    def agents(self) -> Rows:
        """A row for each agent: `agent`, `role`, `bought`, `sold`, `cash` and `profit`."""
        return self._earnings("agents")

    def _earnings(self, table: str) -> Rows:
        """A whole number is a float too, so that a column has one type."""
        return [
            {key: v if isinstance(v, str | None) else float(v) for key, v in row.items()}
            for row in self.result[table]
        ]

    def messages(self) -> Rows:
        """Every message, in causal order."""
        with Trace(self._saved()) as trace:
            rows = [{c: getattr(m, c) for c in MESSAGE_COLUMNS} for m in trace.messages()]
        for row in rows:
            with suppress(ValueError, RecursionError):  # an outside agent may send any text
                row["content"] = floated(jsontext.loads(row["content"]))
        return rows

    def bids(
        self,
        agent: str,
        *,
        round: int | None = None,
        period: int | None = None,
        market: str | None = None,
    ) -> Rows:
        """An agent's bids, each with what it `traded`, its `outcome`, and `why` if it lost.

        Example:
            >>> import gridparley as gp
            >>> run = gp.run("direct-procurement", engine="local")
            >>> run.bids("gen1", round=7)[0]["why"]
            'It needed a price below 368.16, the offer of gen3, which traded.'
        """
        periods, rounds = (
            None if number is None else parse_span(label, str(number))
            for label, number in (("period", period), ("round", round))
        )
        chosen = Filter(periods=periods, rounds=rounds, markets=(market,) if market else ())
        with Trace(self._saved()) as trace:
            return [floated(bid.as_dict()) for bid in Bids(Rounds(trace), agent, chosen)]

    def verify(self) -> str | None:
        """Derive the trades again from the trace. None if they agree, or else what differs."""
        return verify(self._saved()).difference

    def _saved(self) -> Path:
        if self.path is None:
            raise InputError("this run has no trace, since it was made with save=False")
        return self.path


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


def load(scenario: Source, settings: Settings | None = None) -> Scenario:
    """Read and check a scenario, without running it.

    Args:
        scenario: A TOML file, an example's name, a `Scenario`, or a dictionary with the keys of
            a TOML file, in which `agents` may be a data frame.
        settings: Keys to change, as `--set` takes them. A strategy may also be the class itself.
            With settings, a `Scenario` is read again from its files, and a changed copy returned.

    Raises:
        InputError: With every problem that was found.

    Example:
        >>> import gridparley as gp
        >>> gp.load("chongqing", {"market.pricing": "pay-as-bid"}).market["pricing"]
        'pay-as-bid'
    """
    if isinstance(scenario, Scenario) and not settings:
        return scenario
    return Scenario(*_written(scenario, settings))


def _written(scenario: Source, settings: Settings | None) -> tuple[Any, Settings]:
    if not isinstance(settings, Mapping | None):
        raise InputError("settings: give a dictionary, as in {'market.max_rounds': 10}")
    if isinstance(scenario, Scenario):
        return scenario._source, merged(scenario._settings, plain(settings or {}))
    if not isinstance(scenario, str | PathLike | Mapping):
        raise InputError(
            f"scenario: give a path, an example or a dictionary, not a {type(scenario).__name__}; "
            "a table of participants goes under the dictionary's key 'agents'"
        )
    return plain(scenario), plain(settings or {})


def run(
    scenario: Source,
    settings: Settings | None = None,
    *,
    seed: int | None = None,
    engine: Engine = "xmpp",
    out: StrPath | None = None,
    save: bool = True,
    containers: int | Literal["each"] | None = None,
    server: str | None = None,
    link: Literal["own", "shared"] = "own",
    hosts: StrPath | None = None,
    accounts: StrPath | None = None,
    durable: bool = False,
    standby: bool = False,
    paused: bool = False,
    listen: str | None = None,
    tls_cert: StrPath | None = None,
    tls_key: StrPath | None = None,
) -> Run:
    """Run a scenario to its end, as `gridparley run` does.

    Args:
        scenario: As for `load`.
        settings: As for `load`.
        seed: In place of the scenario's.
        engine: `xmpp` starts a server and containers. `local` steps the same agents in this
            process, and gives the same trades.
        out: A new folder for the run. By default, one under `runs`.
        save: With False it leaves no folder, and so no trace.
        containers: How many processes hold the agents, or `each` for one per agent.
        server: `embedded`, `prosody`, or the `HOST:PORT` of your own.
        link: One connection per agent, or one per container, which is much quicker.
        hosts: A file of hosts on which ssh starts the containers.
        accounts: A file of accounts on your own server.
        durable: Wait for the disk at each commit, to survive a power cut.
        standby: Keep a second exchange ready to take over.
        paused: Hold the market before its first round, until `gridparley control` lets it go.
        listen: The `HOST:PORT` of people's pages, whose links are in the folder's `seats`.
        tls_cert: A certificate in PEM, to serve those pages by https.
        tls_key: Its key, if that is not in the same file.

    Returns:
        The run. If agents were absent, its status is `degraded`.

    Raises:
        InputError: For bad input.
        RunError: If the run fails.

    Example:
        >>> import gridparley as gp
        >>> gp.run("direct-procurement", engine="local", save=False).summary["average_price"]
        365.114467
    """
    options = Options(
        engine=engine,
        containers=containers,
        server=server,
        link=link,
        hosts=Path(hosts) if hosts else None,
        accounts=Path(accounts) if accounts else None,
        durable=durable,
        standby=standby,
        paused=paused,
        listen=listen,
        tls_cert=Path(tls_cert) if tls_cert else None,
        tls_key=Path(tls_key) if tls_key else None,
    )
    if paused and not save:
        raise InputError("paused: `control` needs the run's folder, and save=False leaves none")
    if out is not None and not save:
        raise InputError("out: names a folder, but save=False leaves none; give one or the other")
    checked = load(load(scenario, settings), None if seed is None else {"seed": seed})._checked
    if checked.setup.people and engine == "xmpp" and not save:
        raise InputError("people's links are in the run's folder, and save=False leaves none")
    _warn(checked.warnings)
    path = None
    if save:
        folder, result = run_scenario(checked, options, plain(out))
        path = folder.path
    elif engine == "local":
        result = run_in_memory(checked)
    else:
        with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
            _, result = run_scenario(checked, options, scratch)
    if result["status"] == "failed":
        raise RunError(f"{path}: {result['error']}" if path else result["error"])
    return Run(result, path, checked)


def open_run(path: StrPath) -> Run:
    """Open a run's folder, whichever command or call made it. Raises InputError if it is none.

    Example:
        >>> import gridparley as gp
        >>> _ = gp.run("microgrid", engine="local", out="first")
        >>> gp.open_run("first").verify() is None
        True
    """
    folder = RunFolder(Path(path))
    return Run(with_statements(folder, read_result(folder)), folder.path)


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
            *_written(scenario, settings), varied, plain(seeds), plain(out), options, report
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


def clear(
    book: StrPath | Iterable[Any],
    rule: Literal["uniform", "pay-as-bid", "call", "continuous", "spot"] = "uniform",
    *,
    links: StrPath | Iterable[Any] | None = None,
    price: Literal["low", "mid", "high"] | None = None,
    rows: Literal["offered", "matched"] | None = None,
    zone: Literal["ES", "PT"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
) -> Clearing:
    """Clear a book of orders, as `gridparley clear` does.

    Args:
        book: A file, a data frame or a list of dictionaries, with `id`, `side`, `price` and
            `volume`; or an OMIE curve file.
        rule: How orders are matched and paid. `spot` heeds the columns `zone` and `block`.
        links: Under `spot`, a table with `from`, `to`, `forward` and `reverse`, in any of the
            forms that a book may take.
        price: Under `uniform`, which to take where a range of prices clears the book.
        rows: Which curves of an OMIE file to clear.
        zone: Which country's, where an OMIE file splits the market.
        encoding: The file's, if it cannot be told.
        decimal: The file's decimal mark, if it cannot be told.
        sheet: The sheet of a workbook that holds the orders.
        dates: Whether 01/05/2024 has the day or the month first, if it cannot be told.

    Example:
        >>> import gridparley as gp
        >>> bid = {"id": "a", "side": "buy", "price": 50, "volume": 8}
        >>> offer = {"id": "b", "side": "sell", "price": 42, "volume": 5}
        >>> gp.clear([bid, offer], "call")
        <Clearing: 1 trade, volume 5, average price 46>
    """
    orders = plain(book) if hasattr(book, "columns") else book
    joined = plain(links) if hasattr(links, "columns") else links
    cleared = clearing.clear(
        orders, rule, links=joined, price=price, rows=rows, zone=zone,
        encoding=encoding, decimal=decimal, sheet=sheet, dates=dates,
    )  # fmt: skip
    _warn(cleared.warnings)
    trades, prices = ([row._asdict() for row in each] for each in (cleared.trades, cleared.prices))
    result = {"trades": trades, "prices": prices, **cleared.tables, "summary": cleared.summary}
    return Clearing(result, cleared.warnings)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger("gridparley").warning("%s%s", PREFIX, warning)
