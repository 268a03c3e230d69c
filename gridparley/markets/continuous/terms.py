"""The keys of the continuous market and its agents."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from gridparley.markets.clearing.orders import Side
from gridparley.markets.numbers import RESOLUTION, Price, Ratio, Volume, fix
from gridparley.markets.terms import (
    Caution,
    IdleWithoutNetwork,
    Problem,
    Rounds,
    Rules,
    Seconds,
    ignored,
)
from gridparley.markets.two_stage.terms import Trader, check_both_sides, check_reserve

Stage = Literal["call", "continuous", "closed"]


class ContinuousRules(Rules):
    """The keys of `[market]` in the continuous market."""

    price_tick: Volume = RESOLUTION
    volume_tick: Volume = RESOLUTION
    price_min: Price | None = None
    price_max: Price | None = None
    max_segments: Annotated[int, Field(ge=1, le=100)] = 5
    call_ticks: Rounds = 1
    ticks: Rounds = 30
    clock: Literal["virtual", "wall"] = "virtual"
    tick_s: Seconds = 0.5
    candle_ticks: Rounds = 5
    indicative: bool = False

    @field_validator("price_min", "price_max")
    @classmethod
    def _leaves_a_price(cls, limit: Decimal | None, info: ValidationInfo) -> Decimal | None:
        tick, floor = info.data.get("price_tick"), info.data.get("price_min")
        if limit is not None and tick and limit % tick:
            raise ValueError(f"{limit} is not a multiple of the price_tick, {tick}")
        if limit is not None and floor is not None and limit < floor:
            raise ValueError(f"{limit} is below the price_min of {floor}")
        return limit

    def stage(self, tick: int) -> Stage:
        """Ticks count from 1, through the call stage and on through the continuous one."""
        if tick <= self.call_ticks:
            return "call"
        return "continuous" if tick <= self.call_ticks + self.ticks else "closed"

    def round(self, tick: int) -> int:
        """The round that a tick's trades belong to. The whole call stage is round 0."""
        return max(tick - self.call_ticks, 0)

    def on_tick(self, price: Decimal, side: Side) -> Decimal:
        """The nearest allowed step that is no more generous than `price`."""
        rounding = ROUND_FLOOR if side == "buy" else ROUND_CEILING
        return fix((price / self.price_tick).to_integral_value(rounding) * self.price_tick)

    def within_limits(self, price: Decimal) -> Decimal:
        if self.price_min is not None and price < self.price_min:
            return self.price_min
        if self.price_max is not None and price > self.price_max:
            return self.price_max
        return price


class Member(Trader):
    """The exchange knows each member's `volume`: the cap on what it may trade."""

    volume: Volume

    @property
    def side(self) -> Side:
        return "buy" if self.buys else "sell"


class MemberTerms(Member):
    """A member's keys, the private ones too."""

    initial_price: Price | None = None
    reserve_price: Price
    # No strategy of ours reads these two. They let a two-stage table run here unchanged.
    step: Ratio | None = None
    risk: Ratio | None = None

    @field_validator("reserve_price")
    @classmethod
    def _leaves_room_to_concede(cls, reserve: Decimal, info: ValidationInfo) -> Decimal:
        check_reserve(info.data.get("role"), info.data.get("initial_price"), reserve)
        return reserve

    @property
    def opening_price(self) -> Decimal:
        return self.reserve_price if self.initial_price is None else self.initial_price

    def within_reserve(self, price: Decimal) -> Decimal:
        """The price, or the reserve if the price is past it."""
        return min(price, self.reserve_price) if self.buys else max(price, self.reserve_price)


def check_members(rules: ContinuousRules, members: Sequence[Member]) -> Iterator[Problem]:
    """The faults of a continuous scenario as a whole, and what it will ignore."""
    yield from check_both_sides(rules, members)
    if rules.call_ticks == 1:
        reason = "with one call tick, since no order is in before it opens; set call_ticks above 1"
        yield from ignored(rules, ["indicative"], reason)
    if rules.clock == "virtual":
        reason = "on the virtual clock; set clock = 'wall'"
        yield from map(IdleWithoutNetwork._make, ignored(rules, ["tick_s"], reason))
    for member in members:
        if member.volume < rules.volume_tick:
            cause = f"{member.volume} is less than one volume_tick, {rules.volume_tick}"
            yield Problem(member.name, "volume", f"{cause}, so it can place no order")
        elif member.volume % rules.volume_tick:
            cause = "is not a multiple of the volume_tick, so the rest of it cannot trade"
            yield Caution(member.name, "volume", cause)
        if isinstance(member, MemberTerms):
            nearest = rules.within_limits(member.reserve_price)
            if member.within_reserve(nearest) != nearest:
                cause = (
                    "rules out every price from price_min to price_max, so it can place no order"
                )
                yield Caution(member.name, "reserve_price", cause)
