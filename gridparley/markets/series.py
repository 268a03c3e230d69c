"""Long profiles that many keys share: a year's gas price is held, checked and stored once.

Equal values give the same `Series` object, however many plants name the column. When a scenario is
stored, each long series goes into a `ProfileStore`, and its keys hold only a name.
"""

import functools
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from gridparley.markets.columns import Column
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
    def first(self) -> float:
        """Its first value, as a float."""
        return float(self[0])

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
    """Inside `with`, a model that is dumped gives its long series to the store and keeps a name.

    A model that is made there may use those names. With `periods`, it takes only series that long.
    """

    def __init__(self, packed: Mapping[str, Any] | None = None, periods: int | None = None) -> None:
        texts = (packed or {}).get("profiles", {})
        self.columns = {name: _series(text.split()) for name, text in texts.items()}
        self.repeats = False  # whether any series came twice
        self._periods = periods
        self._names: dict[Series, str] = {}

    def __enter__(self) -> "ProfileStore":
        self._token = _store.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _store.reset(self._token)

    def name(self, series: Series) -> str | None:
        """What stands for this series, if the store takes it."""
        if len(series) <= LONG or self._periods not in (None, len(series)):
            return None
        name = self._names.setdefault(series, f"profile_{len(self._names) + 1}")
        self.repeats |= name in self.columns
        self.columns[name] = series
        return name

    def packed(self) -> dict[str, Any]:
        """The key `profiles` of a packed scenario, which has none if the store is empty."""
        texts = {name: " ".join(map(str, series)) for name, series in self.columns.items()}
        return {"profiles": texts} if texts else {}

    def as_csv(self) -> str:
        """A table of profiles, with a row for each period."""
        rows = enumerate(zip(*self.columns.values(), strict=True), 1)
        lines = [("period", *self.columns), *((period, *row) for period, row in rows)]
        return "".join(",".join(map(str, line)) + "\n" for line in lines)


_store: ContextVar[ProfileStore | None] = ContextVar("store", default=None)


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
    if isinstance(values, Column) and max(map(abs, values.extremes)) < SERIES_LIMIT:
        if not isinstance(series := vars(values).get("series"), Series):
            series = vars(values)["series"] = Series(values)  # its numbers are already rounded
            series.least, series.most = values.extremes
        return series
    try:
        return _shared(tuple(values)) if len(values) > LONG else Series(map(_number, values))
    except TypeError:
        raise ValueError("must be a number, or a list of numbers") from None


def _within(least: Decimal | int | None, most: int | None, rule: str) -> PlainValidator:
    def read(value: Any) -> Series:
        if isinstance(value, str) and (store := _store.get()):
            value = store.columns.get(value, value)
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
    if (store := _store.get()) and (name := store.name(series)):
        return name
    values = list(map(str, series)) if info.mode_is_json() else list(series)
    return values[0] if len(values) == 1 else values


_WRITTEN = PlainSerializer(_write)

# For pydantic models. Each takes a number, a list or a profile's column.
PriceSeries = Annotated[Series, _within(None, None, ""), _WRITTEN, FromProfile]
AmountSeries = Annotated[Series, _within(0, None, "0 or more"), _WRITTEN, FromProfile]
ShareSeries = Annotated[Series, _within(0, 1, "a share from 0 to 1"), _WRITTEN, FromProfile]
StorageEfficiencySeries = Annotated[
    Series, _within(Decimal("0.001"), 1, "a share from 0.001 to 1"), _WRITTEN, FromProfile
]
EfficiencySeries = Annotated[
    Series, _within(RESOLUTION, 1, "a share above 0 and at most 1"), _WRITTEN, FromProfile
]
