"""Long profiles that many keys share: a year's gas price is held, checked and stored once.

Equal values give the same `Series` object, however many plants name the column. When a scenario is
stored, each long series goes into a `ProfileStore`, and its keys hold only a name.
"""

import functools
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from gridparley.markets.numbers import RESOLUTION, fix
from gridparley.markets.terms import FromProfile

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

# Below this, a number with six places has 15 digits, and so passes through a float unchanged.
SERIES_LIMIT = 10**9
LONG = 48  # values; a shorter series is stored where it is used


class Series(tuple[Decimal, ...]):
    """One number for all periods, or one for each."""

    def at(self, period: int) -> Decimal:
        """Its value in a period, counting from 1."""
        return self[0] if len(self) == 1 else self[period - 1]

    def during(self, periods: range) -> "NDArray[float64]":
        """Its values in these periods, read-only. One for all periods stays one, and broadcasts."""
        return self._floats if len(self) == 1 else self._floats[periods[0] - 1 : periods[-1]]

    @functools.cached_property
    def least(self) -> Decimal:
        """Its lowest value."""
        return min(self)

    @functools.cached_property
    def most(self) -> Decimal:
        """Its highest value."""
        return max(self)

    @functools.cached_property
    def _floats(self) -> "NDArray[float64]":
        import numpy as np

        floats = np.array(self, float)
        floats.flags.writeable = False
        return floats


class ProfileStore:
    """Give it to `model_dump` as the context, and it takes each long series in return for a name.

    To read such a dump, give `model_validate` the `columns` as its context.
    """

    def __init__(self) -> None:
        self.columns: dict[str, Series] = {}
        self._names: dict[Series, str] = {}

    def name(self, series: Series) -> str:
        """What stands for this series."""
        name = self._names.setdefault(series, f"profile_{len(self._names) + 1}")
        self.columns[name] = series
        return name

    def packed(self) -> dict[str, Any]:
        """The key `profiles` of a packed scenario, which has none if the store is empty."""
        texts = {name: " ".join(map(str, series)) for name, series in self.columns.items()}
        return {"profiles": texts} if texts else {}

    @staticmethod
    def unpacked(data: Mapping[str, Any]) -> dict[str, Series]:
        """The `columns` that `packed` held."""
        return {name: _series(text.split()) for name, text in data.get("profiles", {}).items()}


def _number(value: Any) -> Decimal:
    try:
        number = value if isinstance(value, Decimal) else Decimal(str(value))
    except ArithmeticError:
        raise ValueError(f"must be a number, not {value!r:.60}") from None
    if not (number.is_finite() and number.copy_abs() < SERIES_LIMIT):
        raise ValueError(f"must be a number below {SERIES_LIMIT:,} in size, not {number!s:.60}")
    return fix(number)


@functools.lru_cache(128)
def _shared(values: tuple[Any, ...]) -> Series:
    return Series(map(_number, values))


def _series(values: Sequence[Any]) -> Series:
    if not values:
        raise ValueError("is an empty list; give a number, or one for each period")
    try:
        return _shared(tuple(values)) if len(values) > LONG else Series(map(_number, values))
    except TypeError:
        raise ValueError("must be a number, or a list of numbers") from None


def _within(least: Decimal | int | None, most: int | None, rule: str) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Series:
        if isinstance(value, str) and info.context and value in info.context:
            value = info.context[value]
        if not isinstance(value, Series):
            value = _series(value if isinstance(value, list | tuple) else [value])
        low = least is not None and value.least < least
        if low or (most is not None and value.most > most):
            wrong = value.least if low else value.most
            when = f" in period {value.index(wrong) + 1}" if len(value) > 1 else ""
            raise ValueError(f"must be {rule}, not {wrong}{when}")
        return value  # type: ignore[no-any-return]

    return PlainValidator(read)


def _write(series: Series, info: SerializationInfo) -> Any:
    if len(series) > LONG and isinstance(info.context, ProfileStore):
        return info.context.name(series)
    values = list(map(str, series)) if info.mode_is_json() else list(series)
    return values[0] if len(values) == 1 else values


_WRITTEN = PlainSerializer(_write)

# For pydantic models. Each takes a number, a list or a profile's column.
PriceSeries = Annotated[Series, _within(None, None, ""), _WRITTEN, FromProfile]
AmountSeries = Annotated[Series, _within(0, None, "0 or more"), _WRITTEN, FromProfile]
ShareSeries = Annotated[Series, _within(0, 1, "a share from 0 to 1"), _WRITTEN, FromProfile]
EfficiencySeries = Annotated[
    Series, _within(RESOLUTION, 1, "a share above 0 and at most 1"), _WRITTEN, FromProfile
]
