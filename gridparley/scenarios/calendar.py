"""A scenario's `[[markets]]` and `[imbalance]`: from the tables as written to checked rules."""

import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from gridparley.base.errors import InputError, suggest
from gridparley.base.keys import Keys
from gridparley.markets.calendar.positions import IMBALANCE
from gridparley.markets.numbers import ZERO, Amount
from gridparley.markets.series import PriceSeries
from gridparley.markets.terms import Periods, Rules
from gridparley.markets.timeline import Timeline
from gridparley.protocols.calendar.terms import (
    CalendarMarket,
    CalendarRules,
    CalendarTerms,
    ImbalanceRules,
    Settlement,
)
from gridparley.protocols.catalogue import CALENDAR, find_design
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.dispatching import DispatchingExchange
from gridparley.scenarios.document import Document, Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.overrides import set_key
from gridparley.scenarios.participants import Placing, choose_design, keys_of
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.scenarios.strategies import find_strategy, parameter_model, split_reference
from gridparley.scenarios.timing import load_time
from gridparley.scenarios.validation import shown
from gridparley.tables.reader import column_key

MAX_MARKETS = 50
# An agent's keys that hold for the whole calendar and so cannot stand under a market's name.
SHARED = ("name", "role", "bus", "zone", "external", "human", "container", "link", "actual")
_NAME = re.compile(r"[^\W\d_][\w-]{0,31}")


class ContractKeys(Keys):
    """The keys that the calendar adds to a market of flat contracts."""

    delivery: Any = "all"
    settlement: Settlement = "physical"
    reference: str | None = None


class ImbalanceKeys(Keys):
    """The keys of `[imbalance]`, where `price` names no market."""

    price: PriceSeries | None = None
    penalty: Amount = ZERO


class _Count(Keys):
    periods: Periods | None = None


class WrittenMarket(NamedTuple):
    """One of `[[markets]]`, with its design, and the file's own if `--set` chose another."""

    name: str
    section: Section
    design: MarketDesign
    former: MarketDesign | None


def written_markets(
    document: Document, settings: Mapping[str, Any], filler: Filler
) -> dict[str, WrittenMarket]:
    """The markets by name, with `--set markets.NAME.KEY` applied. Raises InputError if unsound."""
    top, listed = document.top, document.top.values["markets"]
    if "market" in top.values:
        raise InputError(f"{top.place('market')}: a scenario has [market] or [[markets]], not both")
    if not isinstance(listed, list | tuple) or not 0 < len(listed) <= MAX_MARKETS:
        cause = f"must be 1 to {MAX_MARKETS} tables, each written [[markets]]"
        raise InputError(f"{top.place('markets')}: {cause}")
    sections = _by_name(list(document.inline("markets", "market")), filler)
    for setting, value in settings.items():
        if setting.startswith("market."):
            example = f"markets.{next(iter(sections))}.{setting.removeprefix('market.')}"
            raise InputError(f"--set {setting}: this scenario has [[markets]]; write {example}")
        if setting.startswith("markets."):
            _set_markets(sections, setting, value)
    markets = {}
    for name, section in sections.items():
        former = section.written("kind")
        own = {key: section.values.pop(key) for key in ("name",) if key in section.values}
        kept = {k: v for k, v in section.values.items() if k in ContractKeys.model_fields}
        markets[name] = WrittenMarket(name, section, *choose_design(section, former))
        section.values.update(own | kept)
    for market in markets.values():
        for key, cause in _objections(market, markets):
            filler.complain(market.section, key, cause)
    if filler.problems:
        raise InputError()
    return markets


def _by_name(sections: list[Section], filler: Filler) -> dict[str, Section]:
    """A market with no name goes by its kind. Names must differ even as a table's columns."""
    named: dict[str, Section] = {}
    for section in sections:
        name = section.values.get("name", section.values.get("kind"))
        if name is None:
            filler.complain(section, "kind", "is missing")
        elif not (isinstance(name, str) and _NAME.fullmatch(name)):
            cause = "must begin with a letter, and be up to 32 letters, digits, - and _"
            filler.complain(section, "name", f"{cause}, not {shown(name)}")
        elif twin := [other for other in named if column_key(other) == column_key(name)]:
            cause = f"{name!r} is taken by the market at {named[twin[0]].origin}; give each its own"
            filler.complain(section, "name", cause)
        else:
            section.label, named[name] = f"market {name!r}", section
    if len(named) < len(sections):
        raise InputError()
    return named


