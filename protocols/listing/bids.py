"""Why a listing was taken or not, and why an application got what it did."""

from decimal import Decimal

from gridparley.authoring import ExplainedBid, Heard, RoundRecord, Setup
from gridparley.markets.listing.terms import ListingRules
from gridparley.markets.numbers import total
from gridparley.protocols.listing.conversation import seats_of


def explain(setup: Setup[ListingRules], record: RoundRecord) -> list[ExplainedBid]:
    """A taker tells nobody its limit, so a listing is set against those that were taken."""
    agent = record.agent
    own = [*record.said("listing", sender=agent), *record.said("application", sender=agent)]
    if not own:
        return []
    message, buys = own[0], seats_of(setup)[agent].buys
    traded = total(t.volume for t in record.trades if agent in (t.buyer, t.seller))
    price = message.number("price") if "price" in message.content else None
    volume = message.number("volume")
    bid = ExplainedBid("buy" if buys else "sell", price, volume, traded, message=message.id)
    if traded < volume:
        bid = _taker(record, bid, message) if price is None else _lister(setup, record, bid, price)
    return record.checked([bid])


def _lister(
    setup: Setup[ListingRules], record: RoundRecord, bid: ExplainedBid, price: Decimal
) -> ExplainedBid:
    seats, buys = seats_of(setup), bid.side == "buy"
    board = setup.rules.board(seats[record.agent])
    listers = ((t.buyer if buys else t.seller, t.price) for t in record.trades)
    taken = [p for n, p in listers if n != record.agent and setup.rules.board(seats[n]) == board]
    worst = (min if buys else max)(taken, default=None)
    applied = any(record.agent in m.content["owners"] for m in record.said("application"))
    if applied and price in taken:
        why = "It tied with another listing at {needed}, which stood first on the board."
        return bid.because("tie", why, price)
    if bid.traded:
        return bid.because("volume", "Those who applied for it wanted no more.")
    cause = "Its applicants were served from other listings" if applied else "Nobody applied for it"
    if worst is None:
        return bid.because("price", f"{cause}, and no listing was taken at any price.")
    return bid.because("price", f"{cause}. Listings were taken as far as {{needed}}.", worst)


def _taker(record: RoundRecord, bid: ExplainedBid, application: Heard) -> ExplainedBid:
    (board,) = record.said("board", receiver=record.agent)
    owners = set(application.content["owners"])
    passed = [p for p in board.content["listings"] if p["owner"] not in owners]
    parties = ({t.buyer, t.seller} for t in record.trades)
    if any(pair & owners and record.agent not in pair for pair in parties):
        why = "Others applied for the same listings, and stood before it in the queue."
        return bid.because("tie", why)
    if not passed:
        return bid.because("volume", "It took all that was listed.")
    why = f"It did not apply for the listing of {passed[0]['owner']} at {{needed}}, the best left."
    return bid.because("price", why, Decimal(passed[0]["price"]))
