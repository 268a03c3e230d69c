"""One start of one of a launcher's children: the process, and the lines to and from it."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridparley.deploy.hashing import ONE_HASH_SEED
from gridparley.deploy.nursery import Forked, Nursery
from gridparley.deploy.tether import as_line
from gridparley.traces.schema import writing

# -P keeps a user's own files, such as an `agents.py`, from shadowing a module.
CHILD = [sys.executable, "-P", "-m", "gridparley.deploy.child"]


def _spawn(
    command: list[str], streams: Sequence[int], inherited: Sequence[int] = ()
) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C reaches only the launcher."""
    return subprocess.Popen(
        command, start_new_session=True, env=os.environ | ONE_HASH_SEED,
        stdin=streams[0], stdout=streams[1], stderr=streams[2], pass_fds=inherited,
    )  # fmt: skip


def open_nursery(log: Path) -> Nursery:
    """Its standard input is its link with the launcher."""
    with writing(log), log.open("ab") as errors:
        said = [errors.fileno()] * 2
        return Nursery(lambda link: _spawn([*CHILD, "nursery"], [link, *said]))


class Process:
    """Neither reading nor writing ever waits, for the child may be frozen."""

    def __init__(
        self, source: list[str] | Nursery, log: Path, inherited: Sequence[int] = ()
    ) -> None:
        """Run a command, which inherits these descriptors, or have a nursery fork a container."""
        self.popen: subprocess.Popen[bytes] | Forked
        with writing(log), log.open("ab") as errors:
            (stdin, ours_in), (ours_out, stdout) = os.pipe(), os.pipe()
            try:
                streams = stdin, stdout, errors.fileno()
                if isinstance(source, Nursery):
                    self.popen = source.fork(streams, log)
                else:
                    self.popen = _spawn(source, streams, inherited)
            finally:
                os.close(stdin)
                os.close(stdout)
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
        if self.popen.poll() is None:
            for kill in (os.killpg, os.kill):  # a new fork has no group of its own yet
                with contextlib.suppress(ProcessLookupError):
                    kill(self.popen.pid, signal.SIGKILL)
        self.popen.wait()
        self.input.close()
        self.output.close()
