"""A calendar and its agents as a run keeps them. The loader makes these from `[[markets]]`."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
)

from gridparley.base.errors import InputError
from gridparley.base.keys import Keys
from gridparley.markets.numbers import ZERO, Amount
from gridparley.markets.series import AmountSeries, PriceSeries
from gridparley.markets.terms import Declared, Rules
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.design import MarketDesign

BY_MARKET = "by-market"  # in place of a strategy: an agent has one for each market

Settlement = Literal["physical", "difference"]

# Zones are often numbered.
Zone = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


def _design(kind: str) -> MarketDesign:
    try:
        return find_design(kind)
    except KeyError:
        raise InputError(f"the market {kind!r} is not installed here") from None


class CalendarMarket(Keys):
    """One of `[[markets]]`. A market that trades by period has its delivery in its `rules`."""

    name: str
    rules: SerializeAsAny[Rules]
    delivery: int | str | None = None
    settlement: Settlement = "physical"
    reference: str | None = None  # the market at whose prices its contracts are settled

    @field_validator("rules", mode="before")
    @classmethod
    def _of_its_kind(cls, rules: Any) -> Any:
        if isinstance(rules, dict):
            return _design(rules["kind"]).rules.model_validate(rules)
        return rules


class ImbalanceRules(Keys):
    """`[imbalance]`. With neither a `market` nor a `price`, the last auction's price holds."""

    market: str | None = None
    price: PriceSeries | None = None
    penalty: Amount = ZERO


class CalendarRules(Rules):
    """All of a calendar that is public, but for its seats."""

    periods: int
    markets: tuple[CalendarMarket, ...]
    imbalance: ImbalanceRules


class CalendarSeat(Declared):
    """An agent's public keys. Those in `markets` are plain JSON, for each market that it joins."""

    zone: Zone | None = None
    capacity: AmountSeries | None = None  # if no market that trades by period knows it
    metered: bool = False
    markets: dict[str, dict[str, Any]] = {}  # noqa: RUF012 (pydantic copies a default)


class MarketTerms(Keys):
    """An agent's private side in one market. Its strategy's `parameters` are plain JSON."""

    kind: str
    terms: SerializeAsAny[Declared]
    strategy: str
    parameters: dict[str, Any]

    @field_validator("terms", mode="before")
    @classmethod
    def _of_its_kind(cls, terms: Any, info: ValidationInfo) -> Any:
        if isinstance(terms, dict):
            model = _design(info.data["kind"]).terms[terms["role"]]
            return model.model_validate(terms)
        return terms


class CalendarTerms(CalendarSeat):
    """An agent's keys, the private ones too."""

    volume: Amount | None = None  # its total for a span, over all contract markets
    actual: PriceSeries | None = None
    private: dict[str, MarketTerms] = {}  # noqa: RUF012
