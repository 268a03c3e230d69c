"""Small calendars, written as dictionaries."""

from collections import defaultdict
from decimal import Decimal

SPOT = {"name": "day-ahead", "kind": "spot"}


def calendar(markets, agents, periods=2, **tables):
    """`agents` are by name, each with its role and keys."""
    listed = [{"name": name, **keys} for name, keys in agents.items()]
    return {"time": {"periods": periods}, "markets": markets, "agents": listed, **tables}


def market(name="contracts", kind="two-stage", **keys):
    return {"name": name, "kind": kind, **keys}


def genco(**keys):
    return {"role": "genco", **keys}


def consumer(**keys):
    return {"role": "consumer", **keys}


def sells(volume, price=30):
    return {"volume": volume, "initial_price": price, "reserve_price": price - 5}


def buys(volume, price=46):
    return {"volume": volume, "initial_price": price, "reserve_price": price + 5}


def cash(result):
    """By agent and market."""
    lines = defaultdict(dict)
    for line in result["statements"]:
        lines[line["agent"]][line["market"]] = line["cash"]
    return dict(lines)


def profits(result):
    return {row["agent"]: row["profit"] for row in result["agents"] if row["agent"] != "exchange"}


def net_sold(result, name, period=None):
    """By agent, in one market, from the trades alone. A contract is spread evenly."""
    sold = defaultdict(Decimal)
    for trade in result["trades"]:
        span = range(trade["period"], trade["period"] + trade["periods"])
        if trade["market"] == name and period in (None, *span):
            volume = Decimal(trade["volume"]) / (1 if period is None else len(span))
            sold[trade["seller"]] += volume
            sold[trade["buyer"]] -= volume
    return {agent: volume for agent, volume in sold.items() if agent != "exchange" and volume}


COAL = genco(capacity=100, cost=20, contracts=sells(120))
GAS = genco(capacity=100, cost=50)
TOWN = consumer(demand=[150, 120], contracts=buys(120))
