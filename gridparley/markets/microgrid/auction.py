"""One reverse auction: providers undercut each other until every bid is final."""

from collections.abc import Mapping
from decimal import Decimal
from random import Random


class ReverseAuction:
    """The state of one buyer's auction: each provider's last bid, and who still bids."""

    def __init__(self, providers: list[str]) -> None:
        self.bidding = providers  # those whose bid is not yet final
        self.bids: dict[str, Decimal] = {}

    @property
    def lowest(self) -> Decimal | None:
        return min(self.bids.values(), default=None)

    def take_cycle(self, bids: Mapping[str, Decimal]) -> None:
        """The same bid twice in a row is final. A provider that gives none drops out."""
        for name in self.bidding:
            if name not in bids:
                self.bids.pop(name, None)
        self.bidding = [name for name, price in bids.items() if self.bids.get(name) != price]
        self.bids.update(bids)

    def winner(self, limit: Decimal, random: Random) -> str | None:
        """The lowest bidder, if it beats what the buyer would pay to generate. Ties are drawn."""
        lowest = self.lowest
        if lowest is None or lowest >= limit:
            return None
        tied = [name for name, price in self.bids.items() if price == lowest]
        return random.choice(tied) if len(tied) > 1 else tied[0]
