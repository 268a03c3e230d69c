"""One agent's machine, wrapped in delivery, conversation checks and a Lamport clock.

A machine holds a market's logic, and may assume a perfect network. Its node makes that true over
one that loses, repeats and reorders messages. It does so without any I/O of its own: an engine
calls `start`, `receive` or `fire`, and afterwards finds in `Outputs` what to record and to send.
Both engines, recovery and `verify` drive machines only in this way.

Each pair of agents numbers its messages from 1, and a node takes only the next number. Say that
the exchange has taken message 4 from a GenCo. If 4 comes again, it is dropped. If 6 comes, it is
dropped too, and the exchange asks for everything after 4. Only 5 reaches the machine. Each message
also says how many its sender has taken, so the GenCo may forget 5 once the exchange answers.

Every input that is taken is one step, and raises the clock past that of its sender. Sorting all
steps of all agents by that clock gives an order in which no effect comes before its cause.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gridparley.base.errors import RunError
from gridparley.protocols.core import resending
from gridparley.protocols.core.channel import Channel, Sync
from gridparley.protocols.core.holding import Act, Hold
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE, C, Message, Overrun, Reason
from gridparley.protocols.fipa.conversations import (
    EXPECT_ANSWER,
    NOT_UNDERSTOOD,
    advance,
    ends_call,
)
from gridparley.protocols.fipa.errors import NotUnderstoodError, ProtocolError
from gridparley.protocols.fipa.plain import for_machine

MAX_OPEN = 1_000  # conversations with one outside client
REMEMBERED = 10_000  # conversation ids of one outside client, to refuse repeats


class Event(NamedTuple):
    """An entry for the ledger, or an input that is no message, such as a `timer`."""

    agent: str
    lamport: int
    kind: str
    value: Any


class Timer(NamedTuple):
    """A wish to be woken. The engine keeps the time, and calls `Node.fire`."""

    agent: str
    name: str
    seconds: float | None  # None cancels it
    set_at: int  # tells it from a later timer of the same name


class Outputs:
    """What the nodes of one engine have done. The engine records it, then sends, then clears it."""

    def __init__(self) -> None:
        self.received: list[tuple[Message[Any], int, str | None]] = []  # with step and refusal
        self.sent: list[Message[Any]] = []
        self.events: list[Event] = []
        self.timers: list[Timer] = []
        self.resent: list[Message[Any]] = []
        self.duplicates: list[Message[Any]] = []
        self.syncs: list[Sync] = []
        self.warnings: list[str] = []

    def clear(self) -> None:
        for items in vars(self).values():
            items.clear()


class Node:
    """Each input is one step and raises the clock. What a step sends carries that step's time."""

    def __init__(self, machine: Machine, outputs: Outputs) -> None:
        machine.node = self
        self.machine = machine
        self.name = machine.name
        self._revision = machine.setup.revision
        self.outputs = outputs
        self.clock = 0
        self.channels: dict[str, Channel] = {}
        self.timers: dict[str, Timer] = {}
        self.hold = Hold()
        self.recovered = False
        self.recalled: Iterator[str] | None = None  # in a replay: the recorded answers, as JSON

    # Inputs. Each of these is a step.

    def start(self) -> None:
        """The first step."""
        self.clock += 1
        self.record("start", None)
        self.machine.start()
        self.machine.after_step()

    def fire(self, timer: Timer) -> None:
        """A step on a timer, unless it has been cancelled or replaced since."""
        if self.timers.get(timer.name) != timer:
            return
        del self.timers[timer.name]
        self.clock += 1
        self.record("timer", timer.name)
        self.machine.on_timer(timer.name)
        self.machine.after_step()

    def overrun(self, caller: str) -> None:
        """A step on the engine's finding that this agent is too slow for the one that called it."""
        self.clock += 1
        self.record("overrun", caller)
        officials = self.machine.setup.officials
        told = caller if caller in officials and caller != DIRECTORY else EXCHANGE
        self.machine.notify(told, Overrun())

    def decide(self, decision: Any) -> None:
        """A step on a person's decision, which is plain JSON."""
        self.clock += 1
        self.record("decision", decision)
        self.machine.on_decision(decision)
        self.machine.after_step()

    def operate(self, act: Act) -> None:
        """A step on an act of the operator, unless that has been taken already."""
        if act["id"] > self.hold.acted:
            self.clock += 1
            self.record("operator", act)
            self.hold.take(act)
            self.machine.after_step()

    def receive(self, message: Message[Any]) -> None:
        """A step on a message, if it is the next from its sender. Any other is not taken."""
        channel = self.channels.get(message.sender) or self._open(message.sender)
        if channel.outside:
            message.seq, message.ack, message.lamport = channel.received + 1, 0, self.clock + 1
        elif message.seq != channel.received + 1 or message.ack > channel.sent:
            self._out_of_order(channel, message)
            return
        channel.received = message.seq
        if channel.unacked:
            channel.acknowledge(message.ack)
        self.clock = (self.clock if self.clock > message.lamport else message.lamport) + 1
        try:
            self._take(channel, message)
        except NotUnderstoodError as error:
            self.outputs.received.append((message, self.clock, str(error)))
            if message.performative != NOT_UNDERSTOOD:  # or two agents would never stop
                self.machine.reply(message, NOT_UNDERSTOOD, Reason(reason=str(error)[:300]))
        else:
            self.outputs.received.append((message, self.clock, None))
            self.machine.after_step()

    def _take(self, channel: Channel, message: Message[Any]) -> None:
        if message.flaw:
            raise NotUnderstoodError(message.flaw)
        conversations, key = channel.conversations, message.conversation_id
        if message.performative == NOT_UNDERSTOOD:
            complaint = f"{message.sender} did not understand {self.name}: {message.text()[:300]}"
            self.warn(complaint)
            if not (channel.outside and ends_call(conversations.get(key), message, self._revision)):
                return
        if self.machine.outlived(message):
            return
        before = conversations.pop(key, None)
        if channel.outside and before:
            message.period, message.round = before[2].period, before[2].round
        try:
            if after := advance(before, message, self._revision):
                conversations[key] = after
            if opened := before is None and channel.outside:
                _check_fresh(channel, key, self.name)
            if not channel.outside:
                self.machine.handle(message)
            elif self._revision > 1 and (request := resending.wanted(message)):
                again, resent = resending.missed(channel, message, request.after)
                self.outputs.resent.extend(again)
                self.machine.reply(message, "inform", resent)
            else:
                self.machine.handle(for_machine(message, before))
        except NotUnderstoodError:
            conversations.pop(key, None)
            if before:
                conversations[key] = before
            raise
        if opened:
            channel.used[key] = None
            if len(channel.used) > REMEMBERED:
                del channel.used[next(iter(channel.used))]

    # For the machine.

    def post(
        self,
        receiver: str,
        performative: str,
        protocol: str,
        conversation: str,
        period: int | None,
        round: int | None,
        in_reply_to: str | None,
        deadline_s: float | None,
        content: C,
    ) -> Message[C]:
        channel = self.channels.get(receiver) or self._open(receiver)
        seq = channel.sent + 1
        message = Message(
            self.name, receiver, performative, protocol, conversation, period, round,
            f"m{seq}" if performative in EXPECT_ANSWER else None, in_reply_to, deadline_s,
            seq, channel.received, self.clock, "", content,
        )  # fmt: skip
        if performative != NOT_UNDERSTOOD:
            conversations = channel.conversations
            try:
                if after := advance(conversations.pop(conversation, None), message, self._revision):
                    conversations[conversation] = after
            except NotUnderstoodError as error:
                raise ProtocolError(f"{self.name} to {receiver}: {error}") from None
        channel.sent = seq
        if channel.outside:
            resending.keep(channel, message)
        else:
            channel.unacked.append(message)
        self.outputs.sent.append(message)
        return message

    def set_timer(self, name: str, seconds: float | None) -> None:
        timer = Timer(self.name, name, seconds, self.clock)
        if seconds is not None:
            self.timers[name] = timer
        elif self.timers.pop(name, None) is None:
            return
        self.outputs.timers.append(timer)

    def cancel_timers(self) -> None:
        for name in list(self.timers):
            self.set_timer(name, None)

    def recorded(self, compute: Callable[[], Any]) -> Any:
        if self.recalled is None:
            text = json.dumps(compute(), separators=(",", ":"), allow_nan=False)
        elif not (text := next(self.recalled, "")):
            raise RunError(f"{self.name} asks for an answer that is not on record")
        answer = json.loads(text)  # in the live run too, so that a replay sees just the same
        self.record("answer", answer)
        return answer

    def warn(self, text: str) -> None:
        self.outputs.warnings.append(text)

    def record(self, kind: str, value: Any) -> None:
        self.outputs.events.append(Event(self.name, self.clock, kind, value))

    def forget(self, ending: str) -> None:
        for channel in self.channels.values():
            for key in [key for key in channel.conversations if key.endswith(ending)]:
                del channel.conversations[key]

    def remind(self, peer: str) -> None:
        """Repeat the calls that an outside client has yet to answer, for it may have lost them."""
        channel = self.channels.get(peer)
        if channel and channel.outside:
            self.outputs.resent.extend(
                last
                for _, _, last in channel.conversations.values()
                if last.sender == self.name and last.performative in ("cfp", "request")
            )

    # Delivery. None of this changes a machine.

    def sweep(self) -> None:
        """Call now and then: asks after messages that are still not acknowledged."""
        for peer, channel in self.channels.items():
            if channel.wants_probe():
                self._sync(peer, channel, probe=True, resend=False)

    def catch_up(self) -> None:
        """Call after a restart or a new connection, when anything may have been lost."""
        for peer, channel in self.channels.items():
            if channel.outside:
                self.remind(peer)
            else:
                self._sync(peer, channel, probe=True, resend=True)

    def synchronize(self, sync: Sync) -> None:
        """Compare counts with a peer, and send again what it lacks."""
        channel = self.channels.get(sync.sender) or self._open(sync.sender)
        if channel.outside:
            return
        if sync.ack > channel.sent or sync.forgotten > channel.received:
            self._out_of_step(sync.sender)
            return
        channel.acknowledge(sync.ack)
        if sync.resend:
            self.outputs.resent.extend(channel.unacked)
        if sync.probe:
            self._sync(sync.sender, channel, probe=False, resend=sync.sent > channel.received)

    def _out_of_order(self, channel: Channel, message: Message[Any]) -> None:
        if message.ack > channel.sent:
            self._out_of_step(message.sender)
        elif message.seq <= channel.received:
            self.outputs.duplicates.append(message)
        elif not channel.gap_reported:
            channel.gap_reported = True
            self._sync(message.sender, channel, probe=False, resend=True)

    def _out_of_step(self, peer: str) -> None:
        """The peer remembers more than we do. Either it lies, or our journal has lost its end."""
        complaint = f"{peer} remembers messages that are not in the journal of {self.name}"
        if self.recovered or peer in self.machine.setup.officials:
            raise RunError(
                f"{complaint}: it was deleted, or cut short by a power cut. Going on could "
                "settle a trade twice, so start a new run"
            )
        self.warn(complaint)

    def _sync(self, peer: str, channel: Channel, probe: bool, resend: bool) -> None:
        self.outputs.syncs.append(
            Sync(self.name, peer, channel.sent, channel.received, channel.forgotten, probe, resend)
        )

    def _open(self, peer: str) -> Channel:
        seat = self.machine.setup.seats.get(peer)
        channel = self.channels[peer] = Channel(outside=seat is not None and seat.external)
        return channel


def _check_fresh(channel: Channel, conversation: str, receiver: str) -> None:
    # Held open, such an id would collide with one that the receiver opens later.
    if conversation.startswith(f"{receiver}-"):
        raise NotUnderstoodError(
            f"not yours to send: ids that start {receiver}- are the receiver's"
        )
    if conversation in channel.used:
        raise NotUnderstoodError("repeated: this conversation-id has been used")
    if len(channel.conversations) > MAX_OPEN:
        raise NotUnderstoodError(f"too many: at most {MAX_OPEN} conversations may be open")
