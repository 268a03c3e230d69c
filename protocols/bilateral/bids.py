"""Why a party got what it did in a period, and the market's lists of ticks as people read them."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, cast

from gridparley.authoring import ExplainedBid, Heard, RoundRecord, Setup, Trade
from gridparley.markets.bilateral.terms import BilateralRules, Party
from gridparley.markets.numbers import total
from gridparley.markets.ticks import from_ticks
from gridparley.markets.trades import average_price

Asked = Callable[[], Heard | None]


def _partners(setup: Setup[Any], name: str) -> Sequence[str]:
    return setup.named("genco" if setup.role_of(name) == "consumer" else "consumer")


def _pairs(partners: Sequence[str], call: Heard) -> Sequence[str]:
    """The partners that a call is about, in its order."""
    return call.content.get("partners") or [partners[pair] for pair in call.content["pairs"]]


def _last_prices(setup: Setup[BilateralRules], period: RoundRecord) -> dict[tuple[str, str], int]:
    """In ticks, by who named it and for whom."""
    partners = {role: setup.named(role) for role in ("consumer", "genco")}
    calls = [*period.said("call-for-opening"), *period.said("call-for-concessions")]
    asked, prices = {(call.receiver, call.round): call for call in calls}, {}
    for offers in period.said("pair-offers"):
        name = offers.sender
        others = partners["genco" if setup.role_of(name) == "consumer" else "consumer"]
        pairs = _pairs(others, asked[name, offers.round])
        for other, price in zip(pairs, offers.content["prices"], strict=True):
            prices[name, other] = price
    return prices


def _agreed(setup: Setup[BilateralRules], period: RoundRecord) -> dict[str, Decimal]:
    """The agent's price with each partner that came to terms: always the node's last offer."""
    agent, buys = period.agent, setup.role_of(period.agent) == "consumer"
    pairs = {p: (agent, p) if buys else (p, agent) for p in _partners(setup, agent)}
    if (table := setup.rules.prices) is not None:
        return {partner: table[node][genco] for partner, (node, genco) in pairs.items()}
    last = _last_prices(setup, period)
    return {
        partner: from_ticks(last[pair])
        for partner, pair in pairs.items()
        if pair in last and pair[::-1] in last and last[pair] >= last[pair[::-1]]
    }


def explain(setup: Setup[BilateralRules], record: RoundRecord) -> list[ExplainedBid]:
    """A period's haggling makes one bid, in round 0, at the mean price of what it traded."""
    period, agent = record.whole_period, record.agent
    opening = record.said("pair-offers", sender=agent)
    if record.round or not (opening or setup.rules.prices):
        return []
    buys, volume = setup.role_of(agent) == "consumer", cast(Party, setup.seats[agent]).volume
    own = [t for t in period.trades if agent in (t.buyer, t.seller)]
    bid = ExplainedBid(
        "buy" if buys else "sell", average_price(own), volume(record.period),
        total(t.volume for t in own), message=opening[0].id if opening else None,
        market_price=period.prices[-1].price if period.prices else None,
    )  # fmt: skip
    if bid.traded != bid.volume:
        agreed = _agreed(setup, period)
        bid = bid if own else bid._replace(price=min(agreed.values(), default=None))
        bid = _short(setup, period, bid, agreed)
    return period.checked([bid])


def _short(
    setup: Setup[BilateralRules], period: RoundRecord, bid: ExplainedBid, agreed: dict[str, Decimal]
) -> ExplainedBid:
    if not period.trades and not period.said("transaction-matrix"):
        return bid.because("open", "The period's haggling has not ended yet.")
    if not agreed:
        return bid.because("price", "It came to terms with no partner before the haggling ended.")
    if bid.side == "buy":
        return bid.because("volume", "The GenCos with which it came to terms had sold out.")
    dearest: dict[str, Trade] = {}  # each node's purchase from another
    for trade in sorted(period.trades, key=lambda trade: trade.price):
        if trade.buyer in agreed and trade.seller != period.agent:
            dearest[trade.buyer] = trade
    if not dearest:
        return bid.because("volume", "The nodes with which it came to terms needed no more.")
    if setup.rules.allocation != "matching":
        why = f"The ISO's allocation, {setup.rules.allocation}, did better with other pairs."
        return bid.because("price", why)
    rival = min(dearest.values(), key=lambda trade: agreed[trade.buyer] - trade.price)
    node, price = rival.buyer, agreed[rival.buyer]
    if price == rival.price:
        why = f"It tied with {rival.seller} at {{needed}} for {node}, and comes later."
        return bid.because("tie", why, price)
    why = f"It came closest with {node}, at {price:f}. That node paid {rival.seller} {{needed}}."
    return bid.because("price", why, rival.price)


def _opening(setup: Setup[Any], call: Heard, asked: Asked) -> Iterator[str]:
    columns = (call.content[key] for key in ("partners", "start_prices", "changes"))
    for partner, price, change in zip(*columns, strict=True):
        changed = f" (demand {from_ticks(change):+f})" * bool(change)
        yield f"{partner} starts at {from_ticks(price):f}{changed}"


def _concessions(setup: Setup[Any], call: Heard, asked: Asked) -> Iterator[str]:
    verb = "asks" if setup.role_of(call.receiver) == "consumer" else "bids"
    pairs = _pairs(_partners(setup, call.receiver), call)
    for partner, price in zip(pairs, call.content["prices"], strict=True):
        yield f"{partner} {verb} {from_ticks(price):f}"


def _offers(setup: Setup[Any], offers: Heard, asked: Asked) -> Iterator[str]:
    if call := asked():
        pairs = _pairs(_partners(setup, offers.sender), call)
        for partner, price in zip(pairs, offers.content["prices"], strict=True):
            yield f"{from_ticks(price):f} to {partner}"


def _contracts(setup: Setup[Any], message: Heard, asked: Asked) -> Iterator[str]:
    deals = message.content.get("deals", ())
    trades = message.content.get("contracts") or [trade for trade, _ in deals]
    for _, _, node, genco, volume, price in trades:
        yield f"{genco} sells {volume} to {node} at {price}"


READINGS = {
    "call-for-opening": _opening,
    "call-for-concessions": _concessions,
    "pair-offers": _offers,
    "contracts": _contracts,
    "transaction-matrix": _contracts,
}
