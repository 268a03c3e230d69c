"""Kill anything: real processes die in mid-market, and the trades stay the same."""

import json
import os
import signal
import subprocess

import psutil
import pytest

from gridparley.deploy.supervisor import MAX_RESTARTS
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.processes import Run, gone, gridparley, local_digest, run_to_end, sets, until
from support.programs import require, unavailable

# Long enough on each link that a kill comes in mid-market, which the tests then confirm.
POOL = {"own": "market.rounds=200", "shared": "market.rounds=1000"}
LINKS = pytest.mark.parametrize("link", POOL)

MISBEHAVING = """
import os, random, time
from gridparley.strategies import TraderStrategy

class Misbehaving(TraderStrategy):
    how: str

    def bid(self, situation):
        if situation.round == 3:
            print("a strategy may print")
            {"raise": lambda: 1 / 0, "hang": lambda: time.sleep(1e6), "die": os.abort}[self.how]()
        return situation.price
"""


def restarts(run):
    with Trace(run) as trace:
        events = [(agent, kind) for agent, kind, _, _ in trace.events("boot", "link", "closed")]
    during = events[: events.index(("exchange", "closed"))]
    return {name: during.count((name, "boot")) - 1 for name, _ in during}, during


def kill(run, name):
    old = run.pids()[name]
    os.kill(old, signal.SIGKILL)
    run.until(lambda: run.pids().get(name, old) != old, f"a new {name}")


@LINKS
@pytest.mark.parametrize("server", ["embedded", "prosody"])
def test_killing_each_process_in_turn_changes_nothing(tmp_path, link, server):
    if server == "prosody":
        require("prosody")
    options = "--link", link, "--server", server, *sets(POOL[link])
    with Run(tmp_path / "run", "chongqing", *options) as run:
        for stage, victim in enumerate(["gencos", "exchange", "server"]):
            run.reaches(300 + stage * {"own": 1000, "shared": 6000}[link])
            kill(run, victim)
        result = run.result()

    assert result["digest"] == local_digest("chongqing", POOL[link])
    counts, during = restarts(run.folder)
    assert counts == {"gencos": 1, "exchange": 1}
    assert ("exchange", "link") in during
    assert verify(run.folder).difference is None


def test_killing_the_nursery_and_so_all_of_its_forks_changes_nothing(tmp_path):
    with Run(tmp_path / "run", "chongqing", *sets(POOL["own"]), cold=True) as run:
        run.reaches(300)
        (nursery,) = {psutil.Process(pid).ppid() for pid in run.pids().values()}
        assert psutil.Process(nursery).ppid() == run.popen.pid
        os.kill(nursery, signal.SIGKILL)
        assert run.result()["digest"] == local_digest("chongqing", POOL["own"])
    assert restarts(run.folder)[0] == {"gencos": 1, "exchange": 1}


@LINKS
def test_killing_the_iso_changes_nothing(tmp_path, link):
    with Run(tmp_path / "run", "ieee14-congested", "--link", link) as run:
        run.reaches(45)
        kill(run, "iso")
        assert run.result()["digest"] == local_digest("ieee14-congested")
    assert restarts(run.folder)[0]["iso"] == 1
    assert verify(run.folder).difference is None


@LINKS
def test_resume_finishes_after_everything_was_killed(tmp_path, link):
    with Run(tmp_path / "run", "chongqing", "--link", link, *sets(POOL[link])) as run:
        run.reaches(1000)
        pids = run.pids().values()
        run.kill()
    until(lambda: all(map(gone, pids)))
    with Trace(run.folder) as crashed:
        assert not crashed.complete
        assert crashed.ledger().trades

    gridparley("resume", run.folder)

    result = json.loads((run.folder / "result.json").read_text())
    assert result["digest"] == local_digest("chongqing", POOL[link])
    assert restarts(run.folder)[0] == {"gencos": 1, "exchange": 1}
    assert verify(run.folder).difference is None
    assert "finished already" in gridparley("resume", run.folder)


def test_resume_refuses_to_trade_again_after_a_journal_is_lost(tmp_path):
    with Run(tmp_path / "run", "chongqing", *sets(POOL["own"])) as run:
        run.reaches(1000)
        pids = run.pids().values()
        run.kill()
    until(lambda: all(map(gone, pids)))
    for file in (run.folder / "containers/gencos").glob("journal.sqlite*"):
        file.unlink()
    assert "could settle a trade twice" in gridparley("resume", run.folder, status=1)


