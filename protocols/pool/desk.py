"""A person's GenCo in the pool: one price and one volume a round."""

from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from gridparley.authoring import Desk, Form, FormRow, Message, NumberField, Panel
from gridparley.markets.numbers import ZERO
from gridparley.markets.pool.strategies import PoolOutcome
from gridparley.protocols.pool.conversation import CallForOffers, Dispatch, PoolGenCo


class PoolDesk(Desk[PoolGenCo]):
    """The pool tells a GenCo only its own result, so that is all the news there is."""

    def prepare(self) -> None:
        self._rounds: deque[PoolOutcome] = deque(maxlen=30)

    def form(self, message: Message[Any]) -> Form | None:
        if not isinstance(message.content, CallForOffers):
            return None
        terms, last = self.agent.terms, self.agent._last
        price, volume = (last.price, last.volume) if last else (terms.cost, terms.capacity)
        fields = (
            NumberField("price", "Price", price, least=terms.cost),
            NumberField("volume", "Volume", volume, ZERO, terms.capacity),
        )
        uniform = self.agent.setup.rules.pricing == "uniform"
        paid = "All who sell get one price." if uniform else "You are paid what you ask."
        return Form("Your offer", [FormRow(fields)], f"The cheapest offers sell first. {paid}")

    def decide(self, message: Message[Any], answer: Any) -> None:
        for method in ("opening", "revise"):
            self.in_place_of(method, lambda *_: (answer["price"], answer["volume"]))

    def observe(self, message: Message[Any]) -> None:
        """A dispatch is already as the ISO left it, so an amendment is no news."""
        if isinstance(dispatch := message.content, Dispatch):
            self.traded(message, dispatch.volume, dispatch.price)
        elif isinstance(message.content, CallForOffers) and self.agent._last:
            self._rounds.appendleft(self.agent._last)

    def heading(self, message: Message[Any]) -> str | None:
        return (
            f"Round {message.round} of {self.agent.setup.rules.rounds}" if message.round else None
        )

    def facts(self) -> dict[str, Decimal]:
        return {"Your cost": self.agent.terms.cost, "Capacity": self.agent.terms.capacity}

    def panels(self) -> Iterator[Panel]:
        last, rounds = self.agent._last, list(self._rounds)
        if last and last not in rounds[:1]:
            rounds.insert(0, last)
        rows = [(o.round, o.price, o.sold, o.paid, round(o.profit, 2)) for o in rounds]
        yield Panel("Your rounds", ("Round", "Asked", "Sold", "Paid", "Profit"), rows)
        demand = self.agent.setup.rules.demand
        points = [(demand.price_at(demand.volume), demand.volume), (demand.intercept, ZERO)]
        yield Panel("Demand", ("At a price of", "Buyers take"), points)
