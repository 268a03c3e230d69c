"""The running side of `control.py`: takes the operator's requests, and keeps the status."""

import contextlib
import hmac
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gridparley.base.errors import InputError, RunError
from gridparley.protocols.core.holding import Act, Headway
from gridparley.traces.control import ACTS, ANSWER, FORMAT, REQUEST, SECRET, STATUS, put
from gridparley.traces.folder import RunFolder
from gridparley.traces.progress import Reporter
from gridparley.traces.schema import writing

LOOK_S, SHOW_S = 0.05, 0.25
STOP_S = 3.0  # for the round under way to end. Stopping in its middle loses nothing either
LARGEST_REQUEST = 2**14

# Begins to move a container to a host. What it returns tells whether that is done.
Mover = Callable[[str, str], Callable[[], bool]]
Row = dict[str, Any]  # one container in the status


class Stopped(KeyboardInterrupt):
    """The operator has stopped the run, which ends just as after Ctrl-C."""


class _Request(NamedTuple):
    file: Path
    act: Act
    came: float
    is_done: Callable[[], bool]


def _no_hosts(container: str, host: str) -> Callable[[], bool]:
    raise InputError("only a run that was started with --hosts can move a container")


class Console:
    """Call `attend` often, and pass `acts` on to the exchange."""

    def __init__(self, folder: RunFolder, report: Reporter) -> None:
        self.acts: list[Act] = []  # that the exchange has yet to record
        self.move: Mover = _no_hosts
        self.hosts: list[str] = []  # to which a container can move
        self._folder, self._report = folder, report
        self._secret = secrets.token_urlsafe(24)
        self._requests: list[_Request] = []
        self._headway = Headway()
        self._next_look = self._next_show = 0.0
        self._last_id = 0

    @contextlib.contextmanager
    def open(self) -> Iterator[None]:
        """Only while it holds the run's folder. The last status stays, for an interrupted run."""
        control = self._folder.control
        with writing(control):
            shutil.rmtree(control, ignore_errors=True)
            control.mkdir(mode=0o755)
            descriptor = os.open(control / SECRET, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(f"{self._secret}\n")
        try:
            yield
        finally:
            (control / SECRET).unlink(missing_ok=True)

    def record(self, act: str, **details: str) -> Act:
        """Have the exchange take an act. Ids go by the clock, so as to rise across a `resume`."""
        self._last_id = max(time.time_ns() // 1000, self._last_id + 1, self._headway.acted + 1)
        self.acts = [*self.acts, {"id": self._last_id, "act": act, **details}]
        return self.acts[-1]

    def attend(self, headway: Headway, containers: Callable[[], list[Row]]) -> None:
        """Raises Stopped if the operator has asked for that."""
        now, before, self._headway = time.monotonic(), self._headway, headway
        news = headway.acted != before.acted or headway.held != before.held
        if not news and now < self._next_look:
            return
        self._next_look = now + LOOK_S
        self.acts = [act for act in self.acts if act["id"] > headway.acted]
        if news and headway.held:
            where = f"after period {headway.period}, round {headway.round}"
            self._report(f"paused {where if headway.period else 'before the first round'}", True)
        # A full disk or a deleted folder is for the journals to complain of.
        with contextlib.suppress(OSError):
            for file in sorted(self._folder.control.glob(f"*{REQUEST}")):
                self._take(file, now)
            answers = [(r, answer) for r in self._requests if (answer := self._outcome(r, now))]
            if news or answers or now >= self._next_show:
                self._next_show = now + SHOW_S
                self._show(containers())
            for request, answer in answers:
                self._requests.remove(request)
                put(request.file.with_suffix(ANSWER), answer)
                if request.act["act"] == "stop":
                    raise Stopped

    def _take(self, file: Path, now: float) -> None:
        with file.open("rb") as opened:
            text = opened.read(LARGEST_REQUEST)
        file.unlink()
        try:
            asked = json.loads(text)
            secret, act = asked["secret"].encode(), asked["act"]
            if not hmac.compare_digest(secret, self._secret.encode()) or act not in ACTS:
                raise InputError(f"{self._folder.path}: that is not this run's secret, or no act")
            details = {key: str(asked[key]) for key in ("container", "to") if act == "move"}
            is_done = self.move(*details.values()) if details else lambda: True
        except InputError as error:
            put(file.with_suffix(ANSWER), {"refused": str(error)})
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            put(file.with_suffix(ANSWER), {"refused": f"{file}: is no request"})
        else:
            self._requests.append(_Request(file, self.record(act, **details), now, is_done))

    def _outcome(self, request: _Request, now: float) -> dict[str, Any] | None:
        headway, act = self._headway, request.act["act"]
        done = headway.acted >= request.act["id"]
        if act in ("pause", "step", "stop"):  # unless somebody has let it go on since
            done &= headway.held or not headway.holding
        try:
            done = (request.is_done() and done) or (act == "stop" and now - request.came > STOP_S)
        except RunError as error:
            return {"failed": str(error)}
        return {"done": True} if done else None

    def _show(self, containers: list[Row]) -> None:
        headway = self._headway
        status = {
            "format": FORMAT,
            "state": "paused" if headway.held else "running",
            "period": headway.period,
            "round": headway.round,
            "containers": containers,
            "hosts": self.hosts,
        }
        put(self._folder.control / STATUS, status)
