"""What a pool's run shows: its prices early and late, its concentration, and who gained."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from statistics import pstdev
from typing import Any

from gridparley.markets.numbers import ZERO, fix, mean, total
from gridparley.markets.pool.terms import GenCoTerms
from gridparley.markets.trades import PublicPrice, Trade, average_price, traded_volume

EARLY_ROUNDS = 20


def summarize(
    rounds: int, prices: Sequence[PublicPrice], trades: Sequence[Trade]
) -> dict[str, Any]:
    """Early is the first 20 rounds, and settled is the last quarter of them all."""
    early = [p.price for p in prices if p.round <= EARLY_ROUNDS]
    settled = [p.price for p in prices if 4 * p.round > 3 * rounds]
    sold: dict[str, Decimal] = defaultdict(Decimal)
    for trade in trades:
        sold[trade.seller] += trade.volume
    return {
        "rounds": rounds,
        "early_price": mean(early) if early else None,
        "settled_price": mean(settled) if settled else None,
        "volatility": _deviation([p.price for p in prices]),
        "settled_volatility": _deviation(settled),
        "hhi": herfindahl(sold.values()),
    }


def herfindahl(volumes: Iterable[Decimal]) -> Decimal | None:
    """The sum of squared shares in percent: 10,000 for a monopoly."""
    parts = list(volumes)
    return fix(10_000 * sum(v * v for v in parts) / total(parts) ** 2) if parts else None


def appraise(gencos: Sequence[GenCoTerms], trades: Sequence[Trade]) -> dict[str, Any]:
    """Each GenCo's volume, profit and mark-up over its true cost."""
    sales = defaultdict(list)
    for trade in trades:
        sales[trade.seller].append(trade)
    each = {}
    for genco in gencos:
        own = sales.get(genco.name, [])
        price = average_price(own)
        each[genco.name] = {
            "volume": traded_volume(own),
            "profit": total(t.volume * (t.price - genco.cost) for t in own),
            "markup": fix(price / genco.cost - 1) if price is not None and genco.cost > 0 else None,
        }
    return {"profit": total(genco["profit"] or ZERO for genco in each.values()), "gencos": each}


def _deviation(prices: Sequence[Decimal]) -> Decimal | None:
    return fix(pstdev(prices)) if prices else None
