"""Means with 95% confidence intervals, by Student's t."""

import functools
from collections.abc import Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

from gridparley.markets.numbers import ARITHMETIC, ZERO, fix


class Estimate(NamedTuple):
    """One value gives no interval. Equal values give one of no width."""

    size: int = 0
    mean: Decimal | None = None
    low: Decimal | None = None
    high: Decimal | None = None

    @property
    def excludes_zero(self) -> bool:
        return self.low is not None and self.high is not None and not self.low <= 0 <= self.high


def estimate(values: Sequence[Decimal | int]) -> Estimate:
    """Sums are exact, so the order of the values cannot change a digit."""
    if not values:
        return Estimate()
    size = len(values)
    with localcontext(ARITHMETIC):
        total = Decimal(sum(values))
        mean = total / size
        if size == 1:
            return Estimate(1, fix(mean))
        spread = size * Decimal(sum(value * value for value in values)) - total * total
        half = _t(size - 1) * (spread / (size - 1)).sqrt() / size if spread > 0 else ZERO
        return Estimate(size, fix(mean), fix(mean - half), fix(mean + half))


@functools.cache
def _t(degrees: int) -> Decimal:
    from scipy.special import stdtrit

    return Decimal(f"{stdtrit(degrees, 0.975):.9f}")  # the last bits differ between releases
