"""Each agent and container: where it ran, what it sent and took, and what befell it."""

import statistics
from collections import Counter, defaultdict
from typing import Any

from gridparley.protocols.core.ledger import Ledger
from gridparley.traces.describing import OUTSIDE, Delivery
from gridparley.traces.query import agent_names
from gridparley.traces.thinking import Pace, is_timed, paces
from gridparley.traces.trace import Trace
from gridparley.views.inspector.state import role, run_state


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
    absences, delivery, times = _absences(trace), Delivery(trace), paces(trace)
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
                **times.get(name, Pace())._asdict(),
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
                "median_ms": _median(own, "median_ms"),
                "waiting_ms": _median(own, "waiting_ms"),
                "restarts": len(boots) - 1 if known else None,
                "links_lost": life[name, "link"].count("lost") if known else None,
            }
        )
    return rows


def _median(agents: list[dict[str, Any]], key: str) -> float | None:
    known = [agent[key] for agent in agents if agent[key] is not None]
    return statistics.median(known) if known else None
