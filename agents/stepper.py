"""Runs a container's machines: receive, step, record, and only then send."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from gridparley.agents.clock import AwakeClock
from gridparley.agents.plan import Plan
from gridparley.protocols.core.channel import Sync
from gridparley.protocols.core.node import Event, Node, Outputs, Timer
from gridparley.protocols.fipa.acl import Message
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.journal import Journal
from gridparley.traces.replay import carry_on, recover

FORGIVEN = 2  # steps past the deadline that are put down to chance
PROMPT_STEPS = 30  # in a row, after which those are forgotten
EARLY = 10_000  # messages from outside agents that are kept until the first step

# By container: how many messages our agents have sent to its agents, how many they have taken
# from them, and how many of their own they have forgotten, since those were acknowledged.
Counts = dict[str, list[int]]

log = logging.getLogger("gridparley")


def remembers_more(witness: Counts, of: str, own: Counts, about: str) -> bool:
    """Whether a witness knows of messages from or to a container that its `own` counts lack."""
    _, taken, forgotten = witness.get(of, (0, 0, 0))
    sent, received, _ = own.get(about, (0, 0, 0))
    return taken > sent or forgotten > received


class Stepper:
    """Keeps the nodes, their journal and their timers. The steward says when a timer may fire."""

    def __init__(
        self,
        container: str,
        plan: Plan,
        scenario: LoadedScenario,
        journal: Journal,
        clock: AwakeClock,
        send: Callable[[list[Message[Any]], list[Sync]], None],
        watch: Callable[[list[Event]], None],
    ) -> None:
        self.outputs = Outputs()
        names = plan.residents[container]
        self.nodes = {name: Node(scenario.machine(name), self.outputs) for name in names}
        self.journal, self.now = journal, clock
        self.running = False
        self.happened: set[str] = set()  # the kinds of event so far
        self.messages = 0  # sent and taken since this start
        self.next_due = math.inf  # no timer is due before this
        self._container, self._placement, self._setup = container, plan.placement, scenario.setup
        self._real, self._deadline_s = clock.real, scenario.setup.rules.deadline_s
        self._send, self._watch = send, watch
        self._timers: dict[tuple[str, str], tuple[float, Timer]] = {}
        self._early: deque[Message[Any]] = deque(maxlen=EARLY)
        self._replayed = 0  # commits
        self._overruns: Counter[str] = Counter()
        self._prompt: Counter[str] = Counter()

    @property
    def lamport(self) -> int:
        """The highest Lamport time among the agents."""
        return max((node.clock for node in self.nodes.values()), default=0)

    def replay(self) -> None:
        """Bring the agents to where the journal ends. Nothing is written or sent until `start`."""
        self.happened |= recover(self.journal, self.nodes, self.outputs, self._replayed)
        self._replayed = len(self.journal)

    def start(self) -> None:
        """Take steps from now on."""
        self.running = True
        self.journal.write_boot(self._container, self.lamport)
        carry_on(self.nodes.values(), self.outputs)
        self.catch_up(node for node in self.nodes.values() if node.recovered)
        while self._early:
            self.receive(self._early.popleft())

    def catch_up(self, nodes: Iterable[Node] | None = None) -> None:
        """Ask peers for whatever may have been lost, and give them a whole deadline for it."""
        for node in self.nodes.values() if nodes is None else nodes:
            node.catch_up()
        self.restart_timers()

    def counts(self) -> Counts:
        """Where these agree with the other containers', no message is on its way."""
        counts: Counts = {}
        for node in self.nodes.values():
            for peer, channel in node.channels.items():
                if (home := self._placement.get(peer)) is not None:
                    sums = counts.setdefault(home, [0, 0, 0])
                    sums[0] += channel.sent
                    sums[1] += channel.received
                    sums[2] += channel.forgotten
        return counts

    # Steps. What they do waits in `outputs` for `flush`, so that many can share one commit.

    def receive(self, message: Message[Any]) -> None:
        """Step the receiver. Before `start` a message is dropped if it will come again."""
        if not self.running:
            if message.sender not in self._placement:
                self._early.append(message)
        else:
            name, clock = message.receiver, self._real
            began = clock()
            self.nodes[name].receive(message)
            seconds = clock() - began
            message.thinking_us = int(seconds * 1e6)
            if seconds > self._deadline_s:
                self._overran(name, message.sender, seconds)
            elif name in self._overruns:
                self._prompt[name] += 1
                if self._prompt[name] == PROMPT_STEPS:
                    del self._overruns[name]

    def _overran(self, name: str, caller: str, seconds: float) -> None:
        """The market waits for a busy container, so only here can a slow agent be told apart."""
        if name in self._setup.seats:
            self._overruns[name] += 1
            self._prompt[name] = 0
            if self._overruns[name] > FORGIVEN:
                self.nodes[name].overrun(caller)
            elif self._overruns[name] == 1:
                limit = self._setup.rules.deadline_s
                log.warning("%s took %.1f s, and deadline_s is %g", name, seconds, limit)

    def synchronize(self, sync: Sync) -> None:
        """Compare counts with a peer."""
        if self.running:
            self.nodes[sync.receiver].synchronize(sync)

    def sweep(self) -> None:
        """Ask after messages that are still not acknowledged."""
        for node in self.nodes.values():
            node.sweep()

    def flush(self) -> None:
        """Commit the steps so far, and send what came of them."""
        if not self.running:
            return
        outputs = self.outputs
        if not any(vars(outputs).values()):
            return
        try:
            self.journal.write(outputs)
            self.messages += len(outputs.sent) + len(outputs.received)
            self._send(outputs.resent + outputs.sent, outputs.syncs)
            for timer in outputs.timers:
                self._set(timer)
            for warning in outputs.warnings:
                log.warning("%s", warning)
            self.happened.update(event.kind for event in outputs.events)
            self._watch(outputs.events)
        finally:
            outputs.clear()

    # Timers.

    def due_at(self, agent: str, timer: str) -> float:
        """When a timer runs out. One that is not set never does."""
        return self._timers.get((agent, timer), (math.inf,))[0]

    def overdue(self) -> bool:
        """Whether a timer has run out."""
        if self.next_due <= self.now():
            self.next_due = min((due for due, _ in self._timers.values()), default=math.inf)
        return self.next_due <= self.now()

    def fire(self, by: float) -> None:
        """Fire the timers that had run out by this time."""
        for key, (due, timer) in list(self._timers.items()):
            if due <= by:
                del self._timers[key]
                self.nodes[timer.agent].fire(timer)

    def postpone(self, seconds: float) -> None:
        """Give every timer so much longer."""
        self._timers = {key: (due + seconds, timer) for key, (due, timer) in self._timers.items()}

    def restart_timers(self) -> None:
        """Start every timer afresh."""
        for _, timer in list(self._timers.values()):
            self._set(timer)

    def _set(self, timer: Timer) -> None:
        if timer.seconds is None:
            self._timers.pop((timer.agent, timer.name), None)
        else:
            due = self.now() + timer.seconds
            self._timers[timer.agent, timer.name] = due, timer
            self.next_due = min(self.next_due, due)
