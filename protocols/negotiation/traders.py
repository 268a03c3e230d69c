"""Consumers and GenCos that bargain in pairs, each pair in an iterated contract net.

In a round, a consumer sends each GenCo one message: a new price, or its acceptance of the last
counteroffer. A GenCo answers only when it has them all, so their order cannot matter.

No volume is committed twice. Within a round, neither side accepts or signs more than it has left.
Between rounds, only the exchange's registration counts, and that arrives before the next call.
"""

from decimal import Decimal
from typing import Any, ClassVar

from gridparley.authoring import (
    EXCHANGE,
    ITERATED_CONTRACT_NET,
    LATE,
    Content,
    Message,
    NotUnderstoodError,
    Participant,
    Reason,
    on,
)
from gridparley.markets.negotiation.bargaining import choose
from gridparley.markets.numbers import exact, total
from gridparley.markets.two_stage.matching import Quote
from gridparley.markets.two_stage.strategies import PAST_RESERVE, TraderSituation, TraderStrategy
from gridparley.markets.two_stage.terms import TraderTerms
from gridparley.protocols.negotiation.content import (
    BUYER_WAITS,
    SELLER_WAITS,
    Acceptance,
    Counteroffer,
    OpenRound,
    Overture,
    PeerLeft,
    Registration,
    Report,
    Signature,
)
from gridparley.protocols.two_stage.conversation import Contract

NOTHING_LEFT = Reason(reason="nothing left to trade")
CLOSING = Reason(reason="the market is closing")
LAPSED = Reason(reason="the offer has lapsed")


class Negotiator(Participant[TraderTerms, TraderStrategy]):
    """A round: the exchange's call, a message from each peer, and the report."""

    waits: ClassVar[int]

    def prepare(self) -> None:
        self.price, self.volume = self.terms.initial_price, self.terms.volume
        self.round = -1
        self.call: Message[OpenRound] | None = None  # until it is answered
        self.awaited: dict[str, None] = {}
        self.heard: list[Decimal] = []  # the peers' prices in the latest round
        self.signed: list[Contract] = []

    def open_round(self, peers: tuple[str, ...]) -> None:
        """Send this round's first messages."""
        raise NotImplementedError

    def close_round(self, peers: tuple[str, ...]) -> None:
        """Answer what is still open, just before the report."""
        raise NotImplementedError

    @property
    def unsigned(self) -> Decimal:
        """The volume that is left after this round's contracts."""
        return self.volume - total(contract.volume for contract in self.signed)

    @on("request", OpenRound, EXCHANGE)
    def _called(self, message: Message[OpenRound]) -> None:
        if self.call:
            self._report(self.call)  # too late to count, but it ends that round's conversations
        self.round, peers = message.content.round, message.content.peers
        if self.round > 0:
            best = (min if self.terms.buys else max)(self.heard, default=None)
            situation = TraderSituation(self.round, self.price, self.volume, best)
            wish = exact(self.strategy.bid(situation))
            self.price = self.overrule(wish, self.terms.within_reserve(wish), PAST_RESERVE)
        self.call, self.awaited, self.heard, self.signed = message, dict.fromkeys(peers), [], []
        self.set_timer("peers", self.waits * self.setup.patience_s)
        self.open_round(peers)

    @on("inform", PeerLeft, EXCHANGE)
    def _peer_left(self, message: Message[PeerLeft]) -> None:
        self.awaited.pop(message.content.name, None)

    @on("inform", Registration, EXCHANGE)
    def _registered(self, message: Message[Registration]) -> None:
        self.volume -= total(contract.volume for contract in message.content.contracts)

    def after_step(self) -> None:
        if not self.failed and self.call and not self.awaited:
            self._report(self.call)

    def wake(self, timer: str) -> None:
        if self.call:
            self._report(self.call)

    def _report(self, call: Message[OpenRound]) -> None:
        self.cancel_timer("peers")
        self.close_round(call.content.peers)
        # In the order of the call, whatever order they were signed in.
        signed = {contract.counterparty: contract for contract in self.signed}
        contracts = tuple(signed[peer] for peer in call.content.peers if peer in signed)
        report = Report(
            contracts=contracts, finished=not self.unsigned, unheard=tuple(self.awaited)
        )
        self.reply(call, "inform", report)
        self.call, self.awaited = None, {}


