"""Runs the real command in real processes, and ends only what it started."""

import contextlib
import functools
import json
import os
import signal
import socket
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from gridparley.base.errors import InputError
from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.overrides import parse_settings
from gridparley.traces.control import control, read_status
from gridparley.traces.journal import commit_texts, last_commit, parse_commit
from gridparley.traces.schema import read_only
from gridparley.traces.trace import Trace
from support import warm
from support.warm import GRIDPARLEY

ROOT = Path(__file__).parents[2]
PATIENCE_S = 150


def until(condition, what="the condition", seconds=PATIENCE_S):
    """It looks often, for a test may be racing a short market, but leaves the cores to that."""
    give_up, used = (began := time.monotonic()) + seconds, time.thread_time()
    while not (value := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}"
        least = 0.01 if time.monotonic() < began + 5 else 0.03
        time.sleep(max(least, min(10 * (time.thread_time() - used), 0.1)))
        used = time.thread_time()
    return value


def local_digest(scenario, *settings):
    """Kept, unless a file is named: a later test may have another at the same path."""
    names_a_file = any(os.sep in str(word) for word in (scenario, *settings))
    return (_digest.__wrapped__ if names_a_file else _digest)(scenario, *settings)


@functools.cache
def _digest(scenario, *settings):
    return run_in_memory(load_scenario(scenario, parse_settings(settings)))["digest"]


def operator_acts(run):
    with Trace(run) as trace:
        return [value["act"] for _, _, value, _ in trace.events("operator")]


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class Tally:
    """Counts the messages in a journal as it grows."""

    def __init__(self, journal):
        self._journal, self._commits, self._messages = journal, 0, 0

    def __call__(self):
        with (
            contextlib.suppress(sqlite3.OperationalError),
            contextlib.closing(sqlite3.connect(read_only(self._journal), uri=True)) as db,
        ):
            for commit in map(parse_commit, commit_texts(db, self._commits, last_commit(db))):
                self._commits += 1
                self._messages += len(commit.received) + len(commit.sent)
        return self._messages


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Process:
    """A program in the background. Use it in `with`, which kills it if it is still there."""

    def __init__(self, *command, cold=False, **options):
        self._files = out, err = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
        words = [str(word) for word in command]
        if warm.fits(words, **options) and not cold:
            self.popen = warm.Fork(words, out, err, **options)
        else:
            options |= {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            self.popen = subprocess.Popen(words, start_new_session=True, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.err[-3000:])  # shown if the test fails
        for file in self._files:
            file.close()

    @property
    def out(self):
        return os.pread(self._files[0].fileno(), 2**28, 0).decode()

    @property
    def err(self):
        return os.pread(self._files[1].fileno(), 2**24, 0).decode(errors="replace")

    def kill(self):
        if self.popen.poll() is None:
            with contextlib.suppress(ProcessLookupError):  # a fork may just have ended
                os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def wait(self, status=0):
        assert self.popen.wait(PATIENCE_S) == status, self.err
        assert "Traceback" not in self.err
        return self

    def result(self, status=0):
        return json.loads(self.wait(status).out)

    def until(self, condition, what="the condition"):
        def holds():
            ended = self.popen.poll() is not None
            value = condition()
            assert value or not ended, f"it ended before {what}: {self.err}"
            return value

        return until(holds, what)

    def says(self, text):
        self.until(lambda: text in self.err, repr(text))


class Run(Process):
    """`gridparley run --json` in the background."""

    def __init__(self, folder, *arguments, prefix=(), **options):
        self.folder = Path(folder)
        command = [*prefix, GRIDPARLEY, "run", *arguments, "--out", folder, "--json"]
        super().__init__(*command, **options)

    def pids(self):
        listing = self.folder / "processes.json"
        self.until(listing.exists, "processes.json")
        return json.loads(listing.read_text())

    def reaches(self, messages):
        tally = Tally(self.folder / "containers/exchange/journal.sqlite")
        self.until(lambda: tally() >= messages, f"message {messages}")

    def status(self):
        try:
            return read_status(self.folder)
        except InputError:  # it has no folder yet
            return {"state": None, "round": 0, "containers": []}

    def container(self, name):
        return next((row for row in self.status()["containers"] if row["name"] == name), {})

    def held(self, rounds=0):
        """For a run that began with --paused: wait for that, and then take so many steps."""
        self.until(lambda: self.status()["state"] == "paused", "the pause")
        for _ in range(rounds):
            control(self.folder, "step")

    def trading(self):
        """Let a paused run go on, and return in mid-market."""
        self.held()
        before = self.status()["round"]
        control(self.folder, "continue")
        self.until(lambda: self.status()["round"] > before + 2, "some rounds")

    def seat(self, name):
        path = self.folder / "seats" / f"{name}.json"
        self.says(str(path))
        return path


def gridparley(*arguments, status=0, **options):
    """Run a command to its end. Returns its standard output, and then its standard error."""
    with Process(GRIDPARLEY, *arguments, **options) as process:
        return process.wait(status).out + process.err


def run_to_end(folder, *arguments, status=0, **options):
    with Run(folder, *arguments, **options) as run:
        return run.result(status)
