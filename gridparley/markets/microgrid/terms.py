"""The keys of the microgrid market and its agents."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from gridparley.markets.numbers import ZERO, Amount, Price
from gridparley.markets.terms import Declared, Periods, Problem, Profile, Rounds, Rules, in_period
from gridparley.markets.traffic import if_heavy


class MicrogridRules(Rules):
    """The keys of `[market]` in the microgrid market."""

    periods: Periods = 1
    max_rounds: Rounds = 1000  # cycles of one auction


class MicrogridTerms(Declared):
    """A microgrid's keys, the private ones too."""

    generation: Profile = (ZERO,)
    demand: Profile = (ZERO,)
    cost: Price
    initial_price: Price | None = None
    step: Amount = Decimal("0.5")
    shave: Amount = Decimal("0.1")
    patience: Annotated[int, Field(ge=0)] = 2

    @field_validator("initial_price")
    @classmethod
    def _covers_cost(cls, price: Decimal | None, info: ValidationInfo) -> Decimal | None:
        cost = info.data.get("cost")
        if price is not None and cost is not None and price < cost:
            raise ValueError(
                f"{price} is below the cost of {cost}, the least that a microgrid accepts; "
                "the two columns may be swapped"
            )
        return price

    def surplus(self, period: int) -> Decimal:
        """Negative when it falls short."""
        return in_period(self.generation, period) - in_period(self.demand, period)


def expected_messages(rules: MicrogridRules, agents: Sequence[MicrogridTerms]) -> float:
    """Roughly. A provider bids until the price, which falls by the largest step, is at its cost."""
    start = min((a.initial_price for a in agents if a.initial_price is not None), default=ZERO)
    step = max((agent.step for agent in agents), default=ZERO)
    varies = any(len(agent.generation) > 1 or len(agent.demand) > 1 for agent in agents)
    # An estimate needs no more than a sample, and a prime stride meets every hour of the day.
    periods = range(1, rules.periods + 1, 1 if rules.periods < 1000 else 97) if varies else [1]
    buyers, per_auction = [0] * len(periods), [0.0] * len(periods)
    for agent in agents:
        falls = float(max(start - agent.cost, ZERO) / step) if step else 0
        bidding = 2 * min(falls + 2, rules.max_rounds) + 1
        for index, surplus in enumerate(map(agent.surplus, periods)):
            buyers[index] += surplus < 0
            per_auction[index] += bidding if surplus > 0 else 2 * (surplus == 0)
    auctions = sum(n * (3 + each) for n, each in zip(buyers, per_auction, strict=True))
    return rules.periods * (2 * len(agents) + auctions / len(periods))


def check_microgrids(rules: MicrogridRules, agents: Sequence[Declared]) -> Iterator[Problem]:
    """The faults of a microgrid scenario as a whole, and what its size will cost."""
    known = [agent for agent in agents if isinstance(agent, MicrogridTerms)]
    buys = sells = len(known) < len(agents)  # an outside agent may do either
    for agent in known:
        surpluses = [agent.surplus(period) for period in range(1, rules.periods + 1)]
        buys |= min(surpluses) < 0
        sells |= max(surpluses) > 0
        if max(surpluses) > 0 and agent.initial_price is None:
            yield Problem(agent.name, "initial_price", "is missing, and it has a surplus to offer")
    if not buys:
        yield Problem(None, None, "no microgrid's demand exceeds its generation, so nobody buys")
    if not sells:
        yield Problem(None, None, "no microgrid's generation exceeds its demand, so nobody sells")
    yield from if_heavy(
        expected_messages(rules, known),
        "each microgrid that is short holds an auction among the others, in about {} messages",
        "larger steps or a lower `max_rounds` shorten each auction",
    )
