"""What members and the exchange say to each other."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from gridparley.authoring import Content, Text
from gridparley.markets.clearing.orders import Side
from gridparley.markets.continuous.board import Level, Quotes
from gridparley.markets.continuous.floor import Check
from gridparley.markets.continuous.strategies import OrderId
from gridparley.markets.numbers import Price


class Stamped(Content):
    """An instruction about one order. `tick` is its time stamp, and `owner` must be its sender."""

    owner: Annotated[str, Field(max_length=1000)]
    tick: Annotated[int, Field(ge=0, lt=10**9)]
    id: OrderId


class PlaceOrder(Stamped):
    """A new order, under an id that its owner has not used before."""

    type: Literal["place"] = "place"
    side: Side
    price: Price
    volume: Price  # any number, so that the form check is what refuses a bad one


class RepriceOrder(Stamped):
    """Move whatever is left of an order to a new price. It loses its place in the queue."""

    type: Literal["reprice"] = "reprice"
    price: Price


class CancelOrder(Stamped):
    """Withdraw whatever is left of an order."""

    type: Literal["cancel"] = "cancel"


class OrderReport(Content):
    """An order as it now stands: the answer to an instruction, or news of a later fill."""

    type: Literal["order-report"] = "order-report"
    id: OrderId
    price: Price
    open: Decimal
    filled: Decimal  # in all
    withdrawn: Decimal
    fills: tuple[Level, ...]  # since the last report


class Refusal(Content):
    """The check that an instruction failed. Nothing has changed."""

    type: Literal["refusal"] = "refusal"
    check: Check
    reason: Text


class Turn(Content):
    """On the virtual clock: send this tick's instructions, then `end-turn`."""

    type: Literal["turn"] = "turn"
    tick: int


class EndTurn(Content):
    """The member has no more instructions in this tick."""

    type: Literal["end-turn"] = "end-turn"


class Watch(Content):
    """Subscribe to market data, cancel that subscription, or request one snapshot."""

    type: Literal["watch"] = "watch"


class MarketData(Content):
    """The board. An update holds only the trades and candles that changed since `number` − 1."""

    type: Literal["market-data"] = "market-data"
    number: int
    snapshot: bool
    quotes: Quotes
