"""How consumers and GenCos concede from round to round."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.markets.numbers import decimal
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Caution, Rules
from gridparley.markets.two_stage.terms import TraderTerms

MAX_STEP = Decimal(10) ** 18  # already past any reserve; keeps a run of large ratios finite
PAST_RESERVE = "bid past the reserve_price; such a bid is held at the reserve"


class TraderSituation(NamedTuple):
    """What an agent knows when it bids."""

    round: int
    price: Decimal  # its own last price
    volume: Decimal  # still to trade
    reference: Decimal | None


class TraderStrategy(Strategy[TraderTerms, Rules]):
    """The agent opens at its `initial_price`, and asks `bid` in each later round.

    It serves the two-stage market, negotiation and listing.

    Example:
        class Eager(TraderStrategy):
            def bid(self, situation):
                return self.concede(situation.price, 2 * self.agent.step)
    """

    _to_write = (("bid",),)

    def bid(self, situation: TraderSituation) -> Decimal | float:
        """The next price. The agent itself keeps it within the reserve."""
        raise NotImplementedError

    def concede(self, price: Decimal | float, step: Decimal | float) -> Decimal:
        """Move toward the other side by `step` × the initial price."""
        move = decimal(step) * abs(self.agent.initial_price)
        return decimal(price) + (move if self.agent.buys else -move)


class _Conceding(TraderStrategy):
    """Moves only by `concede`."""

    @classmethod
    def _cautions(cls, agent: TraderTerms, market: Rules, parameters: Any) -> Iterator[Caution]:
        if not agent.initial_price and agent.reserve_price and agent.step:
            cause = "is 0, and a step is a share of it, so the agent never concedes"
            yield Caution(agent.name, "initial_price", cause)


class FixedStep(_Conceding):
    """Concedes by its `step` in every round."""

    _unread = ("risk",)

    def bid(self, situation: TraderSituation) -> Decimal:
        return self.concede(situation.price, self.agent.step)


class Adaptive(_Conceding):
    """Equations 5 and 6: the step follows the ratio of its own moves to the reference's.

    As printed they divide by zero and can turn a bid backward. So we take the ratio's magnitude,
    and skip the update when any of its four differences is zero or not yet known.
    """

    def setup(self) -> None:
        self._step = self.agent.step
        self._seen: list[tuple[Decimal, Decimal]] = []

    def bid(self, situation: TraderSituation) -> Decimal:
        if situation.reference is not None:
            self._seen = [*self._seen[-2:], (situation.price, situation.reference)]
        if len(self._seen) == 3:
            (own0, ref0), (own1, ref1), (own2, ref2) = self._seen
            above, below = (own1 - own0) * (ref2 - ref1), (own2 - own1) * (ref1 - ref0)
            if above and below:
                self._step = min(self._step * self.agent.risk * abs(above / below), MAX_STEP)
        return self.concede(situation.price, self._step)


STRATEGIES = {"fixed-step": FixedStep, "adaptive": Adaptive}
