"""A profile's column as a key's value. It may be very long, so it is checked by its extremes."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import repeat
from typing import Any

from gridparley.markets.numbers import ARITHMETIC, RESOLUTION, ZERO


class Column(tuple[Decimal, ...]):
    """One number for each period, rounded as `fix` rounds. `origin` names the file and column."""

    origin = ""
    extremes: tuple[Decimal, ...] = ()

    @classmethod
    def of(cls, values: Iterable[Decimal], origin: str) -> "Column":
        """Round the values, all in one sweep."""
        rounded = map(ARITHMETIC.quantize, values, repeat(RESOLUTION))
        column = cls(map(ARITHMETIC.add, map(ARITHMETIC.normalize, rounded), repeat(ZERO)))
        column.origin, column.extremes = origin, (min(column), max(column))
        return column


def check_extremes(value: Any, check: Callable[[Any], Any]) -> Any:
    """If a column's lowest and highest values pass a key's bounds, so do all. It is not copied."""
    if isinstance(value, Column):
        with suppress(ValueError):  # the whole check below says which value it is
            if check(value.extremes) == value.extremes:
                return value
    return check(value)
