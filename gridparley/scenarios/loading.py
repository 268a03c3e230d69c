"""From a TOML file, an example's name or a dictionary to a checked scenario."""

from collections.abc import Collection, Mapping, Sequence
from decimal import localcontext
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gridparley.base.errors import InputError, suggest
from gridparley.base.keys import Keys
from gridparley.markets.numbers import ARITHMETIC
from gridparley.markets.terms import Caution, Problem
from gridparley.markets.timeline import Timeline
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.setup import Setup, Units
from gridparley.scenarios.assets import deal_assets
from gridparley.scenarios.cautions import agent_cautions, said_once
from gridparley.scenarios.document import Document, Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.limits import MAX_AGENTS, check_totals
from gridparley.scenarios.network import NetworkReader
from gridparley.scenarios.overrides import set_agents, set_key
from gridparley.scenarios.participants import (
    AgentChecker,
    Placing,
    by_name,
    choose_design,
    name_fault,
)
from gridparley.scenarios.scenario import FORMAT, Agent, LoadedScenario
from gridparley.scenarios.timing import time_for_market
from gridparley.tables.reader import TableOptions

EXAMPLES = Path(__file__).parent / "examples"
SEED_LIMIT = 2**63
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
SECTIONS = ("units", "market", "defaults", "tables", "grid", "time", "imbalance", "network")


class Top(Keys):
    """The keys at the top of a scenario."""

    format: int = FORMAT
    name: str
    seed: Annotated[int, Field(ge=0, lt=SEED_LIMIT)] = 1
    # Checked one by one below.
    profiles: Any = None
    agents: Any
    market: Any = None
    markets: Any = None
    imbalance: Any = None
    assets: Any = None
    units: Any = None
    defaults: Any = None
    tables: Any = None
    grid: Any = None
    time: Any = None
    network: Any = None


def example_names() -> list[str]:
    """The bundled scenarios, in order."""
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def locate(source: str | Path) -> Path:
    """The file that a path or an example's name stands for."""
    path = Path(source)
    if str(source) in example_names() and not path.is_file():
        return EXAMPLES / f"{source}.toml"
    if path.is_dir():
        raise InputError(f"{source}: is a folder; name the scenario's TOML file")
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise InputError(f'{source}: is a table; name it in a TOML scenario, as agents = "FILE"')
    if not path.exists():
        hint = "" if path.suffix else f" or example; {suggest(str(source), example_names())}"
        raise InputError(f"{source}: no such file{hint}")
    return path


def load_scenario(
    source: str | Path | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    with_strategies: bool = True,
) -> LoadedScenario:
    """Raises InputError with every problem found. `settings` are the keys of `--set`.

    Without its strategies a scenario cannot be run, but reading it runs no user's code.
    """
    if isinstance(source, Mapping):
        document, folder, name = Document(source, "scenario"), Path(), "scenario"
    else:
        path = locate(source)
        document, folder, name = Document.read(path, str(source)), path.parent, path.stem[:64]
    document.top.values.setdefault("name", name)
    filler = Filler(folder, (settings or {}).values())
    filler.with_strategies = with_strategies
    if not isinstance(source, Mapping):
        filler.sources.append(path)
    try:
        with localcontext(ARITHMETIC):
            scenario = _Loader(document, filler, settings or {}).load()
    except InputError as error:
        filler.problems.extend(error.problems)
    if filler.problems:
        raise InputError(*dict.fromkeys(filler.problems))
    return scenario


