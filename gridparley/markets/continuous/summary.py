"""Each stage's figures, as the paper defines them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from gridparley.markets.continuous.floor import Floor, Match
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import Trade, traded_volume

_PER_STAGE = ("volume", "price", "declared_welfare", "deal_rate")


@dataclass
class Tally:
    """One stage so far, before any cut by the ISO."""

    orders: int = 0
    refusals: int = 0
    volume: Decimal = ZERO
    payment: Decimal = ZERO
    declared_welfare: Decimal = ZERO

    def add(self, deal: Match) -> None:
        self.volume += deal.volume
        self.payment += deal.volume * deal.price
        # Equations 1 and 8 value a trade at its orders' prices, not at anyone's reserve.
        self.declared_welfare += deal.volume * (deal.bid.price - deal.offer.price)

    def figures(self, floor: Floor) -> dict[str, Decimal | int | None]:
        """Call as the stage ends. Bids that were withdrawn do not count against the deal rate."""
        bid = self.volume + total(volume for _, volume in floor.curve("buy"))
        return {
            "orders": self.orders,
            "refusals": self.refusals,
            "bid_volume": fix(bid),
            "volume": fix(self.volume),
            "price": fix(self.payment / self.volume) if self.volume else None,
            "declared_welfare": fix(self.declared_welfare),
            "deal_rate": fix(self.volume / bid) if bid else None,
        }


def summarize(stages: Sequence[Mapping[str, Any]], trades: Sequence[Trade]) -> dict[str, Any]:
    """`stages` holds the figures of each stage that has ended, with its name and last round."""
    summary = {f"{stage['stage']}_{key}": stage[key] for stage in stages for key in _PER_STAGE}
    bid = sum(stage["volume"] for stage in stages[:-1]) + stages[-1]["bid_volume"] if stages else 0
    return summary | {
        "rounds": stages[-1]["round"] if stages else 0,
        "deal_rate": fix(traded_volume(trades) / bid) if bid else None,
        "orders": sum(stage["orders"] for stage in stages),
        "refusals": sum(stage["refusals"] for stage in stages),
    }
