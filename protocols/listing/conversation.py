"""Listing: one iterated contract net to post offers, and another to take them."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import takewhile
from typing import Any, Literal, cast

from gridparley.authoring import (
    DONE,
    EXCHANGE,
    ITERATED_CONTRACT_NET,
    Content,
    Exchange,
    Flow,
    Message,
    NotUnderstoodError,
    Participant,
    Reason,
    Setup,
    on,
)
from gridparley.markets.listing.board import Applicant, serve
from gridparley.markets.listing.terms import ListingRules, ListingTerms, Seat
from gridparley.markets.numbers import ZERO, Price, Volume, exact, total
from gridparley.markets.trades import Trade, traded_volume
from gridparley.markets.two_stage.matching import Quote
from gridparley.markets.two_stage.strategies import PAST_RESERVE, TraderSituation, TraderStrategy
from gridparley.protocols.two_stage.conversation import Award, contracts_by_party


class CallForListings(Content):
    """List for this round, or refuse and leave. It names the best price on the last board."""

    type: Literal["call-for-listings"] = "call-for-listings"
    round: int
    reference_price: Price | None


class Listing(Content):
    """All that the sender has left. Anyone may take any part of it at this price."""

    type: Literal["listing"] = "listing"
    price: Price
    volume: Volume


class Posted(Content):
    """One listing on the board."""

    owner: str
    price: Price
    volume: Volume


class Board(Content):
    """This round's listings, the best first. Apply for any or none, or refuse and leave."""

    type: Literal["board"] = "board"
    round: int
    listings: tuple[Posted, ...]


class Application(Content):
    """For all that the sender has left, from these owners' listings, in this order."""

    type: Literal["application"] = "application"
    volume: Volume
    owners: tuple[str, ...]


def seats_of(setup: Setup[ListingRules]) -> Mapping[str, Seat]:
    """The seats, with the keys that this market declares."""
    return cast(Mapping[str, Seat], setup.seats)


class ListingExchange(Exchange[ListingRules]):
    """Calls for listings, shows them to the takers, and serves these in a seeded order."""

    def __init__(self, setup: Setup[ListingRules]) -> None:
        super().__init__(setup)
        self._active = dict(seats_of(setup))
        self._references: dict[str, Decimal] = {}  # by board
        self._held: dict[str, Decimal] = {}
        for contract in self.rules.outstanding():
            for party in (contract.buyer, contract.seller):
                self._held[party] = self._held.get(party, ZERO) + contract.volume

    @on("propose", Listing, "consumer", "genco")
    def _listed(self, message: Message[Listing]) -> None:
        held = self._held.get(message.sender, ZERO)
        if self.rules.contracts is not None and message.content.volume > held:
            raise NotUnderstoodError(f"malformed: you hold contracts for only {held}")
        self.answer(message)

    @on("propose", Application, "consumer", "genco")
    def _applied(self, message: Message[Application]) -> None:
        self.answer(message)

    def run(self) -> Flow[None]:
        for round_ in range(1, self.rules.max_rounds + 1):
            if not (boards := self._boards()):
                break
            self.round = round_
            for board, (listers, takers) in boards.items():
                yield from self._trade(board, listers, takers)
        self.note("last-round", self.round)

    def _boards(self) -> dict[str, tuple[list[str], list[str]]]:
        """The listers and takers of each board that still has both."""
        boards: dict[str, tuple[list[str], list[str]]] = {}
        for name, seat in self._active.items():
            listers, takers = boards.setdefault(self.rules.board(seat), ([], []))
            (listers if self.rules.lists(seat) else takers).append(name)
        return {board: sides for board, sides in sorted(boards.items()) if all(sides)}

    def _trade(self, board: str, listers: list[str], takers: list[str]) -> Flow[None]:
        net, buying = ITERATED_CONTRACT_NET, self._active[listers[0]].buys
        call = CallForListings(round=self.round, reference_price=self._references.get(board))
        listings = yield from self.ask(dict.fromkeys(listers, call), Listing, net)
        self._retire(listings.refused)
        if not listings:
            return
        quotes = [Quote(name, m.content.price, m.content.volume) for name, m in listings.items()]
        quotes.sort(key=lambda q: (-q.price if buying else q.price, self.trip(q.name).total))
        posted = tuple(Posted(owner=q.name, price=q.price, volume=q.volume) for q in quotes)
        shown = Board(round=self.round, listings=posted)
        applications = yield from self.ask(dict.fromkeys(takers, shown), Application, net)
        self._retire(applications.refused)
        queue = [
            Applicant(name, m.content.volume, m.content.owners)
            for name, m in applications.items()
            if m.content.owners
        ]
        self.random.shuffle(queue)  # a draw stands in for who clicked first
        queue.sort(key=lambda applicant: self.trip(applicant.name).total)
        trades = serve(self.round, quotes, queue, buying)
        self._award(trades, {**listings, **applications})
        self._references[board] = quotes[0].price
        self.publish(quotes[0].price, traded_volume(trades))

    def _retire(self, names: Iterable[str]) -> None:
        for name in names:
            del self._active[name]

    def _award(self, trades: list[Trade], proposals: Mapping[str, Message[Any]]) -> None:
        for trade in trades:
            self.book(trade, [proposals[trade.buyer], proposals[trade.seller]])
        for name, contracts in contracts_by_party(trades).items():
            self.accept(name, Award(contracts=contracts))
            volume = total(contract.volume for contract in contracts)
            if self._active[name].transfer:
                self._held[name] -= volume
            if volume == proposals[name].content.volume:
                del self._active[name]


class ListingTrader(Participant[ListingTerms, TraderStrategy]):
    """A lister posts its price. A taker keeps its own to itself, as the worst that it will take."""

    def prepare(self) -> None:
        self._price, self._volume = self.terms.initial_price, self.terms.volume

    def _concede(self, round_: int, reference: Decimal | None) -> None:
        if round_ > 1:
            situation = TraderSituation(round_, self._price, self._volume, reference)
            wish = exact(self.strategy.bid(situation))
            self._price = self.overrule(wish, self.terms.within_reserve(wish), PAST_RESERVE)

    @on("cfp", CallForListings, EXCHANGE)
    def _called(self, message: Message[CallForListings]) -> None:
        self._concede(message.content.round, message.content.reference_price)
        self.reply(message, "propose", Listing(price=self._price, volume=self._volume))

    @on("cfp", Board, EXCHANGE)
    def _shown(self, message: Message[Board]) -> None:
        if not self._volume:
            self.reply(message, "refuse", Reason(reason="nothing to trade"))
            return
        listings = message.content.listings
        self._concede(message.content.round, listings[0].price)
        price, buys = self._price, self.terms.buys
        good = takewhile(lambda p: p.price <= price if buys else p.price >= price, listings)
        owners = tuple([posted.owner for posted in good])  # the board has the best first
        self.reply(message, "propose", Application(volume=self._volume, owners=owners))

    @on("accept-proposal", Award, EXCHANGE)
    def _awarded(self, message: Message[Award]) -> None:
        self._volume -= total(contract.volume for contract in message.content.contracts)
        self.reply(message, "inform", DONE)
