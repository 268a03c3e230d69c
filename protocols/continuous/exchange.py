"""The exchange of the continuous market: it keeps the clock, takes orders and publishes data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, cast

from gridparley.authoring import (
    DONE,
    Exchange,
    Flow,
    Message,
    NotUnderstoodError,
    Reason,
    Setup,
    on,
)
from gridparley.markets.clearing.orders import Side
from gridparley.markets.continuous.board import Level, QuoteBoard
from gridparley.markets.continuous.floor import Floor, Match, Refused, Ticket
from gridparley.markets.continuous.summary import Tally
from gridparley.markets.continuous.terms import ContinuousRules, Member
from gridparley.markets.numbers import ZERO, fix
from gridparley.markets.trades import Trade, average_price, traded_volume
from gridparley.protocols.continuous import feed
from gridparley.protocols.continuous.content import (
    CancelOrder,
    EndTurn,
    MarketData,
    OrderReport,
    PlaceOrder,
    Refusal,
    RepriceOrder,
    Stamped,
    Turn,
    Watch,
)

MEMBERS = ("consumer", "genco")
SIDES: tuple[Side, ...] = ("buy", "sell")


class ContinuousExchange(Exchange[ContinuousRules]):
    """Holds the call auction, and then matches orders tick by tick."""

    cutting = "caps"

    def __init__(self, setup: Setup[ContinuousRules]) -> None:
        super().__init__(setup)
        self._members = cast(Mapping[str, Member], setup.seats)
        self._floor = Floor(self.rules, list(self._members.values()))
        self._board = QuoteBoard(self._floor)
        self._tally = Tally()
        self._tick = 0
        self._trades: list[Trade] = []  # this tick's
        self._causes: dict[str, list[Message[Any]]] = {}  # by order: its placing, its last price
        self._snapshot = feed.BEFORE_OPENING
        self._subscriptions: dict[str, Message[Watch]] = {}
        # On the virtual clock: who still takes turns, whose turn is open, and what they have sent.
        self._active = list(setup.seats)
        self._on_turn: set[str] = set()
        self._waiting: dict[str, list[Message[Stamped]]] = {}

    def run(self) -> Flow[None]:
        rules = self.rules
        last = rules.call_ticks + rules.ticks
        for self._tick in range(1, last + 1):
            self.round = rules.round(self._tick)
            self._broadcast()
            if rules.clock == "wall":
                yield from self.wait(rules.tick_s)
            else:
                yield from self._take_turns()
            if self._tick == rules.call_ticks:
                self._note_curves("call")
                self._conclude(self._floor.end_call())
                self._end_stage("call")
            if (price := average_price(self._trades)) is not None:
                self.publish(price, traded_volume(self._trades))
                self._trades = []
            if self._tick >= rules.call_ticks and self._one_side_is_done():
                break
        self._tick = last + 1
        self._note_curves("closed")
        self._end_stage("continuous")
        self._broadcast()

    def _one_side_is_done(self) -> bool:
        """True once a side has no order in the book and no member who still takes turns."""
        sides = {self._members[name].side for name in self._active}
        return not all(side in sides or self._floor.book.depth(side, 1) for side in SIDES)

    def _note_curves(self, stage: str) -> None:
        curves = {"demand": self._floor.curve("buy"), "supply": self._floor.curve("sell")}
        self.note("curves", {"stage": stage, **curves})

    def _end_stage(self, stage: str) -> None:
        self.note(
            "stage", {"stage": stage, "round": self.round, **self._tally.figures(self._floor)}
        )
        self._tally = Tally()

    # The virtual clock.

    def _take_turns(self) -> Flow[None]:
        """Gather a tick's instructions, then take the members in a seeded order."""
        self._on_turn = set(self._active)
        answers = yield from self.ask(dict.fromkeys(self._active, Turn(tick=self._tick)), EndTurn)
        self._on_turn = set()
        queues = [self._waiting.pop(name) for name in self._active if name in self._waiting]
        self._active = [name for name in self._active if name not in answers.refused]
        self.random.shuffle(queues)
        for queue in queues:
            for message in queue:
                self._carry_out(message)

    @on("inform", EndTurn, *MEMBERS)
    def _turn_ended(self, message: Message[EndTurn]) -> None:
        self.answer(message)
        if not self.awaited(message.sender):  # or it has only ended an earlier turn, late
            self._on_turn.discard(message.sender)

    # Orders.

    def handle(self, message: Message[Any]) -> None:
        try:
            super().handle(message)
        except NotUnderstoodError as error:
            if message.performative == "request" and message.content is None:
                raise NotUnderstoodError(f"{str(error)[:250]} (the form check)") from None
            raise

    @on("request", PlaceOrder, *MEMBERS)
    @on("request", RepriceOrder, *MEMBERS)
    @on("request", CancelOrder, *MEMBERS)
    def _instructed(self, message: Message[Stamped]) -> None:
        sender = message.sender
        if sender in self._on_turn and message.content.tick == self._tick:
            self._waiting.setdefault(sender, []).append(message)
        else:
            self._carry_out(message, in_turn=False)

    def _carry_out(self, message: Message[Stamped], in_turn: bool = True) -> None:
        owner, content, floor = message.sender, message.content, self._floor
        deals: list[Match] = []
        withdrawn = ZERO
        try:
            self._admit(message, in_turn)
            if isinstance(content, PlaceOrder):
                ticket, deals = floor.place(
                    owner, content.id, content.side, content.price, content.volume
                )
                self._causes[ticket.key] = [message]
                self._board.orders += 1
                self._tally.orders += 1
            elif isinstance(content, RepriceOrder):
                ticket, deals = floor.reprice(owner, content.id, content.price)
                self._causes[ticket.key][1:] = [message]
            else:
                ticket, withdrawn = floor.cancel(owner, content.id)
        except Refused as refused:
            self._tally.refusals += 1
            self.reply(message, "refuse", Refusal(check=refused.check, reason=refused.reason))
            return
        self.reply(message, "inform", _report(ticket, deals, withdrawn), round=self.round)
        self._conclude(deals, told=ticket)
        if not ticket.open:
            self._causes.pop(ticket.key, None)

    def _admit(self, message: Message[Stamped], in_turn: bool) -> None:
        """The integrity check, the form check, and the part of the business check that is time."""
        content, virtual = message.content, self.rules.clock == "virtual"
        if content.owner != message.sender:
            raise Refused("integrity", "the owner is not the sender")
        if content.tick > self._tick or (virtual and content.tick < self._tick):
            raise Refused(
                "integrity", f"it is stamped {content.tick}, but the tick is {self._tick}"
            )
        if isinstance(content, PlaceOrder | RepriceOrder):
            self._floor.check_form(content.price, getattr(content, "volume", None))
        if not self._tick or self.rules.stage(self._tick) == "closed":
            raise Refused("business", f"the market is {'closed' if self._tick else 'not yet open'}")
        if virtual and not in_turn:
            raise Refused("business", "your turn in this tick is over")

    def _conclude(self, deals: Sequence[Match], told: Ticket | None = None) -> None:
        """Book trades, and tell each order's owner once."""
        news = defaultdict(list)
        for deal in deals:
            bid, offer = deal.bid, deal.offer
            trade = Trade(1, self.round, bid.owner, offer.owner, deal.volume, deal.price)
            self.book(trade, self._causes[bid.key] + self._causes[offer.key])
            self._trades.append(trade)
            self._tally.add(deal)
            news[bid].append(deal)
            news[offer].append(deal)
        self._board.post(self.round, deals)
        for ticket, own in news.items():
            if ticket is not told:
                self.notify(ticket.owner, _report(ticket, own), self.period, self.round)
            if not ticket.open:
                del self._causes[ticket.key]

    # Market data.

    def _broadcast(self) -> None:
        quotes = self._board.quotes(self._tick)
        update = feed.update(self._snapshot, quotes)
        self._snapshot = MarketData(number=update.number, snapshot=True, quotes=quotes)
        for name, subscription in self._subscriptions.items():
            # An absent member's updates would only pile up. It sees the gap when it returns.
            if name not in self.absent or self.rules.clock == "wall":
                self.reply(subscription, "inform", update, period=self.period, round=self.round)

    @on("subscribe", Watch, *MEMBERS)
    def _subscribed(self, message: Message[Watch]) -> None:
        if earlier := self._subscriptions.get(message.sender):
            self.reply(earlier, "failure", Reason(reason="a newer subscription replaces this one"))
        self._subscriptions[message.sender] = message
        self.reply(message, "inform", self._snapshot)

    @on("cancel", Watch, *MEMBERS)
    def _unsubscribed(self, message: Message[Watch]) -> None:
        del self._subscriptions[message.sender]
        self.reply(message, "confirm", DONE)

    @on("request", Watch, *MEMBERS)
    def _snapshot_wanted(self, message: Message[Watch]) -> None:
        self.reply(message, "inform", self._snapshot)


def _report(ticket: Ticket, deals: Sequence[Match], withdrawn: Decimal = ZERO) -> OrderReport:
    return OrderReport(
        id=ticket.id,
        price=ticket.price,
        open=ticket.open,
        filled=ticket.filled,
        withdrawn=fix(withdrawn),
        fills=tuple(Level(price=deal.price, volume=deal.volume) for deal in deals),
    )
