"""One start of one of a launcher's children: the process, and the lines to and from it."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from gridparley.deploy.hashing import ONE_HASH_SEED
from gridparley.deploy.tether import as_line
from gridparley.traces.schema import writing

# -P keeps a user's own files, such as an `agents.py`, from shadowing a module.
CHILD = [sys.executable, "-P", "-m", "gridparley.deploy.child"]


class Process:
    """Neither reading nor writing ever waits, for the child may be frozen."""

    def __init__(self, command: list[str], log: Path, inherited: tuple[int, ...] = ()) -> None:
        with writing(log), log.open("ab") as errors:
            # In a session of its own, so that Ctrl-C reaches only the launcher.
            self.popen = subprocess.Popen(
                command, bufsize=0, start_new_session=True, env=os.environ | ONE_HASH_SEED,
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, pass_fds=inherited,
            )  # fmt: skip
        assert self.popen.stdin and self.popen.stdout
        self.input, self.output = self.popen.stdin, self.popen.stdout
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
        if self.popen.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()
        self.input.close()
        self.output.close()
