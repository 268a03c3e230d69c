"""Two rules by which a strategy learns which of several prices pays best.

Each is mixed into a market's own strategy, which says what the prices and the rewards are. A reward
should be about 1 at best, so that units do not matter.
"""

from typing import Annotated, Any

from pydantic import Field

from gridparley.markets.strategy import Strategy

Share = Annotated[float, Field(ge=0, le=1)]


class PriceLearner(Strategy[Any, Any]):
    """Chooses one of `prices` prices, by its number from 0. It begins with 0."""

    prices: Annotated[int, Field(ge=2, le=1000)] = 11

    def _choose(self, last: int, reward: float, state: int) -> int:
        """The next choice. `state` is 0, 1 or 2 if the last sold nothing, a part or all."""
        raise NotImplementedError


class RothErevRule(PriceLearner):
    """Draws a price in proportion to its propensity, which profit reinforces and time erodes.

    This is the variant of Nicolaisen, Petrov and Tesfatsion, which learns from a zero profit too.
    """

    recency: Annotated[float, Field(ge=0, lt=1)] = 0.1
    experimentation: Annotated[float, Field(ge=0, lt=1)] = 0.2

    def setup(self) -> None:
        super().setup()
        self._propensities = [1.0] * self.prices

    def _choose(self, last: int, reward: float, state: int) -> int:
        spill = self.experimentation / (self.prices - 1)
        weights = [(1 - self.recency + spill) * weight for weight in self._propensities]
        reward = (1 - self.experimentation) * reward
        weights[last] = (1 - self.recency) * self._propensities[last] + reward
        # Over a long run, propensities could otherwise underflow to zero or overflow.
        self._propensities = [min(max(weight, 1e-100), 1e100) for weight in weights]
        return self.random.choices(range(self.prices), self._propensities)[0]


class QLearningRule(PriceLearner):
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

    def _choose(self, last: int, reward: float, state: int) -> int:
        before, now = self._values[self._state], self._values[state]
        self._state = state
        before[last] += self.learning_rate * (reward + self.discount * max(now) - before[last])
        explores = self.random.random() < self._chance
        self._chance *= self.exploration_decay
        # Among equal values it takes the lowest price.
        return self.random.randrange(self.prices) if explores else now.index(max(now))
