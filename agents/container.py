"""One container as a process: its connections and its event loop, around a steward."""

import asyncio
import gc
import logging
import ssl
import time
from collections.abc import Callable, Mapping
from decimal import localcontext
from typing import Any

import uvloop

from gridparley.agents.agent import MarketAgent, Platform
from gridparley.agents.clock import TICK_S, AwakeClock
from gridparley.agents.guards import Gate, Recipient
from gridparley.agents.hub import Hub
from gridparley.agents.plan import HUB, Plan
from gridparley.agents.router import Router
from gridparley.agents.spoke import Spoke
from gridparley.agents.stepper import Stepper
from gridparley.agents.steward import Steward
from gridparley.agents.watchdog import watching
from gridparley.base.errors import RunError, market_failure
from gridparley.base.garbage import seldom_collected
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.directory import Directory
from gridparley.protocols.fipa.acl import DIRECTORY, Message
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.journal import Journal
from gridparley.traces.progress import Progress, Reporter

FLOODS_S = 0.5
ENOUGH_STEPS = 100  # for a commit of their own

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
        attend: Callable[[Steward], None],
    ) -> None:
        """`attend` is called before and after each turn of the steward, for whoever watches."""
        self._attend = attend
        self.name, self.plan, self.journal, self.report = name, plan, journal, report
        self._rules = scenario.setup.rules
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_at = self._next_floods = 0.0
        self._tick_due = self._frozen = self._interrupted = False
        self._connected = 0

        clock = AwakeClock(time.monotonic)  # the loop's own is too coarse to time a step
        watch = Progress(report).watch
        self.stepper = stepper = Stepper(name, plan, scenario, journal, clock, self._send, watch)
        if name == HUB and isinstance(df := stepper.nodes[DIRECTORY].machine, Directory):
            df.join_s = plan.join_s
        self.gate = Gate(
            plan, name, Recipient(stepper.receive, stepper.synchronize, self._hear, self._stopped)
        )
        self.platform = Platform(plan.server, tls, self._take, self._link_changed, self._fail)
        self.platform.registered = len(journal) > 0

        def agent(user: str, market_name: str | None) -> MarketAgent:
            visible = bool(self.gate.allowances)  # outside clients may leave the resource out
            return MarketAgent(plan.jid(user), passwords[user], market_name, self.platform, visible)

        steward = agent(plan.stewards[name], None)
        wired = {a: agent(plan.users[a], a) for a in plan.residents[name] if a in plan.users}
        self.agents = [steward, *wired.values()]
        self.router = Router(plan, steward, wired, self.gate.allowances)
        kind = Hub if name == HUB else Spoke
        self.steward = kind(name, plan, scenario, stepper, self.router.tell, report)

    async def run(self) -> None:
        """Returns once the run is over for this container. Raises RunError if it cannot be."""
        for agent in self.agents:
            await agent.start()
        try:
            with watching(self._rules.deadline_s):
                self._tick()
                await self._ended
        finally:
            await self._leave()
        if self._interrupted:
            raise KeyboardInterrupt

    def _tick(self) -> None:
        """All the steps of one turn of the event loop share one commit, which is made here."""
        self._tick_due = False
        if self._ended.done():
            return
        steward, now = self.steward, self.stepper.now
        try:
            closing = any(event.kind == "closed" for event in self.stepper.outputs.events)
            if closing or now() >= self._next_floods:
                self._next_floods = now() + FLOODS_S
                self.gate.report_floods()
                self._show_connecting()
            self._attend(steward)
            steward.tick()
            self._attend(steward)
        except KeyboardInterrupt:  # the operator's stop
            self._interrupted = True
            return self._ended.set_result(None)
        except Exception as error:
            self._fail(error)
        if self.stepper.running and not self._frozen:
            self._frozen = True
            gc.freeze()  # all of this lives to the end, so no collection need look at it again
        if steward.done and not self._ended.done():
            self._ended.set_result(None)
        at = min(now() + TICK_S, steward.due if steward.online else now() + TICK_S)
        if self._alarm is None or at < self._alarm_at:
            if self._alarm:
                self._alarm.cancel()
            self._alarm_at = at
            self._alarm = self._loop.call_later(max(at - now(), 0.001), self._ring)

    def _ring(self) -> None:
        self._alarm = None
        self._tick()

    def _tick_soon(self) -> None:
        if not self._tick_due:
            self._tick_due = True
            self._loop.call_soon(self._tick)

    def _show_connecting(self) -> None:
        if not self.steward.online:
            count = f"{self._connected:,} of {len(self.agents):,} connected"
            server = f"the server at {self.plan.server}"
            self.report(f"waiting for {server} ({count}){self._trouble()}", False)

    def _trouble(self) -> str:
        return f": {self.platform.trouble}" if self.platform.trouble else ""

    async def _leave(self) -> None:
        self.stepper.running = False
        self.steward.close()
        if self._alarm:
            self._alarm.cancel()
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

    def _take(self, receiver: str | None, stanza: Any) -> None:
        if not self._ended.done():
            self.gate.take(receiver, stanza)
            if len(self.stepper.outputs.received) >= ENOUGH_STEPS:
                self._tick()  # so that the far side has work while we take the next batch
            else:
                self._tick_soon()

    def _send(self, messages: Any, syncs: Any) -> None:
        self.router.send(messages, syncs)

    def _hear(self, container: str, word: dict[str, Any]) -> None:
        self.steward.hear(container, word)

    def _stopped(self, message: Message[Any], refusal: str) -> None:
        if self.stepper.running:
            self.journal.write_stopped(message, self.stepper.lamport, refusal)

    def _link_changed(self, up: bool) -> None:
        self._connected += 1 if up else -1
        online = self._connected == len(self.agents)
        if not self._ended.done() and online != self.steward.online:
            if online:
                self.platform.trouble = ""
            self.steward.link_changed(online)
            self._tick_soon()

    def _fail(self, error: BaseException) -> None:
        if self._ended.done():
            return
        if not isinstance(error, RunError):
            log.debug("the market failed", exc_info=error)
            error = market_failure(self._rules.kind, error)
        elif not self.steward.online and self.platform.trouble not in str(error):
            error = RunError(f"{error}{self._trouble()}")
        if not self.steward.fail(error):
            self._ended.set_exception(error)


def run_container(make: Callable[[], Container]) -> None:
    """Own the event loop: `spade.run` would log an error and exit with 0."""

    async def main() -> None:
        await make().run()

    logging.getLogger("slixmpp").setLevel(logging.CRITICAL)  # we report its errors ourselves
    with localcontext(ARITHMETIC), seldom_collected():
        uvloop.run(main())
