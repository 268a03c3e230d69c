"""The public board: what anyone may know of the market. It names no member and no order."""

from collections import deque
from collections.abc import Sequence
from decimal import Decimal

from gridparley.base.keys import Keys
from gridparley.markets.continuous.floor import Floor, Match
from gridparley.markets.continuous.terms import Stage
from gridparley.markets.numbers import ZERO, Price, fix

LEVELS = 5
LAST_TRADES = 10
CANDLES = 100


class Level(Keys):
    """A price, and the volume at it."""

    price: Price
    volume: Decimal


class Print(Keys):
    """A trade as the public sees it."""

    round: int
    price: Price
    volume: Decimal


class Candle(Keys):
    """The trades of `candle_ticks` rounds, from `round` on."""

    round: int
    open: Price
    high: Price
    low: Price
    close: Price
    volume: Decimal


class Quotes(Keys):
    """The board as a tick opens. In the call stage it shows no order."""

    tick: int = 0
    stage: Stage = "call"
    bids: tuple[Level, ...] = ()
    offers: tuple[Level, ...] = ()
    orders: int = 0
    contracts: int = 0
    volume: Decimal = ZERO
    average_price: Price | None = None
    indicative: Level | None = None
    trades: tuple[Print, ...] = ()  # oldest first
    candles: tuple[Candle, ...] = ()


class QuoteBoard:
    """What the exchange makes public, kept up to date as orders trade."""

    def __init__(self, floor: Floor) -> None:
        self._floor = floor
        self.orders = self._contracts = 0
        self._volume = self._payment = ZERO
        self._trades: deque[Print] = deque(maxlen=LAST_TRADES)
        self._candles: deque[Candle] = deque(maxlen=CANDLES)

    def post(self, round_: int, deals: Sequence[Match]) -> None:
        if not deals:
            return
        volume = sum(deal.volume for deal in deals)
        self._contracts += len(deals)
        self._volume += volume
        self._payment += sum(deal.volume * deal.price for deal in deals)
        self._trades += (
            Print(round=round_, price=d.price, volume=d.volume) for d in deals[-LAST_TRADES:]
        )
        if not round_:  # the call's trades happen at one instant, so they make no candle
            return
        start = round_ - (round_ - 1) % self._floor.rules.candle_ticks
        prices = [deal.price for deal in deals]
        if self._candles and self._candles[-1].round == start:
            before = self._candles.pop()
            prices = [before.open, before.high, before.low, *prices]
            volume += before.volume
        first, high, low, last = prices[0], max(prices), min(prices), prices[-1]
        self._candles.append(
            Candle(
                round=start, open=first, high=high, low=low, close=last, volume=fix(ZERO + volume)
            )
        )

    def quotes(self, tick: int) -> Quotes:
        """The board as a tick opens."""
        floor = self._floor
        stage = floor.rules.stage(tick)
        indicative = None
        if stage == "call" and floor.rules.indicative and (crossing := floor.crossing()):
            payment = sum(v * (bid.price + offer.price) / 2 for bid, offer, v in crossing.pairs())
            indicative = Level(price=fix(payment / crossing.volume), volume=crossing.volume)
        return Quotes(
            tick=tick,
            stage=stage,
            bids=tuple(Level(price=p, volume=v) for p, v in floor.book.depth("buy", LEVELS)),
            offers=tuple(Level(price=p, volume=v) for p, v in floor.book.depth("sell", LEVELS)),
            orders=self.orders,
            contracts=self._contracts,
            volume=fix(self._volume),
            average_price=fix(self._payment / self._volume) if self._volume else None,
            indicative=indicative,
            trades=tuple(self._trades),
            candles=tuple(self._candles),
        )
