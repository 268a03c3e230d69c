"""Checks each agent of a scenario: its name, its market's keys and its strategy's."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import field_validator

from gridparley.base.errors import InputError, RunError, suggest
from gridparley.base.keys import Keys
from gridparley.markets.trades import DEMAND
from gridparley.protocols.catalogue import CALENDAR, find_design, kinds
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.fipa.acl import OFFICIALS
from gridparley.scenarios.classes import pickled_text
from gridparley.scenarios.columns import is_column, report_spare
from gridparley.scenarios.document import Cell, Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.network import OWN_KEYS, NetworkReader
from gridparley.scenarios.scenario import Agent
from gridparley.scenarios.strategies import find_strategy, parameter_model, split_reference
from gridparley.scenarios.validation import shown
from gridparley.tables.reader import read_text

MAX_NAME = 64
RESERVED = (*OFFICIALS, DEMAND)


class Placing(Keys):
    """The keys that every agent takes, beside its market's."""

    strategy: str | None = None
    container: str | None = None
    link: Literal["own", "shared"] | None = None
    external: bool = False

    @field_validator("container")
    @classmethod
    def _fits_a_folder(cls, name: str | None) -> str | None:
        if name in ("server", "seats") or not (
            name is None or re.fullmatch(r"\w[\w-]{0,31}", name)
        ):
            raise ValueError("must be up to 32 letters, digits, - and _, and not server or seats")
        return name


def text_of(value: Any) -> Any:
    """A value as written, or a cell's text."""
    return value.text if isinstance(value, Cell) else value


def name_fault(name: Any) -> str | None:
    """Why this cannot be the name of an agent or a scenario, or None if it can."""
    if name is None:
        return "is missing"
    if not isinstance(name, str):
        return f"must be text in quotes, not {shown(name)}"
    if not name.strip() or name != name.strip() or len(name) > MAX_NAME:
        return f"must have 1 to {MAX_NAME} characters, with no space at either end"
    if any(
        unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in "\ufffe\uffff" for c in name
    ):
        return f"{name!r} holds a control character"
    return None


def by_name(sections: list[Section], filler: Filler) -> dict[str, Section]:
    """The agents whose names are sound. The others get a complaint."""
    named: dict[str, Section] = {}
    for section in sections:
        name = text_of(section.values.get("name"))
        if fault := name_fault(name):
            filler.complain(section, "name", fault)
            continue
        section.label = f"agent {name!r}"
        if name in RESERVED:
            filler.complain(section, "name", "is reserved for the market's own use")
        elif name in named:
            filler.complain(section, "name", f"is a duplicate of the one at {named[name].origin}")
        else:
            named[name] = section
    return named


def choose_design(market: Section, written: Any) -> tuple[MarketDesign, MarketDesign | None]:
    """A market's design, and the `written` one if `--set` chose another. Its keys are let be."""
    kind = market.values.get("kind")
    if kind == CALENDAR:
        raise InputError(f"{market.place('kind')}: for a calendar, write [[markets]] for each one")
    try:
        design = find_design(str(kind))
    except KeyError:
        cause = "is missing" if kind is None else f"unknown market {kind!r}"
        raise InputError(
            f"{market.place('kind')}: {cause}; {suggest(str(kind), kinds())}"
        ) from None
    except RunError as error:
        raise InputError(f"{market.place('kind')}: {error}") from None
    if written == kind or written not in kinds():
        return design, None
    former = find_design(str(written))
    for key in former.rules.model_fields.keys() - design.rules.model_fields.keys():
        market.values.pop(key, None)
    return design, former


