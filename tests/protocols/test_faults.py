"""Seeded schedules of drops, repeats, reordering and crashes. `make soak` runs over 1,000."""

import os

import pytest

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from support.simulation import Simulation

SCHEDULES = int(os.environ.get("SCHEDULES", "5"))  # for each case

CASES = {
    "two-stage": ("direct-procurement-adaptive", {}),
    "microgrid": ("microgrid-day", {"market.periods": 6}),
    "pool": ("chongqing", {"market.rounds": 15, "agents.*.strategy": "roth-erev"}),
    "continuous": ("direct-procurement", {"market.kind": "continuous", "agents.*.strategy": "zip"}),
    "bilateral": ("ieee14", {"market.only_periods": [1, 19]}),
    "relief": ("ieee14-congested", {"market.only_periods": [18, 19]}),
    "negotiation": ("negotiation", {}),
    "listing": ("listing", {}),
    "spot": (
        "spot-week",
        {"time.periods": 18, "market.delivery": 3, "agents.gasworks.strategy": "roth-erev"},
    ),
    "transfer": ("contract-transfer", {}),
    "calendar": (
        "contracts-then-spot",
        {"markets.*.delivery": 1, "markets.contracts.kind": "negotiation"},
    ),
    "month": ("yunnan-month", {"markets.bilateral.max_rounds": 9, "markets.continuous.ticks": 6}),
}
# The same on a simulated network, where a lost try makes an answer late.
FLAKY = {"network.jitter_ms": 600, "network.loss": 0.03, "network.retry_ms": 30_000}
CASES |= {f"far-{case}": (CASES[case][0], CASES[case][1] | FLAKY) for case in ("pool", "month")}
CASES["far-traders"] = ("far-traders", {})


@pytest.mark.parametrize("case", CASES)
@pytest.mark.timeout(60 + 5 * SCHEDULES)
def test_no_trade_is_lost_or_doubled(case):
    scenario = load_scenario(*CASES[case])
    expected, faults = run_in_memory(scenario), set()
    assert expected["trades"]
    assert bool(expected["late"]) == case.startswith("far-")
    for seed in range(SCHEDULES):
        simulation = Simulation(scenario, seed, drop=0.03 * (1 + seed % 5), crashes=8)
        result = simulation.run()
        assert (result["status"], result["trades"]) == ("complete", expected["trades"]), seed
        assert not simulation.refusals, seed
        assert result["late"] == expected["late"], seed
        faults |= set(simulation.faults)
    assert faults == {"dropped", "repeated", "crashed"}
