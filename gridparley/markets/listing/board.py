"""Who gets a listing when several apply for it."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.numbers import fix
from gridparley.markets.trades import Trade
from gridparley.markets.two_stage.matching import Quote


class Applicant(NamedTuple):
    """A taker in the queue, with the owners whose listings it wants, in order."""

    name: str
    volume: Decimal
    listings: Sequence[str]  # by their owners' names, the most wanted first


def serve(
    round_: int, board: Iterable[Quote], queue: Iterable[Applicant], listers_buy: bool
) -> list[Trade]:
    """Each applicant in turn takes what is left of its choices, at their listed prices."""
    left = {listing.name: listing for listing in board}
    trades = []
    for name, wanted, choices in queue:
        for owner in choices:
            if (listing := left.get(owner)) is None:
                continue
            if not (volume := fix(min(wanted, listing.volume))):
                break
            buyer, seller = (owner, name) if listers_buy else (name, owner)
            trades.append(Trade(1, round_, buyer, seller, volume, listing.price))
            wanted -= volume
            if rest := listing.volume - volume:
                left[owner] = listing._replace(volume=rest)
            else:
                del left[owner]  # most who come later ask for it in vain, and should cost little
    return trades
