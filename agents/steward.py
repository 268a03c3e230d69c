"""A container's steward: it speaks for the container, and decides when its agents may act.

The exchange's container has the `Hub`, and every other one a `Spoke`. They talk in two words. A
spoke's `Hello` says where it stands, every few seconds and whenever that changes. The hub's
`Welcome` says all that it wants of that spoke. Each repeats the whole state, so any one may be lost
or come twice, and either side may restart.

Stewards do no I/O but the journal's, and read only the clock that they are given. So the fault
simulation runs this very code.
"""

import contextlib
import secrets
from collections.abc import Callable
from typing import Any, Literal

from pydantic import BaseModel

from gridparley.agents.plan import Plan
from gridparley.agents.stepper import Counts, Stepper
from gridparley.base.errors import RunError
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.progress import Reporter

Tell = Callable[[str, dict[str, Any]], None]

AT_THE_EXCHANGE = "the run failed at the exchange"
HEARTBEAT_S = 3.0
ECHO_S = 1.0
SLOW_S = 0.5  # an echo or a roll call that takes longer has met a stall


class Fetch(BaseModel):
    """Asks for a page of a journal: so many characters, from a place after so many commits."""

    id: str
    after: int
    skip: int
    size: int
    mark: int  # a checksum of what stands just before that place
    last: bool  # the market is over, so the journal is to get no further commit


class Page(BaseModel):
    """The answer to a `Fetch`. Each commit is a line, and `commits` is how many there are."""

    id: str
    text: str
    commits: int
    differs: bool = False  # the mark does not fit


class Hello(BaseModel):
    """From a spoke. It is `paused` from the end of its replay until the hub lets it go.

    It is `sealed` once the end of its journal is being fetched, and `stopped` as it leaves.
    """

    hello: str  # the fingerprint of its plan
    instance: str  # new with each start of the process
    state: Literal["new", "replaying", "paused", "running", "sealed", "stopped"]
    counts: Counts | None = None
    wave: str = ""  # of the roll call that this answers
    ticket: str = ""  # it has a timer that has run out, and asks for leave to fire it
    served: str = ""  # the last fetch that it answered
    page: Page | None = None
    # For the status.
    host: str = ""
    messages: int = 0
    beat: int = 0  # numbers the hellos, so that a welcome can say which one it answers
    round_trip_ms: float | None = None


class Welcome(BaseModel):
    """From the hub."""

    welcome: str  # the fingerprint of its plan
    invite: bool = False  # say hello now
    beat: int = 0
    go: str = ""  # the instance that may take steps
    refused: tuple[str, str] | None = None  # an instance that may not, and why
    wave: str = ""
    ticket: str = ""  # granted
    stall: str = ""  # changes whenever a roll call has met a stall
    fetch: Fetch | None = None
    stop: Literal["", "safe", "keep", "failed"] = ""  # `safe`: its journal is no longer needed
    error: str = ""


class Steward:
    """What the hub and a spoke share. Call `tick` after anything has happened, and by `due`."""

    def __init__(
        self,
        name: str,
        plan: Plan,
        scenario: LoadedScenario,
        stepper: Stepper,
        tell: Tell,
        report: Reporter,
    ) -> None:
        self.name, self.plan, self.stepper, self.report = name, plan, stepper, report
        self.journal, self.now = stepper.journal, stepper.now
        self.online = self.done = False
        self._setup, self._tell = scenario.setup, tell
        self._fingerprint = plan.fingerprint(scenario.setup)
        self._offline_since = self.now()
        # A probe costs a message, so the more agents, the longer we wait before sending one.
        self._sweep_s = 0.5 + len(plan.users) / 200 + len(plan.placement) / 4000
        self._next_sweep = self._next_echo = 0.0
        self._echo: tuple[str, float] | None = None  # the one that is out, and since when
        self._has_outside_seats = any(seat.external for seat in scenario.setup.seats.values())

    @property
    def due(self) -> float:
        """When `tick` has work, apart from the chores of every `TICK_S`."""
        return self.stepper.next_due

    def link_changed(self, online: bool) -> None:
        """All of the container's connections are up, or one of them no longer is."""
        self.online, self._offline_since, self._echo = online, self.now(), None
        if self.stepper.running:
            state = "restored" if online else "lost"
            self.report(f"{self.name}: the link to the server is {state}", True)
            self.journal.write_event(self.name, self.stepper.lamport, "link", state)
            if online:
                self.stepper.catch_up()

    def hear(self, container: str, word: dict[str, Any]) -> None:
        """Take a word from a container."""
        if container != self.name:
            self._hear(container, word)
        elif self._echo and word.get("echo") == self._echo[0]:
            delay, self._echo = self.now() - self._echo[1], None
            self._next_echo = self.now() + ECHO_S
            if delay > SLOW_S:  # outside agents have lost that time too
                self.stepper.postpone(delay)

    def tick(self) -> None:
        """Do what is due. Raises RunError if the run cannot go on."""
        self.stepper.flush()
        now = self.now()
        if not self.online:
            if now - self._offline_since > self.plan.patience_s:
                raise RunError(f"cannot reach the server at {self.plan.server}")
            return
        if self.stepper.running and now >= self._next_sweep:
            self._next_sweep = now + self._sweep_s
            self.stepper.sweep()
        if now >= self._next_echo and self._needs_echo():
            self._echo = self._echo or (secrets.token_hex(4), now)
            self._next_echo = now + HEARTBEAT_S
            self._tell(self.name, {"echo": self._echo[0]})
        self._act(now)
        self.stepper.flush()

    def fail(self, error: RunError) -> bool:
        """Take no more steps. True if there is more to do first: `tick` will raise the error."""
        if self.stepper.running:
            with contextlib.suppress(Exception):  # keep the message that ended the market
                self.journal.write(self.stepper.outputs)
        self.stepper.running = False
        return False

    def close(self) -> None:
        """Let go of what it holds beside the journal."""

    def _needs_echo(self) -> bool:
        """A word to ourselves shows whether the server works."""
        return self._has_outside_seats and self.stepper.running

    def _hear(self, container: str, word: dict[str, Any]) -> None:
        raise NotImplementedError

    def _act(self, now: float) -> None:
        raise NotImplementedError


def as_word(word: BaseModel) -> dict[str, Any]:
    """A hello or a welcome as it travels."""
    return word.model_dump(exclude_defaults=True)
