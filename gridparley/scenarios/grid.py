"""A scenario's `[grid]` table: the network, the limits on its lines, and caps on sellers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field

from gridparley.base.errors import InputError, suggest
from gridparley.base.keys import Keys
from gridparley.markets.grid.flow import PowerFlow, UnsolvableNetworkError
from gridparley.markets.grid.terms import Grid, GridRules, Network
from gridparley.markets.numbers import Volume, fix
from gridparley.markets.terms import Declared, FromTable, Problem, Rules
from gridparley.markets.trades import DEMAND
from gridparley.scenarios.document import Section
from gridparley.scenarios.filling import Filler
from gridparley.tables.matpower import CASES, Case, ieee_case, some, write_case

SAVED_CASE = "network.m"
_CHOICES = f"name {', '.join(CASES)} or a MATPOWER file"


class Limit(Keys):
    """One entry of `limits`: the most that a line may carry."""

    from_bus: int = Field(alias="from")
    to_bus: int = Field(alias="to")
    mw: Volume
    circuit: int | None = None


class GridTable(GridRules):
    """The keys of `[grid]`."""

    case: str | None = None
    ratings: bool = True
    limits: Annotated[tuple[Limit, ...], FromTable] = ()


def load_grid(section: Section, filler: Filler) -> Grid | None:
    """The grid with its network read, or None if it has problems."""
    table = filler.validate(GridTable, section)
    if table is None:
        return None
    network = None
    if table.case is not None:
        try:
            network = _limited(_network(table, section, filler), table.limits, section, filler)
        except InputError as error:
            filler.problems.extend(error.problems)
            return None
    elif table.limits or not table.caps:
        need = "limits need a network" if table.limits else "no caps are given either"
        filler.complain(section, "case", f"is missing, and {need}; {_CHOICES}")
    rules = {key: getattr(table, key) for key in GridRules.model_fields}
    if filler.time and "hours" not in table.model_fields_set:
        step = filler.time.step_hours
        rules["hours"] = fix(Decimal(step.numerator) / step.denominator)
    return Grid(network=network, **rules)


def _network(table: GridTable, section: Section, filler: Filler) -> Network:
    name = str(table.case)
    if name in CASES:
        return ieee_case(name)
    if "." not in name and "/" not in name:
        raise InputError(f"{section.place('case')}: unknown case {name!r}; {_CHOICES}")
    case = Case(filler.path(name))
    network = case.network(table.ratings)
    try:
        PowerFlow(network)
    except UnsolvableNetworkError as error:
        raise InputError(f"{filler.folder / name}: {error}") from None
    for omission in case.omissions(network):
        filler.warn(section, "case", f"in {name}, {omission}")
    if table.ratings and (tight := [network.lines[i].name for i, *_ in case.angle_limits(network)]):
        cause = (
            f"limits on angles are not modelled, though tighter than the ratings of {some(tight)}"
        )
        filler.warn(section, "case", f"in {name}, {cause}")
    return network


def _limited(
    network: Network, limits: Sequence[Limit], section: Section, filler: Filler
) -> Network:
    lines, done = list(network.lines), set[int]()
    between = defaultdict(list)
    for index, line in enumerate(lines):
        between[frozenset(line[:2])].append(index)
    for number, limit in enumerate(limits, 1):
        key, parallel = f"limits[{number}]", between[frozenset((limit.from_bus, limit.to_bus))]
        chosen = {index for index in parallel if limit.circuit in (None, lines[index].circuit)}
        if not chosen:
            filler.complain(section, key, _no_such_line(network, limit, parallel))
        elif twice := chosen & done:
            filler.complain(section, key, f"line {lines[min(twice)].name} has a limit already")
        done |= chosen
        for index in chosen:
            lines[index] = lines[index]._replace(limit=limit.mw)
    return network.model_copy(update={"lines": tuple(lines)})


def _no_such_line(network: Network, limit: Limit, parallel: list[int]) -> str:
    first, second = limit.from_bus, limit.to_bus
    for bus in (first, second):
        if all(known.number != bus for known in network.buses):
            return f"the network has no bus {bus}"
    if parallel:
        circuits = ", ".join(str(network.lines[index].circuit) for index in parallel)
        return f"line {first}-{second} has no circuit {limit.circuit} in service, only {circuits}"
    ends = sorted({sum(line[:2]) - first for line in network.lines if first in line[:2]})
    return (
        f"the network has no line {first}-{second} in service; "
        f"lines from bus {first} go to {', '.join(map(str, ends)) or 'no other'}"
    )


def check_grid(
    grid: Grid, rules: Rules, agents: Sequence[Declared], buying_roles: Sequence[str]
) -> Iterator[Problem]:
    """The faults in how the agents stand on the grid."""
    sellers = dict.fromkeys(agent.name for agent in agents if agent.role not in buying_roles)
    for name in grid.caps:
        if name not in sellers:
            yield Problem(None, "caps", f"{name!r} is not a seller; {suggest(name, sellers)}")
    if grid.network is None:
        return
    if all(agent.bus is None for agent in agents):
        yield Problem(None, "case", "no agent has a `bus`, and with a network each needs one")
        return
    parties = {name for c in rules.outstanding() for name in (c.buyer, c.seller)}
    for name in sorted(parties - {agent.name for agent in agents} - {DEMAND}):
        cause = f"{name!r} holds a contract: add it as an agent, with its bus and volume = 0"
        yield Problem(None, "case", cause)
    buses = {bus.number for bus in grid.network.buses}
    for agent in agents:
        if agent.bus is None:
            yield Problem(agent.name, "bus", "is missing: with a network, every agent needs one")
        elif agent.bus not in buses:
            yield Problem(agent.name, "bus", f"the network has no bus {agent.bus} in service")


def grid_table(grid: Grid) -> tuple[dict[str, Any], dict[str, str]]:
    """`[grid]` for a run's own scenario, and the files to put beside it."""
    rules, network = grid.model_dump(exclude={"network"}), grid.network
    if network is None:
        return rules, {}
    if network.case is None:
        return {"case": SAVED_CASE, **rules}, {SAVED_CASE: write_case(network)}
    limits = [
        {"from": line.from_bus, "to": line.to_bus, "circuit": line.circuit, "mw": line.limit}
        for line in network.lines
        if line.limit is not None
    ]
    return {"case": network.case, "limits": limits, **rules}, {}
