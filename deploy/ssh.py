"""One ssh connection to each host, which carries all of its containers through all their restarts.

sshd drops logins past `MaxStartups` at once, and sessions past `MaxSessions` on one connection.
So we use one of each. At the far end `keeper.py` starts the containers. At this end each container
has a stand-in process (`stand_in.py`), which the supervisor watches as it does any other child.

    supervisor -- stand-in --+                          +-- container
                             +-- HostLink = ssh = keep -+
    supervisor -- stand-in --+                          +-- container

On the connection, a line is a container's number, a space, one byte for its kind, and the rest.
The first line for a number starts that container.
"""

import contextlib
import itertools
import queue
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from gridparley.deploy import stand_in
from gridparley.deploy.stand_in import ERRORS, EXIT, LOST

_TAG = b"gridparley:"  # a far host's login script may print anything
INPUT, KILL = b"i", b"k"
_PIPES: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)


def in_thread(work: Callable[..., object], *arguments: Any) -> threading.Thread:
    """Start it in a thread that does not keep the process alive."""
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


class LineWriter:
    """Writes to a pipe for any thread, in order, and never makes one wait for a slow reader."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.write = self._lines.put
        in_thread(self._drain, pipe)

    def send(self, number: int, kind: bytes, line: bytes = b"") -> None:
        """One line of the container with that number."""
        self.write(b"%s%d %s%s\n" % (_TAG, number, kind, line.removesuffix(b"\n")))

    def close(self) -> None:
        """Once all is written."""
        self.write(b"")

    def _drain(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:  # the reader's death is noticed elsewhere
            for line in iter(self._lines.get, b""):
                pipe.write(line)
                pipe.flush()


def parsed(line: bytes) -> tuple[int, bytes]:
    """A line's container and its rest, which is empty if the line is not ours."""
    number, _, rest = line.partition(_TAG)[2].partition(b" ")
    return (int(number), rest) if number.isdigit() and rest.endswith(b"\n") else (0, b"")


class _Ssh:
    """One run of ssh, and the stand-ins whose containers it has started."""

    def __init__(self, command: list[str]) -> None:
        # In a session of its own, so that Ctrl-C reaches only the launcher.
        self.process = subprocess.Popen(command, start_new_session=True, **_PIPES)
        self._outlet = LineWriter(self.process.stdin)  # type: ignore[arg-type]
        self._lock = threading.Lock()
        self._served: dict[int, socket.socket] = {}
        self._said: list[bytes] = []
        self._ended = False
        self.reading = in_thread(self._read, in_thread(self._listen))

    def serve(self, number: int, connection: socket.socket) -> None:
        """Returns when the stand-in has gone, and its container with it."""
        with self._lock:
            self._served[number] = connection
            if self._ended:
                self._report_loss(number)
        with contextlib.suppress(OSError), connection.makefile("rb") as lines:
            for line in lines:
                self._outlet.send(number, INPUT, line)
        self._outlet.send(number, KILL)
        self._served.pop(number).close()

    def _pass_on(self, number: int, line: bytes) -> None:
        with contextlib.suppress(KeyError, OSError):
            self._served[number].sendall(line)

    def _listen(self) -> None:
        with self.process.stderr or contextlib.nullcontext(()) as lines:
            for line in lines:
                self._said = [*self._said[-50:], ERRORS + line.rstrip() + b"\n"]

    def _read(self, listening: threading.Thread) -> None:
        with self.process.stdout or contextlib.nullcontext(()) as lines:
            for line in lines:
                self._pass_on(*parsed(line))
        self._outlet.close()
        self.process.wait()
        listening.join(1)
        with self._lock:
            self._ended = True
            for number in list(self._served):
                self._report_loss(number)

    def _report_loss(self, number: int) -> None:
        status = self.process.returncode
        self._pass_on(number, b"%s%s%d\n" % (b"".join(self._said), EXIT, max(status, 0) or LOST))


class HostLink:
    """Connects when the first stand-in calls, and again only if the connection was lost."""

    def __init__(self, command: list[str]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="gridparley-")  # only ours to enter
        self._path = str(Path(self._folder.name, "link"))
        self._listener = socket.create_server(self._path, family=socket.AF_UNIX, backlog=256)
        self._ssh: _Ssh | None = None
        self._closing = False
        self._accepting = in_thread(self._accept, command)

    @property
    def stand_in(self) -> list[str]:
        """The command for a child that starts a container on the host."""
        return [sys.executable, "-I", "-S", stand_in.__file__, self._path]

    def _accept(self, command: list[str]) -> None:
        for number in itertools.count(1):
            connection, _ = self._listener.accept()
            if self._closing:
                connection.close()
                return
            if self._ssh is None or self._ssh.process.poll() is not None:
                self._ssh = _Ssh(command)
            in_thread(self._ssh.serve, number, connection)

    def close(self) -> None:
        """End the connection, and with it whatever still runs on the host."""
        self._closing = True
        with socket.socket(socket.AF_UNIX) as last:  # nothing else wakes `accept` everywhere
            last.connect(self._path)
            self._accepting.join()
        self._listener.close()
        if self._ssh:
            self._ssh.process.kill()
            self._ssh.reading.join(2)
        self._folder.cleanup()
