"""Feeds recorded inputs to new machines: the one way to recover, and to verify."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gridparley.base.errors import RunError
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.traces.journal import Commit, Journal
from gridparley.traces.schema import envelope

# Refusals that a guard decided on the wire. The record keeps the verdict, and not all the evidence.
FLAWS = ("oversized", "forged", "too deep", "bad envelope")


class Input(NamedTuple):
    step: int
    agent: str
    kind: str  # message, start or timer
    value: Sequence[Any]  # a message's envelope; or else, alone, the event's value
    refusal: str | None = None


def feed(node: Node, recorded: Input) -> None:
    if recorded.kind == "message":
        message: Message[Any] = Message(*recorded.value)
        if recorded.refusal and recorded.refusal.startswith(FLAWS):
            message.flaw = recorded.refusal
        node.receive(message)
    elif recorded.kind == "start":
        node.start()
    elif timer := node.timers.get(json.loads(recorded.value[0])):
        node.fire(timer)


def _inputs(commit: Commit) -> list[Input]:
    taken = [Input(step, m[1], "message", m, why) for m, step, why in commit.received if step]
    taken += [Input(t, a, k, [v]) for a, t, k, v in commit.events if k in ("start", "timer")]
    return sorted(taken, key=lambda recorded: recorded.step)


def recover(journal: Journal, nodes: Mapping[str, Node], outputs: Outputs) -> set[str]:
    """Bring new nodes to where the journal ends, and start those that it does not know.

    Returns the kinds of event that have happened so far.
    """
    happened: set[str] = set()
    for commit in journal.commits():
        for recorded in _inputs(commit):
            nodes[recorded.agent].recovered = True
            feed(nodes[recorded.agent], recorded)
        if differing := set(commit.sent).symmetric_difference(map(envelope, outputs.sent)):
            raise RunError(
                f"{differing.pop()[0]} cannot recover: replayed from {journal.path}, it sends "
                "other messages than it did. A strategy may use no clock, file or random source "
                "but self.random"
            )
        happened.update(kind for _, _, kind, _ in commit.events)
        outputs.clear()
    for node in nodes.values():
        if node.recovered:
            outputs.timers.extend(node.timers.values())
        else:
            node.start()
    return happened
