"""Whom an agent deals with when several would, and which contracts both sides stand by."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from gridparley.markets.numbers import fix
from gridparley.markets.trades import Trade
from gridparley.markets.two_stage.matching import Quote


def choose(quotes: Iterable[Quote], volume: Decimal, buys: bool) -> list[Quote]:
    """The best quotes, cut so that they add up to at most `volume`. Ties keep their order."""
    chosen = []
    for quote in sorted(quotes, key=lambda quote: quote.price if buys else -quote.price):
        if not volume:
            break
        chosen.append(quote._replace(volume=fix(min(volume, quote.volume))))
        volume -= chosen[-1].volume
    return chosen


def agreed(
    round_: int, bought: Mapping[str, Sequence[Quote]], sold: Mapping[str, Sequence[Quote]]
) -> list[Trade]:
    """The contracts that buyer and seller state alike. Each quote names the other side."""
    confirmed = {(seller, quote) for seller, quotes in sold.items() for quote in quotes}
    return [
        Trade(1, round_, buyer, seller, volume, price)
        for buyer, quotes in bought.items()
        for seller, price, volume in quotes
        if (seller, (buyer, price, volume)) in confirmed
    ]
