"""How a providing microgrid answers the lowest bid."""

from decimal import Decimal

from gridparley.markets.microgrid.terms import MicrogridRules, MicrogridTerms
from gridparley.markets.strategy import Strategy


class ProviderStrategy(Strategy[MicrogridTerms, MicrogridRules]):
    """The agent opens each auction at its `initial_price`, and asks `bid` in each later cycle.

    Example:
        class Halve(ProviderStrategy):
            def bid(self, own, lowest):
                return own if own == lowest else (lowest + self.agent.cost) / 2
    """

    _to_write = (("bid",),)

    def open_auction(self, period: int, volume: Decimal) -> None:
        """A new auction begins."""

    def bid(self, own: Decimal, lowest: Decimal) -> Decimal | float:
        """The next price. The agent itself keeps it between its cost and its last bid."""
        raise NotImplementedError


class Undercut(ProviderStrategy):
    """The paper's provider, which bids under the lowest price while that still pays."""

    def open_auction(self, period: int, volume: Decimal) -> None:
        self._shaves = 0

    def bid(self, own: Decimal, lowest: Decimal) -> Decimal:
        if own != lowest:
            self._shaves = 0
            return lowest - self.agent.step
        if self._shaves >= self.agent.patience:
            return own
        self._shaves += 1
        return lowest - self.agent.shave


STRATEGIES = {"undercut": Undercut}
