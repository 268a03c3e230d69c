"""Exactly-once, in-order delivery between two agents, over a link that may lose anything."""

from collections import deque
from typing import Any, NamedTuple

from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.conversations import Conversation

MAX_PAUSE = 3  # sweeps between two probes of a silent peer
KEPT = 10_000  # messages that an outside agent can ask for again

_NONE: deque[Message[Any]] = deque(maxlen=0)


class Sync(NamedTuple):
    """Compares counts with a peer. It belongs to the link, and is neither ACL nor journaled.

    Asking beats sending again blindly: a peer that is merely busy gets no second copy to read.
    """

    sender: str
    receiver: str
    sent: int
    ack: int
    forgotten: int  # the sender no longer holds its messages up to this one
    probe: bool  # please answer
    resend: bool  # please send everything after `ack` again


class Channel:
    """One agent's dealings with one peer. Acknowledgements ride on ordinary messages."""

    __slots__ = (
        "conversations", "dropped", "gap_reported", "kept", "outside", "pause", "received", "sent",
        "silence", "unacked", "used",
    )  # fmt: skip

    def __init__(self, outside: bool) -> None:
        # An outside client need not count: we number its messages as they come.
        self.outside = outside
        self.sent = 0
        self.received = 0
        self.unacked: deque[Message[Any]] = deque()
        self.conversations: dict[str, Conversation] = {}
        self.used: dict[str, None] = {}  # an outside client's recent conversation ids
        self.kept = deque(maxlen=KEPT) if outside else _NONE  # see resending.py
        self.dropped = 0  # the last message that `kept` had no more room for
        self.gap_reported = False
        self.silence = 0
        self.pause = 1

    @property
    def forgotten(self) -> int:
        """The last message that is acknowledged, and so no longer held."""
        return self.sent - len(self.unacked)

    def acknowledge(self, ack: int) -> None:
        """The peer has taken every message up to this one."""
        unacked = self.unacked
        while unacked and unacked[0].seq <= ack:
            unacked.popleft()
            self.silence = 0
            self.pause = 1

    def wants_probe(self) -> bool:
        """Call once per sweep. True if a message has waited too long for its acknowledgement."""
        self.gap_reported = False
        if not self.unacked:
            return False
        self.silence += 1
        if self.silence <= self.pause:
            return False
        self.silence = 1
        self.pause = min(self.pause + 1, MAX_PAUSE)
        return True
