"""A person's consumer or GenCo: one price a round. Listing and negotiation build on this too."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from gridparley.authoring import Desk, Form, FormRow, Message, NumberField, Panel
from gridparley.protocols.two_stage.conversation import Award, CallForBids, Contract


class TraderDesk(Desk[Any]):
    """What the markets of a `TraderStrategy` share."""

    def left(self) -> Decimal:
        """The volume that is still to trade."""
        return Decimal(self.agent.terms.volume - abs(self.position()))

    def ask_price(self, last: Decimal, note: str, title: str = "") -> Form:
        """A form for one price, as far as the reserve allows."""
        terms = self.agent.terms
        least, most = (None, terms.reserve_price) if terms.buys else (terms.reserve_price, None)
        field = NumberField("price", "Price", last, least, most)
        return Form(title or ("Your bid" if terms.buys else "Your offer"), [FormRow([field])], note)

    def decide(self, message: Message[Any], answer: Any) -> None:
        self.in_place_of("bid", lambda situation: answer["price"])

    def signed(self, message: Message[Any], contracts: Iterable[Contract]) -> None:
        """Note the contracts of which a message tells."""
        sign = -1 if self.agent.terms.buys else 1
        for contract in contracts:
            self.traded(message, sign * contract.volume, contract.price, contract.counterparty)

    def observe(self, message: Message[Any]) -> None:
        super().observe(message)
        if isinstance(message.content, Award):
            self.signed(message, message.content.contracts)

    def facts(self) -> dict[str, Any]:
        terms = self.agent.terms
        return {
            "Left to buy" if terms.buys else "Left to sell": self.left(),
            "Your value" if terms.buys else "Your cost": terms.reserve_price,
        }


class TwoStageDesk(TraderDesk):
    """The news of a round is its reference price."""

    def prepare(self) -> None:
        self._rounds: list[tuple[int, Decimal, Decimal | None]] = []

    def form(self, message: Message[Any]) -> Form | None:
        call = message.content
        if not isinstance(call, CallForBids) or not self.agent._volume:
            return None
        note = "It is for all that you have left. A bid and an offer trade when they meet."
        return self.ask_price(self.agent._price, note)

    def decide(self, message: Message[Any], answer: Any) -> None:
        super().decide(message, answer)
        if not message.content.round:  # the agent opens without asking its strategy
            self.agent._price = answer["price"]

    def observe(self, message: Message[Any]) -> None:
        super().observe(message)
        if isinstance(call := message.content, CallForBids) and call.round:
            self._rounds.insert(0, (call.round - 1, self.agent._price, call.reference_price))

    def panels(self) -> Iterator[Panel]:
        yield Panel("Rounds so far", ("Round", "Your price", "Reference price"), self._rounds[:30])
        yield from super().panels()
