"""The groups of benchmarks. As a script, measures one and prints its rows as JSON lines.

Each has a process to itself, so that one's heap does not count in another's time or memory.
"""

import importlib
import json
import sys
from typing import NamedTuple


class Group(NamedTuple):
    function: str
    about: str
    needs_peers: bool = False


GROUPS = {
    "chongqing": Group("pools.chongqing", "7 GenCos on each link and engine, and ASSUME", True),
    "pool-500": Group("pools.large_pool", "a round with 500 GenCos on Prosody, and mango", True),
    "jade": Group("pools.against_jade", "a contract-net round with 500 GenCos, and JADE"),
    "floors": Group("floors.floors", "a bare echo through the server, and a bare commit"),
    "uniform": Group("clearing.uniform", "uniform clearing of 10,000 orders, and ASSUME", True),
    "million": Group("clearing.million", "a million orders through `gridparley clear`"),
    "continuous": Group("clearing.continuous", "matching 10,000 orders, and order-matching", True),
    "ieee300-hour": Group("bilateral.hour", "one hour's matching, and one LP"),
    "ieee300-day": Group("bilateral.day", "all 24 hours, locally and over XMPP"),
    "italy": Group("spot.italy", "Italy's day-ahead book, with its zones and blocks"),
    "nodal": Group("spot.nodal", "nodal prices on pglib's IEEE 300"),
    "germany": Group("spot.germany", "Germany's year: its time, its memory and its error"),
    "spot-week": Group("spot.week", "a week of daily auctions for 370 plants, and ASSUME", True),
    "province": Group("scale.province", "7,662 agents on the shared link, and a tenth as many"),
    "limit": Group("scale.limit", "100,000 agents on the shared link"),
    "own-links": Group("scale.own_links", "1,000 agents with a connection each, on Prosody"),
    "listing": Group("growth.listing", "ten times the agents in `listing`: time and the trace"),
    "pairs": Group("growth.pairs", "markets that grow with their pairs, and `partners`"),
    "rounds": Group("scale.long_run", "ten times the rounds: the time, and a container's memory"),
    "sessions": Group("sessions.long_calendar", "ten times a calendar's sessions: time and memory"),
    "profiles": Group("profiles.year", "a year of quarter-hours in 50 columns, and ten years"),
    "network": Group("network.cost", "two markets with a simulated network, and without"),
    "standby": Group("failover.standby", "what a standby costs, and how soon it takes over"),
    "live": Group("failover.live_trace", "how soon the inspector shows a far host's message"),
    "learning": Group("episodes.steps", "steps a second of a learner's environment"),
    "classroom": Group("classroom.orders", "60 people trading: how soon an order is confirmed"),
    "commands": Group("waits.commands", "--help, check, and the whole of a first run"),
    "trace": Group("large_trace.trace", "the inspector, trace and verify on a million messages"),
}

if __name__ == "__main__":
    module, function = GROUPS[sys.argv[1]].function.split(".")
    for row in getattr(importlib.import_module(module), function)():
        print(json.dumps(row), flush=True)
