"""Why a GenCo's offer sold what it did."""

from gridparley.authoring import ExplainedBid, RoundRecord, Setup
from gridparley.markets.clearing.orders import Order
from gridparley.markets.numbers import total
from gridparley.markets.pool.auction import clear_round
from gridparley.markets.pool.terms import PoolRules
from gridparley.markets.trades import traded_volume


def explain(setup: Setup[PoolRules], record: RoundRecord) -> list[ExplainedBid]:
    """The round is cleared again, which shows the dearest offer that sold."""
    offers = {m.sender: m for m in record.said("offer")}
    if not (own := offers.get(record.agent)):
        return []
    prices = {name: offers[name].number("price") for name in setup.seats if name in offers}
    orders = [Order(n, "sell", price, offers[n].number("volume")) for n, price in prices.items()]
    cleared, demand = clear_round(setup.rules, record.round, orders), setup.rules.demand
    price, sold = prices[record.agent], total(t.volume for t in cleared if t.seller == record.agent)
    bid = ExplainedBid("sell", price, own.number("volume"), sold, message=own.id)
    if sold == bid.volume:
        return record.checked([bid])
    margin = prices[cleared[-1].seller] if cleared else None
    tied = sum(other == price for other in prices.values()) - 1
    # While demand is not all met, it would take more from anyone below its own price.
    unmet = demand.price_at(volume) if (volume := traded_volume(cleared)) < demand.volume else None
    if price == margin and tied:
        others = f"{tied:,} other offer{'s' * (tied > 1)}"
        why = f"It tied with {others} at {{needed}}, and they shared what was left by volume."
        bid = bid.because("tie", why, price)
    elif price == margin:
        bid = bid.because("volume", "It was the dearest offer that sold, and met the last demand.")
    elif unmet is not None and (margin is None or unmet > margin):
        why = "It needed a price below {needed}, above which nobody wanted any more."
        bid = bid.because("price", why, unmet)
    else:
        why = "It needed a price of {needed} or less, which was the dearest offer that sold."
        bid = bid.because("price", why, margin)
    return record.checked([bid])
