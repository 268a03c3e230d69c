"""A person's microgrid. They bid in others' auctions, and their agent buys when it is short."""

from typing import Any

from gridparley.authoring import Desk, Form, FormRow, Message, NumberField
from gridparley.protocols.microgrid.conversation import CallForSupply, Microgrid, Supply


class MicrogridDesk(Desk[Microgrid]):
    """The news of a cycle is the lowest price."""

    def form(self, message: Message[Any]) -> Form | None:
        call, agent = message.content, self.agent
        if not isinstance(call, CallForSupply):
            return None
        agent._enter(call.period)
        if agent._surplus < call.volume or agent.terms.initial_price is None:
            return None
        if call.lowest_price is None:
            price, most, note = agent.terms.initial_price, None, "The lowest offer wins it all."
        else:
            price = most = agent._price
            note = f"The lowest offer is {call.lowest_price:f}. The same price again is final."
        field = NumberField("price", "Price", price, agent.terms.cost, most)
        return Form(f"Your offer for {call.volume:f}", [FormRow([field])], note)

    def decide(self, message: Message[Any], answer: Any) -> None:
        price = answer["price"]
        self.in_place_of("bid", lambda own, lowest: price)
        self.in_place_of("open_auction", lambda *_: setattr(self.agent, "_price", price))

    def observe(self, message: Message[Any]) -> None:
        super().observe(message)
        if isinstance(supply := message.content, Supply):
            if supply.seller == self.agent.name:
                self.traded(message, supply.volume, supply.price, supply.buyer)
            else:
                self.traded(message, -supply.volume, supply.price, supply.seller)

    def heading(self, message: Message[Any]) -> str | None:
        periods = self.agent.setup.rules.periods
        return f"Period {message.period} of {periods}" if message.period else None

    def facts(self) -> dict[str, Any]:
        surplus = self.agent._surplus
        label = "Short by" if surplus < 0 else "Surplus"
        return {label: abs(surplus), "Your cost": self.agent.terms.cost}
