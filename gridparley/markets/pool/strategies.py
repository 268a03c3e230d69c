"""How a GenCo revises its offer, knowing only what it sold and what it was paid."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from gridparley.markets.numbers import Amount, Ratio
from gridparley.markets.pool.terms import GenCoTerms, PoolRules
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Caution, changed

Share = Annotated[float, Field(ge=0, le=1)]
Offer = tuple[Decimal | float, Decimal | float]  # price, volume


class PoolOutcome(NamedTuple):
    """One round as a GenCo saw it."""

    round: int
    price: Decimal  # as offered
    volume: Decimal  # as offered
    sold: Decimal
    paid: Decimal | None  # per unit; None if nothing was sold
    profit: Decimal


class PoolStrategy(Strategy[GenCoTerms, PoolRules]):
    """Write `revise`. The agent keeps every offer at or above cost, and within capacity.

    Example:
        class Probe(PoolStrategy):
            def revise(self, last):
                change = 1 if last.sold == last.volume else -1
                return last.price + change, self.agent.capacity
    """

    _to_write = (("revise",),)

    def opening(self) -> Offer:
        """The price and volume to offer in round 1."""
        return self.agent.cost, self.agent.capacity

    def revise(self, last: PoolOutcome) -> Offer:
        """The price and volume to offer in the round after `last`."""
        raise NotImplementedError


class MarginalCost(PoolStrategy):
    """Offers everything at cost: the competitive benchmark."""

    _unread = ("price_step", "volume_step")

    def revise(self, last: PoolOutcome) -> Offer:
        return self.opening()


class _ProfitWatcher(PoolStrategy):
    """Acts on the change in its profit. After round 1, it raises its price if it sold."""

    tolerance: Amount = Decimal(0)

    def setup(self) -> None:
        self._profit: Decimal | None = None

    def revise(self, last: PoolOutcome) -> Offer:
        before, self._profit = self._profit, last.profit
        if before is None:
            price_steps, volume_steps = (1 if last.sold else 0), 0
        else:
            change = last.profit - before
            trend = (change > self.tolerance) - (change < -self.tolerance)
            price_steps, volume_steps = self._steps(trend)
        return (
            last.price + price_steps * self.agent.price_step,
            last.volume + volume_steps * self.agent.volume_step,
        )

    def _steps(self, trend: int) -> tuple[int, int]:
        raise NotImplementedError


class ProfitFollow(_ProfitWatcher):
    """Equations 3 and 4: price and volume move the way that profit moved."""

    def _steps(self, trend: int) -> tuple[int, int]:
        return trend, trend


class HillClimb(_ProfitWatcher):
    """Section 3.1: keeps its direction while profit rises; when it falls, turns and withholds."""

    when_flat: Literal["hold", "continue", "reverse"] = "hold"

    def setup(self) -> None:
        super().setup()
        self._direction = 1

    def _steps(self, trend: int) -> tuple[int, int]:
        if trend == 0 and self.when_flat == "hold":
            return 0, 0
        if trend < 0 or (trend == 0 and self.when_flat == "reverse"):
            self._direction = -self._direction
            return self._direction, -1
        return self._direction, 0


class _Learner(PoolStrategy):
    """Offers its whole capacity at one of `prices` evenly spaced prices, from cost upward."""

    prices: Annotated[int, Field(ge=2, le=1000)] = 11
    max_markup: Ratio = Decimal("0.5")

    _unread = ("volume_step",)

    @classmethod
    def _cautions(cls, agent: GenCoTerms, market: PoolRules, parameters: Any) -> Iterator[Caution]:
        even = abs(agent.cost) * parameters.max_markup / (parameters.prices - 1)
        if changed(parameters, "max_markup") and even < agent.price_step:
            cause = "is overruled: the prices stay one price_step apart, and so reach higher"
            yield Caution(agent.name, "max_markup", cause)

    def setup(self) -> None:
        # A mark-up on a cost of zero is zero, so prices are at least one step apart.
        even = abs(self.agent.cost) * self.max_markup / (self.prices - 1)
        self._gap = max(even, self.agent.price_step)
        self._choice = 0

    def revise(self, last: PoolOutcome) -> Offer:
        self._choice = self._learn(last)
        return self.agent.cost + self._choice * self._gap, self.agent.capacity

    def _reward(self, last: PoolOutcome) -> float:
        """Profit as a share of selling everything at the top price, so that units do not matter."""
        best = self._gap * (self.prices - 1) * self.agent.capacity
        return float(last.profit / best) if best else 0.0

    def _learn(self, last: PoolOutcome) -> int:
        raise NotImplementedError


class RothErev(_Learner):
    """Draws a price in proportion to its propensity, which profit reinforces and time erodes.

    This is the variant of Nicolaisen, Petrov and Tesfatsion, which learns from a zero profit too.
    """

    recency: Annotated[float, Field(ge=0, lt=1)] = 0.1
    experimentation: Annotated[float, Field(ge=0, lt=1)] = 0.2

    def setup(self) -> None:
        super().setup()
        self._propensities = [1.0] * self.prices

    def _learn(self, last: PoolOutcome) -> int:
        spill = self.experimentation / (self.prices - 1)
        weights = [(1 - self.recency + spill) * weight for weight in self._propensities]
        reward = (1 - self.experimentation) * self._reward(last)
        weights[self._choice] = (1 - self.recency) * self._propensities[self._choice] + reward
        # Over a long run, propensities could otherwise underflow to zero or overflow.
        self._propensities = [min(max(weight, 1e-100), 1e100) for weight in weights]
        return self.random.choices(range(self.prices), self._propensities)[0]


class QLearning(_Learner):
    """Tabular Q-learning. The state is whether it last sold nothing, a part or everything."""

    learning_rate: Share = 0.3
    discount: Annotated[float, Field(ge=0, lt=1)] = 0.5
    exploration: Share = 1.0
    exploration_decay: Share = 0.98

    def setup(self) -> None:
        super().setup()
        self._values = [[0.0] * self.prices for _ in range(3)]
        self._state = 0
        self._chance = self.exploration

    def _learn(self, last: PoolOutcome) -> int:
        before = self._values[self._state]
        self._state = (last.sold > 0) + (last.sold == last.volume)
        now = self._values[self._state]
        target = self._reward(last) + self.discount * max(now)
        before[self._choice] += self.learning_rate * (target - before[self._choice])
        explores = self.random.random() < self._chance
        self._chance *= self.exploration_decay
        # Among equal values it takes the lowest price.
        return self.random.randrange(self.prices) if explores else now.index(max(now))


STRATEGIES: dict[str, type[PoolStrategy]] = {
    "profit-follow": ProfitFollow,
    "hill-climb": HillClimb,
    "marginal-cost": MarginalCost,
    "roth-erev": RothErev,
    "q-learning": QLearning,
}
