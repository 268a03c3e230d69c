"""The base of every agent that trades."""

import traceback
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from gridparley.base.warnings import from_agent
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared
from gridparley.protocols.core.machine import Machine, on
from gridparley.protocols.core.security import Amendment
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import (
    DIRECTORY,
    DONE,
    EXCHANGE,
    Close,
    Done,
    Fault,
    Message,
    Reason,
)
from gridparley.protocols.fipa.conversations import NOTICE
from gridparley.protocols.fipa.errors import NotUnderstoodError, ProtocolError
from gridparley.protocols.fipa.management import Register

A = TypeVar("A", bound=Declared)
S = TypeVar("S", bound=Strategy[Any, Any])

THINK = "person"  # the timer on a person's decision


class Player(Protocol):
    """A person who takes an agent's decisions. `person.py` tells how."""

    def sit(self, agent: Any) -> None:
        """The agent is prepared."""

    def handle(self, agent: Any, message: Message[Any]) -> None:
        """Let the agent take a message, now or once the person has decided."""

    def decide(self, decision: Any) -> None:
        """Act on what the person has sent."""

    def time_up(self) -> None:
        """The timer `THINK` has run out."""


class Entrant(NamedTuple):
    """One participant's private side."""

    terms: Declared
    strategy: type[Strategy[Any, Any]]
    parameters: Mapping[str, Any]


class Participant(Machine, Generic[A, S]):
    """An agent that trades. Write a handler for each message that it takes.

    It has its own keys in `terms`, and its `strategy`. If the strategy raises, the agent tells the
    officials, withdraws, and troubles nobody else.
    """

    strategy: S
    person: Player | None = None

    def __init__(self, setup: Setup[Any], entrant: Entrant) -> None:
        super().__init__(entrant.terms.name, setup)
        self.terms: A = entrant.terms  # type: ignore[assignment]
        self.failed = False
        self._entrant = entrant
        self._overruled: set[str] = set()

    def prepare(self) -> None:
        """Set up state, and send any first messages. They may arrive before the market opens."""

    def start(self) -> None:
        """Make the strategy, call `prepare`, and register."""
        try:
            _, strategy, parameters = self._entrant
            made = strategy(self.terms, self.setup.rules, self.random, parameters)
            self.strategy = made  # type: ignore[assignment]
            self.prepare()
            if self.person:
                self.person.sit(self)
        except ProtocolError:
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)
        if not (self.session or self.person):  # a person registers by opening their page
            self.send(DIRECTORY, "request", Register())

    def handle(self, message: Message[Any]) -> None:
        """Pass a message to its handler. If that raises, the agent withdraws."""
        if self.failed:
            if message.sender == EXCHANGE and message.text() == Close().model_dump_json():
                self.reply(message, "inform", DONE)
            return
        try:
            if self.person:
                self.person.handle(self, message)
            else:
                Machine.handle(self, message)
        except (NotUnderstoodError, ProtocolError):
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)

    def on_timer(self, name: str) -> None:
        """Pass a timer to `wake`. If that raises, the agent withdraws."""
        try:
            if self.person and name == THINK:
                self.person.time_up()
            elif not self.failed:
                self.wake(name)
        except ProtocolError:
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)

    def on_decision(self, decision: Any) -> None:
        """Pass a decision to the `person`. If their desk raises, the agent withdraws."""
        assert self.person
        try:
            self.person.decide(decision)
        except ProtocolError:
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)

    def overrule(self, wish: Decimal, allowed: Decimal, what: str) -> Decimal:
        """Give `allowed`. If a user's strategy wished for something else, warn the user once.

        `what` ends the sentence "the strategy X ...", and should hold no private number. Our own
        strategies count on their agent's limits, so they earn no warning.
        """
        if wish != allowed and what not in self._overruled:
            self._overruled.add(what)
            strategy = self._entrant.strategy
            if not strategy.__module__.startswith("gridparley.markets."):
                self.node.warn(from_agent(f"the strategy {strategy.__name__} {what}", self.name))
        return allowed

    def wake(self, timer: str) -> None:
        """A timer from `set_timer` has run out."""

    @on("inform", Done)
    @on("reject-proposal", Reason)
    def _noted(self, message: Message[Any]) -> None:
        """The end of a conversation, with nothing to do."""

    @on("inform", Amendment, EXCHANGE)
    def amended(self, message: Message[Amendment]) -> None:
        """The ISO has changed its contracts. The delivery is settled, so nothing is left to do."""

    @on("request", Close, EXCHANGE)
    def close(self, message: Message[Close]) -> None:
        """The market is over."""
        self.node.cancel_timers()
        self.reply(message, "inform", DONE)

    def _withdraw(self, error: BaseException) -> None:
        self.failed = True
        details = "".join(traceback.format_exception(error))
        self.node.warn(f"the strategy of {self.name} failed\n{details}")
        # The error's own text could hold a private value, so that stays in the log.
        fault = Fault(reason=f"its strategy raised {type(error).__name__}")
        for official in self.setup.officials:
            if official != DIRECTORY:
                self.send(official, "failure", fault, NOTICE)
