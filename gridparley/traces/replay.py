"""Feeds recorded inputs to new machines: the one way to recover, and to verify.

No agent's state is ever saved. A machine's state follows from its inputs alone, so giving a new
one the same inputs in the same order brings it to the same state, its strategy's memory and its
random stream included.

A GenCo that is killed in round 40 comes back as a new machine, which is fed its start and the
calls and awards of 40 rounds from the journal. What it sends meanwhile goes nowhere, but is
compared with what the journal says that it sent. If the two agree, it is where it was, and goes
on. If not, its strategy has read a clock or a file, and going on would make another run.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gridparley.base.errors import RunError
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD
from gridparley.protocols.fipa.envelope import reader, receiver_of, sender_of
from gridparley.traces.journal import Commit, Journal

# Refusals that a guard decided on the wire. The record keeps the verdict, and not all the evidence.
FLAWS = ("oversized", "forged", "too deep", "bad envelope")
# The kinds of event that are inputs.
STEPS = ("start", "timer", "overrun", "decision", "operator")


class Input(NamedTuple):
    """One recorded step of one agent."""

    step: int
    agent: str
    kind: str  # `message`, or one of `STEPS`
    value: Sequence[Any]  # a packed message; or else, alone, the event's value
    refusal: str | None = None


def feed(node: Node, recorded: Input) -> None:
    """Make a node take a recorded step again."""
    if recorded.kind == "message":
        message: Message[Any] = Message(*recorded.value)
        if recorded.refusal and recorded.refusal.startswith(FLAWS):
            message.flaw = recorded.refusal
        node.receive(message)
    elif recorded.kind == "start":
        node.start()
    elif recorded.kind == "overrun":
        node.overrun(json.loads(recorded.value[0]))
    elif recorded.kind == "decision":
        node.decide(json.loads(recorded.value[0]))
    elif recorded.kind == "operator":
        node.operate(json.loads(recorded.value[0]))
    elif timer := node.timers.get(json.loads(recorded.value[0])):
        node.fire(timer)


def _inputs(commit: Commit) -> list[Input]:
    taken = [
        Input(step, receiver_of(m), "message", m, why) for m, step, why in commit.received if step
    ]
    taken += [Input(t, a, k, [v]) for a, t, k, v in commit.events if k in STEPS]
    return sorted(taken, key=lambda recorded: recorded.step)


def recover(
    journal: Journal, nodes: Mapping[str, Node], outputs: Outputs, after: int = 0
) -> set[str]:
    """Bring nodes that have taken so many commits to where the journal ends.

    Returns the kinds of event on the way.
    """
    happened: set[str] = set()
    for commit in journal.commits(after):
        answers: dict[str, list[str]] = defaultdict(list)
        for agent, _, kind, value in commit.events:
            if kind == "answer":
                answers[agent].append(value)
        recalled = {agent: iter(own) for agent, own in answers.items()}
        for recorded in _inputs(commit):
            node = nodes[recorded.agent]
            node.recovered, node.recalled = True, recalled.get(node.name, iter(()))
            feed(node, recorded)
            node.recalled = None
        differing = set(commit.sent).symmetric_difference(map(Message.packed, outputs.sent))
        # The wording of a complaint may change with a release, ours or pydantic's.
        if differing := {m for m in differing if reader("performative")(m) != NOT_UNDERSTOOD}:
            raise RunError(
                f"{sender_of(differing.pop())} cannot recover: replayed from {journal.path}, "
                "it sends other messages than it did. A strategy may use no clock, file or "
                "random source but self.random"
            )
        happened.update(kind for _, _, kind, _ in commit.events)
        outputs.clear()
    return happened


def carry_on(nodes: Iterable[Node], outputs: Outputs) -> None:
    """After `recover`: set the timers again, and start the nodes that the journal does not know."""
    for node in nodes:
        if node.recovered:
            outputs.timers.extend(node.timers.values())
        else:
            node.start()
