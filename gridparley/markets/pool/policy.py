"""The pool as a learner sees it."""

from collections.abc import Sequence
from decimal import Decimal

from gridparley.markets.policy import Policy, PriceRange, share, squashed
from gridparley.markets.pool.strategies import Offer, PoolOutcome, PoolStrategy


class PoolPolicy(Policy, PoolStrategy):
    """Write `decide`. It sees its last round, and chooses a price and a volume.

    Its price is from its cost to `price_range` above that. By default that is half of its cost.

    Example:
        class Trained(PoolPolicy):
            def setup(self):
                self._model = PPO.load("/models/genco.zip")

            def decide(self, observation):
                return self._model.predict(observation, deterministic=True)[0]
    """

    price_range: PriceRange | None = None

    @property
    def observation_names(self) -> Sequence[str]:
        """What each number of an observation is."""
        return "progress", "offered_price", "offered_volume", "sold", "paid"

    @property
    def action_names(self) -> Sequence[str]:
        """What each number of an action is."""
        return "price", "volume"

    def opening(self) -> Offer:
        """The offer for an observation of zeros."""
        return self._offer([0.0] * len(self.observation_names))

    def revise(self, last: PoolOutcome) -> Offer:
        """The offer that `decide` chooses, given the last round."""
        cost, capacity, span = self.agent.cost, float(self.agent.capacity), float(self._span())
        return self._offer(
            [
                last.round / self.market.rounds,
                squashed(float(last.price - cost) / span),
                float(last.volume) / capacity,
                float(last.sold) / capacity,
                0.0 if last.paid is None else squashed(float(last.paid - cost) / span),
            ]
        )

    def _span(self) -> Decimal:
        cost = abs(self.agent.cost)
        return self.price_range or (cost or abs(self.market.demand.intercept) or Decimal(2)) / 2

    def _offer(self, observation: list[float]) -> Offer:
        price, volume = map(share, self.choose(observation))
        return self.agent.cost + price * self._span(), volume * self.agent.capacity
