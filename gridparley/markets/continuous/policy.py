"""The continuous market as a learner sees it."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from gridparley.markets.continuous.strategies import ContinuousSituation, ContinuousStrategy
from gridparley.markets.policy import squashed
from gridparley.markets.two_stage.policy import MarginPolicy

_QUOTED = ("own", "bid", "offer", "trade")  # its order, the best of each side, and the last trade
_OBSERVED = (
    *("progress", "call_stage", "volume_left"),
    *(f"{quote}_{part}" for quote in _QUOTED for part in ("price", "volume")),
)


class ContinuousPolicy(MarginPolicy, ContinuousStrategy):
    """Write `decide`. It sees the top of the book, and prices all that it has left, each tick.

    Its price is from its reserve to `price_range` better than that. By default this reaches its
    `initial_price`.
    """

    @property
    def observation_names(self) -> Sequence[str]:
        """What each number of an observation is."""
        return _OBSERVED

    def price(self, situation: ContinuousSituation) -> Decimal:
        """The price that `decide` chooses, within the market's limits."""
        agent, market, quotes = self.agent, self.market, situation.quotes
        observation = [
            situation.tick / (market.call_ticks + market.ticks),
            not situation.round,
            float(situation.volume / agent.volume),
        ]
        sides: list[Any] = [situation.orders.values(), quotes.bids, quotes.offers]
        for side in (*sides, quotes.trades[-1:]):
            if first := next(iter(side), None):
                size = float(squashed(first.volume / agent.volume))
                observation += [self._seen(agent, first.price), size]
            else:
                observation += [0.0, 0.0]
        return agent.within_reserve(market.within_limits(self._price(agent, observation)))
