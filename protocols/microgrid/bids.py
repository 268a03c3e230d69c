"""Why a microgrid's offer sold or not, and why its need was met or not."""

from decimal import Decimal

from gridparley.authoring import ExplainedBid, Heard, RoundRecord, Setup
from gridparley.markets.microgrid.terms import MicrogridRules

UNDECIDED = "The auction has not ended yet."


def explain(setup: Setup[MicrogridRules], record: RoundRecord) -> list[ExplainedBid]:
    """An offer is judged by the end of its auction, unless a later one replaced it."""
    for need in record.said("need", sender=record.agent):
        return _need(record, need)
    for offer in record.said("offer", sender=record.agent):
        return _offer(record, offer)
    return []


def _lowest(record: RoundRecord, round_: int) -> Decimal | None:
    return next((p.price for p in record.whole_period.prices if p.round == round_), None)


def _need(record: RoundRecord, need: Heard) -> list[ExplainedBid]:
    volume = need.number("volume")
    bid = ExplainedBid("buy", need.number("price_limit"), volume, message=need.id)
    for _, _, last, buyer, _, seller in record.whole_period.notes("auction"):
        if buyer == record.agent:
            bid = bid._replace(market_price=(lowest := _lowest(record, last)))
            if seller:
                return record.checked([bid._replace(traded=volume)], last)
            if lowest is None:
                return [bid.because("volume", "No other microgrid offered the whole volume.")]
            why = "Its limit needed to be above {needed}, the lowest offer."
            return [bid.because("price", why, lowest)]
    answer = record.answer(need)
    if reason := answer and answer.content.get("reason"):
        return [bid.because("refused", f"The operator answered: {reason}.")]
    return [bid.because("open", UNDECIDED)]


def _offer(record: RoundRecord, offer: Heard) -> list[ExplainedBid]:
    (call,) = record.said("call-for-supply", receiver=record.agent)
    price, volume, period = offer.number("price"), call.number("volume"), record.whole_period
    bid, answer = ExplainedBid("sell", price, volume, message=offer.id), record.answer(offer)
    if answer and answer.performative == "cfp":
        return [bid.because("open", "The auction went on to another cycle.")]
    for _, first, last, buyer, _, seller in period.notes("auction"):
        if not first <= record.round <= last:
            continue
        if seller == record.agent:
            return record.checked([bid._replace(traded=volume)], last)
        if not seller:
            limit = period.said("need", sender=buyer)[0].number("price_limit")
            why = f"It needed a price below {{needed}}, for which {buyer} generates itself."
            return [bid.because("price", why, limit)]
        if (lowest := _lowest(record, last)) == price:
            why = f"It tied with {seller} at {{needed}}, and lost the draw."
            return [bid.because("tie", why, price)]
        why = f"It needed a price below {{needed}}, the winning offer of {seller}."
        return [bid.because("price", why, lowest)]
    return [bid.because("open", UNDECIDED)]
