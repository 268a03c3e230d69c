"""A person who lists at a price, or takes the listings up to one."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from gridparley.authoring import Form, Message, Panel
from gridparley.protocols.listing.conversation import Board, CallForListings, Posted
from gridparley.protocols.two_stage.desk import TraderDesk


class ListingDesk(TraderDesk):
    """A taker sees the board. A lister learns only the best price on the last one."""

    def prepare(self) -> None:
        self._board: tuple[Posted, ...] = ()
        self._best: Decimal | None = None

    def form(self, message: Message[Any]) -> Form | None:
        agent = self.agent
        if isinstance(message.content, CallForListings):
            note = "Anyone may take any part of what you have left at this price."
            return self.ask_price(agent._price, note, "Your listing")
        if isinstance(message.content, Board) and agent._volume:
            reach = "below" if agent.terms.buys else "above"
            note = f"You apply for the listings at this price or {reach}, the best first."
            return self.ask_price(agent._price, note, "Your limit")
        return None

    def decide(self, message: Message[Any], answer: Any) -> None:
        super().decide(message, answer)
        if message.content.round == 1:  # the agent opens without asking its strategy
            self.agent._price = answer["price"]

    def observe(self, message: Message[Any]) -> None:
        super().observe(message)
        if isinstance(message.content, Board):
            self._board = message.content.listings
        elif isinstance(message.content, CallForListings):
            self._best = message.content.reference_price

    def facts(self) -> dict[str, Any]:
        return super().facts() | ({} if self._best is None else {"Last best listing": self._best})

    def panels(self) -> Iterator[Panel]:
        if not self.agent.setup.rules.lists(self.agent.terms):
            rows = [(posted.owner, posted.price, posted.volume) for posted in self._board[:100]]
            yield Panel("The board", ("Listed by", "Price", "Volume"), rows)
        yield from super().panels()
