"""A consumer or GenCo in the continuous market."""

from decimal import Decimal

from gridparley.authoring import EXCHANGE, SUBSCRIBE, Done, Message, Participant, Reason, on
from gridparley.markets.continuous.strategies import (
    ContinuousSituation,
    ContinuousStrategy,
    Instruction,
    OpenOrder,
    Place,
    Reprice,
)
from gridparley.markets.continuous.terms import ContinuousRules, MemberTerms
from gridparley.markets.numbers import exact, total
from gridparley.markets.two_stage.strategies import PAST_RESERVE
from gridparley.protocols.continuous.content import (
    CancelOrder,
    EndTurn,
    MarketData,
    OrderReport,
    PlaceOrder,
    Refusal,
    RepriceOrder,
    Stamped,
    Turn,
    Watch,
)
from gridparley.protocols.continuous.feed import Feed

WATCH, END_TURN = Watch(), EndTurn()


class ContinuousMember(Participant[MemberTerms, ContinuousStrategy]):
    """Follows the market data, and sends its strategy's instructions once a tick."""

    def prepare(self) -> None:
        self._rules: ContinuousRules = self.setup.rules
        self._volume = self.terms.volume
        self._orders: dict[str, OpenOrder] = {}
        self._unanswered: set[str] = set()  # conversations
        self._feed = Feed()
        self._acted = 0
        self.strategy._overrule = self.overrule
        self._subscription = self.send(EXCHANGE, "subscribe", WATCH, SUBSCRIBE).conversation_id

    @on("inform", MarketData, EXCHANGE)
    def _market_data(self, message: Message[MarketData]) -> None:
        if not self._feed.take(message.content):
            self.send(EXCHANGE, "request", WATCH)
        self._act_on_wall_clock()

    @on("request", Turn, EXCHANGE)
    def _turn(self, message: Message[Turn]) -> None:
        if self._volume:
            self._act(message.content.tick)
            self.reply(message, "inform", END_TURN)
        else:
            if self._subscription:
                self.send(EXCHANGE, "cancel", WATCH, SUBSCRIBE, conversation=self._subscription)
                self._subscription = ""
            self.reply(message, "refuse", Reason(reason="nothing left to trade"))

    @on("confirm", Done, EXCHANGE)
    def _unsubscribed(self, message: Message[Done]) -> None:
        """No more market data will come."""

    @on("inform", OrderReport, EXCHANGE)
    def _reported(self, message: Message[OrderReport]) -> None:
        report = message.content
        self._volume -= total(fill.volume for fill in report.fills)
        if report.open:
            self._orders[report.id] = OpenOrder(report.price, report.open)
        else:
            self._orders.pop(report.id, None)
        self._answered(message.conversation_id)

    @on("refuse", Refusal, EXCHANGE)
    def _refused(self, message: Message[Refusal]) -> None:
        self._answered(message.conversation_id)

    def _answered(self, conversation: str) -> None:
        self._unanswered.discard(conversation)
        self._act_on_wall_clock()

    def _act_on_wall_clock(self) -> None:
        """Once a tick, and only when it knows what became of its last instructions."""
        quotes = self._feed.quotes
        due = self._rules.clock == "wall" and quotes.tick > self._acted and quotes.stage != "closed"
        if due and self._volume and not self._unanswered:
            self._act(quotes.tick)

    def _act(self, tick: int) -> None:
        self._acted, round_ = tick, self._rules.round(tick)
        situation = ContinuousSituation(
            tick, round_, self._volume, dict(self._orders), self._feed.quotes
        )
        for instruction in self.strategy.act(situation):
            self.instruct(instruction, tick)

    def instruct(self, instruction: Instruction, tick: int) -> str:
        """Send the exchange an instruction, and give the id of that conversation."""
        content = self._stamped(instruction, tick)
        sent = self.send(EXCHANGE, "request", content, period=1, round=self._rules.round(tick))
        self._unanswered.add(sent.conversation_id)
        return sent.conversation_id

    def _stamped(self, instruction: Instruction, tick: int) -> Stamped:
        owner, name = self.name, str(instruction.id)
        if isinstance(instruction, Place):
            price, volume = self._safe(instruction.price), exact(instruction.volume)
            side = self.terms.side
            return PlaceOrder(
                owner=owner, tick=tick, id=name, side=side, price=price, volume=volume
            )
        if isinstance(instruction, Reprice):
            return RepriceOrder(
                owner=owner, tick=tick, id=name, price=self._safe(instruction.price)
            )
        return CancelOrder(owner=owner, tick=tick, id=name)

    def _safe(self, wish: Decimal | float) -> Decimal:
        price = exact(wish)
        if self.terms.within_reserve(price) == price:
            return price
        reserve = self._rules.on_tick(self.terms.reserve_price, self.terms.side)
        return self.overrule(price, reserve, PAST_RESERVE)
