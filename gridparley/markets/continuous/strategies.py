"""How members price their orders, from their own terms and the public board."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from gridparley.base.keys import Keys
from gridparley.markets.continuous.board import Quotes
from gridparley.markets.continuous.terms import ContinuousRules, MemberTerms
from gridparley.markets.numbers import ZERO, Price, Volume, exact, midpoint
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Caution, FromTable
from gridparley.markets.two_stage.strategies import PAST_RESERVE

OrderId = Annotated[str, StringConstraints(min_length=1, max_length=64)]
PAST_LIMITS = "bid outside price_min and price_max; such a bid is moved to the limit"


class Place(NamedTuple):
    """An instruction to enter a new order, as in `Place("first", 41.5, 100)`."""

    id: str  # the member's own name for the order, used once
    price: Decimal | float
    volume: Decimal | float


class Reprice(NamedTuple):
    """An instruction to move what is left of an order. It loses its place in the queue."""

    id: str
    price: Decimal | float


class Cancel(NamedTuple):
    """An instruction to withdraw what is left of an order."""

    id: str


Instruction = Place | Reprice | Cancel


class OpenOrder(NamedTuple):
    """An order in the book, with the volume that is still open."""

    price: Decimal
    volume: Decimal


class ContinuousSituation(NamedTuple):
    """What a member knows as a tick opens."""

    tick: int  # from 1, through both stages
    round: int  # 0 in the call stage, then 1 to the market's `ticks`
    volume: Decimal  # still to trade, open orders included
    orders: Mapping[str, OpenOrder]
    quotes: Quotes


class ContinuousStrategy(Strategy[MemberTerms, ContinuousRules]):
    """Write `price` to keep one order in the book, or `act` to manage several.

    The agent keeps every price within the reserve, and the exchange refuses volume past the cap.

    Example:
        class Patient(ContinuousStrategy):
            def price(self, situation):
                return self.agent.reserve_price if situation.round > 20 else None
    """

    _to_write = (("price", "act"),)
    _unread: ClassVar[tuple[str, ...]] = ("step", "risk")
    # The agent puts its own `overrule` here, which also tells the user.
    _overrule: Callable[[Decimal, Decimal, str], Decimal] = staticmethod(lambda _, kept, __: kept)

    @classmethod
    def _cautions(
        cls, agent: MemberTerms, market: ContinuousRules, parameters: Any
    ) -> Iterator[Caution]:
        if (price := agent.initial_price) is None:
            return
        if market.within_limits(price) != price:
            cause = "is outside price_min and price_max, and is moved to the limit"
            yield Caution(agent.name, "initial_price", cause)
        elif price % market.price_tick:
            cause = "is not a multiple of the price_tick, and is rounded to the agent's advantage"
            yield Caution(agent.name, "initial_price", cause)

    def price(self, situation: ContinuousSituation) -> Decimal | float | None:
        """The price for all that is left to trade, or None to stay out of the book."""
        raise NotImplementedError

    def act(self, situation: ContinuousSituation) -> Iterable[Instruction]:
        """This tick's instructions to the exchange, which takes them in order."""
        agent, market = self.agent, self.market
        price = self.price(situation)
        if price is not None:
            wish = exact(price)
            wish = self._overrule(wish, agent.within_reserve(wish), PAST_RESERVE)
            wish = market.on_tick(wish, agent.side)
            price = self._overrule(wish, market.within_limits(wish), PAST_LIMITS)
        if price is None or agent.within_reserve(price) != price:
            return [Cancel(name) for name in situation.orders]
        if situation.orders:
            return [Reprice(n, price) for n, o in situation.orders.items() if o.price != price]
        volume = situation.volume - situation.volume % market.volume_tick
        return [Place(str(situation.tick), price, volume)] if volume else []


class Deadline(ContinuousStrategy):
    """Moves evenly from its opening price to the public one, and past that only near the close.

    With u the share of the time that has gone, its price is
    opening + (public − opening) × u + (reserve − public) × u ^ `patience`.
    """

    patience: Annotated[int, Field(ge=1, le=100)] = 4

    def price(self, situation: ContinuousSituation) -> Decimal:
        opening, reserve = self.agent.opening_price, self.agent.reserve_price
        public = _public_price(situation.quotes)
        if not situation.round:
            return opening
        low, high = sorted((opening, reserve))
        public = opening if public is None else min(max(public, low), high)
        gone = Decimal(situation.round) / self.market.ticks
        return opening + (public - opening) * gone + (reserve - public) * gone**self.patience


