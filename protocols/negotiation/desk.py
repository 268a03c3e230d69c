"""A person who names one price a round, with which their agent bargains with every peer."""

from collections.abc import Iterator
from typing import Any

from gridparley.authoring import Form, Message, Panel
from gridparley.protocols.negotiation.content import OpenRound, Registration
from gridparley.protocols.two_stage.desk import TraderDesk


class NegotiationDesk(TraderDesk):
    """The news of a round is what the peers said to this agent."""

    def form(self, message: Message[Any]) -> Form | None:
        if not isinstance(message.content, OpenRound):
            return None
        if self.agent.terms.buys:
            note = "You accept the offers at this price or below, and tell it to the other GenCos."
        else:
            note = "You offer this to each consumer, or its own price if that is higher."
        return self.ask_price(self.agent.price, note)

    def decide(self, message: Message[Any], answer: Any) -> None:
        super().decide(message, answer)
        if not message.content.round:  # the agent opens without asking its strategy
            self.agent.price = answer["price"]

    def observe(self, message: Message[Any]) -> None:
        super().observe(message)
        if isinstance(message.content, Registration):
            self.signed(message, message.content.contracts)

    def panels(self) -> Iterator[Panel]:
        buys = self.agent.terms.buys
        prices = sorted(self.agent.heard, reverse=not buys)[:30]
        title = "Offers to you" if buys else "Bids to you"
        yield Panel(title, ("Best first", "Price"), list(enumerate(prices, 1)))
        yield from super().panels()
