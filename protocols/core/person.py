"""A person in a strategy's place. Their agent is the market's own, and nobody ever blocks.

Say that the pool calls for offers. The agent's desk sees that the call needs a decision, so the
agent holds it, with all that comes after it, and starts a timer. The page shows the desk's form.
What the person sends is an input like a message: `Node.decide` records it, and a replay feeds it
again. Then the agent takes the call as it always does, with that answer where it would have had
its strategy's. If the timer runs out first, it takes the call with its strategy, and says so.

Each thing that a page sends has an id of the page's choosing, and counts once however often it
comes. So a page may send it again until it hears that it is in the journal.
"""

from collections import deque
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field

from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.desk import Desk
from gridparley.protocols.core.forms import Answer, Form, FormError, shown
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.core.participant import THINK, Participant
from gridparley.protocols.fipa.acl import (
    DIRECTORY,
    EXCHANGE,
    Close,
    Message,
    Reason,
    StrategyPlays,
)
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD
from gridparley.protocols.fipa.errors import NotUnderstoodError, ProtocolError
from gridparley.protocols.fipa.management import Register

PEOPLE = "people"  # the container that holds every person's agent

# What a page may send besides a desk's forms.
ARRIVE, HAND_OVER, TAKE_BACK = "arrive", "hand-over", "take-back"
TIME_UP, HANDED_OVER = "time ran out", "handed over"
SLACK_S = 2.0  # by which a market's clock may lag without having been paused
CENT = Decimal("0.01")


class Decision(BaseModel):
    """What a page sends: a form's name, the button that was pressed, and each field's text."""

    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{1,40}$")]
    form: Annotated[str, Field(max_length=100)]
    button: Annotated[str, Field(max_length=100)] = ""
    values: dict[str, str] = {}


class _Turn(NamedTuple):
    desk: Desk[Any]
    message: Message[Any]
    form: Form


