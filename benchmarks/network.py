"""What a simulated network costs in real time, on both engines."""

import functools
import time
from collections.abc import Iterator

from measuring import Row, agree, by_turns, duration, run_market

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario

NOISE = 1.15
# Long enough to add many minutes if anybody waited, and too short to be late.
NETWORK = {"network.latency_ms": 100, "network.jitter_ms": 20, "network.loss": 0.01}
CASES = {
    "The pool, 1,000 rounds": ("chongqing", {"market.rounds": 1000}),
    "The continuous market, 79 members": ("yunnan", {}),
}


def _in_memory_s(scenario) -> float:
    began = time.process_time()
    run_in_memory(scenario)
    return time.process_time() - began


def _over_xmpp_s(source: str, settings: dict[str, object]) -> float:
    run = run_market(source, "--link=shared", *(f"--set={k}={v}" for k, v in settings.items()))
    agree(
        "the digest", run.result["digest"], run_in_memory(load_scenario(source, settings))["digest"]
    )
    return run.market_s


def _row(work: str, without_s: float, with_s: float) -> Row:
    figure = f"{with_s / without_s:.2f}× ({duration(without_s)} to {duration(with_s)})"
    target = f"no more time (at most {NOISE}×)"
    return Row(work, figure, target=target, met=with_s <= NOISE * without_s)


def cost() -> Iterator[Row]:
    for name, (source, settings) in CASES.items():
        both = settings, settings | NETWORK
        local = (functools.partial(_in_memory_s, load_scenario(source, each)) for each in both)
        yield _row(f"{name}, with [network], in memory by CPU time", *by_turns(7, *local))
        remote = (functools.partial(_over_xmpp_s, source, each) for each in both)
        yield _row("The same, shared link", *by_turns(3, *remote))
