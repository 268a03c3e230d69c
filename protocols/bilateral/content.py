"""The bilateral market's messages. Their long lists are in ticks: whole millionths."""

from typing import Annotated, Literal

from pydantic import Field

from gridparley.authoring import Content, Deal
from gridparley.markets.bilateral.terms import MAX_PRICE
from gridparley.markets.ticks import TICKS
from gridparley.markets.trades import Trade

Ticks = tuple[Annotated[int, Field(gt=-MAX_PRICE * TICKS, lt=MAX_PRICE * TICKS)], ...]


class FormMatrix(Content):
    """Hold this period's haggling and allocation."""

    type: Literal["form-matrix"] = "form-matrix"
    period: int


class TransactionMatrix(Content):
    """The pairs that trade, each with the two offers that set its price."""

    type: Literal["transaction-matrix"] = "transaction-matrix"
    rounds: int
    deals: tuple[Deal, ...]


class CallForOpening(Content):
    """Name a price for each partner, given the pair's start price and its node's change in demand.

    Both are in millionths.
    """

    type: Literal["call-for-opening"] = "call-for-opening"
    period: int
    partners: tuple[str, ...]
    start_prices: Ticks
    changes: Ticks


class CallForConcessions(Content):
    """Name a price for each open pair, given that partner's last, in millionths.

    `pairs` are positions among the opening call's partners, from 0.
    """

    type: Literal["call-for-concessions"] = "call-for-concessions"
    pairs: tuple[int, ...]
    prices: Ticks


class PairOffers(Content):
    """One price, in millionths, for each pair of the call, in its order."""

    type: Literal["pair-offers"] = "pair-offers"
    prices: Ticks


class Contracts(Content):
    """Your row or column of the period's final matrix."""

    type: Literal["contracts"] = "contracts"
    contracts: tuple[Trade, ...]
