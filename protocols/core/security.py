"""The ISO's security check as the exchange sees it: a request for each delivery, and a verdict."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal

from gridparley.base.display import shown
from gridparley.markets.grid.terms import Breach, ClearedOrder, Finding
from gridparley.markets.numbers import ZERO, Amount, fix, total
from gridparley.markets.trades import Trade, traded_volume
from gridparley.protocols.core.coordinator import Coordinator, Flow
from gridparley.protocols.core.ledger import Deal, Ledger
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import ISO, Content, Message
from gridparley.protocols.fipa.envelope import MessageKey

Cutting = Literal["curtailment", "caps"]
COSTS = ("curtailed", "curtailed_value", "reallocated", "extra_payment")
REDISPATCH_COSTS = ("redispatch_cost", "shed")
REFUSALS_NAMED = 24


class CheckSchedule(Content):
    """May these trades, which are one delivery, go ahead?"""

    type: Literal["check-schedule"] = "check-schedule"
    trades: tuple[Trade, ...]
    cutting: Cutting


class CheckDispatch(Content):
    """May this delivery go ahead? If not, the ISO may move each order within its range."""

    type: Literal["check-dispatch"] = "check-dispatch"
    orders: tuple[ClearedOrder, ...]
    hours: Decimal | None = None  # how long it lasts, if the grid's `hours` do not say


class Verdict(Content):
    """What stands of each trade or order, as they were listed, and any trades that are added.

    For a refusal, `after` has the flows with no trade, and the breaches that no schedule avoids.
    """

    type: Literal["verdict"] = "verdict"
    outcome: Literal["approved", "relieved", "refused"]
    before: Finding
    after: Finding | None = None
    relief: str | None = None  # the cutting that was asked for, or a market's own method
    volumes: tuple[Amount, ...] = ()
    added: tuple[Deal, ...] = ()
    caps: dict[str, Amount] = {}  # noqa: RUF012 (pydantic copies a default)
    charges: dict[str, Decimal] = {}  # noqa: RUF012
    reallocations: int = 0


class Amendment(Content):
    """These of your contracts now have these volumes, by the ISO's verdict. Zero ends one."""

    type: Literal["amendment"] = "amendment"
    contracts: tuple[Trade, ...]


def review(exchange: Coordinator[Any], deals: list[Deal], cutting: Cutting) -> Flow[list[Deal]]:
    """Ask the ISO, note its verdict, tell those whom it affects, and give the deals that stand."""
    trades = tuple(deal.trade for deal in deals)
    request = CheckSchedule(trades=trades, cutting=cutting)
    answer = yield from exchange.consult(ISO, request, Verdict)
    verdict, cause = answer.content, answer.key
    if verdict.outcome != "approved":
        deals = [
            deal if volume == deal.trade.volume else _with_volume(deal, volume, cause)
            for deal, volume in zip(deals, verdict.volumes, strict=True)
        ]
        deals += [_with_volume(deal, deal.trade.volume, cause) for deal in verdict.added]
        if verdict.relief == cutting:  # an ISO with a relief of its own tells each party itself
            tell(exchange, [deal.trade for deal in deals if deal.causes[-1:] == (cause,)])
        deals = [deal for deal in deals if deal.trade.volume]
    _note(exchange, verdict, _costs(trades, [deal.trade for deal in deals], verdict))
    return deals


def review_orders(
    exchange: Coordinator[Any], orders: Sequence[ClearedOrder], hours: Decimal | None
) -> Flow[Message[Verdict]]:
    """Ask the ISO to check a delivery that it may redispatch, and note its verdict."""
    answer = yield from exchange.consult(
        ISO, CheckDispatch(orders=tuple(orders), hours=hours), Verdict
    )
    _note(exchange, answer.content, _redispatch_costs(orders, answer.content))
    return answer


def _with_volume(deal: Deal, volume: Decimal, cause: MessageKey) -> Deal:
    return Deal(deal.trade._replace(volume=volume), (*deal.causes, cause))


def tell(exchange: Coordinator[Any], changed: Sequence[Trade]) -> None:
    """Send each party the contracts of its own that the ISO has changed."""
    contracts = defaultdict(list)
    for trade in changed:
        contracts[trade.buyer].append(trade)
        contracts[trade.seller].append(trade)
    for name, own in contracts.items():
        if name in exchange.setup.seats:
            exchange.notify(name, Amendment(contracts=tuple(own)), exchange.period, exchange.round)


