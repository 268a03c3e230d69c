"""A simulated network in real processes: the local engine's trades, whatever is killed."""

import os
import signal

import pytest

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.overrides import parse_settings
from gridparley.traces.verify import verify
from support.processes import Run, sets

# It holds the market in one tick, with instructions and market data on their way.
GATED = """
import os, pathlib, time
from gridparley.markets.continuous.strategies import Zip

class Gated(Zip):
    def price(self, situation):
        if situation.tick >= 4 and (folder := os.environ.get("GATES")):
            pathlib.Path(folder, "at").touch()
            while not pathlib.Path(folder, "past").exists():
                time.sleep(0.02)
        return super().price(situation)
"""


@pytest.mark.parametrize(("link", "victim"), [("own", "exchange"), ("shared", "consumers")])
def test_a_kill_changes_neither_the_trades_nor_who_was_late(tmp_path, link, victim):
    (tmp_path / "gated.py").write_text(GATED)
    settings = (
        # The example, a hundred times as slow: a real deadline of a second is too short for a kill.
        *("market.deadline_s=100", "market.tick_s=25", "network.retry_ms=20000"),
        *("agents.distant.latency_ms=15000", "agents.remote.latency_ms=45000"),
        f"agents.gen1.strategy={tmp_path}/gated.py:Gated",
    )
    expected = run_in_memory(load_scenario("far-traders", parse_settings(settings)))
    options = "far-traders", "--link", link, *sets(*settings)
    with Run(tmp_path / "run", *options, env=os.environ | {"GATES": str(tmp_path)}) as run:
        run.until((tmp_path / "at").exists, "the gate")
        old = run.pids()[victim]
        os.kill(old, signal.SIGKILL)
        run.until(lambda: run.pids().get(victim, old) != old, f"a new {victim}")
        (tmp_path / "past").touch()
        result = run.result()
    assert (result["status"], result["digest"]) == ("complete", expected["digest"])
    assert result["late"] == expected["late"] != []
    assert verify(run.folder).difference is None