def _set_markets(sections: Mapping[str, Section], setting: str, value: Any) -> None:
    pattern, _, key = setting.removeprefix("markets.").partition(".")
    if not key:
        raise InputError(f"--set {setting}: write markets.NAME.KEY, or markets.*.KEY for all")
    if key == "name":
        raise InputError(f"--set {setting}: a market can be renamed only in its file")
    names = [name for name in sections if fnmatchcase(name, pattern)]
    if not names:
        raise InputError(f"--set {setting}: no market {pattern!r}; {suggest(pattern, sections)}")
    for name in names:
        set_key(sections[name], key, value, setting)


def _objections(
    market: WrittenMarket, markets: Mapping[str, WrittenMarket]
) -> Iterator[tuple[str, str]]:
    design, kind = market.design, market.section.values["kind"]
    taken = {IMBALANCE, *Placing.model_fields, *CalendarTerms.model_fields}
    if market.name in taken.union(*(keys_of(other.design) for other in markets.values())):
        yield "name", f"{market.name!r} is reserved, or is also an agent's key; choose another"
    why = design.alone
    if not (why or design.by_period):
        if "periods" in design.rules.model_fields:
            why = "it has periods of its own, and its design has no `by_period` to say how they fit"
        elif design.iso or issubclass(design.exchange, DispatchingExchange):
            why = "its ISO makes its own schedule, which would leave out the other markets' trades"
    if why:
        yield "kind", f"{kind!r} cannot stand in a calendar: {why}"


def calendar_time(
    markets: Mapping[str, WrittenMarket], section: Section | None, filler: Filler
) -> tuple[Timeline | None, int]:
    """The `[time]`, if there is one, and the number of periods, which all markets share."""
    stated = {}
    for name, market in markets.items():
        if market.design.by_period and "periods" in (values := market.section.values):
            if not (own := filler.validate(_Count, market.section, {"periods": values["periods"]})):
                raise InputError()
            stated[name] = own.periods
    periods, time = next(iter(stated.values()), None), None
    if section is not None:
        if (time := load_time(section, filler, periods)) is None:
            raise InputError()  # every profile would be read wrongly
        periods = time.periods
    for name, own_periods in stated.items():
        if own_periods != periods and not (section and "periods" in section.replaced):
            cause = f"is {own_periods}, but the calendar has {periods}; state it once, in [time]"
            filler.complain(markets[name].section, "periods", cause)
    filler.time, filler.periods = time, periods or 1
    return time, periods or 1


def calendar_rules(
    markets: Mapping[str, WrittenMarket],
    imbalance: Section,
    time: Timeline | None,
    periods: int,
    filler: Filler,
) -> CalendarRules | None:
    """The calendar's public keys, or None if they have problems."""
    _carry_links(markets)
    checked = [_market(market, markets, time, periods, filler) for market in markets.values()]
    listed = tuple(market for market in checked if market)
    balancing = _imbalance(imbalance, markets, filler)
    if len(listed) < len(checked) or balancing is None:
        return None
    waits: dict[str, Any] = {}  # between sessions, the calendar is as patient as any market
    for key in ("deadline_s", "join_s", "stall_s", "think_s"):
        waits[key] = max(filter(None, (getattr(m.rules, key) for m in listed)), default=None)
    rules = CalendarRules(
        kind=CALENDAR,
        periods=periods,
        markets=listed,
        imbalance=balancing,
        **waits,
    )
    return rules.timed(time)


def _carry_links(markets: Mapping[str, WrittenMarket]) -> None:
    """The same wires join the zones in every auction, unless one states its own `links`."""
    auctions = [m.section for m in markets.values() if "links" in m.design.rules.model_fields]
    zonal = [section for section in auctions if section.values.get("pricing") != "nodal"]
    source = next((section for section in zonal if "links" in section.values), None)
    for section in zonal:
        if "links" in section.values:
            source = section
        elif source:
            section.set("links", source.values["links"], source.origins.get("links", source.origin))


