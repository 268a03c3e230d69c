"""The pool, as one contract net a round between the exchange and the GenCos."""

import functools
from collections import defaultdict
from decimal import Decimal
from typing import Literal, cast

from gridparley.authoring import (
    CONTRACT_NET,
    DONE,
    EXCHANGE,
    Answers,
    ClearedOrder,
    Content,
    Deal,
    DispatchingExchange,
    Flow,
    Message,
    NotUnderstoodError,
    Participant,
    Reason,
    on,
)
from gridparley.markets.clearing.orders import Order
from gridparley.markets.numbers import ZERO, Price, Volume, exact, fix
from gridparley.markets.pool.auction import clear_round
from gridparley.markets.pool.strategies import PoolOutcome, PoolStrategy
from gridparley.markets.pool.terms import GenCo, GenCoTerms, PoolRules
from gridparley.markets.trades import DEMAND, Trade, average_price, traded_volume

NOTHING_TO_OFFER = Reason(reason="nothing to offer")
BELOW_COST = "offered below cost; such an offer is raised to the cost"
PAST_CAPACITY = "offered a volume below 0 or above capacity; such an offer is cut to fit"


class CallForOffers(Content):
    """Offer for this round. It names no price, for a GenCo learns only its own result."""

    type: Literal["call-for-offers"] = "call-for-offers"
    round: int


class Offer(Content):
    """To sell up to this volume, within the sender's capacity, at this price or more."""

    type: Literal["offer"] = "offer"
    price: Price
    volume: Volume


class Dispatch(Content):
    """What the offer sold, and the price that it is paid."""

    type: Literal["dispatch"] = "dispatch"
    price: Price
    volume: Volume


@functools.lru_cache(maxsize=4096)
def _priced(kind: type[Offer | Dispatch], price: Decimal, volume: Decimal) -> Offer | Dispatch:
    """The same offers come again and again, and checking a content is the dearest part of a bid."""
    return kind(price=price, volume=volume)


class PoolExchange(DispatchingExchange[PoolRules]):
    """Calls for offers each round, and clears them against the demand curve."""

    @on("propose", Offer, "genco")
    def _offer(self, message: Message[Offer]) -> None:
        seat = cast(GenCo, self.setup.seats[message.sender])
        if message.content.volume > seat.capacity:
            raise NotUnderstoodError(f"malformed: volume: above your capacity of {seat.capacity}")
        self.answer(message)

    def run(self) -> Flow[None]:
        for number in range(1, self.rules.rounds + 1):
            self.round = number
            calls = dict.fromkeys(self.setup.seats, CallForOffers(round=self.round))
            offers = yield from self.ask(calls, Offer, CONTRACT_NET)
            orders = [
                Order(n, "sell", m.content.price, m.content.volume) for n, m in offers.items()
            ]
            cleared = clear_round(self.rules, self.round, orders)
            for trade in cleared:
                own, marginal = offers[trade.seller], offers[cleared[-1].seller]
                priced_by_it = own.content.price != trade.price == marginal.content.price
                self.book(trade, [own, marginal] if priced_by_it else [own])
            if self.setup.grid and cleared and self.setup.revision > 1:
                trades = yield from self._redispatch(offers, cleared)
            else:
                trades = yield from self.settle()
            sales = defaultdict(list)
            for trade in trades:
                sales[trade.seller].append(trade)
            # These leave together with the next round's call, so a round is one round trip.
            for name, sold in sales.items():
                paid, volume = sold[0].price, sold[0].volume
                if sold[1:]:
                    paid, volume = average_price(sold) or ZERO, traded_volume(sold)
                self.accept(name, _priced(Dispatch, paid, volume))
            self.reject(self.proposals)
            if (price := average_price(trades)) is not None:
                self.publish(price, traded_volume(trades))

    def _redispatch(self, offers: Answers[Offer], cleared: list[Trade]) -> Flow[list[Trade]]:
        """A lowered GenCo sells less. What a raised one adds is paid its offer."""
        sales, orders = {trade.seller: trade for trade in cleared}, []
        for name, message in offers.items():
            offer, bus = message.content, self.setup.seats[name].bus
            sold, paid = sales[name][4:] if name in sales else (ZERO, offer.price)
            orders.append(ClearedOrder(name, bus, "sell", offer.price, sold, offer.volume, paid))
        load, price = traded_volume(cleared), average_price(cleared) or ZERO
        orders.append(ClearedOrder(DEMAND, None, "buy", price, load, load, price))
        verdict = yield from self.redispatch(orders)
        deals = {(deal.trade.seller, deal.trade.price): deal for deal in self.booked}
        for order, volume in zip(orders[:-1], verdict.content.volumes, strict=False):
            if change := volume - order.volume:
                name, price = order.agent, order.price if change > 0 else order.refund
                unsold = Deal(Trade(1, self.round, DEMAND, name, ZERO, price), (offers[name].key,))
                trade, causes = deals.get((name, price), unsold)
                trade = trade._replace(volume=fix(trade.volume + change))
                deals[name, price] = Deal(trade, (*causes, verdict.key))
        return self.confirm(deals.values())


class PoolGenCo(Participant[GenCoTerms, PoolStrategy]):
    """Offers what its strategy says, and tells the strategy how that went."""

    def prepare(self) -> None:
        self._last: PoolOutcome | None = None

    @on("cfp", CallForOffers, EXCHANGE)
    def _called(self, message: Message[CallForOffers]) -> None:
        wish = self.strategy.revise(self._last) if self._last else self.strategy.opening()
        if not hasattr(wish, "__len__") or len(wish) != 2:
            raise TypeError(f"a pool strategy must return a price and a volume, not {wish!r:.60}")
        price, volume = map(exact, wish)
        cost, capacity = self.terms.cost, self.terms.capacity
        if price < cost:
            price = self.overrule(price, cost, BELOW_COST)
        if not ZERO <= volume <= capacity:
            volume = self.overrule(volume, capacity if volume > 0 else ZERO, PAST_CAPACITY)
        self._last = PoolOutcome(message.content.round, price, volume, ZERO, None, ZERO)
        if volume:
            self.reply(message, "propose", _priced(Offer, price, volume))
        else:
            self.reply(message, "refuse", NOTHING_TO_OFFER)

    @on("accept-proposal", Dispatch, EXCHANGE)
    def _dispatched(self, message: Message[Dispatch]) -> None:
        assert self._last, "the conversation's table puts an offer before its acceptance"
        sold, paid = message.content.volume, message.content.price
        self._last = PoolOutcome(*self._last[:3], sold, paid, sold * (paid - self.terms.cost))
        self.reply(message, "inform", DONE)
