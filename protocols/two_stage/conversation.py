"""Two-stage direct procurement, as an iterated contract net with each consumer and GenCo."""

from collections import defaultdict
from decimal import Decimal
from typing import Literal

from gridparley.authoring import (
    DONE,
    EXCHANGE,
    ITERATED_CONTRACT_NET,
    Answers,
    Content,
    Exchange,
    Flow,
    Message,
    Participant,
    Reason,
    on,
)
from gridparley.markets.numbers import Price, Volume, exact, total
from gridparley.markets.trades import Trade, traded_volume
from gridparley.markets.two_stage.matching import Quote, clear_round
from gridparley.markets.two_stage.strategies import PAST_RESERVE, TraderSituation, TraderStrategy
from gridparley.markets.two_stage.terms import TraderTerms, TwoStageRules


class CallForBids(Content):
    """Bid for this round. There is no reference price before the first."""

    type: Literal["call-for-bids"] = "call-for-bids"
    round: int
    reference_price: Price | None


class Bid(Content):
    """To buy or to sell, by the sender's role, all that it has left."""

    type: Literal["bid"] = "bid"
    price: Price
    volume: Volume


class Contract(Content):
    """One trade, as one of its two parties is told."""

    counterparty: str
    volume: Volume
    price: Price


class Award(Content):
    """What the bid traded. Any rest is called for in a new conversation."""

    type: Literal["award"] = "award"
    contracts: tuple[Contract, ...]


def contracts_by_party(trades: list[Trade]) -> dict[str, tuple[Contract, ...]]:
    """The trades as each buyer and each seller is told them."""
    won = defaultdict(list)
    for t in trades:
        won[t.buyer].append(Contract(counterparty=t.seller, volume=t.volume, price=t.price))
        won[t.seller].append(Contract(counterparty=t.buyer, volume=t.volume, price=t.price))
    return {name: tuple(contracts) for name, contracts in won.items()}


class TwoStageExchange(Exchange[TwoStageRules]):
    """Calls for bids round after round, until one side has nothing left."""

    @on("propose", Bid)
    def _bid(self, message: Message[Bid]) -> None:
        self.answer(message)

    def run(self) -> Flow[None]:
        active = {name: seat.role for name, seat in self.setup.seats.items()}
        reference: Decimal | None = None
        last = 0 if self.rules.stages == "centralized" else self.rules.max_rounds
        for round_ in range(last + 1):
            self.round = round_
            call = CallForBids(round=self.round, reference_price=reference)
            bids = yield from self.ask(dict.fromkeys(active, call), Bid, ITERATED_CONTRACT_NET)
            sides: dict[str, list[Quote]] = {"consumer": [], "genco": []}
            for name, bid in bids.items():
                sides[active[name]].append(Quote(name, bid.content.price, bid.content.volume))
            matching = self.round > 0 or self.rules.stages != "continuous"
            trades, reference = clear_round(
                self.round, sides["consumer"], sides["genco"], reference, matching
            )
            for name in [*self._award(trades, bids), *bids.refused]:
                del active[name]
            if reference is not None:
                self.publish(reference, traded_volume(trades))
            if len(set(active.values())) < 2:
                break

    def _award(self, trades: list[Trade], bids: Answers[Bid]) -> list[str]:
        """Book the trades and tell the winners. Returns those who have nothing left."""
        for t in trades:
            self.book(t, [bids[t.buyer], bids[t.seller]])
        won = contracts_by_party(trades)
        for name, contracts in won.items():
            self.accept(name, Award(contracts=contracts))
        return [n for n in won if total(c.volume for c in won[n]) == bids[n].content.volume]


class TwoStageTrader(Participant[TraderTerms, TraderStrategy]):
    """Bids all that it has left, at its strategy's price."""

    def prepare(self) -> None:
        self._price, self._volume = self.terms.initial_price, self.terms.volume

    @on("cfp", CallForBids, EXCHANGE)
    def _called(self, message: Message[CallForBids]) -> None:
        call = message.content
        if not self._volume:
            self.reply(message, "refuse", Reason(reason="nothing left to trade"))
            return
        if call.round > 0:
            situation = TraderSituation(call.round, self._price, self._volume, call.reference_price)
            wish = exact(self.strategy.bid(situation))
            self._price = self.overrule(wish, self.terms.within_reserve(wish), PAST_RESERVE)
        self.reply(message, "propose", Bid(price=self._price, volume=self._volume))

    @on("accept-proposal", Award, EXCHANGE)
    def _awarded(self, message: Message[Award]) -> None:
        self._volume -= total(contract.volume for contract in message.content.contracts)
        self.reply(message, "inform", DONE)