def _market(
    market: WrittenMarket,
    markets: Mapping[str, WrittenMarket],
    time: Timeline | None,
    periods: int,
    filler: Filler,
) -> CalendarMarket | None:
    name, section, design, _ = market
    values = {key: value for key, value in section.values.items() if key != "name"}
    added = {k: values.pop(k) for k in ContractKeys.model_fields if k in values}
    values |= {key: value for key, value in added.items() if key in design.rules.model_fields}
    if design.by_period:
        values["periods"] = periods
    known = [
        *ContractKeys.model_fields,
        *(f.alias or k for k, f in design.rules.model_fields.items()),
    ]
    for key in [key for key in values if key not in known]:
        filler.complain(section, key, f"unknown key; {suggest(key, ['name', *known])}")
        del values[key]
    rules: Rules | None = filler.validate(design.rules, section, values)
    keys = filler.validate(ContractKeys, section, added)
    if rules is None or keys is None:
        return None
    if design.by_period:
        if keys.settlement != "physical" or keys.reference:
            cause = "applies only to a market of flat contracts; this one trades by period"
            filler.complain(section, "reference" if keys.reference else "settlement", cause)
        return CalendarMarket(name=name, rules=rules.timed(time))
    try:
        (time or Timeline(periods=periods)).spans(keys.delivery)
    except ValueError as error:
        filler.complain(
            section, "delivery", f'{error}; it may also be "all" or a number of periods'
        )
        return None
    return CalendarMarket(
        name=name,
        rules=rules.timed(time),
        delivery=keys.delivery if isinstance(keys.delivery, int) else str(keys.delivery),
        settlement=keys.settlement,
        reference=_reference(market, keys, markets, filler),
    )


def _reference(
    market: WrittenMarket, keys: ContractKeys, markets: Mapping[str, WrittenMarket], filler: Filler
) -> str | None:
    """By default the first auction after the market, or else the last before it."""
    names = list(markets)
    auctions = [name for name in names if markets[name].design.by_period]
    later = [name for name in auctions if names.index(name) > names.index(market.name)]
    reference = keys.reference or next(iter(later or auctions[-1:]), None)
    if reference not in auctions and (reference or keys.settlement == "difference"):
        cause = "needs a market with a price for each period, such as a spot auction"
        hint = suggest(str(reference), auctions) if auctions else "this calendar has none"
        key = "reference" if keys.reference else "settlement"
        filler.complain(market.section, key, f"{cause}; {hint}")
    return reference


def _imbalance(
    section: Section, markets: Mapping[str, WrittenMarket], filler: Filler
) -> ImbalanceRules | None:
    values, market = dict(section.values), None
    if isinstance(price := values.get("price"), str):
        if price in markets:
            market = values.pop("price")
        elif not filler.profiles:
            cause = f"{shown(price)} is no market, and the scenario has no profiles"
            filler.complain(section, "price", f"{cause}; {suggest(price, markets)}")
            return None
    keys = filler.validate(ImbalanceKeys, section, values)
    return ImbalanceRules(market=market, price=keys.price, penalty=keys.penalty) if keys else None


def calendar_tables(rules: CalendarRules) -> dict[str, Any]:
    """The `[[markets]]` and `[imbalance]` that give these rules again."""
    markets = []
    for market in rules.markets:
        own = market.rules.model_dump(by_alias=True, warnings=False)
        keys = market.model_dump(include=set(ContractKeys.model_fields)) if market.delivery else {}
        markets.append({"name": market.name, **own, **keys})
    imbalance = rules.imbalance
    price = imbalance.market or imbalance.price
    return {"imbalance": {"price": price, "penalty": imbalance.penalty}, "markets": markets}


def member_keys(scenario: LoadedScenario, name: str, folder: str = "") -> dict[str, Any]:
    """The keys that give an agent of a calendar again. Users' strategies are in `folder`."""
    agent = scenario.agents.get(name)
    terms: Any = agent.terms if agent else scenario.setup.seats[name]
    keys: dict[str, Any] = terms.model_dump(exclude={"metered", "markets", "private"})
    for market in scenario.setup.rules.markets:
        design, keys[market.name] = find_design(market.rules.kind), False
        if own := getattr(terms, "private", {}).get(market.name):
            model = parameter_model(find_strategy(own.strategy, design, scenario.files))
            strategy = folder * bool(split_reference(own.strategy)) + own.strategy
            parameters = model.model_validate(own.parameters)
            bidding = {} if terms.external else {"strategy": strategy} | _dump(parameters)
            keys[market.name] = _dump(own.terms) | bidding
        elif market.name in terms.markets:
            keys[market.name] = _dump(design.declared.model_validate(terms.markets[market.name]))
    return keys | ({"container": agent.container, "link": agent.link} if agent else {})


def _dump(keys: Keys) -> dict[str, Any]:
    return keys.model_dump(by_alias=True, exclude=set(SHARED), warnings=False)
