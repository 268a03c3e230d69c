"""The microgrid market: a buyer's request to the operator, then an iterated contract net."""

import functools
from decimal import Decimal
from typing import Any, Literal

from gridparley.authoring import (
    DONE,
    EXCHANGE,
    ITERATED_CONTRACT_NET,
    LATE,
    Content,
    Done,
    Exchange,
    Flow,
    Message,
    NotUnderstoodError,
    Participant,
    Reason,
    Setup,
    on,
)
from gridparley.markets.microgrid.auction import ReverseAuction
from gridparley.markets.microgrid.strategies import ProviderStrategy
from gridparley.markets.microgrid.terms import MicrogridRules, MicrogridTerms
from gridparley.markets.numbers import ZERO, Price, Volume, exact
from gridparley.markets.trades import Trade

BELOW_COST = "offered below cost; such an offer is raised to the cost"
RISING = "raised its offer within an auction; such an offer stays at the last one"
NO_SURPLUS = Reason(reason="not enough surplus")


class OpenPeriod(Content):
    """Send any `need` for this period, and then answer `done`."""

    type: Literal["open-period"] = "open-period"
    period: int


class Need(Content):
    """Buy this volume for me, below this price. Only the operator learns the limit."""

    type: Literal["need"] = "need"
    period: int
    volume: Volume
    price_limit: Price


class CallForSupply(Content):
    """Offer the whole volume, or refuse. After the first cycle it reveals the lowest bid."""

    type: Literal["call-for-supply"] = "call-for-supply"
    period: int
    volume: Volume
    lowest_price: Price | None


class Offer(Content):
    """It may not rise. The same price twice in a row is final."""

    type: Literal["offer"] = "offer"
    price: Price


@functools.lru_cache(maxsize=4096)
def _offer_at(price: Decimal) -> Offer:
    """The same few prices come in auction after auction, and checking one is the dearest step."""
    return Offer(price=price)


class Supply(Content):
    """The auction's outcome, for its winner and its buyer."""

    type: Literal["supply"] = "supply"
    buyer: str
    seller: str
    volume: Volume
    price: Price


class Operator(Exchange[MicrogridRules]):
    """Takes each period's needs, and holds a reverse auction for each."""

    def __init__(self, setup: Setup[MicrogridRules]) -> None:
        super().__init__(setup)
        self._needs: dict[str, Message[Need]] = {}
        self._taking_needs = False
        self._auction = ReverseAuction([])

    @on("request", Need, "microgrid")
    def _need(self, message: Message[Need]) -> None:
        if not self._taking_needs or message.content.period != self.period:
            self.reply(message, "refuse", LATE)
        elif message.sender in self._needs:
            self.reply(message, "refuse", Reason(reason="one need per period"))
        else:
            self._needs[message.sender] = message
            self.reply(message, "agree", DONE)

    @on("propose", Offer)
    def _offer(self, message: Message[Offer]) -> None:
        last = self._auction.bids.get(message.sender)
        if last is not None and message.content.price > last:
            raise NotUnderstoodError(f"malformed: an offer may not rise above your last, {last}")
        self.answer(message)

    def run(self) -> Flow[None]:
        seats = self.setup.seats
        for period in range(1, self.rules.periods + 1):
            self.period, self.round = period, 0
            self._needs, self._taking_needs = {}, True
            opened = yield from self.ask(dict.fromkeys(seats, OpenPeriod(period=self.period)), Done)
            self._taking_needs = False
            for buyer in seats:
                if buyer in self._needs and buyer in opened.late:  # its need came with its answer
                    self.reply(self._needs[buyer], "failure", LATE)
                elif buyer in self._needs:
                    yield from self._procure(self._needs[buyer])
            yield from self.settle()

    def _procure(self, request: Message[Need]) -> Flow[None]:
        """One auction. Its cycles are rounds, which count on through the period."""
        buyer, need, first = request.sender, request.content, self.round + 1
        providers = [name for name in self.setup.seats if name not in self._needs]
        auction = self._auction = ReverseAuction(providers)
        while True:
            self.round += 1
            call = CallForSupply(
                period=self.period, volume=need.volume, lowest_price=auction.lowest
            )
            calls = dict.fromkeys(auction.bidding, call)
            offers = yield from self.ask(calls, Offer, ITERATED_CONTRACT_NET)
            auction.take_cycle({name: offer.content.price for name, offer in offers.items()})
            if not auction.bidding or self.round == first + self.rules.max_rounds - 1:
                break
            self._reveal(ZERO)
        seller = auction.winner(need.price_limit, self.random)
        self._reveal(need.volume if seller else ZERO)
        self.note("auction", [self.period, first, self.round, buyer, need.volume, seller])
        if seller:
            price = auction.bids[seller]
            trade = Trade(self.period, self.round, buyer, seller, need.volume, price)
            self.book(trade, [request, self.proposals[seller]])
            supply = Supply(buyer=buyer, seller=seller, volume=need.volume, price=price)
            self.accept(seller, supply)
            self.reply(request, "inform", supply, round=self.round)
        else:
            self.reply(request, "failure", Reason(reason="no offer is below your limit"))
        self.reject(n for n in providers if n in self.proposals)
        self._auction = ReverseAuction([])

    def _reveal(self, volume: Decimal) -> None:
        if (lowest := self._auction.lowest) is not None:
            self.publish(lowest, volume)


class Microgrid(Participant[MicrogridTerms, ProviderStrategy]):
    """Buys when it is short, and bids in others' auctions when it has a surplus."""

    def prepare(self) -> None:
        self._period, self._surplus, self._price = 0, ZERO, ZERO

    def _enter(self, period: int) -> None:
        if period != self._period:
            self._period, self._surplus = period, self.terms.surplus(period)

    @on("request", OpenPeriod, EXCHANGE)
    def _open_period(self, message: Message[OpenPeriod]) -> None:
        self._enter(message.content.period)
        if self._surplus < 0:
            need = Need(period=self._period, volume=-self._surplus, price_limit=self.terms.cost)
            self.send(EXCHANGE, "request", need, period=self._period, round=0)
        self.reply(message, "inform", DONE)

    @on("cfp", CallForSupply, EXCHANGE)
    def _called(self, message: Message[CallForSupply]) -> None:
        call = message.content
        self._enter(call.period)  # it may have been absent when the period opened
        if self._surplus < call.volume or self.terms.initial_price is None:
            self.reply(message, "refuse", NO_SURPLUS)
            return
        if call.lowest_price is None:
            self._price = self.terms.initial_price
            self.strategy.open_auction(call.period, call.volume)
        else:
            wish = exact(self.strategy.bid(self._price, call.lowest_price))
            if wish > self._price:
                wish = self.overrule(wish, self._price, RISING)
            cost = self.terms.cost
            self._price = wish if wish >= cost else self.overrule(wish, cost, BELOW_COST)
        self.reply(message, "propose", _offer_at(self._price))

    @on("accept-proposal", Supply, EXCHANGE)
    def _won(self, message: Message[Supply]) -> None:
        self._surplus -= message.content.volume
        self.reply(message, "inform", DONE)

    @on("agree", Done, EXCHANGE)
    @on("inform", Supply, EXCHANGE)
    @on("refuse", Reason, EXCHANGE)
    @on("failure", Reason, EXCHANGE)
    def _outcome(self, message: Message[Any]) -> None:
        """What it does not buy, it generates."""