def _costs(before: Sequence[Trade], after: Sequence[Trade], verdict: Verdict) -> dict[str, Any]:
    cut = fix(traded_volume(before) - traded_volume(after))
    paid = total(t.volume * t.price for t in after) - total(t.volume * t.price for t in before)
    lost = total(max(ZERO, t.volume - v) for t, v in zip(before, verdict.volumes, strict=False))
    # A delivery is either cut or reallocated, never both.
    costs = (cut, fix(-paid), ZERO, ZERO) if cut else (ZERO, ZERO, lost, fix(paid))
    return dict(zip(COSTS, costs, strict=True))


def _redispatch_costs(orders: Sequence[ClearedOrder], verdict: Verdict) -> dict[str, Any]:
    moves = [
        (order, volume - order.volume)
        for order, volume in zip(orders, verdict.volumes, strict=False)
        if volume != order.volume
    ]
    cuts = [(order, -change) for order, change in moves if order.side == "buy"]
    sales = [(order, change) for order, change in moves if order.side == "sell"]
    cut, refunded = total(v for _, v in cuts), sum(order.refund * v for order, v in cuts)
    relieved = verdict.outcome == "relieved"
    paid = sum(change * (order.price if change > 0 else order.refund) for order, change in sales)
    offered = sum(change * order.price for order, change in sales)
    return {
        "curtailed": cut,
        "curtailed_value": fix(ZERO + refunded),
        "reallocated": total(change for _, change in sales if change > 0),
        "extra_payment": fix(ZERO + paid + refunded) if relieved else ZERO,
        "redispatch_cost": fix(ZERO + offered + refunded) if relieved else ZERO,
        "shed": total(v for order, v in cuts if order.is_load) if relieved else ZERO,
        "moves": [
            {
                "agent": o.agent,
                "bus": o.bus,
                "side": o.side,
                "price": o.price,
                "change": fix(change),
            }
            for o, change in moves
            if relieved
        ],
    }


def _note(exchange: Coordinator[Any], verdict: Verdict, costs: dict[str, Any]) -> None:
    final = verdict.after or verdict.before
    entry = {
        "period": exchange.period,
        "round": exchange.round,
        "outcome": verdict.outcome,
        "overloads": [breach._asdict() for breach in verdict.before.breaches],
        "unresolved": [breach._asdict() for breach in final.breaches],
        "relief": verdict.relief,
        "reallocations": verdict.reallocations,
        "caps": verdict.caps,
        **costs,
        "flows_before": verdict.before.flows,
        "flows": final.flows,
    }
    exchange.note("check", entry)


def report(setup: Setup[Any], ledger: Ledger) -> dict[str, Any]:
    """The `security` key of a result."""
    checks = ledger.notes("check")
    network = setup.grid.network if setup.grid else None
    redispatched = [check for check in checks if "shed" in check]
    return {
        **{
            outcome: sum(check["outcome"] == outcome for check in checks)
            for outcome in ("approved", "relieved", "refused")
        },
        **{key: total(check[key] for check in checks) for key in COSTS},
        **{key: total(c[key] for c in redispatched) for key in REDISPATCH_COSTS if redispatched},
        "lines": [
            {"name": line.name, "from": line.from_bus, "to": line.to_bus, "limit": line.limit}
            for line in (network.lines if network else ())
        ],
        "checks": checks,
        "trades_before": [deal.trade._asdict() for deal in ledger.provisional],
    }


def shedding(security: dict[str, Any], energy: str) -> str:
    """From a report, a sentence on the load that was shed, or nothing if none was."""
    checks = security["checks"]
    step = "round" if len({check["period"] for check in checks}) < len(checks) else "period"
    if not (shed := [check for check in checks if check.get("shed")]):
        return ""
    first, more = shed[0], f" and {len(shed) - 1:,} more" * (len(shed) > 1)
    return (
        f"the ISO shed {shown(security['shed'])} {energy} of load, in {step} {first[step]}{more}: "
        f"no redispatch could serve it all. As traded, {Breach(**first['overloads'][0]).rounded()}"
    )


def refusals(security: dict[str, Any]) -> str:
    """From a report, the deliveries for which no secure schedule exists, one to a line."""
    checks = security["checks"]
    by_round = len({check["period"] for check in checks}) < len(checks)
    lines = [
        f"no secure schedule exists in {'round' if by_round else 'hour'} "
        f"{check['round' if by_round else 'period']}: at best, "
        + "; ".join(str(Breach(**breach)) for breach in check["unresolved"][:3])
        + ("; and more" if check["unresolved"][3:] else "")
        for check in checks
        if check["outcome"] == "refused"
    ]
    if len(lines) > REFUSALS_NAMED:
        lines[REFUSALS_NAMED:] = [f"and {len(lines) - REFUSALS_NAMED:,} more in result.json"]
    return "\n".join(lines)
