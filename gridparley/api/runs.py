"""A run in Python: `run` and `open_run`."""

import functools
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from gridparley.api import showing
from gridparley.api.frames import Rows, floated, plain
from gridparley.api.outcome import Outcome, log_warnings
from gridparley.api.scenarios import Engine, Settings, Source, StrPath, load
from gridparley.base import jsontext
from gridparley.base.errors import InputError, RunError
from gridparley.deploy.options import Options
from gridparley.engines.local import run_in_memory
from gridparley.engines.running import run_scenario
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.bids import Bids
from gridparley.traces.folder import RunFolder
from gridparley.traces.query import Filter, parse_span
from gridparley.traces.result_file import read_result
from gridparley.traces.rounds import Rounds
from gridparley.traces.statements import with_statements
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from gridparley.views.blocks import Picture
from gridparley.views.notebook import as_figure, pick

MESSAGE_COLUMNS = (
    *("id", "period", "round", "sender", "receiver", "performative", "protocol"),
    *("conversation_id", "content"),
)


class Run(Outcome):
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
    log_warnings(checked.warnings)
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
