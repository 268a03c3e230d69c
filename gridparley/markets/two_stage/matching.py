"""High-low matching: the dearest bid meets the cheapest offer, and so on down the queues."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.numbers import fix, mean, midpoint
from gridparley.markets.trades import Trade


class Quote(NamedTuple):
    """An agent's price, and the volume that it has left."""

    name: str
    price: Decimal
    volume: Decimal


def match_pairs(round_: int, bids: Sequence[Quote], offers: Sequence[Quote]) -> list[Trade]:
    """Each pair at its own midpoint. Equal prices keep the order given, the scenario's."""
    buyers = iter(sorted(bids, key=lambda quote: -quote.price))
    sellers = iter(sorted(offers, key=lambda quote: quote.price))
    buyer, seller = next(buyers, None), next(sellers, None)
    trades = []
    while buyer and seller and buyer.price >= seller.price:
        volume = fix(min(buyer.volume, seller.volume))
        price = midpoint(buyer.price, seller.price)
        trades.append(Trade(1, round_, buyer.name, seller.name, volume, price))
        buyer = _less(buyer, volume) or next(buyers, None)
        seller = _less(seller, volume) or next(sellers, None)
    return trades


def _less(quote: Quote, volume: Decimal) -> Quote | None:
    return Quote(quote.name, quote.price, quote.volume - volume) if quote.volume > volume else None


def clear_round(
    round_: int,
    bids: Sequence[Quote],
    offers: Sequence[Quote],
    reference: Decimal | None,
    matching: bool = True,
) -> tuple[list[Trade], Decimal | None]:
    """A round's trades, and the reference price after it."""
    trades = match_pairs(round_, bids, offers) if matching else []
    if trades and round_ == 0:
        price = trades[-1].price
        return [trade._replace(price=price) for trade in trades], price
    if trades:
        return trades, min(trade.price for trade in trades)
    if reference is None and (bids or offers):
        return [], mean([quote.price for quote in (*bids, *offers)])
    return [], reference