def test_resume_finishes_a_local_run(tmp_path):
    with Run(
        tmp_path / "run", "chongqing", "--engine", "local", *sets("market.rounds=2000")
    ) as run:
        run.says("round")
        run.kill()
    assert not (run.folder / "result.json").exists()
    assert local_digest("chongqing", "market.rounds=2000") in gridparley("resume", run.folder)


def test_a_slow_local_run_keeps_its_trace_current(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nfrom gridparley.strategies import PoolStrategy\n"
        "class Slow(PoolStrategy):\n    def revise(self, last):\n"
        "        time.sleep(1.1 if last.round < 3 else 1e6)\n"
        "        return last.price, last.volume\n"
    )
    slow = sets(f"agents.gen0.strategy={tmp_path}/slow.py:Slow")
    with Run(tmp_path / "run", "chongqing", "--engine", "local", *slow) as run:
        run.says("round")
        run.kill()
    with Trace(run.folder) as crashed:
        assert crashed.ledger().trades


def test_a_replay_longer_than_the_deadline_makes_nobody_absent(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import os, time\nfrom gridparley.markets.pool.strategies import STRATEGIES\n"
        "class Slow(STRATEGIES['profit-follow']):\n    def opening(self):\n"
        f"        time.sleep(13 * os.path.exists('{tmp_path}/killed'))\n"
        "        return super().opening()\n"
    )
    settings = sets(f"agents.gen0.strategy={tmp_path}/slow.py:Slow", "market.deadline_s=12")
    with Run(tmp_path / "run", "chongqing", *settings) as run:
        run.reaches(300)
        (tmp_path / "killed").touch()
        kill(run, "gencos")
        assert run.result()["digest"] == local_digest("chongqing")
    assert restarts(run.folder)[0]["gencos"] == 1


def test_restarts_are_bounded(tmp_path):
    with Run(tmp_path / "run", "chongqing", *sets("market.rounds=100000")) as run:
        for _ in range(MAX_RESTARTS):
            kill(run, "exchange")
        os.kill(run.pids()["exchange"], signal.SIGKILL)
        result = run.result(status=1)
    assert result["status"] == "failed"
    assert f"after {MAX_RESTARTS} restarts" in result["error"]


@pytest.mark.parametrize("how", ["raise", "hang", "die"])
def test_a_bad_strategy_costs_only_its_own_agent(tmp_path, how):
    (tmp_path / "bad.py").write_text(MISBEHAVING)
    settings = sets(
        f"agents.con4.strategy={tmp_path}/bad.py:Misbehaving",
        f"agents.con4.how={how}",
        "agents.con4.container=alone",
        "market.deadline_s=4",
        "market.stall_s=8",
    )
    result = run_to_end(tmp_path / "run", "direct-procurement", *settings, status=3, cwd=tmp_path)

    assert result["status"] == "degraded"
    assert [(a["agent"], a["round"]) for a in result["absences"]] == [("con4", 3)]
    assert result["summary"]["volume"] == 12_200 - 3_700
    assert "a strategy may print" in (tmp_path / "run/logs/alone.log").read_text()
    with Trace(tmp_path / "run") as trace:
        assert len(list(trace.events("timer"))) == (how != "raise")  # at most one deadline passed
    assert verify(tmp_path / "run").difference is None


def test_a_full_disk_is_explained_and_the_run_resumes_once_there_is_room(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = [require("mount"), "-t", "tmpfs"]
    if subprocess.run([*mount, "-o", "size=2m", "tmpfs", disk], capture_output=True).returncode:
        unavailable("a small file system cannot be mounted here")
    try:
        with Run(disk / "run", "chongqing", *sets(POOL["own"])) as run:
            assert "cannot be written: the disk is full" in run.wait(1).err
        with Trace(run.folder) as trace:
            assert next(trace.messages())
        subprocess.run([*mount, "-o", "remount,size=200m", "tmpfs", disk], check=True)
        assert local_digest("chongqing", POOL["own"]) in gridparley("resume", run.folder)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
