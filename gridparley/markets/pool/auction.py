"""One round of the pool: offers against the demand curve (the paper's equations 5 to 9)."""

from collections.abc import Sequence

from gridparley.markets.clearing.auctions import Curve
from gridparley.markets.clearing.orders import Order
from gridparley.markets.pool.terms import PoolRules
from gridparley.markets.trades import DEMAND, Trade


def clear_round(rules: PoolRules, number: int, offers: Sequence[Order]) -> list[Trade]:
    """The round's trades, cheapest offer first. An offer's id is its GenCo's name."""
    demand, supply = rules.demand, Curve(offers, falling=False)
    sold = supply.meet(demand.at)
    accepted = supply.take(sold)
    if not accepted:
        return []
    price = accepted[-1].price
    if sold < demand.volume and supply.price_after(sold) != price:
        # No offer is partly taken, so the curves meet on a riser of the supply curve.
        price = demand.price_at(sold)
    as_bid = rules.pricing == "pay-as-bid" and supply.reach[-1] >= demand.volume
    return [
        Trade(1, number, DEMAND, offer.id, offer.volume, offer.price if as_bid else price)
        for offer in accepted
    ]
