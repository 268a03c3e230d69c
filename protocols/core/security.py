"""The ISO's security check as the exchange sees it: a request for each delivery, and a verdict."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal

from gridparley.markets.grid.terms import Breach, Finding
from gridparley.markets.numbers import ZERO, Amount, fix, total
from gridparley.markets.trades import Trade, traded_volume
from gridparley.protocols.core.coordinator import Coordinator, Flow
from gridparley.protocols.core.ledger import Deal, Ledger
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import ISO, Content
from gridparley.protocols.fipa.envelope import MessageKey

Cutting = Literal["curtailment", "caps"]
COSTS = ("curtailed", "curtailed_value", "reallocated", "extra_payment")
REFUSALS_NAMED = 24


class CheckSchedule(Content):
    """May these trades, which are one delivery, go ahead?"""

    type: Literal["check-schedule"] = "check-schedule"
    trades: tuple[Trade, ...]
    cutting: Cutting


class Verdict(Content):
    """What stands of each trade, in the order asked, and any trades that a reallocation adds.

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
            _tell(exchange, [deal.trade for deal in deals if deal.causes[-1:] == (cause,)])
        deals = [deal for deal in deals if deal.trade.volume]
    entry = _entry(trades, [deal.trade for deal in deals], verdict)
    exchange.note("check", {"period": exchange.period, "round": exchange.round, **entry})
    return deals


def _with_volume(deal: Deal, volume: Decimal, cause: MessageKey) -> Deal:
    return Deal(deal.trade._replace(volume=volume), (*deal.causes, cause))


def _tell(exchange: Coordinator[Any], changed: Sequence[Trade]) -> None:
    contracts = defaultdict(list)
    for trade in changed:
        contracts[trade.buyer].append(trade)
        contracts[trade.seller].append(trade)
    for name, own in contracts.items():
        if name in exchange.setup.seats:
            exchange.notify(name, Amendment(contracts=tuple(own)), exchange.period, exchange.round)


def _entry(before: Sequence[Trade], after: Sequence[Trade], verdict: Verdict) -> dict[str, Any]:
    cut = fix(traded_volume(before) - traded_volume(after))
    paid = total(t.volume * t.price for t in after) - total(t.volume * t.price for t in before)
    lost = total(max(ZERO, t.volume - v) for t, v in zip(before, verdict.volumes, strict=False))
    # A delivery is either cut or reallocated, never both.
    costs = (cut, fix(-paid), ZERO, ZERO) if cut else (ZERO, ZERO, lost, fix(paid))
    final = verdict.after or verdict.before
    return {
        "outcome": verdict.outcome,
        "overloads": [breach._asdict() for breach in verdict.before.breaches],
        "unresolved": [breach._asdict() for breach in final.breaches],
        "relief": verdict.relief,
        "reallocations": verdict.reallocations,
        "caps": verdict.caps,
        **dict(zip(COSTS, costs, strict=True)),
        "flows_before": verdict.before.flows,
        "flows": final.flows,
    }


def report(setup: Setup[Any], ledger: Ledger) -> dict[str, Any]:
    """The `security` key of a result."""
    checks = ledger.notes("check")
    network = setup.grid.network if setup.grid else None
    return {
        **{
            outcome: sum(check["outcome"] == outcome for check in checks)
            for outcome in ("approved", "relieved", "refused")
        },
        **{key: total(check[key] for check in checks) for key in COSTS},
        "lines": [
            {"name": line.name, "from": line.from_bus, "to": line.to_bus, "limit": line.limit}
            for line in (network.lines if network else ())
        ],
        "checks": checks,
        "trades_before": [deal.trade._asdict() for deal in ledger.provisional],
    }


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
