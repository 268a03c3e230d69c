"""Prices and volumes as whole millionths, for matrices and LPs that are too large for decimals."""

from decimal import Decimal

from gridparley.markets.numbers import RESOLUTION, fix

TICKS = 1_000_000


def to_ticks(value: Decimal | float) -> int:
    """A number as whole millionths."""
    return round(value * TICKS)


def from_ticks(ticks: int) -> Decimal:
    """Whole millionths as a number."""
    return fix(ticks * RESOLUTION)
