"""The base of the officials who call on participants: the exchange and the ISO."""

from collections import deque
from collections.abc import Callable, Container, Generator, Iterable, Mapping, Set
from typing import Any, Generic, TypeVar

from gridparley.base import jsontext
from gridparley.base.errors import RunError
from gridparley.markets.trips import Trip, microseconds
from gridparley.protocols.core.attendance import Attendance
from gridparley.protocols.core.machine import PARTICIPANTS, Machine, on
from gridparley.protocols.core.network import DELAY_NOTE, LATE_NOTE
from gridparley.protocols.core.setup import R, Setup
from gridparley.protocols.fipa.acl import (
    DIRECTORY,
    C,
    Content,
    Done,
    Fault,
    Message,
    Overrun,
    Reason,
    StrategyPlays,
)
from gridparley.protocols.fipa.conversations import ITERATED_CONTRACT_NET, REQUEST, SUBSCRIBE
from gridparley.protocols.fipa.errors import NotUnderstoodError
from gridparley.protocols.fipa.management import Roster, Search
from gridparley.protocols.fipa.plain import bare

T = TypeVar("T")

# A procedure that waits for messages, written top to bottom: `bids = yield from self.ask(...)`.
Flow = Generator[None, None, T]

OFFICIAL_WAIT_S = 3600.0  # no market goes on without an official, so it is never merely absent
LATE = Reason(reason="late: the deadline has passed")
NOT_CHOSEN = Reason(reason="not chosen")
_AT_ONCE = Trip()


class Answers(dict[str, Message[C]]):
    """The answers that came in time, in the order asked, whatever order they came in."""

    refused: dict[str, Message[Reason]]
    late: Mapping[str, Trip]  # those whose answers a simulated network kept past the deadline