class AgentChecker:
    """Turns each agent's section into an `Agent`, and gathers the strategies' files."""

    def __init__(
        self,
        design: MarketDesign,
        former: MarketDesign | None,
        defaults: Section,
        filler: Filler,
        sharing: "AgentChecker | None" = None,  # that of another market of the same calendar
        network: NetworkReader | None = None,  # in a calendar, it is not for one market's checker
    ) -> None:
        self.files: dict[str, str] = sharing.files if sharing else {}
        self._design = design
        self._former = former  # the file's own market, if `--set` chose another
        self._defaults = defaults
        self._network = network
        self._filler = filler
        self._known = {*Placing.model_fields, *keys_of(design), *keys_of(former)}
        self._known.update(OWN_KEYS if network else ())
        self._file_names: dict[str, str] = sharing._file_names if sharing else {}
        self._inherited: set[str] = set()  # the defaults that some agent has left unset
        self._outdated: dict[str, set[str]] = {}  # the parameters of each replaced strategy
        self._spare: dict[str, Section] = {}  # unknown columns, each with its first row
        self._used: set[str] = set()  # the defaults that some agent has taken

    def check(self, section: Section) -> Agent | None:
        """The agent, with the defaults filled in. None if it has problems."""
        values = {**self._defaults.values, **section.values}
        inherited = self._defaults.values.keys() - section.values.keys()
        self._inherited |= inherited
        if inherited:
            origins = self._defaults.origins
            where = {key: origins.get(key, self._defaults.origin) for key in inherited}
            section.origins = {**section.origins, **where}
        placing = self._filler.validate(Placing, section, _only(values, Placing))
        role = self._role(section, values)
        if placing is None or role is None:
            return None
        values["role"] = role
        model = self._design.terms[role]
        known = list(dict.fromkeys([*model.model_fields, *Placing.model_fields]))
        if placing.external and not _complete(values, model):
            model = self._design.declared  # it keeps the rest to itself
        terms = self._filler.validate(model, section, _only(values, model))
        if not self._filler.with_strategies:  # and so any other key may be a parameter
            self._take_network(section, values, known)
            return Agent(terms, "", Keys()) if terms else None
        try:
            strategy = self._suited(self._reference(placing.strategy), role, section)
            parameters = parameter_model(find_strategy(strategy, self._design, self.files))
        except (ValueError, InputError) as error:
            self._filler.complain(section, "strategy", str(error))
            return None  # any other key may be one of its parameters
        self._known.update(parameters.model_fields)
        known += [key for key in parameters.model_fields if key not in known]
        outdated = self._outdated_keys(section)
        self._take_network(section, {k: v for k, v in values.items() if k not in outdated}, known)
        self._known.update(outdated - self._defaults.replaced.keys())
        let_be = inherited | (outdated - section.replaced.keys())
        self._used |= inherited.intersection(known)
        for key, value in values.items():
            if key in known or key in let_be or key in keys_of(self._former):
                continue
            if key in OWN_KEYS:
                self._filler.complain(
                    section, key, "holds for all markets; move it out of this one"
                )
            elif is_column(key, value) and key not in self._known:
                self._spare.setdefault(key, section)
            else:
                self._filler.complain(section, key, f"unknown key; {suggest(key, known)}")
        chosen = self._filler.validate(parameters, section, _only(values, parameters))
        if terms is None or chosen is None:
            return None
        return Agent(terms, strategy, chosen, placing.container, placing.link)

    def _take_network(self, section: Section, values: Mapping[str, Any], known: list[str]) -> None:
        if self._network:
            self._network.take(section, values, known)
            known += OWN_KEYS

    def parameters_of(self, strategy: str | None) -> set[str]:
        """The keys that a strategy adds. Raises ValueError or InputError if it does not fit."""
        if not self._filler.with_strategies:
            return set()
        found = find_strategy(self._reference(strategy), self._design, self.files)
        return set(parameter_model(found).model_fields)

    def check_defaults(self) -> None:
        """Call last. A default applies where it fits, but must fit somewhere."""
        report_spare(self._spare, self._known, self._filler)
        for key in sorted((self._defaults.values.keys() & self._known) - self._used):
            if not self._outdated and not self._former:  # or --set has left it behind
                cause = "every agent that takes this key sets its own, or none takes it"
                self._filler.warn(self._defaults, key, f"is ignored: {cause}")
        for key in self._defaults.values.keys() - self._known:
            self._filler.complain(self._defaults, key, f"unknown key; {suggest(key, self._known)}")
        for key in sorted(self._defaults.values.keys() - self._inherited):
            if key in self._defaults.replaced:
                cause = f"changes nothing, for every agent sets its own; use agents.*.{key}"
                self._filler.complain(self._defaults, key, cause)

    def _outdated_keys(self, section: Section) -> set[str]:
        """The parameters of the file's own strategy, if `--set` chose another."""
        if "strategy" not in section.replaced and "strategy" not in self._defaults.replaced:
            return set()
        written = str(
            text_of(section.written("strategy") or self._defaults.written("strategy") or "")
        )
        if written not in self._outdated:
            # A checker apart, so that the replaced strategy's file does not travel with the run.
            apart = AgentChecker(self._design, None, self._defaults, Filler(self._filler.folder))
            try:
                found = find_strategy(apart._reference(written), self._design, apart.files)
                self._outdated[written] = set(parameter_model(found).model_fields)
            except (ValueError, InputError):
                self._outdated[written] = set()
        return self._outdated[written]

    def _role(self, section: Section, values: Mapping[str, Any]) -> str | None:
        roles, role = list(self._design.terms), text_of(values.get("role"))
        if role is None and len(roles) == 1:
            return roles[0]
        if role in roles:
            return str(role)
        for known in roles:
            if known.lower() == str(role).lower():
                return known
        cause = "is missing" if role is None else f"{shown(role)} is not a role in this market"
        self._filler.complain(section, "role", f"{cause}; {suggest(str(role), roles)}")
        return None

    def _suited(self, strategy: str, role: str, section: Section) -> str:
        """Raises ValueError if the agent itself names a strategy of other roles."""
        strategies = self._design.strategies
        suited = [name for name, kind in strategies.items() if role in (kind._roles or [role])]
        if strategy in suited or strategy not in strategies:
            return strategy
        if text_of(section.values.get("strategy", "")).lower() == strategy:
            raise ValueError(f"{strategy!r} is not for a {role}; choose from {', '.join(suited)}")
        return suited[0]

    def _reference(self, strategy: str | None) -> str:
        """The strategy's name. A user's file is read once, and from then on known by its name."""
        strategies = self._design.strategies
        if strategy and strategy.lower() in strategies:
            return strategy.lower()
        if not strategy or (self._former and strategy in self._former.strategies):
            return next(iter(strategies))
        if not (in_file := split_reference(strategy)):
            return strategy
        file, name = in_file
        if file not in self._file_names:
            path = self._filler.path(file)
            short = path.name if path.name not in self.files else f"{len(self.files)}_{path.name}"
            self.files[short] = pickled_text(file) or read_text(path)
            self._file_names[file] = short
        return f"{self._file_names[file]}:{name}"


def _only(values: Mapping[str, Any], model: type[Keys]) -> dict[str, Any]:
    fields = model.model_fields
    return {key: value for key, value in values.items() if key in fields}


def _complete(values: Mapping[str, Any], model: type[Keys]) -> bool:
    return all(key in values for key, field in model.model_fields.items() if field.is_required())


def keys_of(design: MarketDesign | None) -> set[str]:
    """Every key that an agent of this market may have, with any of its own strategies."""
    if design is None:
        return set()
    models = [*design.terms.values(), *map(parameter_model, design.strategies.values())]
    return {key for model in models for key in model.model_fields}
