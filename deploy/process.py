"""One start of one of a launcher's children: the process, and the lines to and from it."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gridparley.deploy import child
from gridparley.deploy.hashing import ONE_HASH_SEED, has_one_hash_seed, is_command
from gridparley.deploy.limits import die_with_parent
from gridparley.deploy.nursery import Forked, Nursery, kill
from gridparley.deploy.tether import as_line
from gridparley.traces.schema import writing

# -P keeps a user's own files, such as an `agents.py`, from shadowing a module.
CHILD = [sys.executable, "-P", "-m", "gridparley.deploy.child"]


def _spawn(
    command: Sequence[str], streams: Sequence[int], **environment: str
) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C reaches only the launcher."""
    return subprocess.Popen(
        command, start_new_session=True, env=os.environ | ONE_HASH_SEED | environment,
        stdin=streams[0], stdout=streams[1], stderr=streams[2],
    )  # fmt: skip


_begun: list[Nursery] = []  # ahead of the run or the sweep that will take it


@contextlib.contextmanager
def nursery_ahead(serve: Callable[[socket.socket], object] = child.nursery) -> Iterator[None]:
    """Fork the command's nursery from this process, which spares it most of its imports.

    Only the command can, and only before it reads a scenario. A user's own program may have
    threads and another hash seed.
    """
    if is_command() and has_one_hash_seed() and threading.active_count() == 1:
        ours, theirs = socket.socketpair()
        if not (pid := os.fork()):
            try:
                ours.close()
                _cut_loose()
                serve(theirs)
            finally:
                os._exit(1)
        theirs.close()
        _begun.append(Nursery(ours, pid, partial(os.waitpid, pid, 0)))
    try:
        yield
    finally:
        while _begun:
            _begun.pop().close()


def _cut_loose() -> None:
    """Make a fork of the command like a process that `_spawn` started."""
    die_with_parent()
    os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    nothing = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(nothing, stream)


def open_nursery(
    errors: int, command: Sequence[str] = (*CHILD, "nursery"), **environment: str
) -> Nursery:
    """The one that was begun ahead, or else a new one, whose standard input is its link."""
    if _begun:
        return _begun.pop()
    ours, theirs = socket.socketpair()
    with theirs:
        process = _spawn(command, [theirs.fileno(), errors, errors], **environment)
    return Nursery(ours, process.pid, process.wait)


def start_piped(
    source: list[str] | Nursery, errors: int, inherited: Sequence[int] = ()
) -> tuple[subprocess.Popen[bytes] | Forked, int, int]:
    """Run a command, or have a nursery fork a process, which inherits these descriptors.

    Returns the process, and our ends of the pipes that are its standard input and output.
    """
    (stdin, ours_in), (ours_out, stdout) = os.pipe(), os.pipe()
    try:
        streams = stdin, stdout, errors
        if isinstance(source, Nursery):
            return source.fork([*streams, *inherited]), ours_in, ours_out
        return _spawn(source, streams), ours_in, ours_out
    finally:
        os.close(stdin)
        os.close(stdout)


class Process:
    """Neither reading nor writing ever waits, for the child may be frozen."""

    def __init__(
        self, source: list[str] | Nursery, log: Path, inherited: Sequence[int] = ()
    ) -> None:
        with writing(log), log.open("ab") as errors:
            self.popen, ours_in, ours_out = start_piped(source, errors.fileno(), inherited)
        self.input, self.output = os.fdopen(ours_in, "wb", 0), os.fdopen(ours_out, "rb", 0)
        for pipe in (self.input, self.output):
            os.set_blocking(pipe.fileno(), False)
        self.unsent = bytearray()
        self.hung_up = False
        self._unread = bytearray()

    def tell(self, **word: Any) -> None:
        """Send it a word."""
        self.write(as_line(word))

    def write(self, data: bytes = b"") -> None:
        """Whatever does not fit the pipe stays in `unsent`, for the next call."""
        self.unsent += data
        try:
            while self.unsent and (count := self.input.write(self.unsent[: 2**16])):
                del self.unsent[:count]
        except OSError:  # its death is noticed elsewhere
            self.unsent.clear()

    def lines(self) -> list[bytes]:
        """The whole lines that have come since the last call."""
        before = len(self._unread)
        while not self.hung_up and (data := self.output.read(2**16)) is not None:
            self._unread += data
            self.hung_up = not data
        end = self._unread.rfind(b"\n", before) + 1
        lines = bytes(self._unread[:end]).split(b"\n")[:-1]
        del self._unread[:end]
        return lines

    def reap(self) -> None:
        """Nothing is gained by asking first: every process is built to be killed."""
        kill(self.popen)
        self.popen.wait()
        self.input.close()
        self.output.close()
