"""The exchange of the continuous market: it keeps the clock, takes orders and publishes data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, cast

from gridparley.authoring import (
    DONE,
    LATE,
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
from gridparley.markets.trips import microseconds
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
from gridparley.protocols.continuous.transit import Post, Transit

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
        tick_us = max(microseconds(self.rules.tick_s), 1)
        self._transit = Transit(setup.seats if setup.network else (), tick_us)

    def run(self) -> Flow[None]:
        rules = self.rules
        last = rules.call_ticks + rules.ticks
        if self.setup.network:  # or what a far member first sees would depend on real arrival
            yield from self.wait(rules.deadline_s, self._all_subscribed)
        for self._tick in range(1, last + 1):
            self.round = rules.round(self._tick)
            waiting_for_news = self._broadcast()
            if rules.clock == "wall":
                yield from self.wait(rules.tick_s)
                self._take_instructions()
            else:
                yield from self._take_turns([n for n in self._active if n not in waiting_for_news])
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
        self._transit.release(self._members)
        self._take_arrivals(None)
        self._note_curves("closed")
        self._end_stage("continuous")
        self._broadcast()

    def _all_subscribed(self) -> bool:
        ours = (name for name, member in self._members.items() if not member.external)
        return all(name in self._subscriptions or name in self.absent for name in ours)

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

    def _take_turns(self, names: list[str]) -> Flow[None]:
        self._on_turn = set(names)
        turns = dict.fromkeys(names, Turn(tick=self._tick))
        answers = yield from self.ask(turns, EndTurn, delayed=False)  # `_transit` sees to that
        self._on_turn = set()
        self._take_instructions()
        self._active = [name for name in self._active if name not in answers.refused]
        self._transit.release(answers.refused)

    def _take_instructions(self) -> None:
        """Take the members in a seeded order, which on a network decides only between ties."""
        queues = [self._waiting.pop(name) for name in self._active if name in self._waiting]
        self.random.shuffle(queues)
        for queue in queues:
            if self.setup.network:
                self._transit.send_instructions(self._tick, queue)
            else:
                for message in queue:
                    self._carry_out(message)
        self._take_arrivals(self._tick)

    def _take_arrivals(self, tick: int | None) -> None:
        for _, _, sent_in, parcel, messages in self._transit.arrivals(tick):
            for message in messages:
                if parcel.late:
                    self.note_delay(message, parcel.trip)
                elif sent_in < self._tick:
                    self.note_delay(message, parcel.trip, tick and tick - sent_in)
                self._carry_out(message, late=parcel.late)

    def _tell(self, name: str, post: Post) -> None:
        """Send a message now, or on a network with the member's next market data."""
        if way := self._transit.ways.get(name):
            way.held.append(post)
        else:
            post()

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
        travels = self.rules.clock == "wall" and self._tick and sender in self._transit.ways
        if travels or (sender in self._on_turn and message.content.tick == self._tick):
            self._waiting.setdefault(sender, []).append(message)
        else:
            self._carry_out(message, in_turn=False)

    def _carry_out(
        self, message: Message[Stamped], in_turn: bool = True, late: bool = False
    ) -> None:
        owner, content, floor = message.sender, message.content, self._floor
        deals: list[Match] = []
        withdrawn = ZERO
        try:
            self._admit(message, in_turn)
            if late:
                raise Refused("business", LATE.reason)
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
            refusal = Refusal(check=refused.check, reason=refused.reason)
            self._tell(owner, partial(self.reply, message, "refuse", refusal))
            return
        report = _report(ticket, deals, withdrawn)
        self._tell(owner, partial(self.reply, message, "inform", report, round=self.round))
        self._conclude(deals, told=ticket)
        if not ticket.open:
            self._causes.pop(ticket.key, None)

    def _admit(self, message: Message[Stamped], in_turn: bool) -> None:
        """The integrity check, the form check, and the part of the business check that is time."""
        content, virtual = message.content, self.rules.clock == "virtual"
        if content.owner != message.sender:
            raise Refused("integrity", "the owner is not the sender")
        if content.tick > self._tick or (virtual and not in_turn and content.tick < self._tick):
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
                owner, report = ticket.owner, _report(ticket, own)
                self._tell(owner, partial(self.notify, owner, report, self.period, self.round))
            if not ticket.open:
                del self._causes[ticket.key]

    # Market data.

    def _broadcast(self) -> set[str]:
        """Returns those who cannot act in this tick, for their news is still on its way."""
        quotes = self._board.quotes(self._tick)
        update = feed.update(self._snapshot, quotes)
        self._snapshot = MarketData(number=update.number, snapshot=True, quotes=quotes)
        ways, waiting = self._transit.ways, set()
        for name in self._subscriptions:
            if name not in ways:
                self._update(name, update, self.round)
        late = self.too_far(ways, self.rules.deadline_s)
        for name, way in ways.items():
            way.held.append(partial(self._update, name, update, self.round))
            trip, snapshot = late.get(name) or self.trip(name), self._snapshot
            if not self._transit.send_parcel(name, self._tick, trip, name in late, snapshot):
                waiting.add(name)
        return waiting

    def _update(self, name: str, update: MarketData, round_: int) -> None:
        subscription = self._subscriptions.get(name)
        # An absent member's updates would only pile up. It sees the gap when it returns.
        if subscription and (name not in self.absent or self.rules.clock == "wall"):
            self.reply(subscription, "inform", update, period=self.period, round=round_)

    def _send_snapshot(self, message: Message[Watch]) -> None:
        """Asking brings a far member no newer data than have reached it."""
        way = self._transit.ways.get(message.sender)
        self.reply(message, "inform", way.seen.snapshot if way else self._snapshot)

    @on("subscribe", Watch, *MEMBERS)
    def _subscribed(self, message: Message[Watch]) -> None:
        if earlier := self._subscriptions.get(message.sender):
            self.reply(earlier, "failure", Reason(reason="a newer subscription replaces this one"))
        self._subscriptions[message.sender] = message
        self._send_snapshot(message)

    @on("cancel", Watch, *MEMBERS)
    def _unsubscribed(self, message: Message[Watch]) -> None:
        del self._subscriptions[message.sender]
        self.reply(message, "confirm", DONE)

    @on("request", Watch, *MEMBERS)
    def _snapshot_wanted(self, message: Message[Watch]) -> None:
        self._send_snapshot(message)


def _report(ticket: Ticket, deals: Sequence[Match], withdrawn: Decimal = ZERO) -> OrderReport:
    return OrderReport(
        id=ticket.id,
        price=ticket.price,
        open=ticket.open,
        filled=ticket.filled,
        withdrawn=fix(withdrawn),
        fills=tuple(Level(price=deal.price, volume=deal.volume) for deal in deals),
    )
