"""Small spot scenarios, and their results by agent and by zone."""

from collections import defaultdict
from decimal import Decimal

from support.local import run_local


def genco(name, capacity, cost=None, **keys):
    priced = {} if cost is None else {"cost": cost}
    return {"name": name, "role": "genco", "capacity": capacity, **priced, **keys}


def consumer(name, demand, **keys):
    return {"name": name, "role": "consumer", "demand": demand, **keys}


def storage(name, power, energy, **keys):
    sizes = {"charge_power": power, "discharge_power": power, "energy_capacity": energy}
    return {"name": name, "role": "storage", **sizes, **keys}


def scenario(*agents, top=None, **market):
    return {"market": {"kind": "spot", **market}, "agents": list(agents), **(top or {})}


def spot(*agents, top=None, status="complete", **market):
    return run_local(scenario(*agents, top=top, **market), status=status).result


def sold(result, agent):
    """By period, what an agent sold less what it bought."""
    net = dict.fromkeys((row["period"] for row in result["prices"]), 0)
    for trade in result["trades"]:
        sign = (trade["seller"] == agent) - (trade["buyer"] == agent)
        net[trade["period"]] += sign * trade["volume"]
    return list(net.values())


def prices(result, zone="system"):
    return [row["price"] for row in result["prices"] if row["zone"] == zone]


def figures(result, key):
    """One column of the table of agents."""
    return {row["agent"]: row[key] for row in result["agents"]}


def by_place(rows, value):
    sums = defaultdict(Decimal)
    for row in rows:
        sums[row["period"], row["zone"]] += value(row)
    return sums
