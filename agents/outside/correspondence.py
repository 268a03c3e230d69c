"""An outside agent's half of delivery: each message once and in order, and no answer lost.

It does no I/O. Our agents number what they send, so a gap shows that something is missing. What
came after the gap waits here while the sender is asked to `resend`. The answer also names our
requests that it is working on, which shows those that never reached it.

A call that comes twice means that our answer may be lost. It gets the same answer again, and the
program above sees the call only once.
"""

import json
import logging
import re
import secrets
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from gridparley.protocols.core.resending import CALLS, Resend, Resent
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE, ISO, Content, Message
from gridparley.protocols.fipa.conversations import EXPECT_ANSWER, NOT_UNDERSTOOD, REQUEST
from gridparley.protocols.fipa.management import Register

REMEMBERED = 1_000  # answers, and questions to one peer
CLOSING_TICKS = 4  # the exchange waits five seconds for the answer to its close
TRIES = 5  # for a message that is sent again and still does not come, as one too large never will

_HOUSEKEEPING = re.compile(r"[0-9a-f]{8}\.own\d+")  # conversations that the program never sees

log = logging.getLogger("gridparley")

Letter = Message[Any]


def json_object(body: str) -> dict[str, Any]:
    """The keys of a message's body. It has none if it is no JSON object."""
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def is_close(message: Letter) -> bool:
    """Whether the exchange says that the market is over."""
    asks = (message.sender, message.performative) == (EXCHANGE, "request")
    return asks and json_object(message.body).get("type") == "close"


def remember(table: dict[Any, Any], key: Any, value: Any) -> None:
    """Enter a value in a table that holds only the latest."""
    table.pop(key, None)
    table[key] = value
    if len(table) > REMEMBERED:
        del table[next(iter(table))]


@dataclass
class _Peer:
    taken: int = 0
    held: dict[int, Letter] = field(default_factory=dict)  # came after a gap
    unanswered: dict[str, Letter] = field(default_factory=dict)  # our requests, by conversation
    overdue: set[str] = field(default_factory=set)  # those that were so at the last tick too
    asked: dict[str, list[str]] = field(default_factory=dict)  # each `resend`, and what it covers
    answers: dict[str, Letter] = field(default_factory=dict)  # our last in each conversation
    doubtful: dict[str, None] = field(default_factory=dict)  # where we may have spoken twice
    tries: int = 0


