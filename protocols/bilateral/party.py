"""A GenCo or a node, which haggles with all of its partners through the ISO."""

from gridparley.authoring import DONE, ISO, Message, Participant, on
from gridparley.markets.bilateral.strategies import BilateralStrategy, HaggleInTicks
from gridparley.markets.bilateral.terms import Party
from gridparley.markets.numbers import RESOLUTION
from gridparley.markets.streams import stream
from gridparley.markets.ticks import to_ticks
from gridparley.protocols.bilateral.content import (
    CallForConcessions,
    CallForOpening,
    Contracts,
    PairOffers,
)


class BilateralParty(Participant[Party, BilateralStrategy]):
    """Answers each call with a price for every partner."""

    def prepare(self) -> None:
        self._partners: tuple[str, ...] = ()
        self._prices: list[int] = []
        self._quick: HaggleInTicks | None = None

    @on("cfp", CallForOpening, ISO)
    def _open(self, message: Message[CallForOpening]) -> None:
        call, decide = message.content, self.strategy.open
        # Each period has its own draws, so that one run alone is as it is in the whole day.
        self.random.setstate(stream(self.setup.seed, f"{self.name}:{call.period}").getstate())
        self.strategy.period, self._partners = call.period, call.partners
        # A person's desk stands in for the strategy's own methods, so those must be called.
        self._quick = None if self.person else HaggleInTicks.of(self.strategy)
        if self._quick:
            self._prices = self._quick.open(call.start_prices, call.changes)
        else:
            pairs = zip(call.partners, call.start_prices, call.changes, strict=True)
            self._prices = [
                to_ticks(decide(partner, RESOLUTION * start, RESOLUTION * change))
                for partner, start, change in pairs
            ]
        self.reply(message, "propose", PairOffers(prices=tuple(self._prices)))

    @on("cfp", CallForConcessions, ISO)
    def _concede(self, message: Message[CallForConcessions]) -> None:
        call, decide, own = message.content, self.strategy.concede, self._prices
        if self._quick:
            prices = self._quick.concede([own[pair] for pair in call.pairs])
        else:
            prices = [
                to_ticks(decide(self._partners[pair], RESOLUTION * own[pair], RESOLUTION * other))
                for pair, other in zip(call.pairs, call.prices, strict=True)
            ]
        for pair, price in zip(call.pairs, prices, strict=True):
            own[pair] = price
        self.reply(message, "propose", PairOffers(prices=tuple(prices)))

    @on("accept-proposal", Contracts, ISO)
    def _awarded(self, message: Message[Contracts]) -> None:
        self.reply(message, "inform", DONE)

    @on("inform", Contracts, ISO)
    def _told(self, message: Message[Contracts]) -> None:
        """At prices agreed beforehand there is no proposal to accept."""
