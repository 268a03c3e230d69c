"""What each party bought, sold and was paid: a run's tables `statements` and `agents`.

Both are sums of payments. Every payment has two sides, so all cash adds up to zero.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from decimal import Decimal
from graphlib import TopologicalSorter
from itertools import groupby
from typing import Any, NamedTuple

from gridparley.markets.numbers import ARITHMETIC, ZERO, fix
from gridparley.markets.trades import Trade

STATEMENTS = ("agent", "market", "bought", "sold", "cash")
AGENTS = ("agent", "role", "bought", "sold", "cash", "profit")

Taken = Mapping[int, Decimal]  # by period: the energy that an agent bought, less what it sold
Rows = list[dict[str, Any]]


class Payment(NamedTuple):
    """`buyer` pays `seller` an `amount` for a `volume`, which may be zero, in one market.

    One that is not `physical`, such as a contract for difference, moves no energy.
    """

    market: str
    period: int
    buyer: str
    seller: str
    volume: Decimal
    amount: Decimal
    physical: bool = True

    @classmethod
    def of(cls, trade: Trade, market: str) -> "Payment":
        """A trade, paid at its price."""
        volume = trade.volume
        return cls(market, trade.period, trade.buyer, trade.seller, volume, volume * trade.price)


class _Line:
    __slots__ = ("bought", "cash", "sold")

    def __init__(self) -> None:
        self.bought = self.sold = self.cash = ZERO


class Balances:
    """Payments, summed by party and market. Use it under the context `ARITHMETIC`.

    `roles` names the participants, in order. Any other party, such as the exchange, follows them
    and has its name as its role. `taken` is kept only for the `metered` agents.
    """

    def __init__(
        self, roles: Mapping[str, str | None], payments: Iterable[Payment], metered: Container[str]
    ) -> None:
        self._roles = roles
        self._markets: dict[str, dict[str, _Line]] = defaultdict(lambda: defaultdict(_Line))
        self.taken: dict[str, dict[int, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        for market, period, buyer, seller, volume, amount, physical in payments:
            lines = self._markets[market]
            buying, selling = lines[buyer], lines[seller]
            buying.bought += volume
            buying.cash -= amount
            selling.sold += volume
            selling.cash += amount
            if physical and buyer in metered:
                self.taken[buyer][period] += volume
            if physical and seller in metered:
                self.taken[seller][period] -= volume

    def open(self, market: str, names: Iterable[str]) -> None:
        """Give these agents a line in this market, even if they traded nothing."""
        for name in names:
            self._markets[market].setdefault(name, _Line())

    def statements(self) -> Rows:
        """A row for each party and each market in which it has a line."""
        return [
            {"agent": name, "market": market, **_sums([lines[name]])}
            for name in self._parties()
            for market, lines in self._markets.items()
            if name in lines
        ]

    def agents(self, worth: Callable[[str, Taken], Decimal | None]) -> Rows:
        """A row for each party. Its profit is its cash plus the `worth` of the energy it took."""
        rows = []
        for name in self._parties():
            sums = _sums([lines[name] for lines in self._markets.values() if name in lines])
            value = worth(name, dict(self.taken.get(name, {})))
            profit = None if value is None else fix(sums["cash"] + value)
            role = self._roles.get(name, name)
            rows.append({"agent": name, "role": role, **sums, "profit": profit})
        return rows

    def _parties(self) -> list[str]:
        others = {name for lines in self._markets.values() for name in lines} - self._roles.keys()
        return [*self._roles, *sorted(others)]


def _sums(lines: list[_Line]) -> dict[str, Decimal]:
    """Cash keeps the twelve places of a price times a volume: rounded, it would not add up."""
    bought = sold = cash = ZERO
    for line in lines:
        bought, sold, cash = bought + line.bought, sold + line.sold, cash + line.cash
    trim = ARITHMETIC.normalize
    return {"bought": trim(bought) + ZERO, "sold": trim(sold) + ZERO, "cash": trim(cash) + ZERO}


def market_order(statements: Iterable[Mapping[str, Any]]) -> list[str]:
    """The markets of a table of statements, in an order that fits each agent's lines."""
    order: TopologicalSorter[str] = TopologicalSorter()
    for _, lines in groupby(statements, lambda line: line["agent"]):
        markets = [line["market"] for line in lines]
        for place, market in enumerate(markets):
            order.add(market, *markets[:place])
    return list(order.static_order())


def at_reserve_price(setup: object, terms: Any, taken: Taken) -> Decimal:
    """A design's `worth`, where each unit is worth the agent's `reserve_price` to it."""
    return Decimal(terms.reserve_price * sum(taken.values(), ZERO))


def at_cost(setup: object, terms: Any, taken: Taken) -> Decimal:
    """A design's `worth`, where each unit sold costs the agent `cost`, and each bought saves it."""
    return Decimal(terms.cost * sum(taken.values(), ZERO))
