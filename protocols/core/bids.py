"""What became of a bid, and why: what a design works with to say so, long after the round."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple, Protocol

from gridparley.markets.grid.terms import Breach
from gridparley.markets.numbers import ZERO
from gridparley.markets.trades import PublicPrice, Trade
from gridparley.protocols.core.setup import Setup

Outcome = Literal[
    "won", "price", "tie", "volume", "iso", "late", "absent", "refused", "declined", "open", "lost"
]  # fmt: skip


class Heard(NamedTuple):
    """A message in a trace, with its `id` there. In its `content`, fractions are Decimal."""

    id: int
    sender: str
    receiver: str
    performative: str
    round: int | None
    content: dict[str, Any]

    def number(self, key: str) -> Decimal:
        """A figure of its content, whether that was sent as a number or as a text."""
        return Decimal(self.content[key])


class ExplainedBid(NamedTuple):
    """One bid or offer, and what became of it.

    Attributes:
        side: `buy` or `sell`, or None if there was no bid.
        price: What it named, if anything.
        volume: What it wanted to trade.
        traded: What it did trade.
        outcome: `won`, or in a word what kept it from trading all, such as `price` or `tie`.
        why: The same in a sentence.
        needed: The price that it had to beat, or to meet, to trade any more.
        message: The id of the message that held it.
        item: Which of the agent's assets or orders it was, if it has several.
        period: If that is not the round's own.
        market_price: If that is not the round's last public price.
    """

    side: Literal["buy", "sell"] | None
    price: Decimal | None
    volume: Decimal | None
    traded: Decimal = ZERO
    outcome: Outcome = "won"
    why: str = ""
    needed: Decimal | None = None
    message: int | None = None
    item: str | None = None
    period: int | None = None
    market_price: Decimal | None = None

    def because(self, outcome: Outcome, why: str, needed: Decimal | None = None) -> "ExplainedBid":
        """The bid with its reason. In `why`, `{needed}` stands for that price."""
        why = why if needed is None else why.replace("{needed}", spelled(needed))
        why = why.replace("It needed", "For the rest it needed") if self.traded else why
        return self._replace(outcome=outcome, why=why, needed=needed)

    def by_iso(self, check: dict[str, Any], before: Decimal) -> "ExplainedBid":
        """The bid with this reason: in a check, the ISO changed what it traded from `before`."""
        verb, breaches = "cut" if self.traded < before else "raised", check["overloads"]
        why = f"The ISO {verb} it from {spelled(before)} to {spelled(self.traded)}"
        why += "".join(f": as traded, {Breach(**breach)}" for breach in breaches[:1])
        more = f", among {len(breaches):,} breaches" * (len(breaches) > 1)
        return self.because("iso", f"{why}{more}.")


class RoundRecord(Protocol):
    """What the trace has of one round, for explaining the bids of one `agent`."""

    agent: str
    period: int
    round: int

    @property
    def whole_period(self) -> "RoundRecord":
        """The same for all rounds of its period. In a calendar, that is within one session."""

    @property
    def trades(self) -> Sequence[Trade]:
        """Everybody's, as they were before any check by the ISO."""

    @property
    def prices(self) -> Sequence[PublicPrice]:
        """Those that were published."""

    def notes(self, topic: str) -> Sequence[Any]:
        """What the exchange noted."""

    def said(self, kind: str, sender: str = "", receiver: str = "") -> Sequence[Heard]:
        """The messages with this `type` of content that were understood and came in time."""

    def answer(self, message: Heard) -> Heard | None:
        """Its first reply other than `agree`, in whatever round that came."""

    def wanted(self, periods: range) -> Sequence[int]:
        """Those of an auction's periods that the reader has asked about."""

    def check(self, period: int) -> dict[str, Any] | None:
        """The ISO's next check of this period, as a result's `security.checks` has it."""

    def checked(self, bids: list[ExplainedBid], round: int | None = None) -> list[ExplainedBid]:
        """The agent's bids of one side, with what the ISO or a calendar changed of its trades.

        Give the `round` of those trades if it is another.
        """


Explainer = Callable[[Setup[Any], RoundRecord], Sequence[ExplainedBid]]
# Takes a message, and a function that fetches the one that it answers. Yields lines for a person.
Reading = Callable[[Setup[Any], Heard, Callable[[], Heard | None]], Iterator[str]]


def spelled(number: Decimal | int | str) -> str:
    """With every digit, for a millionth may have decided a round."""
    text = f"{Decimal(number):,f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
