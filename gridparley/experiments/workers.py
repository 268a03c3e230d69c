"""Keeps the worker processes, so that a run that crashes or hangs takes nothing with it.

They are forks of a nursery. multiprocessing would import the user's script again in each, and
would leave them running when the sweep is killed.
"""

import json
import os
import selectors
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from gridparley.base import jsontext
from gridparley.deploy.nursery import Nursery, kill
from gridparley.deploy.process import open_nursery, start_piped
from gridparley.experiments.worker import GRACE_S


class Job(NamedTuple):
    """One run for a worker to make."""

    scenario: str  # as JSON
    seed: int
    engine: str
    timeout_s: float | None
    asked: tuple[str, ...] = ()  # the patterns of --figure


@contextmanager
def _errors() -> Iterator[int]:
    """Where strategies print: our own standard error, if we have one."""
    with Path(os.devnull).open("wb") as nothing:
        yield 2 if sys.__stderr__ else nothing.fileno()


def _open_nursery() -> Nursery:
    command = sys.executable, "-P", "-m", "gridparley.experiments.worker"
    with _errors() as errors:
        # It must find the installed strategies and markets that this process has found.
        return open_nursery(errors, command, PYTHONPATH=os.pathsep.join(map(str, sys.path)))


class _Worker:
    def __init__(self, nursery: Nursery) -> None:
        with _errors() as errors:
            self._process, jobs, answers = start_piped(nursery, errors)
        self._jobs, self._answers = os.fdopen(jobs, "wb"), os.fdopen(answers, "rb")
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
            return self._process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            kill(self._process)
            return self._process.wait()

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
        self._nursery: Nursery | None = None
        self._closed = False

    def run(self, job: Job) -> dict[str, Any]:
        with self._lock:
            if self._closed:
                return _failure("the sweep was stopped")
            worker = self._idle.pop() if self._idle else self._new()
            self._busy.add(worker)
        try:
            answer = worker.ask(job)
        except TimeoutError:
            answer = None
        with self._lock:
            if answer and answer.endswith(b"\n") and not self._closed:
                self._busy.remove(worker)
                self._idle.append(worker)
                return dict(jsontext.loads(answer.decode()))
        status = worker.stop()
        with self._lock:
            self._busy.remove(worker)
        if answer is None:
            return _failure(f"it took longer than the timeout of {job.timeout_s:g} s")
        how = f"signal {-status}" if status < 0 else f"status {status}"
        return _failure(f"its process ended with {how}")

    def _new(self) -> _Worker:
        if self._nursery is None or self._nursery.ended:
            self._nursery = _open_nursery()
        return _Worker(self._nursery)

    def release_idle(self) -> None:
        """End the processes that have no run, and the nursery if that is all of them."""
        with self._lock:
            idle, self._idle = self._idle, []
            spent = None
            if self._closed or not self._busy:
                spent, self._nursery = self._nursery, None
        for worker in idle:
            worker.hang_up()
        for worker in idle:
            worker.stop()
        if spent:
            spent.close()

    def close(self) -> None:
        """End every process. A thread that is still in `run` then returns."""
        with self._lock:
            self._closed = True
            busy = list(self._busy)
        for worker in busy:
            worker.hang_up()
        for worker in busy:
            worker.wait()
        self.release_idle()


def _failure(error: str) -> dict[str, Any]:
    return {"status": "failed", "error": error}