class Person:
    """Stands between an agent and its messages. A calendar's agent shares it with its guests."""

    def __init__(
        self, agent: Participant[Any, Any], designs: Callable[[str], MarketDesign]
    ) -> None:
        self.agent = agent
        self.arrived = self.closed = self.handed_over = False
        self.taken: set[str] = set()  # the ids of their decisions
        self._designs = designs
        self._desks: dict[str, Desk[Any]] = {}  # by market of a calendar; the agent's own has ""
        self._desk: Desk[Any] | None = None  # the one that the page shows
        self._turn: _Turn | None = None
        self._queue: deque[tuple[Desk[Any], Message[Any]]] = deque()
        self._turns = 0
        self._until_s = 0.0  # when their time runs out, by the market's own clock
        self._opened = self._ticking = False
        self._heading = self._notice = ""
        self._when: tuple[int | None, int | None] = None, None  # the period and the round

    # From the agent.

    def sit(self, agent: Participant[Any, Any]) -> None:
        """The agent, or one of its guests, is prepared."""
        design = self._designs(agent.setup.rules.kind)
        assert design.desk, "the loader seats a person only where there is a desk"
        self._desk = self._desks[_market(agent)] = design.desk(agent, design.worth)
        self._desk.strategy_plays = self.handed_over

    def handle(self, agent: Participant[Any, Any], message: Message[Any]) -> None:
        """Let the agent take a message, unless that or an earlier one waits for the person."""
        agent.parse(message)
        desk, closing = self._desks[_market(agent)], isinstance(message.content, Close)
        if message.sender == EXCHANGE:  # which may have given up on a container that was away
            while self._turn and (closing or desk is not self._turn.desk):
                self._end_turn(None)
            self.closed |= closing
        if self._turn:
            self._queue.append((desk, message))
        else:
            self._take(desk, message)
        self._keep_time()

    def time_up(self) -> None:
        """The timer `THINK` has run out."""
        self._ticking = False
        if self._turn:
            self._end_turn(self._turn.desk.unsent())
        elif self._desk and (left_s := self._until_s - self._desk.market_s()) > SLACK_S:
            self._ticking = True
            self.agent.set_timer(THINK, left_s)
        else:
            self._hand_over(True, TIME_UP)
        self._keep_time()

    # From the page.

    def vet(self, decision: Decision) -> Decision:
        """The decision, with no more than its form asks for. Raises FormError."""
        if self.closed or self.agent.failed:
            raise FormError("The market has closed." if self.closed else "Your agent has failed.")
        if decision.form in (ARRIVE, HAND_OVER, TAKE_BACK):
            return Decision(id=decision.id, form=decision.form)
        form, _ = self._read(decision)
        values = {
            f.name: " ".join(decision.values.get(f.name, "").split()) for _, f in form.fields()
        }
        return decision.model_copy(update={"values": values if _reads(form, decision) else {}})

    def decide(self, decision: Any) -> None:
        """Act on a decision that `vet` has passed, as plain JSON."""
        decision = Decision.model_validate(decision)
        self.taken.add(decision.id)
        if decision.form == ARRIVE:
            self.arrived = True
            if not self._opened:
                self.agent.send(DIRECTORY, "request", Register())
        elif decision.form in (HAND_OVER, TAKE_BACK):
            self._hand_over(decision.form == HAND_OVER, HANDED_OVER)
        else:
            form, answer = self._read(decision)
            self._notice = ""
            if self._turn and form is self._turn.form:
                self._end_turn(answer)
            elif self._desk:
                self._hand_over(False, "")
                self._desk.instruct(form.name, answer)
        self._keep_time()

    def view(self) -> dict[str, Any]:
        """All that the page shows, as plain JSON."""
        agent, desk = self.agent, self._desk
        state = "open" if self._opened else "waiting"
        return {
            "seat": {
                "name": agent.name,
                "role": agent.terms.role,
                "scenario": agent.setup.name,
                "units": agent.setup.units.model_dump(),
            },
            "state": "closed" if self.closed else "failed" if agent.failed else state,
            "heading": self._heading,
            "notice": self._notice,
            "handed_over": self.handed_over,
            "facts": [[label, shown(value)] for label, value in self._facts().items()],
            "forms": [form.as_json() for form in self._forms()],
            "panels": [panel.as_json() for panel in desk.panels()] if desk else [],
        }

    def _facts(self) -> dict[str, Any]:
        if not (self._desk and (own := self._desks.get(""))):
            return {}
        position, profit = own.position(), own.profit()
        buys = position < 0 if position else getattr(self._desk.agent.terms, "buys", False)
        label, money = ("Cash", own.cash()) if profit is None else (own.profit_label, profit)
        facts = {"Bought" if buys else "Sold": abs(position), label: money.quantize(CENT)}
        return facts | self._desk.facts()

    def _forms(self) -> list[Form]:
        if self.closed or self.agent.failed or not self._desk:
            return []
        return [*self._desk.tickets(), *([self._turn.form] if self._turn else [])]

    def _read(self, decision: Decision) -> tuple[Form, Answer]:
        for form in self._forms():
            if form.name == decision.form and decision.button in form.buttons:
                assert self._desk
                answer = {"button": decision.button}
                if _reads(form, decision):
                    self._desk.check(answer := answer | dict(form.read(decision.values)))
                return form, answer
        raise FormError("That came too late, and has not been sent.")

    # Turns.

    def _take(self, desk: Desk[Any], message: Message[Any]) -> None:
        if message.sender == DIRECTORY or message.sender not in self.agent.setup.officials:
            Machine.handle(desk.agent, message)
            return
        if heading := desk.heading(message):
            market, self._when = _market(desk.agent), (message.period, message.round)
            self._opened, self._heading = True, f"{market}: {heading}" if market else heading
        if _market(desk.agent):
            self._desk = self._desks[""].guest = desk
        desk.observe(message)
        if self.handed_over or not (form := desk.form(message)):
            Machine.handle(desk.agent, message)
        else:
            self._opened, self._turns = True, self._turns + 1
            self._turn = _Turn(desk, message, form._replace(name=f"turn-{self._turns}"))

    def _end_turn(self, answer: Answer | None, reason: str = TIME_UP) -> None:
        """With no answer, the strategy plays."""
        assert self._turn
        (desk, message, _), self._turn = self._turn, None
        self._stop_clock()
        if answer is None and reason == TIME_UP:
            self._notice = f"Time ran out, so your strategy played ({self._heading})."
            self.agent.notify(EXCHANGE, StrategyPlays(reason=reason), message.period, message.round)

        def take(desk: Desk[Any], message: Message[Any]) -> None:
            try:
                if answer is not None:
                    desk.decide(message, answer)
                Machine.handle(desk.agent, message)
            finally:
                desk.restore()

        _later(take, desk, message)
        while self._queue and not self._turn:
            _later(self._take, *self._queue.popleft())

    def _hand_over(self, wanted: bool, reason: str) -> None:
        if wanted and not self.handed_over:
            lasting = StrategyPlays(reason=f"{reason}, until the person is back")
            self.agent.notify(EXCHANGE, lasting, *self._when)
        self.handed_over = wanted
        self._notice = "Time ran out." if wanted and reason == TIME_UP else ""
        for desk in self._desks.values():
            desk.strategy_plays = wanted
        if not self._turn:
            self._stop_clock()
        elif wanted:
            self._end_turn(self._turn.desk.unsent(), reason)

    def _keep_time(self) -> None:
        desk = self._desk
        awaited = self._turn or (desk and desk.expects_order() and not self.handed_over)
        if desk is None or self.closed or self.agent.failed or not awaited:
            self._stop_clock()
        elif not self._ticking:
            seconds = desk.agent.setup.rules.think_limit_s
            self._ticking, self._until_s = True, desk.market_s() + seconds
            self.agent.set_timer(THINK, seconds)

    def _stop_clock(self) -> None:
        self._ticking = False
        self.agent.cancel_timer(THINK)


def _market(agent: Participant[Any, Any]) -> str:
    return agent.session.market if agent.session else ""


def _reads(form: Form, decision: Decision) -> bool:
    """Only the first button sends the fields, so that a slip in one cannot hold up a `Cancel`."""
    return decision.button == form.buttons[0]


def _later(
    take: Callable[[Desk[Any], Message[Any]], None], desk: Desk[Any], message: Message[Any]
) -> None:
    """Take a message that was held, and do what the node and the agent would have done then."""
    agent = desk.agent
    if agent.failed:
        return
    try:
        take(desk, message)
    except NotUnderstoodError as error:
        agent.reply(message, NOT_UNDERSTOOD, Reason(reason=str(error)[:300]))
    except ProtocolError:
        raise
    except (Exception, SystemExit) as error:
        agent._withdraw(error)
    agent.after_step()
