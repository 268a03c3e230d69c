"""Why a negotiator signed what it did in a round."""

from typing import Any

from gridparley.authoring import ExplainedBid, RoundRecord, Setup
from gridparley.markets.numbers import total
from gridparley.markets.trades import average_price


def explain(setup: Setup[Any], record: RoundRecord) -> list[ExplainedBid]:
    """All of a round's talks make one bid: its own price, against the best that it heard."""
    agent, buys = record.agent, setup.role_of(record.agent) == "consumer"
    says, hears = ("overture", "counteroffer") if buys else ("counteroffer", "overture")
    named, heard = record.said(says, sender=agent), record.said(hears, receiver=agent)
    accepted = record.said("acceptance", sender=agent)
    trades = [t for t in record.trades if agent in (t.buyer, t.seller)]
    signed = record.said("signature", sender=agent)
    if not (own := [*named, *accepted, *signed]):
        return []
    traded = total(t.volume for t in trades)
    price = min((m.number("price") for m in named), default=average_price(trades))
    if not named:
        volume = total(m.number("volume") for m in own)
    else:  # a GenCo names what is left after this round's contracts
        volume = named[0].number("volume") + (0 if buys else traded)
    bid = ExplainedBid("buy" if buys else "sell", price, volume, traded, message=own[0].id)
    best = (min if buys else max)(heard, key=lambda m: m.number("price"), default=None)
    failed = [a for m in accepted if (a := record.answer(m)) and a.performative == "failure"]
    if traded >= volume:
        pass
    elif failed:
        why = f"It accepted the offer of {failed[0].sender}, who answered: "
        bid = bid.because("tie", f"{why}{failed[0].content.get('reason')}.")
    elif best is None or price is None:
        bid = bid.because("volume", "No peer had any more to trade with it.")
    elif best.number("price") <= price if buys else best.number("price") >= price:
        why = f"Its price meets that of {best.sender}, and they can sign in the next round."
        bid = bid.because("open", why)
    else:
        why = f"It needed a price of {{needed}}, the {hears} of {best.sender}, which was the best."
        bid = bid.because("price", why, best.number("price"))
    return record.checked([bid])