class Correspondence:
    """Call `receive` for each message, `tick` once a second, and `connected` after each login."""

    def __init__(
        self,
        name: str,
        numbering: Collection[str],
        write: Callable[[Letter], None],
        deliver: Callable[[Letter], None],
    ) -> None:
        """`numbering` names the agents that number their messages: all but the outside ones."""
        self.name = name
        self.closed = False
        self._numbering, self._write, self._deliver = numbering, write, deliver
        self._peers: dict[str, _Peer] = defaultdict(_Peer)
        self._prefix, self._count = secrets.token_hex(4), 0
        self._seated = False  # it has asked for its seat, and not given it up
        self._logins = 0
        self._close: Letter | None = None
        self._closing_ticks = 0

    @property
    def registering(self) -> bool:
        """Whether the directory has yet to answer."""
        return bool(self._peers[DIRECTORY].unanswered)

    def opening(
        self, receiver: str, performative: str, protocol: str, content: Content | str, own: str = ""
    ) -> Letter:
        """The first message of a new conversation, ready for `send`."""
        self._count += 1
        conversation = f"{self._prefix}.{own}{self._count}"
        return self._letter(receiver, performative, protocol, conversation, None, content)

    def answer(self, message: Letter, performative: str, content: Content | str) -> Letter:
        """The next message of a conversation, ready for `send`."""
        thread = message.protocol, message.conversation_id, message.reply_with
        answer = self._letter(message.sender, performative, *thread, content)
        answer.period, answer.round = message.period, message.round
        return answer

    def _letter(
        self,
        receiver: str,
        performative: str,
        protocol: str,
        conversation: str,
        in_reply_to: str | None,
        content: Content | str,
    ) -> Letter:
        self._count += 1
        reply_with = f"r{self._count}" if performative in EXPECT_ANSWER else None
        body = content if isinstance(content, str) else content.model_dump_json()
        return Message(
            self.name, receiver, performative, protocol, conversation, None, None, reply_with,
            in_reply_to, None, 0, 0, 0, body,
        )  # fmt: skip

    def send(self, message: Letter) -> None:
        """Write a message, and keep it in case it is lost."""
        self._write(message)
        peer = self._peers[message.receiver]
        if message.performative in ("request", "subscribe"):
            peer.unanswered[message.conversation_id] = message
        else:
            remember(peer.answers, message.conversation_id, message)
        if message.receiver == DIRECTORY:
            kind = json_object(message.body).get("type")
            self._seated = kind == "register" or (self._seated and kind != "deregister")

    def register(self) -> None:
        """Take the seat, or end an absence. The answer is not delivered."""
        self.send(self.opening(DIRECTORY, "request", REQUEST, Register(), "own"))

    def connected(self) -> None:
        """Anything may have been lost while there was no connection."""
        self._logins += 1
        if self._logins == 1:  # nothing has left yet, so there is nothing to ask about
            for peer in self._peers.values():
                self._repeat(peer, list(peer.unanswered.values()))
            return
        officials = [EXCHANGE, ISO] if self._seated else []
        known = [name for name, peer in self._peers.items() if peer.taken or peer.unanswered]
        for name in dict.fromkeys(officials + known):
            self._ask(name)
        if self._seated and not self.registering:
            self.register()

    def tick(self) -> None:
        """Ask again where an answer is overdue."""
        for name, peer in list(self._peers.items()):
            if peer.asked or peer.overdue & peer.unanswered.keys():
                self._ask(name)
            peer.overdue = set(peer.unanswered)
        if self._close:
            self._closing_ticks += 1
            self._end()

    def receive(self, message: Letter) -> None:
        """Take a message off the wire. Another outside agent's has no number."""
        name, peer = message.sender, self._peers[message.sender]
        if not message.seq:
            self._pass_on(peer, message)
            return
        if message.seq <= peer.taken:
            self._answer_again(peer, message)
            return
        if not self._close and is_close(message):
            self._close = message
            self._ask(ISO)  # its last awards come by another way, and nothing follows them
        peer.held[message.seq] = message
        if message.conversation_id in peer.asked:
            self._resent(peer, message)
        self._release(peer, peer.taken)
        if peer.held and not peer.asked:
            # A gap in the directory's numbers shows that this seat has had a program before.
            for other in (name, EXCHANGE, ISO) if name == DIRECTORY else (name,):
                self._ask(other)
        self._end()

    def _ask(self, name: str) -> None:
        if name not in self._numbering:
            return
        peer = self._peers[name]
        request = self.opening(name, "request", REQUEST, Resend(after=peer.taken), "own")
        remember(peer.asked, request.conversation_id, list(peer.unanswered))
        self._write(request)

    def _resent(self, peer: _Peer, message: Letter) -> None:
        covered, peer.asked = peer.asked[message.conversation_id], {}
        try:
            resent = Resent.model_validate_json(message.body)
        except ValidationError:  # a run of release 0.1.0 keeps nothing
            resent = Resent(numbers=(), through=message.seq, open=(), forgotten=message.seq - 1)
        lacking = [n for n in resent.numbers if n > peer.taken and n not in peer.held]
        peer.tries += 1
        if lacking and peer.tries < TRIES:
            return
        if lacking or resent.forgotten > peer.taken:
            log.warning("%s cannot send all that %s has missed", message.sender, self.name)
        peer.tries = 0
        for number in resent.numbers:  # we may have answered these in an earlier life
            if old := peer.held.get(number):
                remember(peer.doubtful, old.conversation_id, None)
        self._release(peer, resent.through)
        if peer.taken >= message.seq:
            for conversation in resent.open:
                peer.unanswered.pop(conversation, None)
            self._repeat(peer, [peer.unanswered[c] for c in covered if c in peer.unanswered])

    def _release(self, peer: _Peer, through: int) -> None:
        """Pass on all up to this number, whatever is missing, and then all that follows on."""
        for number in sorted(peer.held):
            if number > max(through, peer.taken) + 1:
                break
            peer.taken = number
            self._pass_on(peer, peer.held.pop(number))
        peer.taken = max(peer.taken, through)

    def _pass_on(self, peer: _Peer, message: Letter) -> None:
        conversation = message.conversation_id
        if message.performative == NOT_UNDERSTOOD and conversation in peer.doubtful:
            reason = str(json_object(message.body).get("reason"))
            if reason.startswith(("out of turn", "repeated")):
                return
        peer.unanswered.pop(conversation, None)
        if not (_HOUSEKEEPING.fullmatch(conversation) or is_close(message)):
            self._deliver(message)

    def _answer_again(self, peer: _Peer, call: Letter) -> None:
        answer = peer.answers.get(call.conversation_id)
        if call.performative in CALLS and answer and answer.in_reply_to in (call.reply_with, None):
            # Requests first: on the virtual clock, the answer ends the turn that they belong to.
            self._repeat(peer, [*peer.unanswered.values(), answer])

    def _repeat(self, peer: _Peer, messages: list[Letter]) -> None:
        for message in messages:
            remember(peer.doubtful, message.conversation_id, None)
            self._write(message)

    def _end(self) -> None:
        """The close is passed on last, once nothing is missing or nobody is left to ask."""
        if not self._close or self.closed:
            return
        asking = any(self._peers[name].asked for name in (EXCHANGE, ISO))
        if not asking or self._closing_ticks >= CLOSING_TICKS:
            self.closed = True
            for name, peer in list(self._peers.items()):
                if peer.held:
                    log.warning("%s may have missed messages from %s", self.name, name)
                    self._release(peer, max(peer.held))
            self._deliver(self._close)
