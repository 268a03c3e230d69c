"""The keys of the two-stage market and its agents."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal

from pydantic import ValidationInfo, field_validator

from gridparley.markets.numbers import Price, Ratio, Volume
from gridparley.markets.terms import Declared, Problem, Rounds, Rules, ignored


class TwoStageRules(Rules):
    """The keys of `[market]` in two-stage procurement."""

    max_rounds: Rounds = 30
    stages: Literal["both", "centralized", "continuous"] = "both"


class Trader(Declared):
    """The public keys of a consumer or a GenCo."""

    role: Literal["consumer", "genco"]

    @property
    def buys(self) -> bool:
        """True for a consumer."""
        return self.role == "consumer"


class TraderTerms(Trader):
    """A trader's keys, the private ones too."""

    volume: Volume
    initial_price: Price
    reserve_price: Price
    step: Ratio = Decimal("0.01")
    risk: Ratio = Decimal(1)

    @field_validator("reserve_price")
    @classmethod
    def _leaves_room_to_concede(cls, reserve: Decimal, info: ValidationInfo) -> Decimal:
        check_reserve(info.data.get("role"), info.data.get("initial_price"), reserve)
        return reserve

    def within_reserve(self, price: Decimal) -> Decimal:
        """The price, or the reserve if the price is past it."""
        return min(price, self.reserve_price) if self.buys else max(price, self.reserve_price)


def check_reserve(role: str | None, initial: Decimal | None, reserve: Decimal) -> None:
    """Refuse an opening price that is already past the reserve."""
    if initial is None:
        return
    if (role == "consumer" and reserve < initial) or (role == "genco" and reserve > initial):
        side, limit = ("below", "most") if role == "consumer" else ("above", "least")
        raise ValueError(
            f"{reserve} is {side} the initial_price of {initial}, but a {role}'s reserve is the "
            f"{limit} it accepts; the two columns may be swapped"
        )


def check_both_sides(rules: Rules, agents: Sequence[Declared]) -> Iterator[Problem]:
    """A fault if nobody buys, or nobody sells."""
    for role, side in (("consumer", "buy"), ("genco", "sell")):
        if all(agent.role != role for agent in agents):
            yield Problem(None, None, f"no agent has the role {role!r}, so nobody can {side}")


def check_two_stage(rules: TwoStageRules, agents: Sequence[Declared]) -> Iterator[Problem]:
    """The faults of a two-stage scenario as a whole, and what it will ignore."""
    yield from check_both_sides(rules, agents)
    if rules.stages == "centralized":
        yield from ignored(rules, ["max_rounds"], "with stages = 'centralized', which is one round")
