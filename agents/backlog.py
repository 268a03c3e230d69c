"""How far a server lags behind what we write to it, and whether the link is alive at all.

A server with a rate limit simply stops reading. TCP then looks much as it does when the cable is
cut, and whatever is sent again only lengthens the queue. Two things tell us where we stand:

- A mark is a question to the server, written behind our data. A server works through a stream in
  order, so its answer says that all before the mark has been read.
- The kernel knows whether the far host still acknowledges packets, even while it takes no data.
"""

import socket
import struct
from typing import Any

TICK_S = 0.25  # time is counted in ticks, so that a stall of our own is not laid on the server
MARK_BYTES = 4_000  # written between two marks, at least
SLOW_TICKS = 2  # a mark that waits so long is slow
NOTICED_S = 1.0  # so much waiting is worth a word to the user
UNLIMITED = 200_000  # bytes a second; a server that reads faster is merely busy
STRICTEST = 1_000  # bytes a second; a server that reads more slowly has hung
SILENT_MS, TRIES = 10_000, 3

_REMEDIES = {
    "ejabberd": "`c2s_shaper` in ejabberd.yml, 3 kB/s as packaged",
    "prosody": "`limits` in prosody.cfg.lua, 10 kB/s as packaged",
}
_TCP_INFO = struct.Struct("2x B B 20x I 28x I")


class Backlog:
    """What one connection has written, and the server has not yet been seen to read."""

    def __init__(self) -> None:
        self.marked = False  # a mark is on its way
        self._fresh = self._before_mark = self._ticks = 0
        self._was_slow = False
        self._slow_bytes, self._slow_s = 0, 0.0

    @property
    def lagging(self) -> bool:
        """Whether anything written now would wait in a queue."""
        return self.marked and (self._was_slow or self._ticks >= SLOW_TICKS)

    @property
    def longest_wait_s(self) -> float:
        """How long a strict rate limit could keep the mark from being answered."""
        return self._before_mark / STRICTEST if self.marked else 0.0

    def needs_mark(self, written: int = 0, now: bool = False) -> bool:
        """Count these bytes. If True, the caller must write a mark. With `now`, few will do."""
        self._fresh += written
        if self.marked or (self._fresh < MARK_BYTES and not now):
            return False
        self.marked, self._before_mark, self._fresh, self._ticks = True, self._fresh, 0, 0
        return True

    def tick(self) -> None:
        """Call every `TICK_S` while a mark is on its way."""
        self._ticks += 1

    def answered(self) -> None:
        """The server has read up to the mark."""
        self.marked, self._was_slow = False, self._ticks >= SLOW_TICKS
        if self._was_slow:
            self._slow_bytes += self._before_mark
            self._slow_s += self._ticks * TICK_S

    def complaint(self, software: str) -> str | None:
        """What to tell the user about this server, once it has held us up for long enough."""
        if self._slow_s < NOTICED_S or self._slow_bytes > UNLIMITED * self._slow_s:
            return None
        either = "ejabberd's `c2s_shaper`, or Prosody's `limits`"
        return (
            f"took {self._slow_s:.1f} s to read {self._slow_bytes / 1000:,.0f} kB. Its rate limit "
            f"slows the run ({_REMEDIES.get(software.lower(), either)}). Lift that for these "
            "accounts; --link shared also sends far less"
        )


def unacknowledged(connection: Any) -> bool:
    """Whether packets are in flight. Raises ConnectionError if the far host has gone silent.

    TCP_USER_TIMEOUT would do this in the kernel, but it also fires on a host that answers and has
    no room. Other systems than Linux are left to TCP's own, longer patience.
    """
    try:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        resent, probes, in_flight, silent_ms = _TCP_INFO.unpack(info)
    except (AttributeError, OSError, ValueError, struct.error):  # ValueError: uvloop has closed it
        return False
    if max(resent, probes) >= TRIES and silent_ms > SILENT_MS:
        raise ConnectionError(f"no answer for {SILENT_MS // 1000} s")
    return bool(in_flight or probes)