class Coordinator(Machine, Generic[R]):
    """An official that calls on participants. Subclass it for an ISO of a market's own.

    Its work is written as flows: generators that `spawn` runs one after another, and that wait for
    answers with `yield from self.ask(...)` while the handlers go on taking messages.
    """

    setup: Setup[R]

    def __init__(self, name: str, setup: Setup[R]) -> None:
        super().__init__(name, setup)
        self.rules = setup.rules
        self.period, self.round = 1, 0  # stamped on calls and absences
        self.attendance = Attendance(forgiving=setup.revision > 1)
        self.proposals: dict[str, Message[Any]] = {}  # neither accepted, rejected nor revised yet
        self._flows: deque[Flow[None]] = deque()
        self._opened = False
        self._ready: Callable[[], object] = lambda: self._opened
        self._expired = False
        self._awaited: dict[str, str] = {}  # agent -> conversation
        self._expected: type[Content] = Content
        self._answers: dict[str, Message[Any]] = {}
        self._calls_drawn = 0  # numbers the trips on a simulated network

    def start(self) -> None:
        """Subscribe to the directory, which says when the market opens."""
        if not self.session:
            self.send(DIRECTORY, "subscribe", Search(), SUBSCRIBE)

    def stand_in_for(self, host: "Coordinator[Any]") -> None:
        """Hold a session for a calendar's official, who has seen the market open."""
        self.attendance, self._opened = host.attendance, True

    # Flows.

    def spawn(self, flow: Flow[None]) -> None:
        """Run a flow once the market is open and earlier flows have ended."""
        self._flows.append(flow)

    def after_step(self) -> None:
        """Let the current flow go on, if what it waits for has come."""
        while self._flows and (self._expired or self._ready()):
            try:
                next(self._flows[0])
            except StopIteration:
                self._flows.popleft()

    def on_timer(self, name: str) -> None:
        """The current flow's wait is over."""
        if name == "deadline":
            self._expired = True

    def wait(self, seconds: float, until: Callable[[], object] = bool) -> Flow[bool]:
        """Let handlers run for so long, or until the condition holds. True if it does."""
        yield from self._unless_held()
        if until():
            return True
        self._ready = until
        self.set_timer("deadline", seconds)
        yield
        self.cancel_timer("deadline")
        self._ready, self._expired = lambda: True, False
        return bool(until())

    def idle(self, until: Callable[[], object]) -> Flow[None]:
        """As `wait`, with no deadline: for something that has its own."""
        if not until():
            self._ready = until
            yield
            self._ready = lambda: True

    def _unless_held(self) -> Flow[None]:
        """A round begins with its first call or wait, and there the operator may hold it."""
        at = self.session.number if self.session else 0, self.period, self.round
        return self.idle(lambda: self.node.hold.passes(at, self.after_step))

    def ask(
        self,
        calls: Mapping[str, Content],
        expect: type[C],
        protocol: str = REQUEST,
        *,
        deadline_s: float | None = None,
        optional: bool = False,
        delayed: bool = True,
    ) -> Flow[Answers[C]]:
        """Send each present agent its cfp or request, and wait for all or for the deadline.

        Those still silent then are absent, unless an answer is `optional`. Under the iterated
        contract net, a call to an agent whose proposal is open revises the call that it answered.
        The handler of `expect` must pass each answer to `answer`.

        An answer that a simulated network keeps past the deadline is left out, and a proposal
        rejected. For a call that is no part of trading, turn that off with `delayed=False`.
        """
        yield from self._unless_held()
        for name in self.attendance.returning():
            self.node.record("return", [name, self.period, self.round])
        seconds = deadline_s or self.rules.deadline_s
        self._expected, self._answers = expect, {}
        self._call(calls, protocol, seconds)
        if not (yield from self.wait(seconds, lambda: not self._awaited)):
            self._give_up(seconds, optional, spared=() if optional else self.setup.people)
            if not (yield from self.wait(self.setup.patience_s, lambda: not self._awaited)):
                self._give_up(seconds + self.setup.patience_s, optional)
        answers: Answers[C] = Answers()
        answers.refused, answers.late = {}, self.too_far(calls, seconds) if delayed else {}
        for name, trip in answers.late.items():
            if message := self._answers.pop(name, None):
                self.note_delay(message, trip)
                self.reject([name] if message.performative == "propose" else [], LATE)
        for name in calls:
            if message := self._answers.get(name):
                (answers.refused if type(message.content) is Reason else answers)[name] = message
        return answers

    def consult(self, official: str, request: Content, expect: type[C]) -> Flow[Message[C]]:
        """Ask another official. If it refuses, fails or stays silent, the run fails."""
        seconds = OFFICIAL_WAIT_S * (24 if self.setup.people else 1)  # it may be calling on them
        answers = yield from self.ask(
            {official: request}, expect, deadline_s=seconds, optional=True, delayed=False
        )
        if official in answers.refused:
            raise RunError(answers.refused[official].content.reason)
        if official not in answers:
            raise RunError(f"{official} was silent for {seconds:g} s")
        return answers[official]

    def _give_up(self, seconds: float, optional: bool, spared: Container[str] = ()) -> None:
        silent = [name for name in self._awaited if name not in spared]
        self._awaited = {name: own for name, own in self._awaited.items() if name in spared}
        for name in () if optional else silent:
            self.leave_out(name, f"silent for {seconds:g} s")

    def _call(self, calls: Mapping[str, Content], protocol: str, seconds: float) -> None:
        performative = "request" if protocol == REQUEST else "cfp"
        fresh, absent = self.new_conversation(), self.attendance.absent
        for name, content in calls.items():
            if name in absent:
                continue
            conversation, in_reply_to = fresh, None
            if protocol == ITERATED_CONTRACT_NET and (open_ := self.proposals.pop(name, None)):
                conversation, in_reply_to = open_.conversation_id, open_.reply_with
            self._awaited[name] = conversation
            self.node.post(
                name, performative, protocol, conversation, self.period, self.round,
                in_reply_to, seconds, content,
            )  # fmt: skip

    # Answers.

    @on("inform", Done)
    @on("refuse", Reason)
    @on("failure", Reason)
    def answer(self, message: Message[Any]) -> None:
        """Take an answer to `ask`. A late proposal is rejected, and its sender may return."""
        name = message.sender
        if self._awaited.get(name) == message.conversation_id:
            if not isinstance(message.content, self._expected) and (
                message.performative not in ("refuse", "failure")
            ):
                raise NotUnderstoodError(f"out of turn: {message.content.type!r} was not asked for")
            del self._awaited[name]
            self._answers[name] = message
            self.attendance.answered(name)
            if message.performative == "propose":
                self.proposals[name] = message
        else:
            self.attendance.heard_from(name)
            if message.performative == "propose":
                self.reply(message, "reject-proposal", LATE)

    def read_plain(self, message: Message[Any]) -> Content | None:
        """A plain `inform` is the answer that was asked for, if that needs no figures."""
        if (
            message.performative == "inform"
            and self.awaited(message.sender) == message.conversation_id
        ):
            return bare(self._expected)
        return super().read_plain(message)

    @on("agree", Done)
    def _agreed(self, message: Message[Done]) -> None:
        """The answer proper is still to come."""

    def accept(self, name: str, content: Content) -> None:
        """Proposals bind, so there is no need to wait for the `inform` that follows."""
        proposal = self.proposals.pop(name)
        self.reply(proposal, "accept-proposal", content, period=self.period, round=self.round)

    def reject(self, names: Iterable[str], content: Content = NOT_CHOSEN) -> None:
        """Turn down these agents' open proposals."""
        for name in list(names):
            proposal = self.proposals.pop(name)
            self.reply(proposal, "reject-proposal", content, period=self.period, round=self.round)

    def awaited(self, name: str) -> str | None:
        """The conversation in which `ask` still waits for this agent, if it does."""
        return self._awaited.get(name)

    # The simulated network.

    def too_far(self, names: Iterable[str], seconds: float) -> dict[str, Trip]:
        """Draw a new call's trips. Those that take longer than this are late, and go on record."""
        self._calls_drawn += 1
        network, limit = self.setup.network, microseconds(seconds)
        if network is None or network.longest_trip <= limit:
            return {}
        seats, absent = self.setup.seats, self.absent
        trips = ((name, self.trip(name)) for name in names if name in seats and name not in absent)
        late = {name: trip for name, trip in trips if trip.total > limit}
        market = [self.session.market] if self.session else []
        for name in late:
            self.note(LATE_NOTE, [name, self.period, self.round, *market])
        return late

    def trip(self, name: str) -> Trip:
        """How long the latest call to an agent and its answer travel. Without a network, 0."""
        if (network := self.setup.network) is None:
            return _AT_ONCE
        caller = self.name + self.session.tag if self.session else self.name
        return network.trip(self.setup.seed, caller, name, self._calls_drawn)

    def note_delay(self, message: Message[Any], trip: Trip, ticks: int | None = None) -> None:
        """Have the trace say why a message missed its round, or was taken so many ticks later."""
        self.note(DELAY_NOTE, [message.key, trip.total, ticks])

    # Absence.

    @property
    def absent(self) -> Set[str]:
        """Those who are left out of the calls."""
        return self.attendance.absent

    def note_lapse(self, name: str, reason: str) -> None:
        """Record that an agent missed its part in this round, and go on calling it."""
        self.node.record("absence", [name, self.period, self.round, reason])
        self.node.record("return", [name, self.period, self.round])

    def leave_out(self, name: str, reason: str, for_good: bool = False) -> None:
        """Record an absence, and stop waiting for the agent."""
        self._awaited.pop(name, None)
        if self.attendance.leave(name, for_good):
            self.node.record("absence", [name, self.period, self.round, reason])

    def on_deregistered(self, name: str) -> None:
        """An agent has left of its own accord."""
        self._awaited.pop(name, None)
        self.attendance.leave(name)

    @on("inform", Roster, DIRECTORY)
    def _roster(self, message: Message[Roster]) -> None:
        roster = message.content
        if not self._opened:
            self._opened = True
            present = set(roster.present)
            for name in self.setup.seats:
                if name not in present:
                    self.leave_out(name, "did not register")
            return
        for name in roster.left:
            self.on_deregistered(name)
        for name in roster.present:
            self.attendance.heard_from(name)
            if name in self._awaited:
                self.node.remind(name)

    @on("failure", Fault, PARTICIPANTS)
    def _fault(self, message: Message[Fault]) -> None:
        self.leave_out(message.sender, message.content.reason, for_good=True)

    @on("inform", Overrun, PARTICIPANTS)
    def _overran(self, message: Message[Overrun]) -> None:
        self.leave_out(message.sender, f"keeps taking longer than {self.rules.deadline_s:g} s")
        self.attendance.heard_from(message.sender)

    @on("inform", StrategyPlays, PARTICIPANTS)
    def _strategy_plays(self, message: Message[StrategyPlays]) -> None:
        """It changes nothing, and is sent so that the trace says who decided."""

    def note(self, topic: str, data: Any) -> None:
        """Put plain data in the ledger, for summaries and pictures."""
        self.node.record("note", (topic, jsontext.dumps(data)))
