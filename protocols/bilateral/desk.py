"""A person who haggles: a price for each partner, round after round."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from gridparley.authoring import Desk, Form, FormRow, Message, NumberField, Panel
from gridparley.markets.bilateral.terms import MAX_PRICE
from gridparley.markets.ticks import from_ticks
from gridparley.protocols.bilateral.content import CallForConcessions, CallForOpening, Contracts
from gridparley.protocols.bilateral.party import BilateralParty

MEET = "Meet their prices"
MOST = Decimal(MAX_PRICE - 1)


class BilateralDesk(Desk[BilateralParty]):
    """The news of a round is each partner's last price."""

    def prepare(self) -> None:
        self._hour: int = self.agent.setup.rules.traded_periods[0]

    def form(self, message: Message[Any]) -> Form | None:
        call, agent = message.content, self.agent
        if isinstance(call, CallForOpening):
            rows = _in_pairs(list(map(_field, call.partners, call.partners, call.start_prices)))
            return Form("Your opening prices", rows, "Each box holds that pair's start price.")
        if not isinstance(call, CallForConcessions):
            return None
        fields, says = [], "asks" if agent.terms.buys else "bids"
        for pair, other in zip(call.pairs, call.prices, strict=True):
            partner = agent._partners[pair]
            label = f"{partner} {says} {from_ticks(other)}"
            fields.append(_field(partner, label, agent._prices[pair]))
        note = "A pair agrees once the buyer's price reaches the seller's."
        return Form("Your next prices", _in_pairs(fields), note, ("Send", MEET))

    def decide(self, message: Message[Any], answer: Any) -> None:
        def price(partner: str, own: Decimal, other: Decimal) -> Any:
            return other if answer["button"] == MEET else answer[f"price {partner}"]

        self.in_place_of("open", price)
        self.in_place_of("concede", price)

    def observe(self, message: Message[Any]) -> None:
        """The contracts are already as the ISO left them, so an amendment is no news."""
        for trade in message.content.contracts if isinstance(message.content, Contracts) else ():
            if self.agent.terms.buys:
                self.traded(message, -trade.volume, trade.price, trade.seller)
            else:
                self.traded(message, trade.volume, trade.price, trade.buyer)

    def heading(self, message: Message[Any]) -> str | None:
        self._hour = message.period or self._hour
        return f"Hour {message.period}, round {message.round}" if message.period else None

    def facts(self) -> dict[str, Any]:
        terms = self.agent.terms
        return {"Demand" if terms.buys else "Capacity": terms.volume(self._hour)}

    def panels(self) -> Iterator[Panel]:
        rows = [(t.period, t.party, abs(t.sold), t.price) for t in self.trades[:-31:-1]]
        yield Panel("Your contracts", ("Hour", "With", "Volume", "Price"), rows)


def _field(partner: str, label: str, ticks: int) -> NumberField:
    return NumberField(f"price {partner}", label, from_ticks(ticks), -MOST, MOST)


def _in_pairs(fields: list[NumberField]) -> list[FormRow]:
    return [FormRow(fields[first : first + 2]) for first in range(0, len(fields), 2)]
