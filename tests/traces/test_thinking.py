"""One slow strategy is charged with its own time, and its neighbours are not."""

import json
import re

import pytest

from gridparley.traces.journal import parse_commit
from gridparley.traces.thinking import thinking_ms
from gridparley.traces.trace import Trace
from gridparley.views.inspector.census import census
from gridparley.views.inspector.report import write_report
from support.processes import run_to_end, sets

SLOW = """
import time
from gridparley.strategies import PoolStrategy

class Slow(PoolStrategy):
    def opening(self):
        time.sleep(0.15)
        return self.agent.cost, self.agent.capacity

    def revise(self, last):
        return self.opening()
"""


@pytest.mark.parametrize("way", [("--link", "own"), ("--link", "shared"), ("--engine", "local")])
def test_only_the_slow_agent_looks_slow(tmp_path, way):
    (tmp_path / "slow.py").write_text(SLOW)
    settings = sets("market.rounds=5", f"agents.gen2.strategy={tmp_path}/slow.py:Slow")
    run_to_end(tmp_path / "run", "chongqing", *way, *settings)
    with Trace(tmp_path / "run") as trace:
        agents = {agent["name"]: agent for agent in census(trace)["agents"]}
        call = next(trace.messages("receiver = 'gen2' AND performative = 'cfp'"))
        assert thinking_ms(trace, call.id) >= 149
    slow = agents.pop("gen2")
    neighbours = [agent for agent in agents.values() if agent["role"] == "genco"]
    assert {agent["container"] for agent in neighbours} == {slow["container"]}
    assert slow["median_ms"] >= 149
    assert max(agent["median_ms"] for agent in neighbours) < slow["median_ms"] / 2
    assert min(agent["median_ms"] for agent in neighbours) > 0  # the clock is fine enough
    assert agents["df"]["median_ms"] < slow["median_ms"] / 2
    if "local" in way:
        assert slow["waiting_ms"] is None
    else:  # the time that they lost behind it is still to be seen
        assert max(agent["waiting_ms"] for agent in neighbours) >= 149
    page = write_report(tmp_path / "run").read_text().partition("that took longest")[2]
    assert re.findall(r"gen\d", page)[0] == "gen2"


def test_a_commit_without_times_is_read_and_one_with_false_times_is_not():
    old = [1.5, [], [], [["df", 1, "start", "null"]], [], False]
    assert not parse_commit(json.dumps(old)).thinking
    with pytest.raises(ValueError, match="Expected `int"):
        parse_commit(json.dumps([*old, ["long"]]))
