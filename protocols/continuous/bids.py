"""Why each of a member's orders traded what it did in a round, and market data in words."""

from bisect import bisect_right
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, cast

from gridparley.authoring import LATE, ExplainedBid, Heard, RoundRecord, Setup
from gridparley.markets.continuous.terms import ContinuousRules, Member
from gridparley.markets.numbers import total


def explain(setup: Setup[ContinuousRules], record: RoundRecord) -> list[ExplainedBid]:
    """An order counts in each round in which it is open, as the exchange last reported it."""
    agent, side = record.agent, cast(Member, setup.seats[record.agent]).side
    reports = record.whole_period.said("order-report", receiver=agent)
    latest: dict[str, Heard] = {}
    filled: dict[str, list[Decimal]] = {}
    for report in reports[: bisect_right(reports, record.round, key=lambda m: m.round or 0)]:
        latest[order := report.content["id"]] = report
        if report.round == record.round:
            fills = report.content["fills"]
            filled.setdefault(order, []).extend(Decimal(fill["volume"]) for fill in fills)
    bids = []
    for order, report in latest.items():
        traded, left = total(filled.get(order, ())), report.number("open")
        withdrawn = report.number("withdrawn") * (report.round == record.round)
        bid = ExplainedBid(
            side, report.number("price"), traded + left + withdrawn, traded,
            message=report.id, item=f"order {order}",
        )  # fmt: skip
        if left:
            bids.append(_still_open(setup, record, bid, report))
        elif bid.volume:
            bids.append(bid.because("declined", "It withdrew the order.") if withdrawn else bid)
    for refusal in record.said("refusal", receiver=agent):
        if (reason := refusal.content["reason"]) != LATE.reason:  # which is said of any market
            why = f"An instruction failed the {refusal.content['check']} check: {reason}."
            bids.append(ExplainedBid(None, None, None, message=refusal.id).because("refused", why))
    return record.checked(bids)


def _still_open(
    setup: Setup[ContinuousRules], record: RoundRecord, bid: ExplainedBid, report: Heard
) -> ExplainedBid:
    # One that was priced in this round may have come after its rival had traded.
    if (report.round != record.round or not record.round) and (rival := _rival(setup, record, bid)):
        rule = "stood before it in the queue" if record.round else "shared the volume"
        return bid.because("tie", f"It tied at {{needed}} with {rival}, who {rule}.", bid.price)
    data = record.whole_period.said("market-data", receiver=record.agent)
    tick = setup.rules.call_ticks + record.round
    after = bisect_right(data, tick, key=lambda m: m.content["quotes"]["tick"])
    if after == len(data):
        return bid.because("open", "It stayed in the book.")
    other = "offer" if bid.side == "buy" else "bid"
    if not (levels := data[after].content["quotes"][f"{other}s"]):
        return bid.because("volume", f"No {other} was left in the book.")
    why = f"It needed a price of {{needed}}, the best {other} as the round ended."
    return bid.because("price", why, Decimal(levels[0]["price"]))


def _rival(setup: Setup[ContinuousRules], record: RoundRecord, bid: ExplainedBid) -> str | None:
    """Another member whose order traded in this round, on the same side and at the same price."""
    for report in record.said("order-report"):
        name, traded = report.receiver, report.round == record.round and report.content["fills"]
        alike = (cast(Member, setup.seats[name]).side, report.number("price")) == bid[:2]
        if traded and alike and name != record.agent:
            return name
    return None


def _levels(levels: list[dict[str, Any]]) -> str:
    return ", ".join(f"{level['volume']} at {level['price']}" for level in levels)


def _market_data(setup: Setup[Any], message: Heard, asked: Any) -> Iterator[str]:
    quotes = message.content["quotes"]
    yield f"tick {quotes['tick']}, {quotes['stage']}"
    for key in ("bids", "offers"):
        if quotes[key]:
            yield f"best {key[:-1]} {_levels(quotes[key][:1])}"
    if quotes["indicative"]:
        yield f"would clear {_levels([quotes['indicative']])}"
    for label, levels in (
        ("trades", quotes["trades"]), ("next bids", quotes["bids"][1:]),
        ("next offers", quotes["offers"][1:]),
    ):  # fmt: skip
        if levels:
            yield f"{label} {_levels(levels)}"


READINGS = {"market-data": _market_data}
