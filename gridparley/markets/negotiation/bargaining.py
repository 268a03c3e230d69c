"""Whom an agent deals with when several would, and which contracts both sides stand by."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from random import Random

from gridparley.markets.numbers import fix
from gridparley.markets.trades import Trade
from gridparley.markets.two_stage.matching import Quote


def draw_partners(
    sides: tuple[Sequence[str], Sequence[str]], most: int, random: Random
) -> dict[str, list[str]]:
    """Each agent's partners on the other side, in the order given: never more than `most`.

    The larger side stands in a ring, in a drawn order. The others are spread evenly around it, and
    each takes the next `most`. So all on one side have equally many, give or take one.
    """
    few, many = sorted(sides, key=len)
    ring, reach = random.sample(range(len(many)), len(many)), min(most, len(many))
    places = random.sample(range(len(few)), len(few))
    partners: dict[str, list[str]] = {name: [] for name in (*few, *many)}
    for name, place in zip(few, places, strict=True):
        start = place * len(many) // len(few)
        for other in sorted(ring[(start + step) % len(many)] for step in range(reach)):
            partners[name].append(many[other])
            partners[many[other]].append(name)
    return partners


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
