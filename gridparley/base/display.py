"""Numbers as a person reads them. Terminal, pages and pictures all round here; files never do."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

DIGITS = 4  # that a small number keeps
MOST_PLACES = 6  # the resolution of prices and volumes
WHOLE_FROM = 10_000

Number = int | float | Decimal


def is_number(value: Any) -> bool:
    """True and False are not."""
    return isinstance(value, Number) and not isinstance(value, bool)


def places(value: Number) -> int:
    """How many decimals to show: none from 10,000, two from 10, and below that four digits."""
    size = abs(float(value))
    if not 0 < size < WHOLE_FROM:
        return 0
    return min(max(DIGITS - 1 - math.floor(math.log10(size)), 2), MOST_PLACES)


def shown(value: Any, signed: bool = False) -> str:
    """A value for a person to read. With `signed`, a gain has its plus.

    Example:
        >>> shown(2888.502033), shown(0.994408), shown(1234567.8), shown(5, signed=True)
        ('2,888.5', '0.9944', '1,234,568', '+5')
    """
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return _trimmed(with_places(value, places(value), signed)) if is_number(value) else str(value)


def in_full(value: Any) -> str:
    """As `shown`, with every digit: for what the user set, and for what must be typed exactly."""
    if not isinstance(value, float | Decimal):
        return shown(value)
    return _trimmed(f"{Decimal(str(value)):z,f}")


def shown_apart(a: Any, b: Any) -> tuple[str, str]:
    """Two values as `shown` has them, or in full if rounding would hide that they differ."""
    show = in_full if a != b and shown(a) == shown(b) else shown
    return show(a), show(b)


def common_places(values: Iterable[Any]) -> int:
    """The decimals for numbers that stand together, as in a column or on an axis."""
    numbers = sorted(abs(float(v)) for v in values if is_number(v) and v and math.isfinite(v))
    if not numbers:
        return 0
    most = places(numbers[len(numbers) // 2])
    needed = (len(f"{n:.{places(n)}f}".rstrip("0").partition(".")[2]) for n in set(numbers))
    return min(max(needed), most)


def shown_column(values: Sequence[Any], signed: bool = False) -> list[Any]:
    """The numbers among these as texts whose points line up. All else stays as it is."""
    digits = common_places(values)

    def cell(number: Number) -> str:
        text = with_places(number, digits, signed)
        return text if text.strip("0.") or not number else shown(number, signed)

    return [cell(value) if is_number(value) else value for value in values]


def with_places(value: Number, digits: int, signed: bool = False) -> str:
    """A number with exactly so many decimals."""
    text = f"{Decimal(str(value)):z,.{digits}f}"
    return f"+{text}" if signed and text[0] != "-" and text.strip("0.") else text


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text
