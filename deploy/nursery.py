"""Starts containers, the embedded server or a sweep's workers as forks of one warm process.

It has done their imports, which take far longer than the rest of their start. Its owner cannot
fork them itself, for by then it has threads, a lock, and users' strategies.

The owner sends the three streams of a new process over a socket, and may add a socket for it to
listen on. The nursery answers with a line that holds the process's id, and later with one that adds
its exit status.
"""

import contextlib
import gc
import os
import select
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

LOOK_S = 0.005  # while a process is about to end


def serve_forks(link: socket.socket, become: Callable[..., object]) -> NoReturn:
    """The nursery's side. Call it once all is imported.

    `become` is given any descriptor beyond the three streams, and does not return.
    """
    gc.freeze()  # or each fork's collections would copy the pages that they share
    gc.enable()
    deaths, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    living = 0
    while True:
        ready = select.select([link, deaths], [], [])[0]
        if deaths in ready:
            deaths.recv(4096)
        if link in ready:
            asked, streams, _, _ = socket.recv_fds(link, 1, 4)
            if not asked:
                os._exit(0)
            if not (pid := os.fork()):
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                signal.set_wakeup_fd(-1)
                for own in (link, deaths, bell):
                    own.close()
                os.setsid()
                for number, stream in enumerate(streams[:3]):
                    os.dup2(stream, number)
                    os.close(stream)
                become(*streams[3:])
            for stream in streams:
                os.close(stream)
            living += 1
            _answer(link, b"%d\n" % pid)
        while living and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            living -= 1
            _answer(link, b"%d %d\n" % (ended[0], os.waitstatus_to_exitcode(ended[1])))


def _answer(link: socket.socket, line: bytes) -> None:
    try:
        link.sendall(line)
    except OSError:  # the owner is gone
        os._exit(0)


class Forked:
    """One of a nursery's processes. It has as much of `subprocess.Popen` as we need."""

    def __init__(self, nursery: "Nursery", pid: int) -> None:
        self._nursery, self.pid = nursery, pid
        self.returncode: int | None = None

    def poll(self) -> int | None:
        """The exit status, if it has ended."""
        while self.returncode is None and self._nursery.listen(wait=False):
            pass
        return self.returncode

    def wait(self, timeout: float = float("inf")) -> int:
        """The exit status. It only looks, so as not to keep other threads from the nursery."""
        give_up, pause = time.monotonic() + timeout, LOOK_S / 10
        while (status := self.poll()) is None:
            if time.monotonic() > give_up:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(pause := min(2 * pause, LOOK_S))
        return status


def kill(process: Forked | subprocess.Popen[bytes]) -> None:
    """End a process that leads a session, with all that it has started there."""
    if process.poll() is None:
        for send in (os.killpg, os.kill):  # a new fork has no group of its own yet
            with contextlib.suppress(ProcessLookupError):
                send(process.pid, signal.SIGKILL)


class Nursery:
    """The owner's side, which any thread may use. Its containers die with it."""

    def __init__(self, link: socket.socket, pid: int, reap: Callable[[], object]) -> None:
        """That process calls `serve_forks` on the link's other side. `reap` waits for its end."""
        self._link, self._pid, self._reap = link, pid, reap
        link.setblocking(True)  # whatever default a user's program has set
        self._living: dict[int, Forked] = {}
        self._born: list[Forked] = []
        self._unread = b""
        self._lock = threading.RLock()
        self._ended = False

    @property
    def ended(self) -> bool:
        """Whether it is dead, or closed."""
        while self.listen(wait=False):
            pass
        return self._ended

    def fork(self, streams: Sequence[int]) -> Forked:
        """A new process, with this standard input, output and error.

        If the nursery has ended, so has that process.
        """
        with self._lock:
            try:
                socket.send_fds(self._link, [b"."], streams)
            except OSError:
                self.close()
            while not (self._born or self._ended):
                self.listen(wait=True)
            if self._born:
                return self._born.pop()
        stillborn = Forked(self, self._pid)
        stillborn.returncode = 1
        return stillborn

    def listen(self, wait: bool) -> bool:
        """Take what the nursery has to say. False if that is nothing."""
        with self._lock:
            if self._ended:
                return False
            try:
                data = self._link.recv(4096, 0 if wait else socket.MSG_DONTWAIT)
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
        with self._lock:
            if self._ended:
                return
            self._ended = True
            self._link.close()
            os.kill(self._pid, signal.SIGKILL)
            self._reap()
            while self._living:
                self._living.popitem()[1].returncode = -signal.SIGKILL
