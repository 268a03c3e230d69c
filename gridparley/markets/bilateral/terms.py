"""The keys of the bilateral market and its agents."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gridparley.base.keys import Keys
from gridparley.markets.numbers import ZERO, Price, total
from gridparley.markets.terms import (
    Caution,
    Declared,
    Periods,
    Problem,
    Profile,
    Rounds,
    Rules,
    ignored,
    in_period,
)
from gridparley.markets.traffic import HEAVY, if_heavy, roughly
from gridparley.markets.two_stage.terms import check_both_sides

# Above these, a float no longer holds a tick, and the LPs would stop being exact.
MAX_VOLUME = 10**8
MAX_PRICE = 10**8
MAX_PAIRS = 1_000_000
HEAVY_PRICES = 5 * HEAVY  # a price in a list costs a fraction of a message
NO_HAGGLING = "with `prices`, since nobody haggles"

PairPrice = Annotated[Price, Field(gt=-MAX_PRICE, lt=MAX_PRICE)]


class PriceRange(Keys):
    """Each pair's start price is drawn from this range, anew for each period."""

    low: PairPrice
    high: PairPrice

    @model_validator(mode="before")
    @classmethod
    def _one_price_for_all(cls, value: Any) -> Any:
        if not isinstance(value, dict | cls | int | float | Decimal):
            raise ValueError("must be a number, or a range such as { low = 20, high = 40 }")
        return value if isinstance(value, dict | cls) else {"low": value, "high": value}

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low, {self.low}, is above high, {self.high}")
        return self


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, int) else value


class BilateralRules(Rules):
    """The keys of `[market]` in the bilateral market."""

    periods: Periods = 1
    only_periods: Annotated[tuple[Periods, ...], BeforeValidator(_as_list)] = ()
    allocation: Literal["matching", "max-profit", "min-cost"] = "matching"
    start_price: PriceRange = Field(default={"low": 20, "high": 40}, validate_default=True)
    prices: dict[str, dict[str, PairPrice]] | None = None
    max_rounds: Rounds = 1000

    @property
    def traded_periods(self) -> list[int]:
        return sorted(set(self.only_periods)) or list(range(1, self.periods + 1))


class Party(Declared):
    """A GenCo or a node. Capacities and the load forecast are public."""

    role: Literal["consumer", "genco"]
    capacity: Profile | None = None
    demand: Profile | None = None

    @property
    def buys(self) -> bool:
        return self.role == "consumer"

    def volume(self, period: int) -> Decimal:
        """A node's demand or a GenCo's capacity in this period."""
        return in_period((self.demand if self.buys else self.capacity) or (ZERO,), period)

    def change(self, period: int) -> Decimal:
        """Since the period before. The first has none before it."""
        return self.volume(period) - self.volume(max(1, period - 1))


def check_market(rules: BilateralRules, agents: Sequence[Party]) -> Iterator[Problem]:
    """The faults of a bilateral scenario as a whole."""
    yield from check_both_sides(rules, agents)
    nodes = [agent for agent in agents if agent.buys]
    gencos = [agent for agent in agents if not agent.buys]
    if len(nodes) * len(gencos) > MAX_PAIRS:
        pairs = f"{len(nodes)} nodes and {len(gencos)} GenCos"
        yield Problem(None, None, f"{pairs} make more than the limit of {MAX_PAIRS:,} pairs")
        return
    for period in rules.only_periods:
        if period > rules.periods:
            yield Problem(None, "only_periods", f"{period} is past the last, {rules.periods}")
    if rules.prices is not None:
        yield from _check_prices(rules.prices, nodes, gencos)
        yield from ignored(rules, ["max_rounds"], NO_HAGGLING)
        if rules.start_price != BilateralRules(kind=rules.kind).start_price:
            yield Caution(None, "start_price", f"is ignored {NO_HAGGLING}")
    else:
        periods = len(rules.traded_periods)
        yield from if_heavy(
            2 * len(nodes) * len(gencos) * periods,
            f"{len(nodes):,} nodes and {len(gencos):,} GenCos haggle in pairs, with at least {{}} "
            f"prices in {roughly(3 * len(agents) * periods)} messages",
            "`only_periods` runs a part",
            HEAVY_PRICES,
        )
    faults = [problem for agent in agents for problem in _check_volumes(agent)]
    yield from faults
    if nodes and gencos and not faults:
        yield from _check_supply(rules, nodes, gencos)


def _check_volumes(agent: Party) -> Iterator[Problem]:
    key, other = ("demand", "capacity") if agent.buys else ("capacity", "demand")
    if getattr(agent, other) is not None:
        yield Problem(agent.name, other, f"a {agent.role} has a {key}, not a {other}")
    elif (profile := getattr(agent, key)) is None:
        yield Problem(agent.name, key, f"is missing: every {agent.role} needs one")
    elif max(profile) >= MAX_VOLUME:
        yield Problem(agent.name, key, f"must be below {MAX_VOLUME:,}; use a larger unit")


def _check_prices(
    prices: dict[str, dict[str, Decimal]], nodes: Sequence[Party], gencos: Sequence[Party]
) -> Iterator[Problem]:
    sellers = dict.fromkeys(genco.name for genco in gencos)
    for name in sorted(prices.keys() - {node.name for node in nodes}):
        yield Problem(None, "prices", f"{name!r} is no consumer; write node = {{ genco = price }}")
    for node in nodes:
        row = prices.get(node.name, {})
        for name in sorted(row.keys() - sellers):
            yield Problem(
                None, "prices", f"{node.name} has a price for {name!r}, which is no GenCo"
            )
        if missing := [name for name in sellers if name not in row]:
            yield Problem(None, "prices", f"{node.name} has no price for {', '.join(missing)}")


def _check_supply(
    rules: BilateralRules, nodes: Sequence[Party], gencos: Sequence[Party]
) -> Iterator[Problem]:
    for period in rules.traded_periods:
        if period > rules.periods:
            continue
        demand = total(node.volume(period) for node in nodes)
        capacity = total(genco.volume(period) for genco in gencos)
        if demand > capacity:
            cause = f"in hour {period}, demand of {demand} is above the capacity of {capacity}"
            yield Problem(None, None, cause)
