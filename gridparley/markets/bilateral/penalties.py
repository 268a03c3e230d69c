"""Relief by price: each pair is charged for its share of the flow on an overloaded line."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from gridparley.markets.grid.check import SecurityCheck
from gridparley.markets.grid.terms import Breach
from gridparley.markets.numbers import fix

# A line's first rate, as a share of the spread of prices. Starting low finds a matrix near the
# first one; doubling soon makes the line outweigh any difference in price.
FIRST_RATE = Decimal("0.125")


class Penalties:
    """One period's penalties so far. A pair's is its seller's charge less its buyer's."""

    def __init__(self, check: SecurityCheck, spread: Decimal) -> None:
        self._check = check
        self._first = max(spread, Decimal("0.01")) * FIRST_RATE
        self._rates: dict[tuple[str, bool], Decimal] = {}
        self._charges: dict[str, Decimal] = defaultdict(Decimal)

    def stiffen(self, breaches: Iterable[Breach]) -> dict[str, Decimal]:
        """Double the rate of each overloaded line, and give every party's charge."""
        for breach in breaches:
            if breach.kind == "line":
                key = breach.name, breach.value > 0
                rise = self._rates.get(key, self._first)
                self._rates[key] = self._rates.get(key, 0) + rise
                for name, share in self._check.constraint(breach).sold.items():
                    self._charges[name] += rise * share
        return {name: fix(charge) for name, charge in self._charges.items()}
