"""The steward of any container but the exchange's."""

import math
import secrets
from typing import Any

from gridparley.agents.gathering import page_of
from gridparley.agents.plan import HUB
from gridparley.agents.steward import (
    AT_THE_EXCHANGE,
    HEARTBEAT_S,
    Fetch,
    Hello,
    Page,
    Steward,
    Welcome,
    as_word,
)
from gridparley.base.errors import RunError

GREETING_S = 1.0  # between hellos, until it may go
PARTING_S = 120.0  # to wait for `stop` once the whole journal has been handed over


class Spoke(Steward):
    """Greets the hub, replays, waits for leave to go, trades, and hands over its journal."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._hello = Hello(hello=self._fingerprint, instance=secrets.token_hex(4), state="new")
        self._hello.host, self._heard = self.journal.host, self.now()
        self._next_hello = self._asked_at = self._greeted = 0.0
        self._stall = ""
        self._replayed = self._handed_over = False

    @property
    def due(self) -> float:
        return math.inf if self._hello.ticket or not self.stepper.running else super().due

    def link_changed(self, online: bool) -> None:
        super().link_changed(online)
        self._heard, self._next_hello, self._hello.ticket = self.now(), 0.0, ""

    def _act(self, now: float) -> None:
        hello, silent_s = self._hello, now - self._heard
        if self._handed_over and silent_s > PARTING_S:
            self.done = True
        elif silent_s > self.plan.patience_s:
            raise RunError(
                f"no word from the exchange's container for {self.plan.patience_s:g} s; "
                "start this one again once that runs"
            )
        elif hello.state == "new" or silent_s > 3 * HEARTBEAT_S:
            self.report("waiting for the exchange's container", False)
        if hello.state == "replaying":  # the hub has been told, and so will wait
            self.stepper.replay()
            hello.state, self._next_hello, self._replayed = "paused", 0.0, True
        if self.stepper.running and not hello.ticket and self.stepper.overdue():
            hello.ticket, self._asked_at, self._next_hello = secrets.token_hex(4), now, 0.0
        if now >= self._next_hello:
            self._say_hello()

    def _say_hello(self, page: Page | None = None) -> None:
        hello = self._hello
        # Counting takes long in a large container, and a page alone has no need of it.
        counted = self._replayed and not (page and hello.state == "running")
        hello.counts = self.stepper.counts() if counted else None
        hello.messages, hello.beat, self._greeted = (
            self.stepper.messages,
            hello.beat + 1,
            self.now(),
        )
        if counted or not page:
            waiting = hello.state in ("new", "paused")
            self._next_hello = self.now() + (GREETING_S if waiting else HEARTBEAT_S)
        if self.online:
            self._tell(HUB, as_word(hello) | ({"page": page.model_dump()} if page else {}))

    def _hear(self, container: str, word: dict[str, Any]) -> None:
        if container != HUB or self.done:
            return
        self._heard = self.now()
        if word.get("welcome") != self._fingerprint:
            raise RunError(
                "the exchange's container runs a different scenario, so this one will not "
                "join; use bundles from one deploy, unedited"
            )
        welcome, hello = Welcome.model_validate(word), self._hello
        if welcome.refused and welcome.refused[0] == hello.instance:
            raise RunError(welcome.refused[1])
        if welcome.beat == hello.beat:
            hello.round_trip_ms = round(1000 * (self._heard - self._greeted), 1)
        if welcome.stop or (welcome.fetch and welcome.fetch.last):
            self._part(welcome)
        elif hello.state == "new" or (
            not self._replayed and (welcome.invite or welcome.wave)  # the hub needs our counts
        ):
            hello.state = "replaying"
            self._say_hello()
        elif hello.state == "paused" and welcome.go == hello.instance:
            hello.state, self._stall, self._next_hello = "running", welcome.stall, 0.0
            self.stepper.start()
            self.report(f"joined, with {len(self.stepper.nodes):,} agents", True)
        if hello.state == "running":
            self._keep_time(welcome)
            self._serve(welcome.fetch)
        if welcome.invite:
            self._next_hello = 0.0

    def _keep_time(self, welcome: Welcome) -> None:
        hello = self._hello
        if welcome.stall != self._stall:
            self._stall = welcome.stall
            self.stepper.restart_timers()
        if hello.ticket and welcome.ticket == hello.ticket:
            hello.ticket = ""
            if not self._echo or self._echo[1] > self._asked_at:  # or it may yet be postponed
                self.stepper.fire(self._asked_at)
        if welcome.wave not in ("", hello.wave):
            hello.wave, self._next_hello = welcome.wave, 0.0

    def _part(self, welcome: Welcome) -> None:
        """The market is over, so the journal gets no further commit."""
        self.stepper.flush()
        self.stepper.running, hello = False, self._hello
        if welcome.stop:
            hello.state, self.done = "stopped", True
            if welcome.stop == "safe":
                self.journal.set_meta(finished=True)
            self._say_hello()
            if welcome.stop == "failed":
                raise RunError(f"{AT_THE_EXCHANGE}: {welcome.error}")
        else:
            hello.state = "sealed"
            self._serve(welcome.fetch)

    def _serve(self, fetch: Fetch | None) -> None:
        if fetch and fetch.id != self._hello.served:
            page, self._hello.served = page_of(self.journal, fetch), fetch.id
            self._handed_over = fetch.last and not page.differs and len(page.text) < fetch.size
            self._say_hello(page)
