"""Each agent and container: where it ran, what it sent and took, and what befell it."""

import statistics
from collections import Counter, defaultdict
from typing import Any

from gridparley.protocols.core.ledger import Ledger
from gridparley.traces.describing import OUTSIDE, Delivery
from gridparley.traces.query import agent_names
from gridparley.traces.trace import Trace
from gridparley.views.inspector.messages import is_timed
from gridparley.views.inspector.state import role, run_state

SAMPLE = 200  # the latest messages on each channel, from which latency is taken

# Both times are from the asker's clock. Our own agents' `reply_with` is "m" and the `seq`, which
# lets the index find the question. A proposal waits for the whole round, so it is left out.
_ROUND_TRIPS = f"""
    SELECT answer.sender, min(answer.received_at) - question.sent_at
    FROM (SELECT sender, receiver, max(seq) AS last FROM messages GROUP BY 1, 2) AS channel
    CROSS JOIN messages AS answer ON answer.sender = channel.sender
        AND answer.receiver = channel.receiver AND answer.seq > channel.last - {SAMPLE}
    CROSS JOIN messages AS question ON question.sender = answer.receiver
        AND question.receiver = answer.sender
        AND question.seq = CAST(substr(answer.in_reply_to, 2) AS INTEGER)
    WHERE question.reply_with = answer.in_reply_to AND question.sent_at AND answer.received_at
        AND question.performative IN ('request', 'cfp', 'accept-proposal')
    GROUP BY question.id
"""


def census(trace: Trace) -> dict[str, Any]:
    """The rows of the inspector's view of agents."""
    state = run_state(trace)
    agents = _agents(trace, state)
    return {
        "agents": agents,
        "containers": _containers(trace, agents, state),
        "timed": is_timed(trace),
    }


def _agents(trace: Trace, state: str) -> list[dict[str, Any]]:
    sent, received = Counter[str](), Counter[str]()
    channels = "SELECT sender, receiver, count(seq) FROM messages GROUP BY 1, 2"
    for sender, receiver, count in trace.db.execute(channels):
        sent[sender] += count
        received[receiver] += count
    refused, retries = Counter[str](), Counter[str]()
    for sender, refusals, repeats in trace.db.execute(
        "SELECT sender, count(refusal), sum(retries) FROM messages NOT INDEXED "
        "WHERE refusal IS NOT NULL OR retries GROUP BY 1"
    ):
        refused[sender], retries[sender] = refusals, repeats
    trips = defaultdict(list)
    for name, seconds in trace.db.execute(_ROUND_TRIPS) if is_timed(trace) else ():
        trips[name].append(1e3 * seconds)
    absences, delivery = _absences(trace), Delivery(trace)
    stage = {"running": "active", "complete": "finished", "degraded": "finished"}.get(state)
    rows = []
    for name in agent_names(trace):
        away = absences[name] and not absences[name][-1]["returned"]
        rows.append(
            {
                "name": name,
                "role": role(trace, name),
                "container": delivery.container(name),
                "state": "absent" if away else (stage or "stopped") if sent[name] else "silent",
                "sent": sent[name],
                "received": received[name],
                "refused": refused[name],
                "retries": retries[name],
                "median_ms": statistics.median(trips[name]) if trips[name] else None,
                "slowest_ms": max(trips[name], default=None),
                "absences": absences[name],
            }
        )
    return rows


def _absences(trace: Trace) -> dict[str, list[dict[str, Any]]]:
    ledger, absences = Ledger(), defaultdict(list)
    for _, kind, value, _ in trace.events("absence", "return"):
        ledger.add(kind, value)
    for absence in ledger.absences:
        absences[absence["agent"]].append(absence)
    return absences


def _containers(trace: Trace, agents: list[dict[str, Any]], state: str) -> list[dict[str, Any]]:
    life: dict[tuple[str, str], list[Any]] = defaultdict(list)
    latest = {}
    for container, kind, value, _ in trace.events("boot", "link"):
        life[container, kind].append(value)
        latest[container] = value
    members = defaultdict(list)
    for agent in agents:
        members[agent["container"]].append(agent)
    rows = []
    for name, own in members.items():
        boots = life[name, "boot"]
        if all(agent["state"] == "absent" for agent in own):
            condition = "absent"
        elif state != "running":
            condition = "finished" if state in ("complete", "degraded") else "stopped"
        elif latest.get(name) == "lost":
            condition = "link lost"
        else:
            condition = "active" if boots or any(a["sent"] for a in own) else "silent"
        medians = [agent["median_ms"] for agent in own if agent["median_ms"] is not None]
        known = bool(boots) and name != OUTSIDE  # another host's journal comes only at the end
        rows.append(
            {
                "name": name,
                "host": boots[-1]["host"] if known else None,
                "pid": boots[-1]["pid"] if known else None,
                "state": condition,
                "agents": len(own),
                "sent": sum(agent["sent"] for agent in own),
                "received": sum(agent["received"] for agent in own),
                "median_ms": statistics.median(medians) if medians else None,
                "restarts": len(boots) - 1 if known else None,
                "links_lost": life[name, "link"].count("lost") if known else None,
            }
        )
    return rows
