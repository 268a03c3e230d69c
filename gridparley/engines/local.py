"""The `local` engine: the same machines in one process, with no server and a virtual clock."""

import heapq
import itertools
import logging
import socket
import time
from collections.abc import Callable
from decimal import localcontext
from typing import Any

from gridparley.agents.watchdog import watching
from gridparley.base.errors import InputError, RunError, market_failure
from gridparley.base.garbage import seldom_collected
from gridparley.base.warnings import Once
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.node import Event, Node, Outputs, Timer
from gridparley.protocols.fipa.acl import EXCHANGE, Message
from gridparley.scenarios.scenario import LoadedScenario, pack_setup
from gridparley.traces.console import LOOK_S, Console, Row
from gridparley.traces.folder import RunFolder
from gridparley.traces.journal import Journal
from gridparley.traces.mounts import warn_if_on_network
from gridparley.traces.results import make_result

CONTAINER = "local"
BATCH = 2_000  # messages per commit; nothing here leaves the process before it is recorded
PATIENCE_S = 1.0  # with slow strategies, commit sooner, so that progress and the trace keep up

log = logging.getLogger("gridparley")


def refuse_outside_seats(scenario: LoadedScenario) -> None:
    """Raises InputError if an agent is external, for nothing can reach this engine."""
    for name, seat in scenario.setup.seats.items():
        if seat.external:
            raise InputError(f"agent {name!r} is external, so this scenario needs --engine xmpp")


class LocalEngine:
    """Messages arrive at once and in order. Time passes only when none is on its way."""

    def __init__(self, scenario: LoadedScenario, timed: bool = False) -> None:
        refuse_outside_seats(scenario)
        self.scenario = scenario
        self._deliver_wave = self._deliver_timed if timed else self._deliver_untimed
        self.ledger = Ledger()
        self.messages = 0
        self.outputs = Outputs()
        names = (*scenario.setup.officials, *scenario.setup.seats)
        self.nodes = {name: Node(scenario.machine(name), self.outputs) for name in names}
        self._now = 0.0
        self._counted = 0, time.monotonic()  # messages at the last overview
        self._once = Once()
        self._timers: list[tuple[float, int, Timer]] = []
        self._order = itertools.count()

    def run(
        self, record: Callable[[Outputs], None] | None = None, console: Console | None = None
    ) -> None:
        """Run to the close. `record` sees each batch of outputs before it is cleared."""
        outputs, nodes = self.outputs, self.nodes
        due = time.monotonic() + PATIENCE_S
        deadline_s = self.scenario.setup.rules.deadline_s
        with localcontext(ARITHMETIC), watching(deadline_s), seldom_collected():
            try:
                for node in nodes.values():
                    node.start()
                self._obey(console)
                while not self.ledger.closed or outputs.sent:
                    wave, outputs.sent = outputs.sent, []
                    self._deliver_wave(wave)
                    self.messages += len(wave)
                    if len(outputs.received) >= BATCH or not outputs.sent or time.monotonic() > due:
                        self._take_outputs(record)
                        due = time.monotonic() + PATIENCE_S
                        if not (self._obey(console) or outputs.sent or self.ledger.closed):
                            self._fire_next_timer()
            except (InputError, RunError):
                raise
            except Exception as error:
                raise market_failure(self.scenario.setup.rules.kind, error) from error
            finally:
                self._take_outputs(record)

    def _obey(self, console: Console | None) -> bool:
        """Pass on the operator's acts. True if no time is to pass for the market just now."""
        if console is None or self.ledger.closed:
            return False
        exchange = self.nodes[EXCHANGE]
        console.attend(exchange.hold.headway, self._overview)
        acts = [act for act in console.acts if act["id"] > exchange.hold.acted]
        for act in acts:
            exchange.operate(act)
        if exchange.hold.waiter and not (acts or self.outputs.sent):
            time.sleep(LOOK_S)
        return bool(acts or exchange.hold.waiter)

    def _overview(self) -> list[Row]:
        (before, then), now = self._counted, time.monotonic()
        self._counted = self.messages, now
        row: Row = {"name": CONTAINER, "host": socket.gethostname(), "state": "running"}
        rate = round((self.messages - before) / max(now - then, LOOK_S))
        row |= {"restarts": 0, "agents": len(self.nodes), "messages_per_s": rate}
        return [row | {"round_trip_ms": None}]

    def _deliver_untimed(self, wave: list[Message[Any]]) -> None:
        nodes = self.nodes
        for message in wave:
            nodes[message.receiver].receive(message)

    def _deliver_timed(self, wave: list[Message[Any]]) -> None:
        """Each step ends where the next begins, so one look at the clock serves both."""
        nodes, clock = self.nodes, time.perf_counter_ns
        ended = clock()
        for message in wave:
            nodes[message.receiver].receive(message)
            began, ended = ended, clock()
            message.thinking_us = (ended - began) // 1000

    def result(self, market_s: float) -> dict[str, Any]:
        """The content of result.json, after `run`."""
        timing = {"startup_s": 0.0, "market_s": round(market_s, 3), "messages": self.messages}
        return make_result(self.scenario, self.ledger, timing)

    def _take_outputs(self, record: Callable[[Outputs], None] | None) -> None:
        outputs = self.outputs
        waiting, outputs.sent = outputs.sent, []
        try:
            for _, _, kind, value in outputs.events:
                self.ledger.add(kind, value)
            for timer in outputs.timers:
                if timer.seconds is not None and self._pending(timer):
                    heapq.heappush(
                        self._timers, (self._now + timer.seconds, next(self._order), timer)
                    )
            for warning in filter(self._once, outputs.warnings):
                log.warning("%s", warning)
            if record:
                record(outputs)
        finally:
            outputs.clear()
            outputs.sent = waiting

    def _pending(self, timer: Timer) -> bool:
        return self.nodes[timer.agent].timers.get(timer.name) is timer

    def _fire_next_timer(self) -> None:
        while self._timers:
            due, _, timer = heapq.heappop(self._timers)
            if self._pending(timer):
                self._now = due
                self.nodes[timer.agent].fire(timer)
                return
        raise RunError("the market has stalled: no message is on its way and no timer is set")


def run_in_memory(scenario: LoadedScenario) -> dict[str, Any]:
    """The result alone, with no folder and no trace."""
    engine, began = LocalEngine(scenario), time.perf_counter()
    engine.run()
    return engine.result(time.perf_counter() - began)


def run_recorded(
    scenario: LoadedScenario,
    folder: RunFolder,
    console: Console,
    watch: Callable[[list[Event]], None],
) -> None:
    """Run with a journal in the run's folder."""
    engine = LocalEngine(scenario, timed=True)
    meta = {
        "setup": pack_setup(scenario.setup),
        "placement": dict.fromkeys(engine.nodes, CONTAINER),
        "engine": "local",
        "began": time.time(),
    }
    folder.journal(CONTAINER).parent.mkdir(parents=True)
    warn_if_on_network(folder.path)
    journal = Journal(folder.journal(CONTAINER), meta)

    def record(outputs: Outputs) -> None:
        journal.write(outputs, both_ends=True)
        watch(outputs.events)

    try:
        journal.write_boot(CONTAINER, 0)
        engine.run(record, console)
    finally:
        journal.close()
