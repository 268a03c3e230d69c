"""The base of a market's desk, at which a person takes the strategy's place."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Generic, NamedTuple, TypeVar

from gridparley.markets.numbers import ZERO, total
from gridparley.markets.trades import Trade
from gridparley.protocols.core.forms import Answer, Form, Panel
from gridparley.protocols.core.participant import Participant
from gridparley.protocols.core.security import Amendment
from gridparley.protocols.fipa.acl import Message

P = TypeVar("P", bound=Participant[Any, Any])

LATEST = 30  # rows of a history that a page shows


class OwnTrade(NamedTuple):
    """A trade as one of its parties knows it. What it bought is a negative `sold`."""

    period: int
    round: int
    party: str  # empty where the market names none
    sold: Decimal
    price: Decimal


class Desk(Generic[P]):
    """What a person sees of one `agent`, and how their answers become its decisions.

    Write `form` and `decide`, and `observe` to call `traded`. A desk is replayed like its agent,
    so it reads no clock. It sees only what its agent knows, and so can give away nothing.

    Example:
        class TakerDesk(Desk):
            def form(self, message):
                if isinstance(message.content, Posting):
                    volume = NumberField("volume", "Volume", least=Decimal(0))
                    return Form(f"The price is {message.content.price}", [FormRow([volume])])

            def decide(self, message, answer):
                self.in_place_of("volume", lambda price: answer["volume"])
    """

    profit_label = "Profit"

    def __init__(self, agent: P, worth: Callable[..., Decimal | None] | None) -> None:
        self.agent, self.worth = agent, worth  # the design's
        self.trades: list[OwnTrade] = []
        self.strategy_plays = False  # the person has left the seat to the strategy for now
        self.guest: Desk[Any] | None = None  # in a calendar, the desk of the latest session
        self._replaced: list[tuple[Any, str]] = []
        self.prepare()

    def prepare(self) -> None:
        """Set up state. The agent has been prepared already."""

    # Turns.

    def form(self, message: Message[Any]) -> Form | None:
        """The decision that an official's message calls for, if any. The agent then holds it."""
        return None

    def decide(self, message: Message[Any], answer: Answer) -> None:
        """Make the person's `answer` count, by `in_place_of`. The agent takes the message next.

        The answer has each field by its name, and under `button` the one that was pressed.
        """

    def check(self, answer: Answer) -> None:
        """Raise FormError if an answer's fields do not fit together. Change nothing."""

    def unsent(self) -> Answer | None:
        """What counts as the person's answer if time runs out. With None the strategy plays."""
        return None

    def in_place_of(self, method: str, decision: Callable[..., Any], strategy: Any = None) -> None:
        """For one message, give `decision` where the agent calls this method of its strategy.

        The strategy is still asked, so that it is up to date whenever it has to play.
        """
        strategy = strategy or self.agent.strategy
        own = getattr(strategy, method)

        def replaced(*arguments: Any) -> Any:
            if isinstance(advice := own(*arguments), Iterator):
                list(advice)
            return decision(*arguments)

        setattr(strategy, method, replaced)
        self._replaced.append((strategy, method))

    def restore(self) -> None:
        """Give the strategy its place back."""
        while self._replaced:
            delattr(*self._replaced.pop())

    # Orders at any time.

    def tickets(self) -> Sequence[Form]:
        """The forms that the person may send now without being called, each with a `name`."""
        return ()

    def instruct(self, ticket: str, answer: Answer) -> None:
        """Act on one of `tickets`."""

    def expects_order(self) -> bool:
        """Whether `think_s` runs outside a turn. When it runs out, `strategy_plays` is set."""
        return False

    def market_s(self) -> float:
        """How long the market has run by its own clock, which stands still in a pause."""
        return 0

    # What the page shows.

    def observe(self, message: Message[Any]) -> None:
        """See an official's message, just before the agent takes it."""
        if isinstance(message.content, Amendment):
            for contract in message.content.contracts:
                self._amend(contract)

    def traded(self, message: Message[Any], sold: Decimal, price: Decimal, party: str = "") -> None:
        """Note a trade of which this message tells. What was bought is a negative `sold`."""
        self.trades.append(OwnTrade(message.period or 1, message.round or 0, party, sold, price))

    def heading(self, message: Message[Any]) -> str | None:
        """Where the market stands, by an official's message."""
        return None if message.round is None else f"Round {message.round}"

    def facts(self) -> dict[str, Any]:
        """Figures to show beside the position and the profit, by their labels."""
        return {}

    def panels(self) -> Iterable[Panel]:
        """The page's tables. By default, the agent's latest trades."""
        latest = [trade for trade in self.trades[: -LATEST - 1 : -1] if trade.sold]
        named = any(trade.party for trade in latest)
        rows = [
            (t.round, "Sold" if t.sold > 0 else "Bought", abs(t.sold), t.price, *[t.party] * named)
            for t in latest
        ]
        yield Panel("Your trades", ("Round", "Side", "Volume", "Price", *["With"] * named), rows)

    def position(self) -> Decimal:
        """What the agent has sold, less what it has bought."""
        return total(trade.sold for trade in self.trades)

    def cash(self) -> Decimal:
        """What it has received, less what it has paid."""
        return sum((trade.sold * trade.price for trade in self.trades), ZERO)

    def profit(self) -> Decimal | None:
        """Its cash and the design's `worth` of what it took. None if the design has no `worth`."""
        taken: dict[int, Decimal] = {}
        for trade in self.trades:
            taken[trade.period] = taken.get(trade.period, ZERO) - trade.sold
        worth = self.worth(self.agent.setup, self.agent.terms, taken) if self.worth else None
        return None if worth is None else self.cash() + worth

    def _amend(self, contract: Trade) -> None:
        sells = contract.seller == self.agent.name
        party = contract.buyer if sells else contract.seller
        for index, own in enumerate(self.trades):
            same = (own.round, own.price) == (contract.round, contract.price)
            if same and own.party in (party, "") and abs(own.sold) > contract.volume:
                sold = contract.volume if sells else -contract.volume
                self.trades[index] = own._replace(party=party, sold=sold)
                return
