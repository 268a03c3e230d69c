"""Why a bid or an offer in two-stage procurement traded what it did."""

from collections import Counter
from decimal import Decimal

from gridparley.authoring import ExplainedBid, RoundRecord, Setup
from gridparley.markets.two_stage.matching import Quote, match_pairs
from gridparley.markets.two_stage.terms import TwoStageRules


def explain(setup: Setup[TwoStageRules], record: RoundRecord) -> list[ExplainedBid]:
    """The round is matched again, which shows where the two queues stopped."""
    said = {m.sender: m for m in record.said("bid")}
    if not (own := said.get(record.agent)):
        return []
    sides: dict[bool, list[Quote]] = {True: [], False: []}
    for name in filter(said.__contains__, setup.seats):
        quote = Quote(name, said[name].number("price"), said[name].number("volume"))
        sides[setup.role_of(name) == "consumer"].append(quote)
    buys, price = setup.role_of(record.agent) == "consumer", own.number("price")
    bid = ExplainedBid("buy" if buys else "sell", price, own.number("volume"), message=own.id)
    if record.round == 0 and setup.rules.stages == "continuous":
        return [bid.because("open", "Round 0 only sets the reference price.")]
    traded: dict[str, Decimal] = Counter()  # type: ignore[assignment]
    for trade in match_pairs(record.round, sides[True], sides[False]):
        traded[trade.buyer] += trade.volume
        traded[trade.seller] += trade.volume
    bid = bid._replace(traded=Decimal(traded[record.agent]))
    if bid.traded != bid.volume:
        rivals = [q for q in sides[buys] if traded[q.name] and q.name != record.agent]
        left = [q.price for q in sides[not buys] if traded[q.name] < q.volume]
        bid = _short(bid, price, rivals, left)
    return record.checked([bid])


def _short(
    bid: ExplainedBid, price: Decimal, rivals: list[Quote], left: list[Decimal]
) -> ExplainedBid:
    """It trades more by meeting a price that is `left`, or by passing a rival that traded."""
    buys = bid.side == "buy"
    easiest, beyond = (min, "above") if buys else (max, "below")
    own, other = ("bid", "offer") if buys else ("offer", "bid")
    to_meet = easiest(left, default=None)
    last = easiest(rivals, key=lambda quote: quote.price, default=None)
    if last and last.price == price:
        why = f"It tied with {last.name} at {{needed}}, who comes first in the scenario."
        return bid.because("tie", why, price)
    if last and (to_meet is None or easiest(to_meet, last.price) != to_meet):
        why = f"It needed a price {beyond} {{needed}}, the {own} of {last.name}, which traded."
        return bid.because("price", why, last.price)
    if to_meet is None:
        return bid.because("volume", f"No {other} was left.")
    why = f"It needed a price of {{needed}}, the best {other} that was left."
    return bid.because("price", why, to_meet)