class Buyer(Negotiator):
    """A consumer, which speaks first in each round."""

    waits = BUYER_WAITS

    def prepare(self) -> None:
        super().prepare()
        self._offers: dict[str, Message[Counteroffer]] = {}  # still to be answered
        self._asked: dict[str, str] = {}  # GenCo -> this round's conversation
        self._accepted: dict[str, Quote] = {}

    def open_round(self, peers: tuple[str, ...]) -> None:
        offers, self._offers = self._offers, {}
        acceptable = [
            Quote(name, offer.content.price, offer.content.volume)
            for name in peers
            if (offer := offers.get(name)) and offer.content.price <= self.price
        ]
        self._accepted = {q.name: q for q in choose(acceptable, self.volume, buys=True)}
        overture = Overture(round=self.round, price=self.price, volume=self.volume)
        when: dict[str, Any] = {"period": 1, "round": self.round}
        when["deadline_s"] = self.waits * self.setup.rules.deadline_s
        for name in peers:
            offer = offers.pop(name, None)
            if offer is None:
                sent: Message[Any] = self.send(name, "cfp", overture, ITERATED_CONTRACT_NET, **when)
            elif name in self._accepted:
                acceptance = Acceptance(round=self.round, volume=self._accepted[name].volume)
                sent = self.reply(offer, "accept-proposal", acceptance, **when)
            else:
                sent = self.reply(offer, "cfp", overture, **when)
            self._asked[name] = sent.conversation_id
        for offer in offers.values():
            self.reply(offer, "reject-proposal", LAPSED, round=self.round)

    def close_round(self, peers: tuple[str, ...]) -> None:
        if not self.unsigned:
            for name in list(self._offers):
                self.reply(self._offers.pop(name), "reject-proposal", NOTHING_LEFT)

    def _in_time(self, message: Message[Any]) -> bool:
        name = message.sender
        return name in self.awaited and self._asked[name] == message.conversation_id

    @on("propose", Counteroffer, "genco")
    def _countered(self, message: Message[Counteroffer]) -> None:
        if not self._in_time(message):
            self.reply(message, "reject-proposal", LATE)
            return
        del self.awaited[message.sender]
        self._offers[message.sender] = message
        self.heard.append(message.content.price)

    def read_plain(self, message: Message[Any]) -> Content | None:
        accepted = self._accepted.get(message.sender)
        if message.performative == "inform" and accepted and self._in_time(message):
            return Signature(volume=accepted.volume)
        return super().read_plain(message)

    @on("inform", Signature, "genco")
    def _signed(self, message: Message[Signature]) -> None:
        if not self._in_time(message):
            return  # it was never reported, so it is void
        name, volume = message.sender, message.content.volume
        accepted = self._accepted[name]
        if volume > accepted.volume:
            raise NotUnderstoodError(f"malformed: only {accepted.volume} was accepted")
        del self.awaited[name]
        self.signed.append(Contract(counterparty=name, volume=volume, price=accepted.price))
        self.heard.append(accepted.price)

    @on("refuse", Reason, "genco")
    @on("failure", Reason, "genco")
    def _declined(self, message: Message[Reason]) -> None:
        if self._in_time(message):
            del self.awaited[message.sender]


class Seller(Negotiator):
    """A GenCo, which answers once it has heard every consumer."""

    waits = SELLER_WAITS

    def prepare(self) -> None:
        super().prepare()
        # A consumer's message may overtake the exchange's call to the same round.
        self._inbox: dict[str, Message[Overture] | Message[Acceptance]] = {}
        self._offers: dict[str, tuple[str, Counteroffer]] = {}  # with its conversation

    @on("cfp", Overture, "consumer")
    @on("accept-proposal", Acceptance, "consumer")
    def _approached(self, message: Message[Any]) -> None:
        name, round_ = message.sender, message.content.round
        if round_ < self.round or (round_ == self.round and name not in self.awaited):
            self._decline(message, LATE)
            return
        if round_ == self.round:
            del self.awaited[name]
        if name in self._inbox:
            self._decline(self._inbox[name], LATE)
        self._inbox[name] = message

    def open_round(self, peers: tuple[str, ...]) -> None:
        for name, message in list(self._inbox.items()):
            if message.content.round == self.round and name in self.awaited:
                del self.awaited[name]
            elif message.content.round <= self.round:
                self._decline(self._inbox.pop(name), LATE)

    def close_round(self, peers: tuple[str, ...]) -> None:
        due = [n for n in peers if n in self._inbox and self._inbox[n].content.round == self.round]
        messages: dict[str, Message[Any]] = {name: self._inbox.pop(name) for name in due}
        wanted = [quote for message in messages.values() if (quote := self._wanted(message))]
        self.heard += [quote.price for quote in wanted]
        for name, price, volume in choose(wanted, self.volume, buys=False):
            self.signed.append(Contract(counterparty=name, volume=volume, price=price))
            self.reply(messages.pop(name), "inform", Signature(volume=volume))
        left, closing = self.unsigned, self.round == self.setup.rules.max_rounds
        offer = None
        for name, message in messages.items():
            if not left or message.performative != "cfp":
                self._decline(message, LAPSED if left else NOTHING_LEFT)
            elif closing:
                self._decline(message, CLOSING)
            else:
                # To a price that is good enough, it agrees by naming that price itself.
                bid = message.content.price
                price = bid if bid > self.price else self.price
                if offer is None or offer.price != price:  # nearly all get the same
                    offer = Counteroffer(price=price, volume=left)
                self._offers[name] = message.conversation_id, offer
                self.heard.append(bid)
                self.reply(message, "propose", offer)

    def _wanted(self, message: Message[Any]) -> Quote | None:
        """What an acceptance asks for, if it is of the latest offer to that consumer."""
        conversation, offer = self._offers.pop(message.sender, (None, None))
        if offer and conversation == message.conversation_id and message.performative != "cfp":
            return Quote(message.sender, offer.price, min(offer.volume, message.content.volume))
        return None

    def _decline(self, message: Message[Any], reason: Reason) -> None:
        self.reply(message, "refuse" if message.performative == "cfp" else "failure", reason)
