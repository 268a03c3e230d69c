"""Real processes are stopped, or are slow, in mid-market. The market waits, or stops to resume."""

import json
import os
import signal
import time

import pytest

from gridparley.traces.verify import verify
from support.client import Client
from support.processes import Run, gridparley, local_digest, run_to_end, sets

DEADLINE_S = 2
ROUNDS = {"own": "market.rounds=100", "shared": "market.rounds=400"}
SLOW = """
import time
from gridparley.strategies import PoolStrategy

class Slow(PoolStrategy):
    seconds: float = 0
    rounds: list[int] = []

    def revise(self, last):
        time.sleep(self.seconds * (last.round in self.rounds))
        return last.price, last.volume

class Curious(PoolStrategy):
    def revise(self, last):
        breakpoint()
        return last.price, last.volume
"""


def slow(folder, *settings, name="Slow"):
    (folder / "slow.py").write_text(SLOW)
    return f"agents.gen0.strategy={folder}/slow.py:{name}", *settings


def freeze(pid, seconds):
    os.kill(pid, signal.SIGSTOP)
    time.sleep(seconds)
    os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("link", ROUNDS)
def test_a_stop_of_three_deadlines_changes_nothing_whoever_is_stopped(tmp_path, link):
    settings = sets(ROUNDS[link], f"market.deadline_s={DEADLINE_S}")
    with Run(tmp_path / "run", "chongqing", "--link", link, *settings) as run:
        for stage, victim in enumerate(["gencos", "exchange", "server"]):
            run.reaches(200 + stage * {"own": 500, "shared": 2500}[link])
            assert not (run.folder / "result.json").exists()
            freeze(run.pids()[victim], 3 * DEADLINE_S)
        result = run.result()
        assert "the market waits for the container gencos" in run.err
    assert (result["status"], result["digest"]) == (
        "complete",
        local_digest("chongqing", ROUNDS[link]),
    )
    assert verify(run.folder).difference is None


def test_a_stop_costs_no_deadline_that_negotiators_keep_themselves(tmp_path):
    settings = "agents.*.step=0.002", "market.max_rounds=60"
    options = "--link", "shared", *sets(*settings, "market.deadline_s=1")
    with Run(tmp_path / "run", "negotiation", *options) as run:
        run.reaches(150)
        freeze(run.pids()["consumers"], 5)
        assert run.result()["digest"] == local_digest("negotiation", *settings)


def test_an_outside_agent_is_not_blamed_for_a_frozen_server(tmp_path):
    settings = sets("market.rounds=1", "market.deadline_s=3", "agents.gen0.external=true")
    with Run(tmp_path / "run", "chongqing", "--link", "shared", *settings) as run:
        seat = json.loads(run.seat("gen0").read_text())
        run.reaches(12)
        with Client.seated(seat) as client:
            client.send(seat["addresses"]["df"], "request", {"type": "register"})
            call = client.receive("call-for-offers")
            freeze(run.pids()["server"], 5)
            time.sleep(1)  # its own time, which is within the deadline
            client.answer(call, "propose", {"type": "offer", "price": 1, "volume": 1})
            client.answer(client.receive("close"), "inform", {"type": "done"})
        assert run.result()["status"] == "complete"


def test_one_long_thought_holds_the_market_up_and_no_more(tmp_path):
    usual = slow(tmp_path, "market.rounds=20")
    settings = sets(
        *usual, "agents.gen0.seconds=3", "agents.gen0.rounds=[5]", "market.deadline_s=2"
    )
    with Run(tmp_path / "run", "chongqing", "--link", "shared", *settings) as run:
        assert run.result()["digest"] == local_digest("chongqing", *usual)
        assert "gen0 took 3." in run.err


def test_an_agent_that_really_is_slow_is_absent_and_its_neighbours_are_not(tmp_path):
    rounds = f"agents.gen0.rounds={list(range(20))}"
    settings = slow(tmp_path, "market.rounds=12", "agents.gen0.seconds=1.2", rounds)
    options = "--link", "shared", *sets(*settings, "market.deadline_s=1")
    result = run_to_end(tmp_path / "run", "chongqing", *options, status=3)
    absences = {(absence["agent"], absence["reason"]) for absence in result["absences"]}
    assert absences == {("gen0", "keeps taking longer than 1 s")}
    assert verify(tmp_path / "run").difference is None


def test_a_run_that_would_have_no_seller_stops_and_resumes(tmp_path):
    settings = sets(ROUNDS["shared"], "market.deadline_s=1", "market.stall_s=4")
    with Run(tmp_path / "run", "chongqing", "--link", "shared", *settings) as run:
        run.reaches(300)
        os.kill(run.pids()["gencos"], signal.SIGSTOP)
        result = run.result(status=1)
        assert "gridparley resume" in run.err
    assert "gencos has been silent for 4 s (stall_s), and without it the market" in result["error"]
    assert not result["absences"]
    assert local_digest("chongqing", ROUNDS["shared"]) in gridparley("resume", run.folder)
    assert verify(run.folder).difference is None


@pytest.mark.parametrize("engine", ["local", "xmpp"])
def test_a_hung_strategy_is_named(tmp_path, engine):
    settings = slow(tmp_path, "agents.gen0.seconds=1e6", "agents.gen0.rounds=[2]")
    options = "--engine", engine, *sets(*settings, "market.deadline_s=1")
    with Run(tmp_path / "run", "chongqing", *options) as run:
        run.says("gen0 has been busy with one step for 1 s, at slow.py, line 10")


def test_a_breakpoint_in_a_container_points_to_the_local_engine(tmp_path):
    settings = sets(*slow(tmp_path, "market.rounds=4", name="Curious"))
    with Run(tmp_path / "run", "chongqing", "--link", "shared", *settings) as run:
        assert run.result()["status"] == "complete"
        assert run.err.count("run with --engine local") == 1
