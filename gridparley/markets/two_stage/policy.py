"""The two-stage market as a learner sees it."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from gridparley.markets.policy import Policy, PriceRange, share, squashed
from gridparley.markets.two_stage.strategies import TraderSituation, TraderStrategy


class MarginPolicy(Policy):
    """Sees and names a price by what it would gain over its reserve, so both sides are alike."""

    price_range: PriceRange | None = None

    @property
    def action_names(self) -> Sequence[str]:
        """What each number of an action is."""
        return ("price",)

    def _span(self, agent: Any) -> Decimal:
        """The `price_range`, which is negative for a buyer."""
        reserve, initial = agent.reserve_price, agent.initial_price
        opening = 0 if initial is None else abs(initial - reserve)
        span = Decimal(self.price_range or opening or abs(reserve) / 2 or 1)
        return -span if agent.buys else span

    def _seen(self, agent: Any, price: Decimal | None) -> float:
        margin = 0 if price is None else (price - agent.reserve_price) / self._span(agent)
        return float(squashed(margin))

    def _price(self, agent: Any, observation: list[float]) -> Decimal:
        (action,) = self.choose(observation)
        return Decimal(agent.reserve_price + share(action) * self._span(agent))


class TraderPolicy(MarginPolicy, TraderStrategy):
    """Write `decide`. It sees the reference price, and chooses its own in each round after 0.

    Its price is from its reserve to `price_range` better than that. By default this reaches its
    `initial_price`.
    """

    @property
    def observation_names(self) -> Sequence[str]:
        """What each number of an observation is."""
        return "progress", "volume_left", "own_price", "has_reference", "reference"

    def bid(self, situation: TraderSituation) -> Decimal:
        """The price that `decide` chooses."""
        agent, last = self.agent, getattr(self.market, "max_rounds", situation.round)
        observation = [
            min(situation.round / last, 1),
            float(situation.volume / agent.volume),
            self._seen(agent, situation.price),
            situation.reference is not None,
            self._seen(agent, situation.reference),
        ]
        return self._price(agent, observation)
