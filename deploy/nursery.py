"""Starts this machine's containers, and the embedded server, as forks of one warm process.

It has done their imports, which take far longer than the rest of a container's start. The launcher
cannot fork them itself, for by then it has threads, a lock, and users' strategies.

The launcher sends the three streams of a new container over a socket. The nursery answers with a
line that holds the container's process id, and later with one that adds its exit status.
"""

import contextlib
import gc
import os
import select
import signal
import socket
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from gridparley.base.errors import RunError

LOOK_S = 0.02


def serve_forks(link: socket.socket, become: Callable[[], object]) -> NoReturn:
    """The nursery's side. Call it once all is imported. `become` does not return."""
    gc.freeze()  # or each container's collections would copy the pages that they share
    gc.enable()
    living = 0
    while True:
        if select.select([link], [], [], LOOK_S)[0]:
            asked, streams, _, _ = socket.recv_fds(link, 1, 3)
            if not asked:
                os._exit(0)
            if not (pid := os.fork()):
                link.close()
                os.setsid()
                for number, stream in enumerate(streams):
                    os.dup2(stream, number)
                    os.close(stream)
                become()
            for stream in streams:
                os.close(stream)
            living += 1
            link.sendall(b"%d\n" % pid)
        while living and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            living -= 1
            link.sendall(b"%d %d\n" % (ended[0], os.waitstatus_to_exitcode(ended[1])))


class Forked:
    """One of a nursery's containers. It has as much of `subprocess.Popen` as a launcher needs."""

    def __init__(self, nursery: "Nursery", pid: int) -> None:
        self._nursery, self.pid = nursery, pid
        self.returncode: int | None = None

    def poll(self) -> int | None:
        """The exit status, if it has ended."""
        while self.returncode is None and self._nursery.listen(wait=False):
            pass
        return self.returncode

    def wait(self) -> int:
        """The exit status."""
        while self.returncode is None:
            self._nursery.listen(wait=True)
        return self.returncode


class Nursery:
    """The launcher's side. Its containers die with it."""

    def __init__(self, link: socket.socket, pid: int, reap: Callable[[], object]) -> None:
        """That process calls `serve_forks` on the link's other side. `reap` waits for its end."""
        self._link, self._pid, self._reap = link, pid, reap
        self._living: dict[int, Forked] = {}
        self._born: list[Forked] = []
        self._unread = b""
        self.ended = False

    def fork(self, streams: Sequence[int], log: Path) -> Forked:
        """A new container, with this standard input, output and error."""
        with contextlib.suppress(OSError):
            socket.send_fds(self._link, [b"."], streams)
        while not self._born:
            if self.ended:
                raise RunError(f"cannot start a container; see {log}")
            self.listen(wait=True)
        return self._born.pop()

    def listen(self, wait: bool) -> bool:
        """Take what the nursery has to say. False if that is nothing."""
        if self.ended:
            return False
        self._link.setblocking(wait)
        try:
            data = self._link.recv(4096)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        *lines, self._unread = (self._unread + data).split(b"\n")
        for pid, *status in (map(int, line.split()) for line in lines):
            if status:
                self._living.pop(pid).returncode = status[0]
            else:
                self._born.append(self._living.setdefault(pid, Forked(self, pid)))
        if not data:
            self.close()
        return True

    def close(self) -> None:
        """End the nursery."""
        if self.ended:
            return
        self.ended = True
        self._link.close()
        os.kill(self._pid, signal.SIGKILL)
        self._reap()
        while self._living:
            self._living.popitem()[1].returncode = -signal.SIGKILL
