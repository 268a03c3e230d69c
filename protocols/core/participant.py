"""The base of every consumer, GenCo and microgrid."""

import traceback
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared
from gridparley.protocols.core.directory import Register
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

A = TypeVar("A", bound=Declared)
S = TypeVar("S", bound=Strategy[Any, Any])


class Entrant(NamedTuple):
    """One participant's private side."""

    terms: Declared
    strategy: type[Strategy[Any, Any]]
    parameters: Mapping[str, Any]


class Participant(Machine, Generic[A, S]):
    """If its strategy raises, it tells the officials, withdraws, and troubles nobody else."""

    strategy: S

    def __init__(self, setup: Setup[Any], entrant: Entrant) -> None:
        super().__init__(entrant.terms.name, setup)
        self.terms: A = entrant.terms  # type: ignore[assignment]
        self.failed = False
        self._entrant = entrant

    def prepare(self) -> None:
        """Set up state, and send any first messages. They may arrive before the market opens."""

    def start(self) -> None:
        try:
            _, strategy, parameters = self._entrant
            made = strategy(self.terms, self.setup.rules, self.random, parameters)
            self.strategy = made  # type: ignore[assignment]
            self.prepare()
        except ProtocolError:
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)
        self.send(DIRECTORY, "request", Register())

    def handle(self, message: Message[Any]) -> None:
        if self.failed:
            if message.sender == EXCHANGE and message.text() == Close().model_dump_json():
                self.reply(message, "inform", DONE)
            return
        try:
            Machine.handle(self, message)
        except (NotUnderstoodError, ProtocolError):
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)

    def on_timer(self, name: str) -> None:
        try:
            if not self.failed:
                self.wake(name)
        except ProtocolError:
            raise
        except (Exception, SystemExit) as error:
            self._withdraw(error)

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
        for name in list(self.node.timers):
            self.cancel_timer(name)
        self.reply(message, "inform", DONE)

    def _withdraw(self, error: BaseException) -> None:
        self.failed = True
        details = "".join(traceback.format_exception(error))
        self.node.outputs.warnings.append(f"the strategy of {self.name} failed\n{details}")
        # The error's own text could hold a private value, so that stays in the log.
        fault = Fault(reason=f"its strategy raised {type(error).__name__}")
        for official in self.setup.officials:
            if official != DIRECTORY:
                self.send(official, "failure", fault, NOTICE)