class _Loader:
    def __init__(self, document: Document, filler: Filler, settings: Mapping[str, Any]) -> None:
        self.document, self.filler, self.settings = document, filler, settings
        self.sections = {name: document.section(name) for name in SECTIONS}
        self.written_kind = self.sections["market"].values.get("kind")
        for setting, value in settings.items():
            table, _, key = setting.partition(".")
            if key and table in SECTIONS:
                set_key(self.sections[table], key, value, setting)
            elif not (key and table in ("agents", "assets", "markets")):
                set_key(document.top, setting, value, setting)
                if setting in SECTIONS:
                    values = document.section(setting).values
                    self.sections[setting] = Section(values, f"--set {setting}", f"[{setting}]")
        self.network = NetworkReader(document, self.sections["network"], filler)

    def load(self) -> LoadedScenario:
        filler, sections, top = self.filler, self.sections, self._top()
        units = filler.validate(Units, sections["units"])
        filler.options = filler.validate(TableOptions, sections["tables"]) or filler.options
        filler.list_profiles(self.document.top, sections["time"])
        if "markets" in self.document.top.values:
            return self._calendar(top, units)
        self._refuse_calendar_keys()
        design, former = choose_design(sections["market"], self.written_kind)
        time = self._time(design)
        rules = filler.validate(design.rules, sections["market"])
        rules = rules and rules.timed(time)
        filler.periods = getattr(rules, "periods", None)
        named, misnamed = self._named()
        deal_assets(self.document, [design], named, self.settings, filler)
        check_totals(sections["defaults"], named.values(), filler.periods)
        checker = AgentChecker(design, former, sections["defaults"], filler, network=self.network)
        checked = {name: checker.check(section) for name, section in named.items()}
        agents = {name: agent for name, agent in checked.items() if agent}
        for section in misnamed:
            checker.check(section)
        checker.check_defaults()
        grid = self._grid()
        if rules and not misnamed and len(agents) == len(named):
            self._check_whole(design, rules, grid, agents, named)
        if filler.problems or not (top and units and rules):
            raise InputError()
        return self._assembled(top, units, rules, agents, grid, time, checker.files)

    def _calendar(self, top: Top | None, units: Units | None) -> LoadedScenario:
        from gridparley.protocols.calendar.programme import Programme
        from gridparley.scenarios import calendar
        from gridparley.scenarios.members import MemberChecker, delivery_problems, placed_by_bus

        filler, sections = self.filler, self.sections
        markets = calendar.written_markets(self.document, self.settings, filler)
        timed = sections["time"].values or "time" in self.document.top.values
        time, periods = calendar.calendar_time(markets, sections["time"] if timed else None, filler)
        rules = calendar.calendar_rules(markets, sections["imbalance"], time, periods, filler)
        named, _ = self._named(markets)
        designs = [market.design for market in markets.values()]
        deal_assets(self.document, designs, named, self.settings, filler, markets)
        check_totals(sections["defaults"], named.values(), periods)
        checker = MemberChecker(markets, sections["defaults"], filler, self.network)
        checked = {name: checker.check(section) for name, section in named.items()}
        agents = {name: agent for name, agent in checked.items() if agent}
        checker.check_defaults()
        grid = self._grid()
        if rules and not filler.problems:
            checker.check_markets(rules, named, grid)
            if placed := placed_by_bus(markets, agents):
                buying = [role for design in designs for role in design.buying_roles]
                self._check_grid(grid, rules, placed, buying, named)
        if filler.problems or not (top and units and rules):
            raise InputError()
        scenario = self._assembled(top, units, rules, agents, grid, time, checker.files)
        for problem in delivery_problems(Programme(scenario.setup), agents):
            self._note(problem, named, self.document.top)
        return scenario

    def _refuse_calendar_keys(self) -> None:
        for setting in self.settings:
            if setting.startswith("markets."):
                raise InputError(
                    f"--set {setting}: this scenario has one [market]; write market.KEY"
                )
        if self.sections["imbalance"].values:
            cause = "needs a calendar; write [[markets]] in place of [market], even for one market"
            self.filler.complain(self.sections["imbalance"], None, cause)

    def _assembled(
        self,
        top: Top,
        units: Units,
        rules: Any,
        agents: Mapping[str, Agent],
        grid: Any,
        time: Timeline | None,
        files: Mapping[str, str],
    ) -> LoadedScenario:
        filler, design = self.filler, find_design(rules.kind)
        public = list(design.declared.model_fields)
        seats = {
            name: design.declared.model_validate({k: getattr(agent.terms, k) for k in public})
            for name, agent in agents.items()
        }
        officials = design.officials(grid is not None)
        setup = Setup(
            top.name,
            top.seed,
            units,
            rules,
            seats,
            officials,
            grid,
            time=time,
            network=self.network.read(),
        )
        filler.close_profiles(self.document.top)
        sources = tuple(dict.fromkeys(filler.sources))
        warnings = tuple(dict.fromkeys(filler.warnings))
        return LoadedScenario(setup, agents, files, sources, warnings)

    def _top(self) -> Top | None:
        section = self.document.top
        if section.values.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"{section.place('format')}: this release reads format {FORMAT}, not "
                f"{section.values['format']}; a newer gridparley may open it"
            )
        for table, inner in self.sections.items():
            for key in ("agents", "assets"):
                if key in inner.values and key not in section.values:
                    cause = f"belongs at the top of the file, above [{table}] and every other table"
                    raise InputError(f"{inner.place(key)}: {cause}")
        top = self.filler.validate(Top, section)
        if top and (fault := name_fault(top.name)):
            self.filler.complain(section, "name", fault)
        if not section.values.keys() & {"market", "markets"}:
            self.filler.complain(section, "market", "is missing")
            raise InputError()
        if "agents" not in section.values:
            raise InputError()
        return top

    def _named(self, markets: Collection[str] = ()) -> tuple[dict[str, Section], list[Section]]:
        """The agents by name, and those whose name is at fault."""
        top = self.document.top
        listed = top.values["agents"]
        if isinstance(listed, str):
            sections = self.filler.rows(listed, ["name"], ["name", "role", *Placing.model_fields])
        elif isinstance(listed, list | tuple):
            sections = list(self.document.inline_agents())
        else:
            raise InputError(f"{top.place('agents')}: must be [[agents]] tables or a file's name")
        if not sections:
            raise InputError(f"{top.place('agents')}: there are none")
        if len(sections) > MAX_AGENTS:
            raise InputError(f"{top.place('agents')}: more than the limit of {MAX_AGENTS:,} agents")
        named = by_name(sections, self.filler)
        for setting, value in self.settings.items():
            if setting.startswith("agents."):
                try:
                    set_agents(named, setting, value, markets)
                except InputError as error:
                    self.filler.problems.extend(error.problems)
        taken = set(map(id, named.values()))
        misnamed = [section for section in sections if id(section) not in taken]
        for section in misnamed:
            section.values["name"] = "unnamed"  # its name has had its complaint
        return named, misnamed

    def _time(self, design: MarketDesign) -> Timeline | None:
        section, market = self.sections["time"], self.sections["market"]
        if not section.values and "time" not in self.document.top.values:
            if isinstance(periods := market.values.get("periods"), int) and periods > 0:
                self.filler.periods = periods  # the market's own keys may name columns
            return None
        if "periods" not in design.rules.model_fields:
            cause = f"is ignored, for the market {market.values['kind']!r} has no periods"
            self.filler.warn(section, None, cause)
            return None
        if (time := time_for_market(section, market, self.filler)) is None:
            raise InputError()  # every profile would be read wrongly
        self.filler.time, self.filler.periods = time, time.periods
        return time

    def _grid(self) -> Any:
        if not self.sections["grid"].values and "grid" not in self.document.top.values:
            return None
        from gridparley.scenarios.grid import load_grid

        return load_grid(self.sections["grid"], self.filler)

    def _check_whole(
        self,
        design: MarketDesign,
        rules: Any,
        grid: Any,
        agents: Mapping[str, Agent],
        named: Mapping[str, Section],
    ) -> None:
        terms = [agent.terms for agent in agents.values()]
        has_network = grid is not None and grid.network is not None
        cautions = agent_cautions(design, rules, agents, named, has_network)
        placing = design.check_grid(rules, terms, grid) if design.check_grid else ()
        for problem in said_once(
            [*self.network.relevant(design.check(rules, terms)), *placing, *cautions]
        ):
            self._note(
                problem, named, self.sections["market"] if problem.key else self.document.top
            )
        if not design.check_grid:
            self._check_grid(grid, rules, terms, design.buying_roles, named)

    def _check_grid(
        self,
        grid: Any,
        rules: Any,
        terms: Sequence[Any],
        buying_roles: Sequence[str],
        named: Mapping[str, Section],
    ) -> None:
        if grid is not None:
            from gridparley.scenarios.grid import check_grid

            for problem in said_once(check_grid(grid, rules, terms, buying_roles)):
                self._note(problem, named, self.sections["grid"])

    def _note(self, problem: Problem, named: Mapping[str, Section], otherwise: Section) -> None:
        note = self.filler.warn if isinstance(problem, Caution) else self.filler.complain
        note(named.get(problem.agent or "", otherwise), problem.key, problem.cause)
