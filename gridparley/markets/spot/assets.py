"""What agents own in a spot auction. Capacities and demands are power, in MW if volumes are MWh."""

from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from gridparley.markets.numbers import ZERO
from gridparley.markets.series import Series

ONE = Decimal(1)
NOTHING, WHOLE = Series([ZERO]), Series([ONE])
DEMAND_STEPS = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Asset:
    """A plant, a load or a storage. Most of its keys are a `Series`: read one with `at(period)`."""

    role: ClassVar[str]

    name: str
    zone: str | None = None
    bus: int | None = None
    technology: str | None = None
    strategy: str | None = None  # if it is not its owner's


@dataclass(frozen=True, kw_only=True, eq=False)
class Plant(Asset):
    """An asset that produces. It has a `cost`, or else the keys from which that follows."""

    role: ClassVar[str] = "genco"

    capacity: Series
    availability: Series = WHOLE
    must_run: Series = NOTHING
    min_power: Series = NOTHING
    start_cost: Series = NOTHING
    fixed_cost: Series = NOTHING
    cost: Series | None = None
    fuel_price: Series = NOTHING
    efficiency: Series = WHOLE
    emissions: Series = NOTHING
    carbon_price: Series = NOTHING
    variable_cost: Series = NOTHING
    markup: Series | None = None
    markup_share: Series | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Load(Asset):
    """An asset that consumes. Without a `value`, it pays up to the market's `price_max`."""

    role: ClassVar[str] = "consumer"

    demand: Series
    value: Series | None = None
    slope: Series = NOTHING
    steps: int = DEMAND_STEPS


@dataclass(frozen=True, kw_only=True, eq=False)
class Storage(Asset):
    """An asset that buys energy, and sells what is left of it later."""

    role: ClassVar[str] = "storage"

    charge_power: Series
    discharge_power: Series
    energy_capacity: Series
    initial_energy: Decimal = ZERO
    charge_efficiency: Series = WHOLE
    discharge_efficiency: Series = WHOLE


ASSET_CLASSES: dict[str, type[Asset]] = {kind.role: kind for kind in (Plant, Load, Storage)}
