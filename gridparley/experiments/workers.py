"""Keeps the worker processes, so that a run that crashes or hangs takes nothing with it.

They are plain subprocesses. multiprocessing would import the user's script again in each, and
would leave them running when the sweep is killed.
"""

import json
import os
import selectors
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, NamedTuple

from gridparley.base import jsontext
from gridparley.deploy.hashing import ONE_HASH_SEED
from gridparley.experiments.worker import GRACE_S


class Job(NamedTuple):
    """One run for a worker to make."""

    scenario: str  # as JSON
    seed: int
    engine: str
    timeout_s: float | None
    asked: tuple[str, ...] = ()  # the patterns of --figure


class _Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridparley.experiments.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # It must find the installed strategies and markets that this process has found.
            env={**os.environ, **ONE_HASH_SEED, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the sweep, or it would count as a failed run
        )
        assert self.process.stdin and self.process.stdout
        self._jobs, self._answers = self.process.stdin, self.process.stdout
        self._ready = False

    def ask(self, job: Job) -> bytes:
        """The answer, which is cut short if the process has ended. Raises TimeoutError."""
        if not self._ready:  # its start does not count against the run's time
            self._ready = bool(self._answers.readline())
        try:
            head = json.dumps([job.engine, job.seed, job.asked])
            self._jobs.write(f"{head}\t{job.scenario}\n".encode())
            self._jobs.flush()
        except (BrokenPipeError, ValueError):
            return b""
        with selectors.DefaultSelector() as selector:
            selector.register(self._answers, selectors.EVENT_READ)
            if not selector.select(job.timeout_s):
                raise TimeoutError
        return self._answers.readline()

    def hang_up(self) -> None:
        with suppress(BrokenPipeError):
            self._jobs.close()

    def wait(self) -> int:
        try:
            return self.process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            return self.process.wait()

    def stop(self) -> int:
        self.hang_up()
        status = self.wait()
        self._answers.close()
        return status


class Workers:
    """As many processes as there are threads in `run` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def run(self, job: Job) -> dict[str, Any]:
        with self._lock:
            if self._closed:
                return _failure("the sweep was stopped")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            answer = worker.ask(job)
        except TimeoutError:
            answer = None
        with self._lock:
            self._busy.remove(worker)
            if answer and answer.endswith(b"\n") and not self._closed:
                self._idle.append(worker)
                return dict(jsontext.loads(answer.decode()))
        status = worker.stop()
        if answer is None:
            return _failure(f"it took longer than the timeout of {job.timeout_s:g} s")
        how = f"signal {-status}" if status < 0 else f"status {status}"
        return _failure(f"its process ended with {how}")

    def release_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.hang_up()
        for worker in idle:
            worker.stop()

    def close(self) -> None:
        """End every process. A thread that is still in `run` then returns."""
        with self._lock:
            self._closed = True
            busy = list(self._busy)
        for worker in busy:
            worker.hang_up()
        self.release_idle()
        for worker in busy:
            worker.wait()


def _failure(error: str) -> dict[str, Any]:
    return {"status": "failed", "error": error}
