"""The keys of the pool and its GenCos."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_DOWN, Decimal
from typing import Literal

from gridparley.base.keys import Keys
from gridparley.markets.numbers import RESOLUTION, ZERO, Amount, Price, Ratio, Volume, fix, total
from gridparley.markets.terms import Caution, Declared, Rounds, Rules


class Demand(Keys):
    """A kinked curve: rigid at `volume`, then falling along price = intercept − slope × volume."""

    volume: Volume
    intercept: Price
    slope: Ratio

    def at(self, price: Decimal) -> Decimal:
        """The volume demanded at a price."""
        headroom = self.intercept - price
        if headroom >= self.slope * self.volume:
            return self.volume
        if headroom <= ZERO:
            return ZERO
        return fix((headroom / self.slope).quantize(RESOLUTION, ROUND_DOWN))

    def price_at(self, volume: Decimal) -> Decimal:
        """The price at which the falling part demands this volume."""
        return fix(self.intercept - self.slope * volume)


class PoolRules(Rules):
    """The keys of `[market]` in a pool."""

    pricing: Literal["uniform", "pay-as-bid"] = "uniform"
    rounds: Rounds = 200
    demand: Demand


class GenCo(Declared):
    """A GenCo's public keys."""

    role: Literal["genco"]
    capacity: Volume


class GenCoTerms(GenCo):
    """A GenCo's keys, the private ones too."""

    cost: Price
    price_step: Amount = Decimal("0.1")
    volume_step: Amount = Decimal(1)


def check_pool(rules: PoolRules, gencos: Sequence[GenCo]) -> Iterator[Caution]:
    """What a pool will overrule."""
    capacity = total(genco.capacity for genco in gencos)
    if rules.pricing == "pay-as-bid" and capacity < rules.demand.volume:
        cause = f"all capacity, {capacity}, is below the demand's volume of {rules.demand.volume}"
        yield Caution(None, "pricing", f"is overruled: {cause}, so every seller gets one price")
