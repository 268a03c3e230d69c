"""The faults of a spot scenario as a whole, and what it holds that will be ignored."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gridparley.base.errors import suggest
from gridparley.markets.series import Series
from gridparley.markets.spot.terms import KEYS_OF, SpotRules, SpotTerms
from gridparley.markets.terms import Caution, Problem

if TYPE_CHECKING:
    from gridparley.markets.grid.terms import Grid

_NEEDED = {
    "genco": ("capacity",),
    "consumer": ("demand",),
    "storage": ("charge_power", "discharge_power", "energy_capacity"),
}
_FUEL_KEYS = ("efficiency", "emissions", "variable_cost")
# By an asset's role, the default first.
STRATEGY_NAMES = {
    "genco": ("marginal-cost", "markup", "blocks", "cournot", "roth-erev", "q-learning"),
    "consumer": ("value",),
    "storage": ("storage-order", "arbitrage"),
}


def check_spot(rules: SpotRules, agents: Sequence[SpotTerms]) -> Iterator[Problem]:
    """Every problem that can be seen without the grid."""
    try:
        rules.auctions()
    except ValueError as error:
        yield Problem(None, "delivery", str(error))
    if rules.price_min >= rules.price_max:
        yield Problem(None, "price_min", f"must be below the price_max of {rules.price_max}")
    for agent in agents:
        yield from _check_agent(rules, agent)
    assets = [(agent, role, keys) for agent in agents for role, keys in agent.asset_keys]
    roles = {role for _, role, _ in assets}
    for role, deed in (("consumer", "buys"), ("genco", "sells")):
        if not roles & {role, "storage", "microgrid"}:
            yield Problem(None, None, f"no agent is a {role} or owns one, so nobody {deed}")
    longest = max(
        (len(v) for *_, k in assets for v in k.values() if isinstance(v, Series)), default=1
    )
    if longest > 1 and "periods" not in rules.model_fields_set and rules.timeline.periods == 1:
        yield Caution(None, "periods", f"is left at 1, so {longest - 1:,} later values are ignored")
    if rules.pricing != "nodal":
        yield from _check_zones(rules, agents)
    elif rules.links:
        yield Caution(None, "links", "are ignored under nodal pricing, which uses the grid's lines")


def _place(agent: SpotTerms, keys: dict[str, Any], key: str) -> tuple[str, str]:
    """A problem's agent and key."""
    return agent.name, f"assets.{keys['name']}.{key}" if agent.assets else key


def _check_agent(rules: SpotRules, agent: SpotTerms) -> Iterator[Problem]:
    if agent.role == "microgrid" and not agent.assets:
        cause = 'is missing: list what a microgrid owns in a table, named as assets = "FILE"'
        yield Problem(agent.name, "assets", cause)
        return
    for name, count in Counter(row.name for row in agent.assets).items():
        if count > 1:
            yield Problem(agent.name, "assets", f"{count} of them have the name {name!r}")
    for role, keys in agent.asset_keys:
        if role == "microgrid":
            cause = "is missing, and it has no capacity, demand or energy_capacity to tell by"
            yield Problem(*_place(agent, keys, "role"), cause)
        elif agent.role not in (role, "microgrid"):
            cause = f"it is a {role}, and its owner a {agent.role}; only a microgrid owns a mix"
            yield Problem(*_place(agent, keys, "role"), cause)
        else:
            for key, cause in _asset_faults(role, keys, agent.external):
                yield Problem(*_place(agent, keys, key), cause)
            for key, cause in _asset_cautions(rules, keys):
                yield Caution(agent.name, key, cause)
    for role, names in KEYS_OF.items():
        rows = [row for row in agent.assets if (row.evident_role or agent.role) == role]
        for key in names if rows else ():
            if getattr(agent, key, None) and all(getattr(row, key) is not None for row in rows):
                yield Caution(agent.name, key, "is ignored, since each of its assets has its own")