def _public_price(quotes: Quotes) -> Decimal | None:
    """The average price so far or, before any trade, the middle of the best bid and offer."""
    if quotes.average_price is None and quotes.bids and quotes.offers:
        return midpoint(quotes.bids[0].price, quotes.offers[0].price)
    return quotes.average_price


class ZeroIntelligence(ContinuousStrategy):
    """Gode and Sunder's constrained trader: any price that makes no loss, drawn anew each tick.

    It draws from its reserve to the market's price limit or, without one, to its opening price.
    """

    def price(self, situation: ContinuousSituation) -> Decimal:
        limit = self.market.price_min if self.agent.buys else self.market.price_max
        far = self.agent.opening_price if limit is None else limit
        return far + (self.agent.reserve_price - far) * Decimal(self.random.random())


class Zip(ContinuousStrategy):
    """Cliff's zero-intelligence-plus trader, learning from each tick's trades and best quotes."""

    def setup(self) -> None:
        self._price = self.agent.opening_price
        self._learning_rate = self._draw("0.1", "0.5")
        self._momentum = self._draw("0", "0.1")
        self._change = ZERO
        self._contracts = 0

    def price(self, situation: ContinuousSituation) -> Decimal:
        quotes = situation.quotes
        fresh, self._contracts = quotes.contracts - self._contracts, quotes.contracts
        generous = 1 if self.agent.buys else -1
        if fresh:
            for trade in quotes.trades[-fresh:]:
                # Had its price been enough for that trade, it asks for more; if not, it concedes.
                enough = generous * (self._price - trade.price) >= 0
                self._move(trade.price, -generous if enough else generous)
        elif rivals := quotes.bids if self.agent.buys else quotes.offers:
            self._move(rivals[0].price, generous)
        return self._price

    def _move(self, seen: Decimal, direction: int) -> None:
        """The Widrow–Hoff rule with momentum, toward a target just beyond the price seen."""
        room = abs(self.agent.reserve_price - self.agent.opening_price)
        beyond = abs(seen) * self._draw("0", "0.05") + room * self._draw("0", "0.05")
        step = self._learning_rate * (seen + direction * beyond - self._price)
        self._change = exact(self._momentum * self._change + (1 - self._momentum) * step)
        self._price = self.agent.within_reserve(self._price + self._change)

    def _draw(self, low: str, high: str) -> Decimal:
        return Decimal(low) + (Decimal(high) - Decimal(low)) * exact(self.random.random())


class ScriptRow(Keys):
    """One row of a scripted member's table."""

    tick: Annotated[int, Field(ge=1)]
    id: Annotated[OrderId, BeforeValidator(str)]
    action: Literal["place", "reprice", "cancel"] = "place"
    price: Price | None = None
    volume: Volume | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needs = {"place": ("price", "volume"), "reprice": ("price",), "cancel": ()}[self.action]
        if lacking := [key for key in needs if getattr(self, key) is None]:
            raise ValueError(f"to {self.action} an order, give its {' and '.join(lacking)}")
        return self

    def instruction(self) -> Instruction:
        if self.action == "cancel" or self.price is None:
            return Cancel(self.id)
        if self.action == "reprice" or self.volume is None:
            return Reprice(self.id, self.price)
        return Place(self.id, self.price, self.volume)


class Scripted(ContinuousStrategy):
    """Sends the rows of a table, each at its tick."""

    orders: Annotated[tuple[ScriptRow, ...], FromTable]

    _unread = ("step", "risk", "initial_price")

    @classmethod
    def _cautions(
        cls, agent: MemberTerms, market: ContinuousRules, parameters: Any
    ) -> Iterator[Caution]:
        rows = parameters.orders
        if any(market.stage(row.tick) == "closed" for row in rows):
            cause = f"rows after the last tick, {market.call_ticks + market.ticks}, are ignored"
            yield Caution(agent.name, "orders", cause)
        if any(r.price is not None and agent.within_reserve(r.price) != r.price for r in rows):
            cause = "a price that is past the reserve_price is held at the reserve"
            yield Caution(agent.name, "orders", cause)

    def setup(self) -> None:
        self._due = sorted(self.orders, key=lambda row: row.tick)[::-1]

    def act(self, situation: ContinuousSituation) -> Iterable[Instruction]:
        while self._due and self._due[-1].tick <= situation.tick:
            yield self._due.pop().instruction()


STRATEGIES: dict[str, type[ContinuousStrategy]] = {
    "deadline": Deadline,
    "zero-intelligence": ZeroIntelligence,
    "zip": Zip,
    "scripted": Scripted,
}
