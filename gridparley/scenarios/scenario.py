"""A checked scenario, and the forms in which it is stored and sent."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from gridparley.base.errors import InputError, RunError, market_failure
from gridparley.base.keys import Keys
from gridparley.markets.series import ProfileStore
from gridparley.markets.terms import Declared
from gridparley.markets.timeline import Timeline
from gridparley.protocols.catalogue import CALENDAR, find_design
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.core.network import SimulatedNetwork
from gridparley.protocols.core.participant import Entrant
from gridparley.protocols.core.person import Person
from gridparley.protocols.core.setup import REVISION, Setup, Units
from gridparley.scenarios.strategies import find_strategy, parameter_model, split_reference

FORMAT = 1


class Agent(NamedTuple):
    """A participant as the scenario gives it: its terms, its strategy and where it runs."""

    terms: Declared
    strategy: str
    parameters: Keys
    container: str | None = None
    link: str | None = None

    def strategies(self, kind: str) -> list[tuple[str, str]]:
        """Each market's kind with the agent's strategy there. In a calendar it has several."""
        if kind != CALENDAR:
            return [(kind, self.strategy)]
        return [(own.kind, own.strategy) for own in getattr(self.terms, "private", {}).values()]


@dataclass(frozen=True)
class LoadedScenario:
    """Made by `load_scenario`. A container's copy has only that container's agents."""

    setup: Setup[Any]
    agents: Mapping[str, Agent]
    files: Mapping[str, str] = field(default_factory=dict)  # users' strategies, by file name
    sources: tuple[Path, ...] = ()  # every file that it was read from
    warnings: tuple[str, ...] = ()  # what will be ignored or overruled, each said once

    def __repr__(self) -> str:
        setup = self.setup
        return f"<Scenario {setup.name!r}: {setup.rules.kind}, {len(setup.seats)} agents>"

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack_scenario, (pack_scenario(self),)

    @property
    def design(self) -> MarketDesign:
        """The design of its market."""
        return find_design(self.setup.rules.kind)

    def machine(self, name: str) -> Machine:
        """A new machine for an official or a participant."""
        try:
            return self._machine(name)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise market_failure(self.setup.rules.kind, error) from error

    def _machine(self, name: str) -> Machine:
        design = self.design
        if name in self.setup.officials:
            return design.official(name, self.setup)
        agent = self.agents[name]
        strategy = find_strategy(agent.strategy, design, self.files, owner=(self.setup.seed, name))
        # A strategy may change a list that it was given, and the next run must not see that.
        entrant = Entrant(agent.terms, strategy, deepcopy(dict(agent.parameters)))
        machine: Any = design.participants[agent.terms.role](self.setup, entrant)
        if self.setup.rules.kind == CALENDAR:
            machine.entrants = {m: self._entrant(own) for m, own in machine.terms.private.items()}
        if agent.terms.human:
            machine.person = Person(machine, find_design)
        return machine  # type: ignore[no-any-return]

    def _entrant(self, own: Any) -> Entrant:
        """From an agent's `MarketTerms` in one market of a calendar."""
        design, owner = find_design(own.kind), (self.setup.seed, own.terms.name)
        model = parameter_model(find_strategy(own.strategy, design, self.files))
        strategy = find_strategy(own.strategy, design, self.files, owner=owner)
        return Entrant(own.terms, strategy, dict(model.model_validate(own.parameters)))

    def only(self, names: list[str]) -> "LoadedScenario":
        """What a container with these agents may know."""
        agents = {name: self.agents[name] for name in names if name in self.agents}
        named = (name for a in agents.values() for _, name in a.strategies(self.setup.rules.kind))
        used = {found[0] for name in named if (found := split_reference(name))}
        return LoadedScenario(self.setup, agents, {file: self.files[file] for file in sorted(used)})


def as_json(model: BaseModel) -> dict[str, Any]:
    """A model's keys as plain JSON, from which it can be made again."""
    return model.model_dump(mode="json", by_alias=True, exclude_none=True, warnings=False)


def pack_setup(setup: Setup[Any]) -> dict[str, Any]:
    """The public side as plain JSON, for traces and bundles."""
    with ProfileStore() as store:
        seats = [as_json(seat) for seat in setup.seats.values()]
    return {
        "name": setup.name,
        "seed": setup.seed,
        "units": as_json(setup.units),
        "market": as_json(setup.rules),
        "seats": seats,
        **store.packed(),
        "grid": as_json(setup.grid) if setup.grid else None,
        **({"time": as_json(setup.time)} if setup.time else {}),
        **({"network": as_json(setup.network)} if setup.network else {}),
    } | ({"revision": setup.revision} if setup.revision > 1 else {})


def unpack_setup(data: Mapping[str, Any]) -> Setup[Any]:
    """The reverse of `pack_setup`."""
    try:
        design = find_design(data["market"]["kind"])
    except KeyError:
        raise InputError(f"the market {data['market']['kind']!r} is not installed here") from None
    if (revision := data.get("revision", 1)) > REVISION:
        raise InputError(f"{data['name']}: was made by a newer gridparley, which alone can open it")
    grid = None
    if data["grid"]:
        from gridparley.markets.grid.terms import Grid

        grid = Grid.model_validate(data["grid"])
    with ProfileStore(data):
        seats = {seat["name"]: design.declared.model_validate(seat) for seat in data["seats"]}
    return Setup(
        data["name"],
        data["seed"],
        Units.model_validate(data["units"]),
        design.rules.model_validate(data["market"]),
        seats,
        design.officials(grid is not None),
        grid,
        revision,
        Timeline.model_validate(data["time"]) if "time" in data else None,
        SimulatedNetwork.model_validate(data["network"]) if "network" in data else None,
    )


def pack_scenario(scenario: LoadedScenario) -> dict[str, Any]:
    """The whole scenario as plain JSON, for bundles and workers."""
    with ProfileStore() as store:
        agents = [
            {**a._asdict(), "terms": as_json(a.terms), "parameters": as_json(a.parameters)}
            for a in scenario.agents.values()
        ]
    packed = {"setup": pack_setup(scenario.setup), "agents": agents, "files": dict(scenario.files)}
    return packed | store.packed()


def unpack_scenario(data: Mapping[str, Any]) -> LoadedScenario:
    """The reverse of `pack_scenario`."""
    setup = unpack_setup(data["setup"])
    design = find_design(setup.rules.kind)
    agents, store = {}, ProfileStore(data)
    for packed in data["agents"]:
        name = packed["terms"]["name"]
        terms, parameters = setup.seats[name], Keys()
        if not terms.external:
            with store:
                terms = design.terms[terms.role].model_validate(packed["terms"])
            try:
                strategy = find_strategy(packed["strategy"], design, data["files"])
                parameters = parameter_model(strategy).model_validate(packed["parameters"])
            except ValueError as error:
                raise InputError(f"agent {name!r}, strategy: {error}") from None
        agents[name] = Agent(**{**packed, "terms": terms, "parameters": parameters})
    return LoadedScenario(setup, agents, data["files"])