def _asset_faults(role: str, keys: dict[str, Any], external: bool) -> Iterator[tuple[str, str]]:
    for key in _NEEDED[role]:
        if key not in keys and not (external and key == "demand"):
            yield key, "is missing"
    if role == "genco" and not (external or keys.keys() & {"cost", "fuel_price", "variable_cost"}):
        yield "cost", "is missing; give it, or a fuel_price and an efficiency"
    if (strategy := keys.get("strategy")) and strategy not in (names := STRATEGY_NAMES[role]):
        yield "strategy", f"a {role} has no strategy {strategy!r}; {suggest(strategy, names)}"
    if capacity := keys.get("capacity"):
        for key in ("min_power", "must_run"):
            if key in keys and keys[key].most > max(capacity.most, key == "must_run"):
                yield key, f"{keys[key].most} is above the capacity of {capacity.most}"
    if (room := keys.get("energy_capacity")) and keys.get("initial_energy", 0) > room[0]:
        yield "initial_energy", f"is above the energy_capacity of {room[0]}"


def _asset_cautions(rules: SpotRules, keys: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if cost := keys.get("cost"):
        if cost.most > rules.price_max:
            yield (
                "cost",
                f"where it is above the price_max of {rules.price_max}, nothing is offered",
            )
        for key in _FUEL_KEYS:
            if key in keys:
                yield key, "is ignored where there is a `cost`"
    if "value" in keys and keys["value"].most > rules.price_max:
        yield "value", f"is bid at no more than the price_max of {rules.price_max}"
    if "steps" in keys and "slope" not in keys:
        yield "steps", "is ignored where there is no `slope`"
    if "zone" in keys and rules.pricing == "nodal":
        yield "zone", "is ignored under nodal pricing, where each bus has its own price"


def _check_zones(rules: SpotRules, agents: Sequence[SpotTerms]) -> Iterator[Problem]:
    assets = [(agent, keys) for agent in agents for _, keys in agent.asset_keys]
    zones = dict.fromkeys(keys["zone"] for _, keys in assets if "zone" in keys)
    spellings = {zone.casefold(): zone for zone in reversed(zones)}
    for agent, keys in assets if zones or rules.links else ():
        if "zone" not in keys:
            yield Problem(*_place(agent, keys, "zone"), "is missing: with zones, each needs one")
        elif (first := spellings[keys["zone"].casefold()]) != keys["zone"]:
            cause = f"{keys['zone']!r} is elsewhere written {first!r}; write each zone one way"
            yield Problem(*_place(agent, keys, "zone"), cause)
    seen, neighbours = set(), dict[str, set[str]]()
    for number, link in enumerate(rules.links, 1):
        key, ends = f"links[{number}]", (link.from_zone, link.to_zone)
        if ends[0] == ends[1]:
            yield Problem(None, key, f"joins {ends[0]!r} to itself")
        elif (pair := (frozenset(ends), link.period)) in seen:
            cause = "have a link already; one link gives both ways, as forward and reverse"
            yield Problem(None, key, f"{ends[0]!r} and {ends[1]!r} {cause}")
        else:
            seen.add(pair)
        last = rules.timeline.periods if len(link.forward) + len(link.reverse) > 2 else 1
        if any(link.forward.at(t) + link.reverse.at(t) < 0 for t in range(1, last + 1)):
            yield Problem(None, key, "forces more to flow one way than may flow that way")
        for end, other in (ends, ends[::-1]):
            neighbours.setdefault(end, set()).add(other)
    for zone, others in neighbours.items():
        if zones and zone not in zones and len(others) == 1:  # with more, power may pass through
            yield Problem(
                None, "links", f"no asset is in the zone {zone!r}; {suggest(zone, zones)}"
            )
    for zone in zones if len(zones) > 1 and rules.links else ():
        if zone not in neighbours:
            yield Caution(None, "links", f"none reaches the zone {zone!r}, so it trades alone")


def check_placing(
    rules: SpotRules, agents: Sequence[SpotTerms], grid: "Grid | None"
) -> Iterator[Problem]:
    """The problems of the market and its assets on the grid, or without one."""
    if grid and grid.caps:
        yield Problem(None, "kind", "takes no `caps` in [grid]; lower the seller's capacity")
    if grid is None or grid.network is None:
        if rules.pricing == "nodal":
            yield Problem(None, "pricing", "is nodal, which needs a [grid] that names a `case`")
        return
    buses = {bus.number for bus in grid.network.buses}
    for agent in agents:
        for _, keys in agent.asset_keys:
            if "bus" not in keys:
                cause = "is missing: with a network, every asset needs one"
                yield Problem(*_place(agent, keys, "bus"), cause)
            elif keys["bus"] not in buses:
                cause = f"the network has no bus {keys['bus']} in service"
                yield Problem(*_place(agent, keys, "bus"), cause)
