"""`status` and `control`, on real processes."""

import json
import os
import signal
import time
from random import Random

import pytest

from gridparley.engines.local import LocalEngine
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.control import control, put, read_status
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.processes import Run, gone, gridparley, local_digest, operator_acts, sets, until

SHORT = "market.rounds=30", "market.deadline_s=1"


@pytest.mark.parametrize("engine", ["xmpp", "local"])
def test_a_long_pause_and_some_steps_change_no_trade(tmp_path, engine):
    with Run(tmp_path / "run", "chongqing", "--paused", "--engine", engine, *sets(*SHORT)) as run:
        run.held()
        assert "paused, before the first round" in gridparley("status", run.folder)
        assert "paused, after period 1, round 1" in gridparley("control", run.folder, "step")
        assert control(run.folder, "step")["round"] == 2
        with Trace(run.folder) as trace:
            assert {price.round for price in trace.ledger().prices} == {1, 2}
        time.sleep(3 if engine == "xmpp" else 0)  # three deadlines
        status = json.loads(gridparley("status", run.folder, "--json"))
        assert (status["state"], status["period"], status["round"]) == ("paused", 1, 2)
        assert {(row["state"], row["restarts"]) for row in status["containers"]} == {("running", 0)}
        move = "control", run.folder, "move", "gencos", "--to", "here"
        assert "--hosts" in gridparley(*move, status=2)
        control(run.folder, "continue")
        result = run.result()
    assert (result["status"], result["digest"]) == ("complete", local_digest("chongqing", *SHORT))
    assert verify(run.folder).difference is None
    assert operator_acts(run.folder) == ["pause", "step", "step", "continue"]
    status = read_status(run.folder)
    assert (status["state"], status["round"]) == ("finished", 30)
    assert not (run.folder / "control").exists()
    assert "is finished" in gridparley("control", run.folder, "pause", status=2)


def test_a_pause_outlives_the_exchange_and_a_stopped_run_resumes(tmp_path):
    rounds = "market.rounds=400"
    with Run(tmp_path / "run", "chongqing", "--paused", "--link", "shared", *sets(rounds)) as run:
        run.trading()
        held_at = control(run.folder, "pause")["round"]
        pids = run.pids()
        os.kill(pids["exchange"], signal.SIGKILL)
        run.until(lambda: run.container("exchange")["restarts"])
        assert control(run.folder, "step")["round"] == held_at + 1
        assert control(run.folder, "stop")["state"] == "interrupted"
        assert run.popen.wait(30) != 0
        assert "gridparley resume" in run.err
        assert all(map(gone, pids.values()))
    assert read_status(run.folder)["round"] == held_at + 1
    result = json.loads(gridparley("resume", run.folder, "--json").partition("\n}")[0] + "\n}")
    assert (result["status"], result["digest"]) == ("complete", local_digest("chongqing", rounds))
    assert operator_acts(run.folder) == ["pause", "continue", "pause", "step", "stop", "resume"]
    assert verify(run.folder).difference is None


def test_a_request_without_the_secret_changes_nothing(tmp_path):
    with Run(tmp_path / "run", "microgrid", "--paused", "--engine", "local") as run:
        run.held()
        desk = run.folder / "control"
        assert (desk / "secret").stat().st_mode & 0o077 == 0
        for number, request in enumerate([{"secret": "guess", "act": "continue"}, [], {"act": 1}]):
            put(desk / f"{number}.request", request)
            until((desk / f"{number}.answer").exists)
            assert "refused" in json.loads((desk / f"{number}.answer").read_text())
        assert run.status()["state"] == "paused"
        assert operator_acts(run.folder) == ["pause"]


class Stepping:
    """A console whose operator lets the market go a round or two at a time."""

    def __init__(self):
        self.acts, self.stops, self._random = [{"id": 1, "act": "pause"}], [], Random(1)

    def attend(self, headway, containers):
        if headway.held and headway.acted == self.acts[-1]["id"]:
            self.stops.append(headway[:2])
            steps = range(1, self._random.randint(2, 3))
            self.acts = [{"id": headway.acted + step, "act": "step"} for step in steps]


@pytest.mark.parametrize(
    "example",
    [
        "direct-procurement", "negotiation", "listing", "microgrid", "yunnan", "bilateral-3x2",
        "ieee14-congested", "two-zones", "contracts-then-spot", "yunnan-month",
    ],
)  # fmt: skip
def test_every_market_gives_its_digest_step_by_step(example):
    engine, console = LocalEngine(load_scenario(example)), Stepping()
    engine.run(console=console)
    assert console.stops[0] == (0, 0)
    assert engine.result(0)["digest"] == local_digest(example)
