"""A calendar in real processes: one digest on both engines, whatever is killed and when."""

import os
import signal

import pytest

from gridparley.api.frames import floated
from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.overrides import parse_settings
from gridparley.traces.verify import verify
from support.processes import Run, local_digest, run_to_end, sets

# Each holds the market at one point, until the test has done its killing there.
GATES = """
import os, pathlib, time
from gridparley.strategies import Sell, SpotStrategy, TraderStrategy

def gate(name):
    if folder := os.environ.get("GATES"):
        pathlib.Path(folder, f"at-{name}").touch()
        while not pathlib.Path(folder, f"past-{name}").exists():
            time.sleep(0.02)

class Trader(TraderStrategy):
    def setup(self):
        if self.session.number > 1:
            gate("between")  # the last session is settled, and this one has yet to open

    def bid(self, situation):
        gate("contracts")
        return self.concede(situation.price, self.agent.step)

class Plant(SpotStrategy):
    def orders(self, auction):
        gate("day-ahead")
        return [Sell(p, auction.cost(p), auction.available(p)) for p in self.plants]
"""


def test_yunnan_month_gives_the_same_trades_over_xmpp(tmp_path):
    result = run_to_end(tmp_path / "run", "yunnan-month", "--link", "shared")
    assert (result["status"], result["digest"]) == ("complete", local_digest("yunnan-month"))
    assert verify(tmp_path / "run").difference is None


@pytest.mark.parametrize(("link", "victim"), [("own", "gencos"), ("shared", "exchange")])
def test_a_kill_in_each_session_and_between_two_changes_nothing(tmp_path, link, victim):
    (tmp_path / "gates.py").write_text(GATES)
    settings = (
        *("markets.*.delivery=1", "markets.*.deadline_s=120"),
        *("agents.town.contracts.initial_price=28", "agents.town.contracts.volume=60"),
        f"agents.coal.contracts.strategy={tmp_path}/gates.py:Trader",
        f"agents.coal.day-ahead.strategy={tmp_path}/gates.py:Plant",
    )
    expected = run_in_memory(load_scenario("contracts-then-spot", parse_settings(settings)))
    options = "contracts-then-spot", "--link", link, *sets(*settings)
    with Run(tmp_path / "run", *options, env=os.environ | {"GATES": str(tmp_path)}) as run:
        for gate in ("contracts", "day-ahead", "between"):
            run.until((tmp_path / f"at-{gate}").exists, gate)
            old = run.pids()[victim]
            os.kill(old, signal.SIGKILL)
            run.until(lambda old=old: run.pids().get(victim, old) != old, f"a new {victim}")
            (tmp_path / f"past-{gate}").touch()
        result = run.result()
    assert [session["volume"] for session in result["sessions"]] == [60, 90, 60, 60]
    assert (result["status"], result["digest"]) == ("complete", expected["digest"])
    assert result["statements"] == floated(expected["statements"])
    assert verify(run.folder).difference is None
