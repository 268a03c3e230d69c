"""What the exchange and the agents say between the sessions of a calendar."""

from decimal import Decimal
from typing import Literal

from gridparley.markets.numbers import Price, Volume
from gridparley.protocols.fipa.acl import Content


class OpenSession(Content):
    """A session begins. A `request` wants an `enter`, or a refusal if nothing is left to trade."""

    type: Literal["open-session"] = "open-session"
    market: str
    number: int
    period: int  # its first
    periods: int

    @property
    def span(self) -> range:
        return range(self.period, self.period + self.periods)


class Enter(Content):
    """The agent takes part. Where a market makes `volume` public, this is what it has left."""

    type: Literal["enter"] = "enter"
    volume: Volume | None = None


class SessionOutcome(Content):
    """A session is over: what the receiver sold in it less what it bought, and its zone's price.

    Each has a value for every period, or one for all, or none if there was no trade.
    """

    type: Literal["session-outcome"] = "session-outcome"
    market: str
    number: int
    period: int
    periods: int
    sold: tuple[Decimal, ...]
    prices: tuple[Decimal, ...]


class Positions(Content):
    """For the ISO: what each party must deliver in each period of the session that opens next."""

    type: Literal["positions"] = "positions"
    energy: dict[str, tuple[Decimal, ...]]


class ReadMeter(Content):
    """These periods have been delivered. Answer with a `meter-reading`."""

    type: Literal["read-meter"] = "read-meter"
    period: int
    periods: int


class MeterReading(Content):
    """The energy put into the grid in each period, or one value for all. Use is negative."""

    type: Literal["meter-reading"] = "meter-reading"
    energy: tuple[Price, ...]
