"""Feeds recorded inputs to new machines: the one way to recover, and to verify."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gridparley.protocols.acl import Message
from gridparley.protocols.errors import RunError
from gridparley.protocols.node import Node, Outputs
from gridparley.traces.journal import Journal
from gridparley.traces.schema import ENVELOPE, envelope

# Refusals that a guard decided on the wire. The record keeps the verdict, and not all the evidence.
FLAWS = ("oversized", "forged", "too deep", "bad envelope")


class Input(NamedTuple):
    agent: str
    step: int
    id: int  # of its row
    kind: str  # message, start or timer
    value: Any
    refusal: str | None


def inputs(db: sqlite3.Connection, agents: Mapping[str, Node]) -> Iterator[Input]:
    """From a journal or a trace, in the order that each agent took them. SQLite sorts on disk."""
    among = "IN (SELECT value FROM json_each(:agents))"
    blanks = ", ".join(["NULL"] * (len(ENVELOPE.split(",")) - 1))
    query = f"""
        SELECT step, receiver AS agent, id, 'message', refusal, {ENVELOPE} FROM messages
        WHERE step IS NOT NULL AND receiver {among}
        UNION ALL SELECT lamport, agent, id, kind, NULL, value, {blanks} FROM events
        WHERE kind IN ('start', 'timer') AND agent {among}
        ORDER BY 1, 2
    """
    for step, agent, id_, kind, refusal, *row in db.execute(
        query, {"agents": json.dumps([*agents])}
    ):
        value = Message(*row) if kind == "message" else json.loads(row[0])
        if refusal and refusal.startswith(FLAWS):
            value.flaw = refusal
        yield Input(agent, step, id_, kind, value, refusal)


def feed(node: Node, recorded: Input) -> None:
    if recorded.kind == "message":
        node.receive(recorded.value)
    elif recorded.kind == "start":
        node.start()
    elif timer := node.timers.get(recorded.value):
        node.fire(timer)


def recover(journal: Journal, nodes: Mapping[str, Node], outputs: Outputs) -> None:
    """Bring new nodes to where the journal ends, and start those that it does not know."""
    replayed: Counter[str] = Counter()
    for recorded in inputs(journal.db, nodes):
        node = nodes[recorded.agent]
        node.recovered = True
        feed(node, recorded)
        for message in outputs.sent:
            replayed[message.sender] += hash(envelope(message))
        outputs.clear()
    for row in journal.db.execute(f"SELECT {ENVELOPE} FROM messages WHERE sent_at IS NOT NULL"):
        replayed[row[0]] -= hash(row)
    if differing := [name for name, difference in replayed.items() if difference]:
        raise RunError(
            f"{differing[0]} cannot recover: replayed from {journal.path}, it sends other messages "
            "than it did. A strategy may use no clock, file or random source but self.random"
        )
    for node in nodes.values():
        if node.recovered:
            outputs.timers.extend(node.timers.values())
        else:
            node.start()
