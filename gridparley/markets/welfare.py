"""Gains from trade, measured at the agents' reserve prices, alike for every market design."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Protocol

from gridparley.markets.numbers import ZERO, fix
from gridparley.markets.trades import Trade


class Valued(Protocol):
    """An agent with a volume and a reserve price."""

    @property
    def name(self) -> str: ...
    @property
    def role(self) -> str: ...
    @property
    def volume(self) -> Decimal: ...
    @property
    def reserve_price(self) -> Decimal: ...


def best_welfare(agents: Sequence[Valued]) -> Decimal:
    """The area between true demand and true supply, up to where they cross. It is not rounded."""
    demand = sorted([a.reserve_price, a.volume] for a in agents if a.role == "consumer")
    supply = sorted(
        ([a.reserve_price, a.volume] for a in agents if a.role == "genco"), reverse=True
    )
    welfare = ZERO
    while demand and supply and demand[-1][0] > supply[-1][0]:
        volume = min(demand[-1][1], supply[-1][1])
        welfare += volume * (demand[-1][0] - supply[-1][0])
        for side in (demand, supply):
            side[-1][1] -= volume
            if not side[-1][1]:
                side.pop()
    return welfare


def appraise(agents: Sequence[Valued], trades: Iterable[Trade]) -> dict[str, Decimal | None]:
    """The welfare, its share of the most possible, and each side's surplus."""
    reserve = {agent.name: agent.reserve_price for agent in agents}
    consumers = gencos = ZERO
    for trade in trades:
        consumers += trade.volume * (reserve[trade.buyer] - trade.price)
        gencos += trade.volume * (trade.price - reserve[trade.seller])
    best = best_welfare(agents)
    return {
        "welfare": fix(consumers + gencos),
        "efficiency": fix((consumers + gencos) / best) if best else None,
        "consumer_surplus": fix(consumers),
        "genco_surplus": fix(gencos),
    }
