"""The agents of a calendar: which markets each one joins, and its keys in each of them.

An agent's keys in a market are those under the market's name, then its own, then the defaults.
They are checked just as in a scenario with that market alone.
"""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.base.keys import Keys
from gridparley.markets.terms import Caution, Declared, Problem
from gridparley.protocols.calendar.programme import Programme
from gridparley.protocols.calendar.terms import (
    BY_MARKET,
    CalendarMarket,
    CalendarRules,
    CalendarTerms,
    MarketTerms,
)
from gridparley.scenarios.calendar import SHARED, WrittenMarket
from gridparley.scenarios.cautions import agent_cautions, said_once
from gridparley.scenarios.columns import is_column, report_spare
from gridparley.scenarios.document import Cell, Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.network import OWN_KEYS, NetworkReader
from gridparley.scenarios.participants import AgentChecker, Placing, keys_of, text_of
from gridparley.scenarios.scenario import Agent, as_json
from gridparley.scenarios.strategies import split_reference
from gridparley.scenarios.validation import shown
from gridparley.tables.reader import column_key

OWN = (*SHARED, "strategy", "capacity")  # which an agent may have, whatever markets it joins
STAYS_OUT = Section({}, "")


class MemberChecker:
    """Turns each agent's section into an `Agent` whose terms hold its part in every market."""

    def __init__(
        self,
        markets: Mapping[str, WrittenMarket],
        defaults: Section,
        filler: Filler,
        network: NetworkReader,
    ) -> None:
        self._markets, self._defaults, self._filler = markets, defaults, filler
        self._network = network
        self._checkers: dict[str, AgentChecker] = {}
        for name, market in markets.items():
            sharing = next(iter(self._checkers.values()), None)
            none = Section({}, defaults.origin)
            self._checkers[name] = AgentChecker(market.design, market.former, none, filler, sharing)
        self.files = next(iter(self._checkers.values())).files
        self._roles = list(dict.fromkeys(r for m in markets.values() for r in m.design.terms))
        designs = [design for m in markets.values() for design in (m.design, m.former)]
        self._known = {*OWN, *OWN_KEYS}.union(*map(keys_of, designs))
        self._columns = {column_key(name): name for name in markets}
        self._spare: dict[str, Section] = {}
        self._misfits: dict[tuple[str, str], str] = {}
        self._used: set[str] = set()  # the defaults that some agent has taken
        self._cautions: list[Caution] = []
        self._joined: dict[str, dict[str, tuple[Agent, Section]]] = {name: {} for name in markets}
        self._declined: set[str] = set()  # the markets that some agent stays out of by choice
        self._common, self._by_market = self._split(defaults)

    def check(self, section: Section) -> Agent | None:
        """The agent, with the defaults filled in. None if it has problems."""
        filler, faults = self._filler, len(self._filler.problems)
        own, by_market = self._split(section)
        values = {**self._common.values, **own.values}
        merged = Section(values, own.origin, own.label, {**self._origins(own), **own.origins})
        placing = filler.validate(Placing, merged, _only(values, Placing.model_fields))
        if (role := self._role(merged)) is None or placing is None:
            return None
        values["role"] = role
        used = {*SHARED, "strategy"}
        parts = {}
        for name, market in self._markets.items():
            if part := self._in_market(market, merged, own, by_market.get(name), used):
                parts[name] = part
        self._network.take(merged, values, used)
        used.update(OWN_KEYS)
        by_period = [self._markets[name].design.by_period is not None for name in parts]
        wanted = ["name", "role", "bus", "zone", "external", "human", "actual"]
        wanted += ["volume"] * ("volume" in used and not all(by_period))
        wanted += ["capacity"] * (not any(by_period))
        terms = filler.validate(CalendarTerms, merged, _only(values, wanted))
        self._used |= used.union(wanted).intersection(values) - own.values.keys()
        self._check_strategy(merged, placing.strategy)
        if len(filler.problems) > faults or terms is None:
            self._check_unused(own, {*values} & self._known)
            return None
        self._check_unused(own, used.union(wanted))
        if not parts and terms.actual is None:
            self._cautions.append(Caution(terms.name, None, "takes part in no market"))
        whole = self._gathered(terms, parts, any(by_period))
        return Agent(whole, BY_MARKET, Keys(), placing.container, placing.link)

    def _gathered(
        self, terms: CalendarTerms, parts: Mapping[str, Agent], has_assets: bool
    ) -> CalendarTerms:
        public, private = {}, {}
        for name, part in parts.items():
            market = self._markets[name]
            declared = market.design.declared
            keys = {key: getattr(part.terms, key) for key in declared.model_fields}
            public[name] = as_json(declared.model_validate(keys))
            # An outside agent's public keys may follow from others, which scenario.toml must keep.
            if not terms.external or type(part.terms) is not declared:
                private[name] = MarketTerms(
                    kind=market.section.values["kind"],
                    terms=part.terms,
                    strategy=part.strategy,
                    parameters=as_json(part.parameters),
                )
        metered = has_assets or terms.actual is not None
        return terms.model_copy(update={"markets": public, "private": private, "metered": metered})

    # The keys as written.

    def _split(self, section: Section) -> tuple[Section, dict[str, Section]]:
        """Its own keys, and those under each market's name. `NAME = false` is `STAYS_OUT`."""
        own = Section({}, section.origin, section.label, section.origins, section.replaced)
        by_market: dict[str, Section] = {}
        for key, value in sorted(section.values.items(), key=lambda item: "." not in item[0]):
            head, dot, inner = key.partition(".")  # columns come first, for `--set` to replace
            name = head if head in self._markets else self._columns.get(head)
            if name is None or not (head == name or is_column(key, value)):
                continue
            if not dot and str(text_of(value)).lower() in ("true", "false"):
                if str(text_of(value)).lower() == "false":
                    by_market[name] = STAYS_OUT
            elif dot or isinstance(value, Mapping):
                label = f"{section.label} in {name!r}"
                if by_market.get(name, STAYS_OUT) is STAYS_OUT:
                    by_market[name] = Section({}, section.origin, label)
                self._take(by_market[name], {inner: value} if dot else value, section, key)
            else:
                cause = f"must be a table of its keys in that market, or false, not {shown(value)}"
                self._filler.complain(section, key, cause)
            own.values[key] = None
        own.values = {k: v for k, v in section.values.items() if k not in own.values}
        return own, by_market

    def _take(self, part: Section, keys: Mapping[str, Any], section: Section, key: str) -> None:
        before = section.written(key)
        for inner, value in keys.items():
            if inner in SHARED:
                self._filler.complain(part, inner, "holds for all markets; move it out of this one")
                continue
            old = before.get(inner) if isinstance(before, Mapping) else None
            changed = key in section.replaced and old is not value
            if changed:
                part.replaced[inner] = old or part.values.get(inner)
            part.values[inner] = value
            if key in section.origins and (changed or key not in section.replaced):
                part.origins = {**part.origins, inner: section.origins[key]}

    def _origins(self, own: Section) -> dict[str, str]:
        common = self._common
        return {k: common.origins.get(k, common.origin) for k in common.values - own.values.keys()}

    def _role(self, section: Section) -> str | None:
        role = text_of(section.values.get("role"))
        for known in self._roles:
            if known.lower() == str(role).lower() or (role is None and len(self._roles) == 1):
                return known
        cause = "is missing" if role is None else f"{shown(role)} is not a role in any market"
        self._filler.complain(section, "role", f"{cause}; {suggest(str(role), self._roles)}")
        return None

    # One market.

    def _in_market(
        self,
        market: WrittenMarket,
        merged: Section,
        own: Section,
        specific: Section | None,
        used: set[str],
    ) -> Agent | None:
        """The agent in one market, or None if it sits that out. `used` gains the keys it reads."""
        name, checker = market.name, self._checkers[market.name]
        defaults = self._by_market.get(name)
        model = market.design.terms.get(merged.values["role"])
        section = Section({}, merged.origin, f"{merged.label} in {name!r}", merged.origins)
        section.values = dict(merged.values)
        if defaults:
            section.values |= {k: v for k, v in defaults.values.items() if k not in own.values}
        stated = specific.values if specific else {}
        if specific:
            section.values |= stated
            others = {k: place for k, place in merged.origins.items() if k not in stated}
            section.origins, section.replaced = others | {**specific.origins}, specific.replaced
        declines = (specific or defaults) is STAYS_OUT or (
            not market.design.by_period and _is_zero(section.values.get("volume"))
        )
        if declines and model:
            self._declined.add(name)
            used.update(keys_of(market.design))
        elif model and not self._joins(market, model, section, {*own.values, *stated}):
            model = None
        if declines or model is None:
            if not declines:
                self._check_left_out(market, specific, merged.values["role"])
            return None
        if "strategy" not in stated:
            section.values.pop("strategy", None)
            for source in (own, defaults, self._common):  # each may be meant for another market
                named = source.values.get("strategy") if source else None
                if named and self._suits(market, text_of(named), section, source is own):
                    section.values["strategy"] = named
                    self._used |= {f"{name}.strategy"} if source is defaults else set()
                    break
        strategy = text_of(section.values.get("strategy"))
        keys = {*model.model_fields, *Placing.model_fields}
        parameters = checker.parameters_of(strategy) if not self._misfit(name, strategy) else set()
        self._known |= parameters
        keys |= parameters
        used.update(keys)
        self._used.update(f"{name}.{key}" for key in keys - {*own.values, *stated, "strategy"})
        section.values = {k: v for k, v in section.values.items() if k in keys or k in stated}
        if part := checker.check(section):
            self._joined[name][part.terms.name] = part, section
        return part

    def _joins(
        self, market: WrittenMarket, model: type[Declared], section: Section, stated: set[str]
    ) -> bool:
        """It sits a market out if it states none of the keys needed, unless defaults give all."""
        outside = str(text_of(section.values.get("external"))).lower() == "true"
        if by_period := market.design.by_period:
            return outside or any(
                k in section.values for k in by_period.keys if k in model.model_fields
            )
        if outside:
            model = market.design.declared  # it keeps the rest to itself
        needed = {k for k, field in model.model_fields.items() if field.is_required()} - {*SHARED}
        return bool(needed & stated) or needed <= section.values.keys()

    def _check_left_out(self, market: WrittenMarket, specific: Section | None, role: str) -> None:
        known = keys_of(market.design) | {"strategy"}
        for key, value in specific.values.items() if specific else ():
            assert specific
            if key in specific.replaced or is_column(key, value):
                continue  # one `--set` or one column serves many agents
            if key in known:
                why = "the agent has none of the keys that this market needs"
                if role not in market.design.terms:
                    why = f"this market has no role {role!r}"
                self._filler.warn(specific, key, f"is ignored, for {why}")
            else:
                self._filler.complain(specific, key, f"unknown key; {suggest(key, known)}")

    def _suits(self, market: WrittenMarket, strategy: Any, section: Section, own: bool) -> bool:
        """A default is only for the roles that it is meant for."""
        known = market.design.strategies.get(str(strategy).lower())
        if known and known._roles and not own:
            return section.values["role"] in known._roles
        return not self._misfit(market.name, strategy)

    def _misfit(self, market: str, strategy: Any) -> str:
        """Why the strategy cannot serve in this market. Empty if it can."""
        if (key := (market, repr(strategy))) not in self._misfits:
            try:
                self._checkers[market].parameters_of(strategy)
                self._misfits[key] = ""
            except (ValueError, InputError) as error:
                self._misfits[key] = str(error)
        return self._misfits[key]

    def _check_strategy(self, section: Section, strategy: str | None) -> None:
        """An agent's own strategy serves where it fits, but must fit somewhere."""
        causes = [self._misfit(market, strategy) for market in self._checkers]
        if not all(causes):
            return
        if not split_reference(str(strategy)) and causes[0].startswith("unknown strategy"):
            names = dict.fromkeys(s for m in self._markets.values() for s in m.design.strategies)
            causes = [f"unknown strategy {strategy!r}; {suggest(str(strategy), names)}"]
        self._filler.complain(section, "strategy", "; ".join(dict.fromkeys(causes)))

    def _check_unused(self, own: Section, used: set[str]) -> None:
        swapped = "strategy" in own.replaced or any(key in own.replaced for key in self._markets)
        swapped = swapped or "strategy" in self._defaults.replaced
        for key, value in own.values.items():
            if key in used or not self._filler.with_strategies:
                continue
            if key not in self._known and is_column(key, value):
                self._spare.setdefault(key, own)
            elif key not in self._known and (key in own.replaced or not swapped):
                known = [*self._known, *self._markets]
                self._filler.complain(own, key, f"unknown key; {suggest(key, known)}")
            elif not (is_column(key, value) or swapped or key in own.replaced):
                cause = "is ignored, for no market that the agent joins takes it"
                self._cautions.append(Caution(text_of(own.values["name"]), key, cause))

    # The calendar as a whole.

    def check_defaults(self) -> None:
        """Call after all agents. A default applies where it fits, but must fit somewhere."""
        qualified = {f"{column}.{key}" for column in self._columns for key in self._known}
        report_spare(self._spare, self._known | qualified, self._filler)
        for checker in self._checkers.values():
            checker.check_defaults()
        stated = [(self._common, key, key) for key in self._common.values]
        for name, part in self._by_market.items():
            stated += [(part, key, f"{name}.{key}") for key in part.values]
        for section, key, whole in stated:
            if key not in self._known:
                self._filler.complain(section, key, f"unknown key; {suggest(key, self._known)}")
            elif whole not in self._used:
                cause = "every agent that takes this key sets its own, or none takes it"
                self._filler.warn(section, key, f"is ignored: {cause}")

    def check_markets(self, rules: CalendarRules, named: Mapping[str, Section], grid: Any) -> None:
        """Give each market's design its say on the agents that join it."""
        for caution in said_once(self._cautions):
            self._filler.warn(named[str(caution.agent)], caution.key, caution.cause)
        for market in rules.markets:
            written, joined = self._markets[market.name], self._joined[market.name]
            agents = {name: agent for name, (agent, _) in joined.items()}
            sections = {name: section for name, (_, section) in joined.items()}
            design, terms = written.design, [agent.terms for agent in agents.values()]
            problems = self._network.relevant(design.check(market.rules, terms))
            lacking = [p for p in problems if not (p.agent or p.key or isinstance(p, Caution))]
            if not agents:
                problems = lacking = [Problem(None, None, "no agent has the keys that it needs")]
            if lacking and market.name in self._declined and not design.by_period:
                self._filler.warn(written.section, None, "is not held, for one side stays out")
                continue
            if lacking and agents:
                problems = [p for p in problems if p not in lacking] + self._short(market, lacking)
            has_network = grid is not None and grid.network is not None
            cautions = agent_cautions(design, market.rules, agents, sections, has_network)
            problems += [c for c in cautions if not self._read_elsewhere(c, market.name)]
            problems += design.check_grid(market.rules, terms, grid) if design.check_grid else ()
            for problem in said_once(problems):
                note = self._filler.warn if isinstance(problem, Caution) else self._filler.complain
                note(sections.get(problem.agent or "", written.section), problem.key, problem.cause)

    def _short(self, market: CalendarMarket, lacking: list[Problem]) -> list[Problem]:
        """An auction needs no second side if that side comes with positions from an earlier one."""
        earlier = list(self._markets)[: list(self._markets).index(market.name)]
        outside = {n for m in earlier for n in self._joined[m]} - self._joined[market.name].keys()
        if outside and self._markets[market.name].design.by_period:
            return []
        note = "; an agent with none of this market's keys sits it out"
        return [problem._replace(cause=problem.cause + note) for problem in lacking]

    def _read_elsewhere(self, caution: Problem, market: str) -> bool:
        """A key that one market ignores is in its place, if a market of another kind takes it."""
        design = self._markets[market].design
        return caution.key not in (*OWN, "human") and any(
            caution.key in type(joined[str(caution.agent)][0].terms).model_fields
            for name, joined in self._joined.items()
            if caution.agent in joined and self._markets[name].design is not design
        )


