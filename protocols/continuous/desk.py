"""A person at the continuous market: the book, an order ticket, their own orders, and candles."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from gridparley.authoring import Desk, Form, FormRow, Message, NumberField, Panel
from gridparley.markets.continuous.board import LEVELS
from gridparley.markets.continuous.strategies import Cancel, Instruction, Place, Reprice
from gridparley.markets.continuous.terms import ContinuousRules
from gridparley.markets.numbers import total
from gridparley.protocols.continuous.content import MarketData, OrderReport, Refusal, Turn
from gridparley.protocols.continuous.member import ContinuousMember

TICKET, ORDER, CANCEL = "ticket", "order ", "Cancel"
CANDLES = 600
STAGES = {"call": "Call auction", "continuous": "Trading"}


@dataclass
class _Sent:
    """An instruction of the person's, and what the exchange has said to it."""

    what: str
    outcome: str = "Sent"


class ContinuousDesk(Desk[ContinuousMember]):
    """On the wall clock a person orders at any time. On the virtual one, each tick is a turn."""

    def prepare(self) -> None:
        self._rules: ContinuousRules = self.agent.setup.rules
        self._sent: dict[str, _Sent] = {}  # by conversation
        self._candles: dict[int, tuple[float, ...]] = {}
        self._turn = 0  # on the virtual clock, the tick whose turn is open
        self._ordered = False  # in that turn
        if self._rules.clock == "wall":
            strategy: Any = self.agent.strategy
            act = strategy.act
            strategy.act = lambda situation: act(situation) if self.strategy_plays else ()

    @property
    def _tick(self) -> int:
        """The tick in which an order would be taken, or 0 if there is none."""
        quotes = self.agent._feed.quotes
        if self._rules.clock == "wall":
            return quotes.tick if quotes.stage != "closed" else 0
        return self._turn if self._turn > self.agent._acted else 0

    # Deciding.

    def form(self, message: Message[Any]) -> Form | None:
        if not isinstance(message.content, Turn) or not self.agent._volume:
            return None
        self._turn, self._ordered = message.content.tick, False
        note = "Your orders reach the book once everyone has ended this tick."
        return Form("Done for now?", note=note, buttons=("End turn",))

    def decide(self, message: Message[Any], answer: Any) -> None:
        self.in_place_of("act", lambda situation: ())

    def unsent(self) -> dict[str, Any] | None:
        return {} if self._ordered else None

    def expects_order(self) -> bool:
        agent, wall = self.agent, self._rules.clock == "wall"
        return bool(
            wall and self._tick and self._free() and not (agent._orders or agent._unanswered)
        )

    def market_s(self) -> float:
        return self._tick * self._rules.tick_s

    def tickets(self) -> list[Form]:
        if not self._tick:
            return []
        agent, tick, forms = self.agent, self._rules.volume_tick, []
        side = agent.terms.side.capitalize()
        if free := self._free():
            opening = self._rules.on_tick(agent.terms.opening_price, agent.terms.side)
            price = self._price(self._rules.within_limits(opening))
            volume = NumberField("volume", "Volume", free, tick, free, tick)
            last = next(reversed(self._sent.values()), None)
            note = f"{last.what}. {last.outcome}." if last else "You have sent nothing yet."
            forms.append(Form("New order", [FormRow([price, volume])], note, (side,), TICKET))
        for name, order in agent._orders.items():
            title = f"Open order: {side.lower()} {order.volume:,f} at {order.price:,f}"
            rows = [FormRow([self._price(order.price)])]
            forms.append(Form(title, rows, "", ("Move", CANCEL), ORDER + name))
        return forms

    def instruct(self, ticket: str, answer: Any) -> None:
        name = ticket.removeprefix(ORDER)
        instruction: Instruction
        if ticket == TICKET:
            instruction = Place(f"person-{len(self._sent) + 1}", answer["price"], answer["volume"])
            what = f"{answer['button']} {answer['volume']:,f} at {answer['price']:,f}"
        elif answer["button"] == CANCEL:
            instruction = Cancel(name)
            what = f"Cancel the order at {self.agent._orders[name].price:,f}"
        else:
            instruction = Reprice(name, answer["price"])
            what = f"Move from {self.agent._orders[name].price:,f} to {answer['price']:,f}"
        self._sent[self.agent.instruct(instruction, self._tick)] = _Sent(what)
        self._ordered = True

    def _free(self) -> Decimal:
        agent = self.agent
        free = agent._volume - total(order.volume for order in agent._orders.values())
        return free - free % self._rules.volume_tick

    def _price(self, value: Decimal) -> NumberField:
        terms, rules = self.agent.terms, self._rules
        reserve = rules.within_limits(rules.on_tick(terms.reserve_price, terms.side))
        least, most = (rules.price_min, reserve) if terms.buys else (reserve, rules.price_max)
        return NumberField("price", "Price", value, least, most, rules.price_tick)

    # Showing.

    def observe(self, message: Message[Any]) -> None:
        super().observe(message)
        news, sent = message.content, self._sent.get(message.conversation_id)
        if isinstance(news, OrderReport):
            for fill in news.fills:
                self.traded(message, fill.volume * (-1 if self.agent.terms.buys else 1), fill.price)
            if sent:
                sent.outcome = "Confirmed"
        elif isinstance(news, Refusal) and sent:
            sent.outcome = f"Refused: {news.reason}"
        elif isinstance(news, MarketData):
            for c in news.quotes.candles:
                span = (c.round - 1) // self._rules.candle_ticks
                figures = map(float, (c.open, c.high, c.low, c.close, c.volume))
                self._candles[span] = (span, c.round, *figures)

    def heading(self, message: Message[Any]) -> str | None:
        if not isinstance(message.content, MarketData) or not message.content.quotes.tick:
            return None
        quotes, rules = message.content.quotes, self._rules
        if quotes.stage == "closed":
            return "Closed"
        count = rules.call_ticks if quotes.stage == "call" else rules.ticks
        number = rules.round(quotes.tick) or quotes.tick
        if rules.clock == "virtual":
            return f"{STAGES[quotes.stage]}, tick {number} of {count}"
        minutes, seconds = divmod(round((count - number + 1) * rules.tick_s), 60)
        return f"{STAGES[quotes.stage]}, {minutes}:{seconds:02} left"

    def facts(self) -> dict[str, Any]:
        terms = self.agent.terms
        return {
            f"Left to {terms.side}": self.agent._volume,
            "Your value" if terms.buys else "Your cost": terms.reserve_price,
        }

    def panels(self) -> Iterator[Panel]:
        quotes = self.agent._feed.quotes
        bids = [(level.volume, level.price) for level in quotes.bids]
        offers = [(level.price, level.volume) for level in quotes.offers]
        rows = [(*bid, *offer) for bid, offer in zip_longest(bids, offers, fillvalue=("", ""))]
        sealed = "Orders are sealed until the call auction ends."
        if likely := quotes.indicative:
            sealed += f" Now it would trade {likely.volume:,f} at {likely.price:,f}."
        if quotes.stage != "call":  # always as high, so that nothing moves under a finger
            rows += [("",) * 4] * (LEVELS - len(rows))
        yield Panel("The book", ("Volume", "Bid", "Offer", "Volume"), rows, sealed, "book")
        sent = [(own.what, own.outcome) for own in list(self._sent.values())[:-7:-1]]
        yield Panel("Your instructions", ("Instruction", "Outcome"), sent)
        yield from super().panels()
        candles = list(self._candles.values())[-CANDLES:]
        yield Panel("Prices", (str(self._rules.candle_ticks),), candles, "No trade yet.", "candles")
        prints = [(trade.round, trade.volume, trade.price) for trade in reversed(quotes.trades)]
        yield Panel("The market's last trades", ("Round", "Volume", "Price"), prints)
