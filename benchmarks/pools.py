"""Rounds of a pool, against ASSUME, mango and JADE. Start-up is left out on every side."""

import json
import os
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import peers
import synthetic
from measuring import GRIDPARLEY, Row, agree, duration, execute, median_of, run_market

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario

JADE_JAR = "GRIDPARLEY_JADE"
WARM_UP = 100  # rounds; Java's compiler has done its work after about 60
ONLY_LOOPBACK = [
    "unshare",
    "--net",
    "--map-root-user",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
]


def market_s(scenario: str | Path, digest: str, *options: str) -> float:
    run = run_market(scenario, *options)
    agree(f"the digest with {' '.join(options)}", run.result["digest"], digest)
    return run.market_s


def chongqing() -> Iterator[Row]:
    scenario = load_scenario("chongqing")
    rounds, demand = scenario.setup.rules.rounds, scenario.setup.rules.demand
    digest = run_in_memory(scenario)["digest"]
    at_cost = run_in_memory(load_scenario("chongqing", {"defaults.strategy": "marginal-cost"}))
    expected = [[float(each["price"]), float(each["volume"])] for each in at_cost["prices"]]

    def assume_s(processes: int) -> float:
        answer = peers.call(
            "assume_pool",
            processes=processes,
            rounds=rounds,
            gencos=[(name, a.terms.capacity, a.terms.cost) for name, a in scenario.agents.items()],
            # Offers at cost meet the demand curve above its kink, where it is rigid.
            demand=(demand.volume, demand.price_at(demand.volume)),
        )
        agree("prices and volumes at cost, ours and ASSUME's", expected, answer["rounds"])
        return answer["seconds"]

    def row(how: str, ours_s: float, peer: str, peer_s: float, factor: int) -> Row:
        return Row(
            f"`chongqing`, {how}",
            f"{rounds / ours_s:,.0f} rounds/s ({peer_s / ours_s:.1f}×)",
            f"ASSUME {peer}: {rounds / peer_s:,.0f} rounds/s",
            f"{factor}×",
            peer_s >= factor * ours_s,
        )

    def command_s(option: str) -> float:
        return median_of(5, lambda: market_s("chongqing", digest, option))

    two = "across two processes", assume_s(2)
    yield row("own link, embedded server", command_s("--link=own"), *two, 10)
    yield row("shared link, embedded server", command_s("--link=shared"), *two, 40)
    one = "in one process", median_of(3, lambda: assume_s(1))
    yield row("`local` engine with the journal", command_s("--engine=local"), *one, 15)
    in_memory = median_of(9, lambda: run_in_memory(scenario)["timing"]["market_s"])
    yield row("`local` engine in memory, as in a sweep", in_memory, *one, 3)


def large_pool(gencos: int = 500, rounds: int = 30) -> Iterator[Row]:
    scenario, trace = synthetic.pool(gencos, rounds), Path("trace.jsonl")
    local = run_market(scenario, "--engine=local")
    execute([*GRIDPARLEY, "trace", local.folder, "--format=jsonl"], out=trace)
    recorded = map(json.loads, trace.read_bytes().splitlines())
    messages = [message for message in recorded if message["protocol"] == "fipa-contract-net"]
    ours, theirs = [], []
    for _ in range(3):  # by turns, so that a busy spell falls on both
        ours.append(market_s(scenario, local.result["digest"], "--link=shared", "--server=prosody"))
        answer = peers.call("mango_pool", messages=messages)
        agree("messages, ours and mango's", len(messages), answer["messages"])
        theirs.append(answer["seconds"])
    ours_s, mango_s = statistics.median(ours) / rounds, statistics.median(theirs) / rounds
    yield Row(
        f"A pool round, {gencos} synthetic GenCos, {len(messages) / rounds:,.0f} messages, "
        "shared link, Prosody",
        f"{duration(ours_s)} ({ours_s / mango_s:.2f}× the time)",
        f"mango, the messages alone: {duration(mango_s)}",
        "at most 2× the time",
        ours_s <= 2 * mango_s,
    )


def against_jade(gencos: int = 500, rounds: int = 100) -> Iterator[Row]:
    """JADE accepts as many offers a round as our market does, so both send as many messages."""
    work = f"A contract-net round, {gencos} synthetic GenCos in a second process, shared link"
    if not (jar := os.environ.get(JADE_JAR)):
        yield Row(work, f"not measured: set {JADE_JAR} to the absolute path of jade.jar")
        return
    scenario, out = synthetic.pool(gencos, rounds), Path("jade.json")
    local = run_in_memory(load_scenario(scenario))
    accepted = round(len(local["trades"]) / rounds)
    driver = [sys.executable, peers.HERE / "drivers/jade_pool.py", jar, gencos, accepted]
    ours, theirs = [], []
    for _ in range(3):  # by turns, so that a busy spell falls on both
        ours.append(market_s(scenario, local["digest"], "--link=shared") / rounds)
        execute([*ONLY_LOOPBACK, "sh", *driver, WARM_UP + rounds], out=out)
        seconds, messages = zip(*json.loads(out.read_bytes())[WARM_UP:], strict=True)
        agree("JADE's messages in a round", set(messages), {3 * gencos + accepted})
        theirs.append(statistics.mean(seconds))
    ours_s, jade_s = statistics.median(ours), statistics.median(theirs)
    figure = f"{duration(ours_s)} ({jade_s / ours_s:.1f}×)"
    yield Row(work, figure, f"JADE, warmed up: {duration(jade_s)}", "3×", jade_s >= 3 * ours_s)
