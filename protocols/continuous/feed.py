"""Numbered market data: turning the board into updates, and updates back into the board."""

from gridparley.markets.continuous.board import CANDLES, LAST_TRADES, Quotes
from gridparley.protocols.continuous.content import MarketData

BEFORE_OPENING = MarketData(number=0, snapshot=True, quotes=Quotes())


def update(before: MarketData, now: Quotes) -> MarketData:
    """What a subscriber who holds the snapshot `before` still needs."""
    fresh = now.contracts - before.quotes.contracts
    # At most one candle changes in a tick, and only if something traded.
    news = {"trades": now.trades[-fresh:], "candles": now.candles[-1:]}
    quotes = now.model_copy(update=news if fresh else dict.fromkeys(news, ()))
    return MarketData(number=before.number + 1, snapshot=False, quotes=quotes)


class Feed:
    """A subscriber's copy of the board."""

    def __init__(self) -> None:
        self.number = 0
        self.quotes = BEFORE_OPENING.quotes

    def take(self, data: MarketData) -> bool:
        """False if updates were missed: the levels are right again, but it needs a snapshot."""
        if data.number < self.number + (not data.snapshot):
            return True
        whole = data.snapshot or data.number == self.number + 1
        quotes = data.quotes
        if not data.snapshot:
            known, new = self.quotes, quotes
            candles = known.candles
            if candles and new.candles and candles[-1].round == new.candles[0].round:
                candles = candles[:-1]
            history = {
                "trades": (known.trades + new.trades)[-LAST_TRADES:],
                "candles": (candles + new.candles)[-CANDLES:],
            }
            quotes = new.model_copy(update=history)
        self.number, self.quotes = data.number, quotes
        return whole
