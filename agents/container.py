"""The life of one container: connect, greet, trade, hand over the journal, leave."""

import asyncio
import contextlib
import gc
import logging
import ssl
import time
from collections.abc import Callable, Mapping
from decimal import localcontext
from pathlib import Path
from typing import Any

import uvloop

from gridparley.agents.agent import MarketAgent, Platform
from gridparley.agents.guards import Gate, Recipient
from gridparley.agents.plan import HUB, Plan
from gridparley.agents.router import Router
from gridparley.agents.stepper import Stepper
from gridparley.agents.steward import Hub, Spoke
from gridparley.base.errors import RunError, market_failure
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.directory import Directory
from gridparley.protocols.core.node import Event
from gridparley.protocols.fipa.acl import DIRECTORY, Message
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.folder import RETURNED
from gridparley.traces.journal import Journal
from gridparley.traces.progress import Progress, Reporter

TICK_S = 0.25
GATHER_S, GATHER_ABSENT_S = 30.0, 2.0

log = logging.getLogger("gridparley")


class Container:
    """One process of a run: its agents, their connections, its steward and its journal."""

    def __init__(
        self,
        name: str,
        plan: Plan,
        scenario: LoadedScenario,
        passwords: Mapping[str, str],
        tls: ssl.SSLContext,
        journal: Journal,
        report: Reporter,
    ) -> None:
        self.name, self.plan, self.journal, self.report = name, plan, journal, report
        self._error: BaseException | None = None
        self._changed = asyncio.Event()
        self._progress = Progress(report)
        self._opened = self._closed = False
        self._ending = False
        self._kind = scenario.setup.rules.kind
        self._connected = 0
        self._down_since: float | None = time.monotonic()

        residents = plan.residents[name]
        self.stepper = Stepper(scenario, residents, journal, self._send, self._watch, self._fail)
        if name == HUB and isinstance(df := self.stepper.nodes[DIRECTORY].machine, Directory):
            df.join_s = plan.join_s
        recipient = Recipient(
            self.stepper.receive, self.stepper.synchronize, self._hear, self._stopped
        )
        self.gate = Gate(plan, name, recipient)
        self.platform = Platform(plan.server, tls, self.gate.take, self._link_changed, self._fail)

        def agent(user: str, market_name: str | None) -> MarketAgent:
            visible = bool(self.gate.allowances)  # outside clients may leave the resource out
            return MarketAgent(plan.jid(user), passwords[user], market_name, self.platform, visible)

        steward = agent(plan.stewards[name], None)
        wired = {a: agent(plan.users[a], a) for a in residents if a in plan.users}
        self.agents = [steward, *wired.values()]
        self.router = Router(plan, steward, wired, self.gate.allowances)
        fingerprint, tell = plan.fingerprint(scenario.setup), self.router.tell
        self.steward = (
            Hub(plan, fingerprint, tell, journal.meta["began"])
            if name == HUB
            else Spoke(plan, fingerprint, tell, journal)
        )
        # A probe costs a message, so the more agents, the longer we wait before sending one.
        self._sweep_s = 0.5 + len(plan.users) / 200 + len(plan.placement) / 4000

    async def run(self) -> None:
        """Returns once the run is over for this container. Raises RunError if it cannot be."""
        for agent in self.agents:
            await agent.start()
        ticking = asyncio.create_task(self._tick())
        try:
            await self._until(lambda: self._down_since is None)
            if isinstance(self.steward, Hub):
                await self._lead(self.steward)
            else:
                await self._follow(self.steward)
            self.journal.set_meta(finished=True)
        finally:
            ticking.cancel()
            await self._leave()

    async def _lead(self, hub: Hub) -> None:
        try:
            self._start()
            hub.invite()
            await self._until(lambda: self._closed)
        except RunError as error:
            await hub.dismiss(str(error))
            raise
        if not self.journal.meta.get("gathered"):
            self.report("gathering the journals", False)
            folder = Path(self.journal.path).parent / RETURNED
            for container in await hub.gather(folder, self._patience):
                self.report(f"container {container} did not return its journal", True)
            self.journal.set_meta(gathered=True)
        self.gate.report_floods()
        self._ending = True
        await hub.dismiss(None)

    async def _follow(self, spoke: Spoke) -> None:
        spoke.beat()
        await self._until(lambda: spoke.welcomed or spoke.stopped)
        if not spoke.stopped:
            self._start()
            spoke.replayed()
            self.report(f"joined, with {len(self.stepper.nodes):,} agents", True)
            await self._until(lambda: spoke.stopped)

    def _start(self) -> None:
        happened = self.stepper.start()
        self._opened, self._closed = "opened" in happened, "closed" in happened
        self.journal.write_boot(self.name, self.stepper.clock)
        if self._down_since is None:
            self.stepper.go_online()
        gc.freeze()  # all of this lives to the end, so no collection need look at it again

    def _patience(self, container: str) -> float:
        """A container whose agents are all absent is most likely dead or hung."""
        exchange: Any = self.stepper.nodes[HUB].machine
        gone = exchange.attendance.absent.issuperset(self.plan.residents[container])
        return GATHER_ABSENT_S if gone else GATHER_S

    async def _until(self, condition: Callable[[], bool]) -> None:
        """Every wait has a deadline: `_tick` fails the container when one passes."""
        while not (self._error or condition()):
            self._changed.clear()
            await self._changed.wait()
        if self._error:
            raise self._error

    async def _tick(self) -> None:
        next_sweep = time.monotonic() + self._sweep_s
        try:
            while True:
                await asyncio.sleep(TICK_S)
                if time.monotonic() >= next_sweep:
                    next_sweep = time.monotonic() + self._sweep_s
                    self.stepper.sweep()
                    self.gate.report_floods()
                self._check_waits()
                self.stepper.hold(self.steward.hold_s > 0)
                self._changed.set()
        except Exception as error:
            self._fail(error)

    def _check_waits(self) -> None:
        if isinstance(self.steward, Spoke):
            self.steward.beat(online=self._down_since is None)
        if self._down_since is not None:
            trouble = f": {self.platform.trouble}" if self.platform.trouble else ""
            if time.monotonic() - self._down_since > self.plan.patience_s:
                raise RunError(f"cannot reach the server at {self.plan.server}{trouble}")
            count = f"{self._connected:,} of {len(self.agents):,} connected"
            self.report(f"waiting for the server at {self.plan.server} ({count}){trouble}", False)
        elif isinstance(self.steward, Spoke):
            if not self.steward.welcomed:
                self.report("waiting for the exchange's container", False)
        elif not self._opened:
            missing = [c for c in self.plan.stewards if c not in self.steward.greeted]
            names = ", ".join(missing[:5]) + (", …" if len(missing) > 5 else "")
            whom = f"the containers {names}" if missing else "the agents to register"
            self.report(f"waiting for {whom}", False)

    async def _leave(self) -> None:
        self._ending = True
        self.stepper.stop()
        connections = [agent.connection for agent in self.agents if agent.connection]
        for agent in self.agents:
            await agent.stop()
        for connection in connections:
            connection.leave(for_good=bool(self.journal.meta.get("finished")))
        if connections:
            await asyncio.wait([connection.ended for connection in connections], timeout=1)
        for connection in connections:
            connection.drop()

    # Calls from the parts.

    def _send(self, messages: Any, syncs: Any) -> None:
        self.router.send(messages, syncs)

    def _hear(self, container: str, word: dict[str, Any]) -> None:
        if self.stepper.running or isinstance(self.steward, Spoke):
            self.steward.hear(container, word)
            self.stepper.hold(self.steward.hold_s > 0)
            self._changed.set()

    def _stopped(self, message: Message[Any], refusal: str) -> None:
        self.journal.write_stopped(message, self.stepper.clock, refusal)

    def _watch(self, events: list[Event]) -> None:
        self._progress.watch(events)
        for event in events:
            if event.kind == "opened":
                self._opened = True
            elif event.kind == "closed":
                self._closed = True
                self._changed.set()

    def _link_changed(self, up: bool) -> None:
        self._connected += 1 if up else -1
        online = self._connected == len(self.agents)
        if self._ending or online == (self._down_since is None):
            return
        self._down_since = None if online else time.monotonic()
        self.platform.trouble = ""
        self._changed.set()
        if self.stepper.running:
            state = "restored" if online else "lost"
            self.report(f"{self.name}: the link to the server is {state}", True)
            self.journal.write_event(self.name, self.stepper.clock, "link", state)
            (self.stepper.go_online if online else self.stepper.go_offline)()

    def _fail(self, error: BaseException) -> None:
        if self._error is None and not self._ending:
            if not isinstance(error, RunError):
                log.debug("the market failed", exc_info=error)
                error = market_failure(self._kind, error)
            self._error = error
            self.stepper.stop()
            self._changed.set()
            with contextlib.suppress(Exception):  # keep the message that ended the market
                self.journal.write(self.stepper.outputs)


def run_container(make: Callable[[], Container]) -> None:
    """Own the event loop: `spade.run` would log an error and exit with 0."""

    async def main() -> None:
        await make().run()

    # The default thresholds spend a third of a large round looking for cycles that are not there.
    gc.set_threshold(50_000, 20, 100)
    logging.getLogger("slixmpp").setLevel(logging.CRITICAL)  # we report its errors ourselves
    with localcontext(ARITHMETIC):
        uvloop.run(main())
