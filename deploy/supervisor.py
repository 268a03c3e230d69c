"""Starts a run's processes, restarts those that die, and leaves none behind."""

import contextlib
import json
import logging
import os
import selectors
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field

from gridparley.agents.plan import HUB
from gridparley.agents.steward import AT_THE_EXCHANGE
from gridparley.base.errors import RunError
from gridparley.base.warnings import Once
from gridparley.deploy.hashing import ONE_HASH_SEED
from gridparley.traces.folder import RunFolder, write_whole
from gridparley.traces.progress import Reporter, silent
from gridparley.traces.schema import writing

MAX_RESTARTS = 5
MAX_WARNINGS = 20  # shown; the logs have all
QUIET_S = 8.0  # waiting is normal for so long after the start, and not worth a line
STEADY_S = 5.0  # a process that died younger than this is restarted after a growing pause

# -P keeps a user's own files, such as an `agents.py`, from shadowing a module.
CHILD = [sys.executable, "-P", "-m", "gridparley.deploy.child"]


@dataclass
class Child:
    """A process of the run, through all of its restarts."""

    name: str
    command: list[str]
    vital: bool  # the run cannot go on without it
    parcel: bytes = b""  # for its standard input
    where: str = ""
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    restart_at: float | None = 0.0
    restarts: int = 0
    spoke: bool = False  # it has reported, so it did start
    dismissed: bool = False  # the exchange has failed, and has told it to stop
    unread: bytearray = field(default_factory=bytearray)


class Supervisor:
    """Keeps the children running until the exchange's container has finished."""

    def __init__(self, children: list[Child], folder: RunFolder, report: Reporter) -> None:
        self._children, self._folder, self._report = children, folder, report
        self._selector = selectors.DefaultSelector()
        self._began = time.monotonic()
        self._finished = False
        self._is_new, self._warnings = Once(), 0

    def run(self) -> None:
        """Returns when the exchange's container has finished. Raises RunError if it cannot."""
        try:
            while not self._finished:
                self._start_those_due()
                for key, _ in self._selector.select(0.05):
                    self._read(key.data)
                for child in self._children:
                    if child.process and child.process.poll() is not None:
                        self._ended(child)
            for child in self._children:  # let those on far hosts tidy up
                if child.parcel and child.process:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        child.process.wait(2)
        finally:
            for child in self._children:
                self._reap(child)
            self._selector.close()
            self._folder.processes.unlink(missing_ok=True)

    def _start_those_due(self) -> None:
        now = time.monotonic()
        due = [c for c in self._children if c.restart_at is not None and c.restart_at <= now]
        for child in due:
            log = self._folder.logs / f"{child.name}.log"
            with writing(log), log.open("ab") as errors:
                # In a session of its own, so that Ctrl-C reaches only the launcher.
                child.process = process = subprocess.Popen(
                    child.command, bufsize=0, start_new_session=True,
                    env=os.environ | ONE_HASH_SEED,
                    stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors,
                )  # fmt: skip
            child.started, child.restart_at = now, None
            assert process.stdout
            os.set_blocking(process.stdout.fileno(), False)
            self._selector.register(process.stdout, selectors.EVENT_READ, child)
            if child.parcel:
                threading.Thread(target=_feed, args=(process, child.parcel), daemon=True).start()
        if due:
            self._list_processes()

    def _list_processes(self) -> None:
        pids = {child.name: child.process.pid for child in self._children if child.process}
        write_whole(self._folder.processes, json.dumps(pids, ensure_ascii=False) + "\n")

    def _read(self, child: Child) -> None:
        assert child.process and child.process.stdout
        pipe = child.process.stdout
        while not pipe.closed and (data := pipe.read(65536)) is not None:
            child.unread += data
            if not data:
                self._selector.unregister(pipe)
                pipe.close()
        *lines, child.unread = child.unread.split(b"\n")
        for line in lines:
            if line.startswith(b'{"'):  # a far host's login script may print anything
                child.spoke = True
                self._hear(child, json.loads(line))

    def _hear(self, child: Child, word: dict[str, object]) -> None:
        if error := word.get("error"):
            if child.name == HUB:
                raise RunError(str(error))
            if not str(error).startswith(AT_THE_EXCHANGE):  # which will say so
                raise RunError(f"{child.name}{child.where}: {error}")
            child.dismissed = True
        elif warning := word.get("warning"):
            self._warn(str(warning))
        elif child.name == HUB:
            line = str(word["line"])
            if not line.startswith("waiting") or time.monotonic() - self._began > QUIET_S:
                self._report(line, bool(word["news"]))

    def _warn(self, line: str) -> None:
        """What a container warns of would otherwise stay in its log."""
        if self._warnings < MAX_WARNINGS and self._is_new(line):
            self._warnings += 1
            if self._report is silent:
                logging.getLogger("gridparley").warning("%s", line)
            else:
                self._report(line, True)

    def _ended(self, child: Child) -> None:
        assert child.process
        status = child.process.returncode
        self._read(child)
        self._reap(child)
        self._list_processes()
        if child.dismissed or (status == 0 and child.name != "server"):
            self._finished |= child.name == HUB
            return
        log = self._folder.logs / f"{child.name}.log"
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if child.parcel and not child.spoke and status > 0:
            last = log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
            raise RunError(f"cannot start {child.name}{child.where}: {last or f'ssh {how}'}")
        if child.restarts < MAX_RESTARTS:
            young = time.monotonic() - child.started < STEADY_S
            child.restart_at = time.monotonic() + young * 0.2 * child.restarts
            child.restarts += 1
            count = f"{child.restarts} of {MAX_RESTARTS}"
            self._report(f"{child.name}{child.where} {how}; restarting it ({count})", True)
        elif child.vital:
            raise RunError(f"{child.name} {how}, after {MAX_RESTARTS} restarts; see {log}")
        else:
            self._report(f"{child.name} {how} again; going on without it. See {log}", True)

    def _reap(self, child: Child) -> None:
        """Nothing is gained by asking first: every process is built to be killed."""
        if process := child.process:
            child.process = None
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            assert process.stdin and process.stdout
            if not process.stdout.closed:
                self._selector.unregister(process.stdout)
            process.wait()
            process.stdin.close()
            process.stdout.close()
            child.unread.clear()


def _feed(process: subprocess.Popen[bytes], parcel: bytes) -> None:
    assert process.stdin
    with contextlib.suppress(OSError, ValueError):  # its death is reported elsewhere
        while parcel:
            parcel = parcel[process.stdin.write(parcel) :]
