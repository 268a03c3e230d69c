"""A child's line to its launcher: its standard input and output, over ssh if it is far.

Each line is a word in JSON, or else a commit after a plus sign. Two rules keep a container that
has been replaced from doing harm, even if it wakes up later and knows nothing of that:

- A mirrored container waits after each commit until the launcher has it too. The launcher no
  longer answers one that it has replaced, so that one can send no message.
- A container works only on a lease, which each heartbeat renews. The lease is shorter than the
  silence after which the launcher replaces it, so the old one cannot even log in again.
"""

import json
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from gridparley.protocols.core.holding import Act

COMMIT, TAKEN = b"+", b"\n"
BEAT_S, LEASE_S = 0.5, 3.0
ABANDONED_S = 600.0  # without a lease, after which the link must be dead
PAGE = 2**22  # characters of commits that travel at once


def as_line(word: dict[str, Any]) -> bytes:
    """A word as it travels."""
    return json.dumps(word).encode() + b"\n"


def as_lines(commits: Iterable[str]) -> bytes:
    """So many of these commits as fill a page, and at least one."""
    lines, size = [], 0
    for commit in commits:
        lines.append(b"%s%s\n" % (COMMIT, commit.encode()))
        if (size := size + len(commit)) > PAGE:
            break
    return b"".join(lines)


class Tether:
    """The child's end. The process dies when the launcher hangs up, or tells it to leave."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.acts: list[Act] = []
        self.on_leaving: Callable[[], object] = bool
        self._incoming, self._outgoing = incoming, outgoing
        self._lock, self._renewed = threading.Lock(), threading.Event()
        self._answers: queue.SimpleQueue[bytes | dict[str, Any]] = queue.SimpleQueue()
        self._lease = 0.0
        threading.Thread(target=self._listen, daemon=True).start()

    def say(self, **word: Any) -> None:
        """Tell the launcher something."""
        self._write(as_line(word))

    def begin_beating(self) -> None:
        """In a thread, so that a busy process is told from one that is frozen."""

        def beat() -> None:
            began = time.monotonic()
            while (now := time.monotonic()) - max(self._lease, began) < ABANDONED_S:
                self.say(beat=now)
                time.sleep(BEAT_S)
                began += max(time.monotonic() - now - LEASE_S, 0)  # we were frozen, not the link
                began = max(began, self._lease)
            os._exit(1)

        threading.Thread(target=beat, daemon=True).start()

    def wait_for_lease(self) -> None:
        """Blocks the whole container, whose clock leaves that time out."""
        while time.monotonic() > self._lease:
            self._renewed.wait(BEAT_S)
            self._renewed.clear()

    def send(self, commits: Iterable[str]) -> None:
        """Send the launcher a page of commits. It takes each one with an empty line."""
        self._write(as_lines(commits))

    def answers(self) -> Iterator[bytes | dict[str, Any]]:
        """What the launcher has sent for the main thread: commits, empty lines and words."""
        while True:
            yield self._answers.get()

    def _write(self, data: bytes) -> None:
        with self._lock:
            try:
                self._outgoing.write(data)
                self._outgoing.flush()
            except OSError:
                os._exit(1)

    def _listen(self) -> None:
        for line in self._incoming:
            if line[:1] != b"{":
                self._answers.put(line)
                continue
            word = json.loads(line)
            self.acts = word.get("acts", self.acts)
            if "lease" in word:
                self._lease = word["lease"] + LEASE_S
                self._renewed.set()
            elif "leave" in word:
                self.on_leaving()
                os._exit(0)
            elif word.keys() != {"acts"}:
                self._answers.put(word)
        os._exit(1)
