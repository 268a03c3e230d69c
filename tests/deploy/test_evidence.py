"""Journals are lost, late or doubled. Nothing is deleted, and no result claims more than it has."""

import contextlib
import json
import os
import shutil
import signal

import pytest

import gridparley as gp
from gridparley.deploy.limits import reserve_port
from support.processes import (
    GRIDPARLEY,
    Process,
    Run,
    Tally,
    gone,
    gridparley,
    listening,
    local_digest,
    sets,
    until,
)
from support.programs import require

ROUNDS = "market.rounds=400"


def files(folder):
    return {
        path: path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and "-shm" not in path.name
    }


def test_without_the_exchanges_journal_resume_names_it_and_changes_nothing(tmp_path):
    with Run(tmp_path / "run", "chongqing", "--link", "shared", *sets(ROUNDS)) as run:
        run.reaches(500)
        pids = run.pids().values()
        run.kill()
    until(lambda: all(map(gone, pids)))
    home, aside = run.folder / "containers/exchange", tmp_path / "aside"
    aside.mkdir()
    for file in home.glob("journal.sqlite*"):
        shutil.move(file, aside)
    before = files(run.folder)
    said = gridparley("resume", run.folder, status=1)
    assert f"the journal of exchange, {home}/journal.sqlite, is lost" in said
    assert files(run.folder) == before

    shutil.copytree(aside, home, dirs_exist_ok=True)
    assert local_digest("chongqing", ROUNDS) in gridparley("resume", run.folder)


class ByHand(contextlib.ExitStack):
    """Bundles, and a server on which a test starts their containers."""

    def __init__(self, folder, *arguments):
        super().__init__()
        require("prosody")
        self.folder, self.run, port = folder, folder / "run", self.enter_context(reserve_port())
        options = "--link", "shared", "--server", f"127.0.0.1:{port}", "--out", folder / "d"
        gridparley("deploy", "chongqing", *arguments, *options)
        shutil.copytree(folder / "d", folder / "copy")
        server = self.enter_context(Process(GRIDPARLEY, "server", folder / "d/server"))
        server.until(lambda: listening(port))
        self.tally = Tally(self.run / "containers/exchange/journal.sqlite")

    def start(self, name, deploy="d", out="run"):
        more = ("--out", self.folder / out, "--json") * (name == "exchange")
        command = GRIDPARLEY, "container", self.folder / deploy / name, *more
        return self.enter_context(Process(*command))


def test_missing_journals_are_named_and_can_be_gathered_later(tmp_path):
    settings = sets(ROUNDS, "market.deadline_s=1", "market.stall_s=4")
    with ByHand(tmp_path, *settings, "--containers", "4") as lab:
        exchange = lab.start("exchange")
        first, *others = (lab.start(f"participants-{number}") for number in (1, 2, 3))
        exchange.until(lambda: lab.tally() > 300)
        for container in others:
            container.kill()
        result = exchange.result(status=3)
        assert "keep this folder" in first.wait().err
    assert (result["status"], result["missing_journals"]) == (
        "degraded",
        ["participants-2", "participants-3"],
    )
    said = gridparley("verify", lab.run, status=1)
    assert "lacks the journals of participants-2, participants-3" in said

    trace = (lab.run / "trace.sqlite").read_bytes()
    assert "has no journal.sqlite" in gridparley("gather", lab.run, tmp_path / "copy", status=2)
    assert (lab.run / "trace.sqlite").read_bytes() == trace
    renamed = shutil.copytree(tmp_path / "d/participants-2", tmp_path / "from host b")
    assert "lacks the journal of participants-3" in gridparley("gather", lab.run, renamed, status=3)
    gridparley("gather", lab.run, tmp_path / "d", status=3)  # its agents were absent all the same
    run = gp.open_run(lab.run)
    assert ("missing_journals" in run.result, run.digest) == (False, result["digest"])
    assert run.verify() is None
    assert (tmp_path / "d/participants-3/journal.sqlite").exists()
    assert not (lab.run / "containers").exists()


def test_a_second_copy_of_a_container_is_refused_and_harms_nobody(tmp_path):
    with ByHand(tmp_path, *sets(ROUNDS)) as lab:
        exchange, gencos = lab.start("exchange"), lab.start("gencos")
        exchange.until(lambda: lab.tally() > 300)
        # Each is stopped while the other's copy knocks, so that the market cannot end meanwhile.
        for held, name in ((exchange, "gencos"), (gencos, "exchange")):
            os.kill(held.popen.pid, signal.SIGSTOP)
            copy = lab.start(name, "copy", "other")
            assert f"the container {name} is running already" in copy.wait(1).err
            os.kill(held.popen.pid, signal.SIGCONT)
        assert exchange.result()["digest"] == local_digest("chongqing", ROUNDS)
        assert "its journal is in the trace" in gencos.wait().err
    assert gp.open_run(lab.run).verify() is None


@pytest.mark.parametrize("name", ["gencos", "exchange"])
def test_a_copy_without_the_journal_cannot_stand_in_for_one_that_died(tmp_path, name):
    with ByHand(tmp_path, *sets(ROUNDS)) as lab:
        running = {"exchange": lab.start("exchange"), "gencos": lab.start("gencos")}
        running["exchange"].until(lambda: lab.tally() > 300)
        running[name].kill()
        assert f"the journal of {name}" in lab.start(name, "copy", "other").wait(1).err
        running[name] = lab.start(name)
        assert running["exchange"].result()["digest"] == local_digest("chongqing", ROUNDS)
    assert json.loads((lab.run / "result.json").read_text())["status"] == "complete"