def placed_by_bus(markets: Mapping[str, WrittenMarket], agents: Mapping[str, Agent]) -> list[Any]:
    """The terms of those who need a bus of their own, for a market that does not place them."""
    unplaced = {name for name, market in markets.items() if not market.design.check_grid}
    return [a.terms for a in agents.values() if unplaced & getattr(a.terms, "markets", {}).keys()]


def delivery_problems(programme: Programme, agents: Mapping[str, Agent]) -> Iterator[Problem]:
    """What would keep a contract or a meter's reading from being settled."""
    rules, venues = programme.setup.rules.imbalance, programme.venues.values()
    auctions = [venue for venue in venues if not venue.flat]
    for name, agent in agents.items():
        assert isinstance(agent.terms, CalendarTerms)
        if agent.terms.actual and not (rules.market or rules.price or auctions):
            yield Problem(name, "actual", "needs a price for imbalance; give [imbalance] a `price`")
    for venue in auctions:
        zones = dict.fromkeys(venue.zones[name] for name in venue.setup.seats)
        for name, seat in programme.seats.items():
            if venue.zones[name] not in zones and (seat.markets or seat.metered):
                cause = f"must be a zone of {venue.name!r}, whose prices settle its delivery"
                yield Problem(name, "zone", f"{cause}; {suggest(venue.zones[name], zones)}")


def _only(values: Mapping[str, Any], keys: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}


def _is_zero(volume: Any) -> bool:
    if isinstance(volume, Cell):
        return bool(volume.text) and not volume.text.strip("0.,")
    return isinstance(volume, int | float | Decimal) and not volume
