"""The base of every market's exchange: it opens, keeps the ledger, and closes."""

from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, ClassVar

from gridparley.markets.trades import PublicPrice, Trade, labelled
from gridparley.protocols.core.coordinator import Coordinator, Flow
from gridparley.protocols.core.ledger import Deal
from gridparley.protocols.core.machine import on
from gridparley.protocols.core.security import Cutting, Verdict, review
from gridparley.protocols.core.setup import R, Setup
from gridparley.protocols.fipa.acl import EXCHANGE, ISO, Close, Done, Message

CLOSE_S = 5.0


class Exchange(Coordinator[R]):
    """The agent that holds a market. Write `run`, and a handler for each answer that it asks for.

    Example:
        class Poster(Exchange):
            @on("propose", Quantity)
            def proposed(self, message):
                self.answer(message)

            def run(self):
                calls = dict.fromkeys(self.setup.seats, Posting(price=self.rules.price))
                bids = yield from self.ask(calls, Quantity, CONTRACT_NET)
                ...  # book the trades, and accept or reject each bid
    """

    cutting: ClassVar[Cutting] = "curtailment"  # how the ISO is asked to relieve its trades

    def __init__(self, setup: Setup[R]) -> None:
        super().__init__(EXCHANGE, setup)
        self._booked: list[Deal] = []
        self.is_closing = False
        self._screen: Callable[[Deal], Deal | None] | None = None  # a calendar's, on capacity

    def run(self) -> Flow[None]:
        """The market itself, from the moment that all have registered."""
        raise NotImplementedError

    def start(self) -> None:
        """Hold the market once it opens."""
        super().start()
        if not self.session:
            self.spawn(self._open_to_close())

    def book(self, trade: Trade, causes: Iterable[Message[Any]], **labels: str | int) -> None:
        """Enter a trade, with the messages that led to it. With a grid, it is provisional.

        `labels` become further columns of its row in the result, as in `zone="north"`.
        """
        self.enter(Deal(labelled(trade, labels), tuple([message.key for message in causes])))

    def enter(self, deal: Deal) -> None:
        """As `book`, for a trade whose causes another official has named."""
        if self._screen:
            if (allowed := self._screen(deal)) is None:
                return
            deal = allowed
        self._booked.append(deal)
        self.node.record("provisional" if self.setup.grid else "trade", deal)

    def settle(self) -> Flow[list[Trade]]:
        """The final form of the trades booked since the last call, which are one delivery."""
        deals, self._booked = self._booked, []
        if self.setup.grid and deals:
            deals = yield from review(self, deals, self.cutting)
            for deal in deals:
                self.node.record("trade", deal)
        return [deal.trade for deal in deals]

    @on("inform", Verdict, ISO)
    def _verdict(self, message: Message[Verdict]) -> None:
        self.answer(message)

    def publish(self, price: Decimal, volume: Decimal, **labels: str | int) -> None:
        """Enter this round's public price, with `labels` as for `book`."""
        public = PublicPrice(self.period, self.round, price, volume)
        self.node.record("price", labelled(public, labels))

    def on_deregistered(self, name: str) -> None:
        """Leaving before the close is an absence."""
        if self.is_closing:  # only good manners, and no absence
            super().on_deregistered(name)
        else:
            self.leave_out(name, "deregistered")

    def _run_and_settle(self) -> Flow[None]:
        yield from self.run() or ()  # a `run` that never waits is no generator
        yield from self.settle()
        self.reject(self.proposals)

    def _open_to_close(self) -> Flow[None]:
        self.node.record("opened", None)
        yield from self._run_and_settle()
        # Each channel keeps its order, so once an agent answers, all that it sent has arrived.
        close, self.is_closing = Close(), True
        for name in self.setup.seats:
            if name in self.attendance.absent:
                self.send(name, "request", close)
        calls = {name: close for name in self.setup.seats if name not in self.attendance.absent}
        yield from self.ask(
            calls,
            Done,
            deadline_s=min(self.rules.deadline_s, CLOSE_S),
            optional=True,
            delayed=False,
        )
        self.node.record("closed", None)
