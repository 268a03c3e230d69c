"""Seeded days of stalls, lost and stale journals, second copies, take-overs and moves."""

import os
import shutil
from collections import Counter

import pytest

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.verify import verify
from support.bad_days import SETTINGS, BadDay
from support.launched_days import LaunchedDay

DAYS = int(os.environ.get("DAYS", "25"))  # for each case and kind of day
FIRST = int(os.environ.get("FIRST_DAY", "0"))

TRADERS = [
    dict(zip(("name", "role", "volume", "initial_price", "reserve_price"), row, strict=True))
    for row in (
        ("mill", "consumer", 10, 46, 60),
        ("mine", "consumer", 7, 40, 55),
        ("dam", "genco", 12, 50, 30),
        ("gas", "genco", 9, 56, 40),
    )
]
GENCOS = [{"name": f"g{n}", "capacity": 40, "cost": 20 + n, "bus": n} for n in (1, 2, 3)]
POOL = {"kind": "pool", "rounds": 3, "demand": {"volume": 90, "intercept": 500, "slope": 0}}
CASES = {
    "two-stage": {"market": {"kind": "two-stage"}, "agents": TRADERS, "defaults": {"step": 0.06}},
    "negotiation": {
        "market": {"kind": "negotiation"},
        "agents": TRADERS,
        "defaults": {"step": 0.1},
    },
    "pool": {"market": POOL, "agents": GENCOS, "defaults": {"strategy": "roth-erev"}},
    "iso": {"market": POOL, "agents": GENCOS, "grid": {"caps": {"g1": 30}}},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("kind", [BadDay, LaunchedDay])
@pytest.mark.timeout(120 + 3 * DAYS)
def test_no_trade_is_lost_or_doubled_and_no_journal_destroyed(case, kind, tmp_path):
    scenario = load_scenario(CASES[case], SETTINGS)
    expected, faults = run_in_memory(scenario), Counter()
    assert expected["trades"]
    for seed in range(FIRST, FIRST + DAYS):
        day = kind(scenario, seed, tmp_path / str(seed), expected["timing"]["messages"])
        try:
            result = day.run()
            assert "missing_journals" not in result
            assert verify(day.folder.path).difference is None
            if result["absences"]:  # only a container that never returned may change the trades
                assert (result["status"], day.faults["gone"] > 0) == ("degraded", True)
            else:
                assert (result["status"], result["trades"]) == ("complete", expected["trades"])
        except Exception as error:
            error.add_note(f"FIRST_DAY={seed}: {dict(day.faults)}, {day.outcome}")
            raise
        faults += day.faults
        shutil.rmtree(day.path)
    print(dict(faults))
    by_hand = ("stopped", "copy refused") * (kind is BadDay)
    assert {*kind.kinds_of_fault, "in the close", *by_hand} <= faults.keys()


def test_a_container_that_never_got_a_message_through_keeps_its_journal(tmp_path):
    scenario = load_scenario(CASES["pool"], SETTINGS)
    day = BadDay(scenario, 1235, tmp_path, run_in_memory(scenario)["timing"]["messages"])
    assert day.run()["status"] == "degraded"
    assert day.homes["participants-2"].exists()
