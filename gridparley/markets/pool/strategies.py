"""How a GenCo revises its offer, knowing only what it sold and what it was paid."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from gridparley.markets.learners import PriceLearner, QLearningRule, RothErevRule
from gridparley.markets.numbers import Amount, Ratio
from gridparley.markets.pool.terms import GenCoTerms, PoolRules
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Caution, changed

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
        class Creep(PoolStrategy):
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


class _Learner(PoolStrategy, PriceLearner):
    """Offers its whole capacity at one of `prices` evenly spaced prices, from cost upward."""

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
        state = (last.sold > 0) + (last.sold == last.volume)
        self._choice = self._choose(self._choice, self._reward(last), state)
        return self.agent.cost + self._choice * self._gap, self.agent.capacity

    def _reward(self, last: PoolOutcome) -> float:
        """Profit as a share of selling everything at the top price, so that units do not matter."""
        best = self._gap * (self.prices - 1) * self.agent.capacity
        return float(last.profit / best) if best else 0.0


class RothErev(RothErevRule, _Learner):
    """Learns its price by the rule of Roth and Erev."""


class QLearning(QLearningRule, _Learner):
    """Learns its price by Q-learning."""


STRATEGIES: dict[str, type[PoolStrategy]] = {
    "profit-follow": ProfitFollow,
    "hill-climb": HillClimb,
    "marginal-cost": MarginalCost,
    "roth-erev": RothErev,
    "q-learning": QLearning,
}
