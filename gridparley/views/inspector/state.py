"""What a run is, and how far it has come."""

import re
from typing import Any

from gridparley.protocols.fipa.conversations import PERFORMATIVES
from gridparley.traces.control import read_status
from gridparley.traces.deals import count_deals
from gridparley.traces.describing import Delivery
from gridparley.traces.query import agent_names, last_id
from gridparley.traces.rounds import first_call
from gridparley.traces.sessions import market_names
from gridparley.traces.trace import Trace


def run_state(trace: Trace) -> str:
    """`running`, `interrupted`, or the status of its result."""
    if trace.folder.is_running():
        return "running"
    trace.refresh()  # it may have ended a moment ago
    try:
        with trace.folder.result.open("rb") as file:
            head = file.read(65_536)  # the status stands before the trades, which may be many
    except OSError:
        head = b""
    if status := re.search(rb'"status":\s*"(complete|degraded|failed)"', head):
        return status[1].decode()
    if not any(trace.events("closed")):
        return "interrupted"
    return "degraded" if any(trace.events("absence")) else "complete"


def progress(trace: Trace) -> dict[str, Any]:
    """How far the run has come, for a page that follows it."""
    trace.refresh()
    state = run_state(trace)
    return {
        "state": state,
        "paused": state == "running" and read_status(trace.folder.path)["state"] == "paused",
        "final": trace.complete,
        "messages": last_id(trace),
        "opening": first_call(trace),
        "trades": count_deals(trace),
    }


def identity(trace: Trace) -> dict[str, Any]:
    """What never changes in a run: its name, units and agents."""
    setup, delivery = trace.setup, Delivery(trace)
    energy, currency = setup.units.energy, setup.units.currency
    return {
        "name": setup.name,
        "subtitle": subtitle(trace),
        "units": {"volume": energy, "price": f"{currency}/{energy}" if currency else ""},
        "periodic": setup.rules.timeline.periods > 1,
        "markets": market_names(setup),
        "performatives": PERFORMATIVES,
        "agents": [
            {"name": name, "role": role(trace, name), "container": delivery.container(name)}
            for name in agent_names(trace)
        ],
    }


def role(trace: Trace, name: str) -> str:
    """An agent's role, or `official`."""
    return "official" if name in trace.setup.officials else trace.setup.role_of(name)


def subtitle(trace: Trace) -> str:
    """The run in a line, for the head of a page."""
    setup = trace.setup
    count = len(market_names(setup)) - 1  # less the imbalance
    what = (
        f"calendar of {count} market{'s' * (count > 1)}" if count else f"{setup.rules.kind} market"
    )
    return f"{what} · {len(setup.seats):,} participants · seed {setup.seed}"
