"""Exact prices and volumes: decimals with six places, never floats."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_EVEN, Context, Decimal, InvalidOperation
from typing import Annotated

from pydantic import AfterValidator, Field

ZERO = Decimal(0)
RESOLUTION = Decimal("0.000001")
LIMIT = 10**12
_HALF = Decimal("0.5")  # multiplying is much quicker than dividing

# Wide enough for any sum of price × volume to be exact. Engines run the core under it, so a
# caller's own decimal settings cannot change a trade.
ARITHMETIC = Context(prec=60, rounding=ROUND_HALF_EVEN)

_quantize, _normalize, _add = ARITHMETIC.quantize, ARITHMETIC.normalize, ARITHMETIC.add


def fix(value: Decimal) -> Decimal:
    """Round to six places, in the one spelling that traces and digests use: 360, not 3.6E+2."""
    return _add(_normalize(_quantize(value, RESOLUTION)), ZERO)


def decimal(value: Decimal | int | float | str) -> Decimal:
    """Reads a float as it prints."""
    try:
        return value if isinstance(value, Decimal) else Decimal(str(value))
    except InvalidOperation:
        hint = "; is a `return` missing?" if value is None else ""
        raise TypeError(f"a number was expected, not {value!r:.60}{hint}") from None


def exact(value: Decimal | int | float | str) -> Decimal:
    """Take a number from a strategy or a solver.

    It is rounded to six places. Raises ValueError if it is not finite.

    Example:
        >>> exact(0.1 + 0.2)
        Decimal('0.3')
    """
    number = decimal(value)
    if not number.is_finite():
        raise ValueError(f"{value} is not a finite number")
    return fix(number)


def _rounded(value: Decimal) -> Decimal:
    rounded = fix(value)
    if value and not rounded:
        raise ValueError(f"is smaller than the resolution, {RESOLUTION}")
    return rounded


# For pydantic models: scenario keys and message content.
Price = Annotated[Decimal, Field(gt=-LIMIT, lt=LIMIT), AfterValidator(_rounded)]
Amount = Annotated[Decimal, Field(ge=0, lt=LIMIT), AfterValidator(_rounded)]
Volume = Annotated[Decimal, Field(gt=0, lt=LIMIT), AfterValidator(_rounded)]
Ratio = Annotated[Decimal, Field(ge=0, le=1_000_000)]


def midpoint(a: Decimal, b: Decimal) -> Decimal:
    """The price halfway between two."""
    return fix((a + b) * _HALF)


def total(values: Iterable[Decimal]) -> Decimal:
    """The sum, spelled as `fix` spells it."""
    return fix(sum(values, ZERO))


def mean(values: Sequence[Decimal]) -> Decimal:
    """The mean of one or more numbers, to six places."""
    return fix(sum(values, ZERO) / len(values))


def pro_rata(
    volume: Decimal, weights: Sequence[Decimal], tick: Decimal = RESOLUTION
) -> list[Decimal]:
    """Split a volume in whole ticks by largest remainder, so that the parts add up exactly.

    Equal remainders favour the earlier weight; sort by name first if order must not matter.
    """
    ticks = int(volume / tick)
    units = [int(weight / RESOLUTION) for weight in weights]
    whole = sum(units)
    shares = [divmod(ticks * unit, whole) for unit in units]
    spare = ticks - sum(share for share, _ in shares)
    favoured = set(sorted(range(len(shares)), key=lambda i: -shares[i][1])[:spare])
    return [fix((share + (i in favoured)) * tick) for i, (share, _) in enumerate(shares)]
