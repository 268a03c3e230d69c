"""What containers say to each other: greetings before a run, and journals after it.

Every word may be lost, so each is repeated until it is answered, and does no harm twice.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridparley.agents.plan import HUB, Plan
from gridparley.base.errors import RunError
from gridparley.traces.journal import Journal

Tell = Callable[[str, dict[str, Any]], None]

PAGE = 2**20  # characters of a journal in one word
REPEAT_S = 1.0
HEARTBEAT_S = 3.0
REPLAY_SPARE_S = 30.0
PARTING_S = 15.0  # to wait for `stop` once the journal has been handed over


class Hub:
    """The steward of the exchange's container."""

    def __init__(self, plan: Plan, fingerprint: str, tell: Tell, began: float) -> None:
        self.greeted: set[str] = {HUB}
        self._began = began
        self._replaying: dict[str, float] = {}  # container -> when we stop waiting for it
        self._plan, self._fingerprint, self._tell = plan, fingerprint, tell
        self._awaited: dict[str, tuple[dict[str, Any], asyncio.Future[Any]]] = {}

    def hear(self, container: str, word: dict[str, Any]) -> None:
        if "hello" in word:
            if word["hello"] == self._fingerprint:
                self.greeted.add(container)
                if bool(word.get("replaying")) != (container in self._replaying):
                    self._note_replay(container)
            self._welcome(container)
        elif container in self._awaited:
            question, answer = self._awaited[container]
            if word.get("to") == question and not answer.done():
                answer.set_result(word.get("answer"))

    @property
    def hold_s(self) -> float:
        """For how much longer no deadline may pass."""
        return max(max(self._replaying.values(), default=0) - time.monotonic(), 0)

    def _note_replay(self, container: str) -> None:
        if self._replaying.pop(container, None) is None:
            # Replaying a run cannot take much longer than running it did.
            allowance = time.time() - self._began + REPLAY_SPARE_S
            self._replaying[container] = time.monotonic() + allowance
        for other in self._others():
            if other != container:
                self._welcome(other)

    def _welcome(self, container: str) -> None:
        self._tell(container, {"welcome": self._fingerprint, "hold_s": self.hold_s})

    def invite(self) -> None:
        """Spares those who are waiting already the time until their next hello."""
        for container in self._others():
            self._tell(container, {"invite": True})

    async def gather(self, folder: Path, patience: Callable[[str], float]) -> list[str]:
        """Copy every container's journal into the folder. Returns those that did not answer."""
        folder.mkdir(exist_ok=True)
        others = self._others()
        whole = await asyncio.gather(*(self._fetch(c, folder, patience(c)) for c in others))
        return [container for container, done in zip(others, whole, strict=True) if not done]

    async def dismiss(self, error: str | None) -> None:
        await asyncio.gather(*(self._ask(c, {"stop": error}, 1.5) for c in self._others()))

    def _others(self) -> list[str]:
        return [container for container in self._plan.stewards if container != HUB]

    async def _fetch(self, container: str, folder: Path, patience_s: float) -> bool:
        """What the commits say is checked when they are merged."""
        copy = Journal(folder / f"{container}.sqlite", {"run": self._plan.run})
        with contextlib.closing(copy):
            while True:
                page = await self._ask(container, {"fetch": len(copy)}, patience_s)
                if not (isinstance(page, list) and all(isinstance(text, str) for text in page)):
                    return False
                if not page:
                    return True
                copy.append(page)

    async def _ask(self, container: str, question: dict[str, Any], patience_s: float) -> Any:
        answer = asyncio.get_running_loop().create_future()
        self._awaited[container] = (question, answer)
        give_up = time.monotonic() + patience_s
        while not answer.done() and (left := give_up - time.monotonic()) > 0:
            self._tell(container, question)
            await asyncio.wait([answer], timeout=min(REPEAT_S, left))
        return answer.result() if answer.done() else None


class Spoke:
    """The steward of any other container."""

    def __init__(self, plan: Plan, fingerprint: str, tell: Tell, journal: Journal) -> None:
        self.welcomed = False
        self.stopped = False
        self._plan, self._fingerprint, self._tell, self._journal = plan, fingerprint, tell, journal
        self._heard = time.monotonic()
        self._next_hello = 0.0
        self._fetched = False
        self._replaying = len(journal) > 0
        self._hold_until = 0.0

    @property
    def hold_s(self) -> float:
        return max(self._hold_until - time.monotonic(), 0)

    def replayed(self) -> None:
        self._replaying, self._next_hello = False, 0.0
        self._heard = time.monotonic()
        self.beat()

    def beat(self, online: bool = True) -> None:
        """Call now and then. Raises RunError if the exchange's container is gone for good."""
        now = time.monotonic()
        if self._fetched and now - self._heard > PARTING_S:
            self.stopped = True
        elif online and now - self._heard > self._plan.patience_s:
            raise RunError(
                f"no word from the exchange's container for {self._plan.patience_s:g} s; "
                "start this one again once that runs"
            )
        if now >= self._next_hello or not self.welcomed:
            self._next_hello = now + HEARTBEAT_S
            self._tell(HUB, {"hello": self._fingerprint, "replaying": self._replaying})

    def hear(self, container: str, word: dict[str, Any]) -> None:
        if container != HUB:
            return
        self._heard = time.monotonic()
        if "invite" in word:
            self.beat()
        elif "welcome" in word:
            if word["welcome"] != self._fingerprint:
                raise RunError(
                    "the exchange's container runs a different scenario, so this one will not "
                    "join; use bundles from one deploy, unedited"
                )
            self.welcomed = True
            self._hold_until = time.monotonic() + word["hold_s"]
        elif "fetch" in word:
            self._fetched = True
            self._tell(HUB, {"to": word, "answer": self._page(word["fetch"])})
        elif "stop" in word:
            self._tell(HUB, {"to": word, "answer": True})
            if word["stop"]:
                raise RunError(f"the run failed at the exchange: {word['stop']}")
            self.stopped = True

    def _page(self, after: int) -> list[str]:
        page, size = [], 0
        for text in self._journal.texts(after):
            page.append(text)
            if (size := size + len(text)) > PAGE:
                break
        return page
