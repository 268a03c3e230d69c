"""Runs a container's machines on the wire: receive, step, record, and only then send."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from gridparley.protocols.core.channel import Sync
from gridparley.protocols.core.node import Event, Node, Outputs, Timer
from gridparley.protocols.fipa.acl import Message
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.journal import Journal
from gridparley.traces.replay import recover

STALL_S = 0.25

log = logging.getLogger("gridparley")


class Stepper:
    """All steps of one turn of the event loop share one commit."""

    def __init__(
        self,
        scenario: LoadedScenario,
        names: list[str],
        journal: Journal,
        send: Callable[[list[Message[Any]], list[Sync]], None],
        watch: Callable[[list[Event]], None],
        fail: Callable[[BaseException], None],
    ) -> None:
        self.outputs = Outputs()
        self.nodes = {name: Node(scenario.machine(name), self.outputs) for name in names}
        self.running = False
        self._journal, self._send, self._watch, self._fail = journal, send, watch, fail
        self._loop = asyncio.get_running_loop()
        self._handles: dict[tuple[str, str], asyncio.TimerHandle] = {}
        self._online = self._was_online = self._held = False
        self._flush_due = False

    @property
    def clock(self) -> int:
        """The highest Lamport time among the agents."""
        return max((node.clock for node in self.nodes.values()), default=0)

    def start(self) -> set[str]:
        """Returns the kinds of event that the journal holds already."""
        happened = recover(self._journal, self.nodes, self.outputs)
        self.running = True
        return happened

    def stop(self) -> None:
        """Take no more steps, and send nothing more."""
        self.running = False
        self.go_offline()

    def go_online(self) -> None:
        """The link is up: ask peers for whatever may have been lost, and start the timers."""
        self._online = True
        for node in self.nodes.values():
            if node.recovered or self._was_online:
                node.catch_up()
        self._was_online = True
        self._restart_timers()

    def go_offline(self) -> None:
        """The link is down, so no deadline may pass."""
        self._online = False
        self._restart_timers()

    def hold(self, held: bool) -> None:
        """Stop the clocks while another container replays its journal."""
        if held != self._held:
            self._held = held
            self._restart_timers()

    def _restart_timers(self) -> None:
        """A pause is no fault of those whom we wait for, so each deadline starts afresh."""
        for handle in self._handles.values():
            handle.cancel()
        self._handles.clear()
        for node in self.nodes.values():
            self.outputs.timers.extend(node.timers.values())
        self._flush_soon()

    def receive(self, message: Message[Any]) -> None:
        """Step the receiver. What it does is committed at the end of this turn of the loop."""
        if self.running:
            self.nodes[message.receiver].receive(message)
            if not self._flush_due:
                self._flush_soon()

    def synchronize(self, sync: Sync) -> None:
        """Compare counts with a peer."""
        if self.running:
            self.nodes[sync.receiver].synchronize(sync)
            self._flush_soon()

    def sweep(self) -> None:
        """Ask after messages that are still not acknowledged."""
        if self.running and self._online:
            for node in self.nodes.values():
                node.sweep()
            self._flush_soon()

    def _fire(self, timer: Timer, due: float) -> None:
        if self._loop.time() > due + STALL_S:  # we were held up: first read what came meanwhile
            self._set(timer, STALL_S)
            return
        try:
            self.nodes[timer.agent].fire(timer)
            self._flush_soon()
        except Exception as error:
            self._fail(error)

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        if not self.running:
            return
        outputs = self.outputs
        try:
            self._journal.write(outputs)
            self._send(outputs.resent + outputs.sent, outputs.syncs)
            for timer in outputs.timers:
                self._set(timer, timer.seconds)
            for warning in outputs.warnings:
                log.warning("%s", warning)
            self._watch(outputs.events)
        except Exception as error:
            outputs.clear()
            self._fail(error)
        outputs.clear()

    def _set(self, timer: Timer, seconds: float | None) -> None:
        key = (timer.agent, timer.name)
        if handle := self._handles.pop(key, None):
            handle.cancel()
        if seconds is not None and self._online and not self._held:
            due = self._loop.time() + seconds
            self._handles[key] = self._loop.call_later(seconds, self._fire, timer, due)
