"""The keys of the spot auction, its agents and their assets."""

import functools
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gridparley.base.errors import suggest
from gridparley.base.keys import Keys
from gridparley.markets.numbers import fix
from gridparley.markets.series import (
    SERIES_LIMIT,
    AmountSeries,
    EfficiencySeries,
    PriceSeries,
    ShareSeries,
    StorageEfficiencySeries,
)
from gridparley.markets.spot.assets import ASSET_CLASSES, Asset
from gridparley.markets.terms import Declared, FromProfile, FromTable, Periods, Rules

ONLY_ZONE = "system"  # where no zone is named


def _name(value: Any) -> Any:
    if type(value) is int:  # zones are often numbered
        return str(value)
    if isinstance(value, str) and not (value.strip() and value.isprintable() and len(value) <= 64):
        raise ValueError("must have 1 to 64 characters, and no control character")
    return value


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list | tuple) and value else value


def _asset_role(role: str) -> str:
    if role.lower() not in ASSET_CLASSES:
        raise ValueError(f"{role!r} is not an asset's role; {suggest(role, ASSET_CLASSES)}")
    return role.lower()


Name = Annotated[str, BeforeValidator(_name)]
Limit = Annotated[Decimal, Field(gt=-SERIES_LIMIT, lt=SERIES_LIMIT), AfterValidator(fix)]
OpeningEnergy = Annotated[
    Decimal, Field(ge=0, lt=SERIES_LIMIT), BeforeValidator(_first), AfterValidator(fix), FromProfile
]


class SpotLink(Keys):
    """The most power that may flow between two zones, each way. A negative limit forces a flow.

    One with a `period` holds in that period only, in place of the one without.
    """

    from_zone: Name = Field(alias="from")
    to_zone: Name = Field(alias="to")
    forward: PriceSeries
    reverse: PriceSeries
    period: Periods | None = None


class SpotRules(Rules):
    """The keys of `[market]` in a spot auction."""

    periods: Periods = 1
    delivery: Name | None = None
    pricing: Literal["uniform", "pay-as-bid", "nodal"] = "uniform"
    price_min: Limit = Decimal(-500)
    price_max: Limit = Decimal(4000)
    links: Annotated[tuple[SpotLink, ...], FromTable] = ()
    search_steps: Annotated[int, Field(ge=1, le=1_000_000)] | None = None

    def auctions(self) -> list[range]:
        """The periods of each auction. Raises ValueError if `delivery` does not fit them."""
        return self.timeline.spans(self.delivery or ("1d" if self._time else "all"))

    def zone_of(self, asset: "Asset | Holding") -> str:
        """The zone in which an asset trades. Under nodal pricing, each bus is one."""
        return str(asset.bus) if self.pricing == "nodal" else asset.zone or ONLY_ZONE


class PlantKeys(Keys):
    """The keys of a `Plant`."""

    capacity: AmountSeries | None = None
    availability: ShareSeries | None = None
    must_run: AmountSeries | None = None
    min_power: AmountSeries | None = None
    start_cost: AmountSeries | None = None
    fixed_cost: PriceSeries | None = None
    cost: PriceSeries | None = None
    fuel_price: PriceSeries | None = None
    efficiency: EfficiencySeries | None = None
    emissions: AmountSeries | None = None
    carbon_price: PriceSeries | None = None
    variable_cost: PriceSeries | None = None
    markup: PriceSeries | None = None
    markup_share: PriceSeries | None = None

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        if self.cost and self.fuel_price:
            raise ValueError("has both a cost and a fuel_price; give one or the other")
        return self


class LoadKeys(Keys):
    """The keys of a `Load`."""

    demand: AmountSeries | None = None
    value: PriceSeries | None = None
    slope: AmountSeries | None = None
    steps: Annotated[int, Field(ge=1, le=1000)] | None = None


class StorageKeys(Keys):
    """The keys of a `Storage`. All of them are public."""

    charge_power: AmountSeries | None = None
    discharge_power: AmountSeries | None = None
    energy_capacity: AmountSeries | None = None
    initial_energy: OpeningEnergy | None = None
    charge_efficiency: StorageEfficiencySeries | None = None
    discharge_efficiency: StorageEfficiencySeries | None = None


