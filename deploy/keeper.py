"""The far end of `ssh.py`: runs a host's containers as the launcher says, until it hangs up."""

import os
import sys
from typing import IO

from gridparley.deploy.nursery import Nursery, kill
from gridparley.deploy.process import nursery_ahead, open_nursery, start_piped
from gridparley.deploy.ssh import INPUT, LineWriter, in_thread, parsed
from gridparley.deploy.stand_in import ERRORS, EXIT, OUT


class _Container:
    """One start of a container, and the threads that pass on what it says."""

    def __init__(self, number: int, nursery: Nursery, outlet: LineWriter) -> None:
        self._number, self._outlet = number, outlet
        errors, stderr = os.pipe()
        self._process, feed, out = start_piped(nursery, stderr)
        os.close(stderr)
        self.feed = LineWriter(os.fdopen(feed, "wb"))
        self._saying = in_thread(self._relay, OUT, os.fdopen(out, "rb"))
        self._logging = in_thread(self._relay, ERRORS, os.fdopen(errors, "rb"))
        in_thread(self._watch)

    def _relay(self, kind: bytes, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self._outlet.send(self._number, kind, line)

    def _watch(self) -> None:
        # A process that a strategy started may hold the pipes open.
        while self._saying.is_alive() and self._process.poll() is None:
            self._saying.join(0.5)
        status = self._process.wait()
        for relay in (self._saying, self._logging):
            relay.join(1)
        self._outlet.send(self._number, EXIT, b"%d" % (status if status >= 0 else 128 - status))

    def end(self) -> None:
        kill(self._process)
        self.feed.close()


def keep() -> None:
    """Returns when the launcher has hung up, and the containers are dead."""
    with nursery_ahead():
        nursery = open_nursery(errors=2)
    outlet = LineWriter(open(1, "wb", closefd=False))  # noqa: SIM115
    containers: dict[int, _Container] = {}
    try:
        for number, line in map(parsed, sys.stdin.buffer):
            if line[:1] == INPUT:
                if number not in containers:
                    if nursery.ended:
                        nursery = open_nursery(errors=2)
                    containers[number] = _Container(number, nursery, outlet)
                containers[number].feed.write(line[1:])
            elif number in containers:
                containers.pop(number).end()
    finally:
        for container in containers.values():
            container.end()
        nursery.close()