KEYS_OF: dict[str, tuple[str, ...]] = {
    "genco": tuple(PlantKeys.model_fields),
    "consumer": tuple(LoadKeys.model_fields),
    "storage": tuple(StorageKeys.model_fields),
}
PLACE_KEYS = ("zone", "bus", "technology")


class _Named(Keys):
    name: Name
    role: Annotated[str, AfterValidator(_asset_role)] | None = None
    zone: Name | None = None
    bus: int | None = None
    technology: Name | None = None


class AssetRow(StorageKeys, LoadKeys, PlantKeys, _Named):
    """One row of `assets`, as written. What it leaves out, it takes from its owner."""

    strategy: Annotated[str, AfterValidator(str.lower)] | None = None

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if len(roles := self._roles()) > 1:
            first, second, *_ = (f"a {role} (by its {key})" for role, key in roles.items())
            raise ValueError(f"is both {first} and {second}; give each a row of its own")
        return self

    def _roles(self) -> dict[str, str]:
        roles = {role: key for role, keys in KEYS_OF.items() for key in keys[::-1] if self.has(key)}
        return {self.role: "role"} | roles if self.role else roles

    def has(self, key: str) -> bool:
        """Whether the row itself gives this key. A 0 in another role's column is a blank."""
        value = getattr(self, key)
        blank = value == 0 or value == (0,)
        return value is not None and not blank

    @property
    def evident_role(self) -> str | None:
        """Its role, if it states one or its keys tell."""
        return next(iter(self._roles()), None)


class Holding(StorageKeys, _Named):
    """What the exchange knows of an asset: what it is, where, and what it can deliver."""

    capacity: AmountSeries | None = None
    min_power: AmountSeries | None = None


class SpotSeat(Declared):
    """An agent's public keys."""

    zone: Name | None = None
    holdings: tuple[Holding, ...] = ()


class SpotTerms(Declared):
    """An agent's keys, the private ones too. Without `assets`, it is itself its only asset."""

    zone: Name | None = None
    technology: Name | None = None
    assets: Annotated[tuple[AssetRow, ...], FromTable] = ()

    @functools.cached_property
    def asset_keys(self) -> list[tuple[str, dict[str, Any]]]:
        """Each asset's role, and its keys with those that it takes from the agent."""
        rows = self.assets or (AssetRow(name=self.name),)
        return [self._completed(row) for row in rows]

    def _completed(self, row: AssetRow) -> tuple[str, dict[str, Any]]:
        role = row.evident_role or self.role
        names = ("name", *PLACE_KEYS, *KEYS_OF.get(role, ()))
        keys = {key: value for key in names if (value := getattr(self, key, None)) is not None}
        if row.fuel_price:
            keys.pop("cost", None)
        own = {key: getattr(row, key) for key in (*names, "strategy")}
        return role, keys | {key: value for key, value in own.items() if value is not None}

    @functools.cached_property
    def portfolio(self) -> tuple[Asset, ...]:
        """Its assets, in the scenario's order."""
        return tuple(ASSET_CLASSES[role](**keys) for role, keys in self.asset_keys)

    @property
    def holdings(self) -> tuple[Holding, ...]:
        """The public side of its assets."""
        public = Holding.model_fields
        return tuple(
            Holding(role=role, **{key: value for key, value in keys.items() if key in public})
            for role, keys in self.asset_keys
        )


class SpotGenCoTerms(PlantKeys, SpotTerms):
    """A GenCo's keys."""


class SpotConsumerTerms(LoadKeys, SpotTerms):
    """A consumer's keys."""


class SpotStorageTerms(StorageKeys, SpotTerms):
    """The keys of an agent that has storage."""


class SpotMicrogridTerms(StorageKeys, LoadKeys, PlantKeys, SpotTerms):
    """A microgrid's keys. It owns any mix of `assets`, and these are their defaults."""
