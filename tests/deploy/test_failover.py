"""Take-overs and moves: real processes, and hosts that are network namespaces with a real sshd."""

import contextlib
import getpass
import os
import shutil
import signal

import pytest

from gridparley.traces.control import control
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.hosts import Network, hosts_file, sshd
from support.processes import Run, gone, gridparley, local_digest, operator_acts, sets, until
from support.programs import require

ROUNDS = "market.rounds=600"
POOL = "chongqing", "--paused", "--link", "shared", *sets(ROUNDS)


def ends_well(run, scenario="chongqing", *settings):
    result = run.result()
    expected = local_digest(scenario, *settings or [ROUNDS] * (scenario == "chongqing"))
    assert (result["status"], result["digest"]) == ("complete", expected)
    assert verify(run.folder).difference is None
    return operator_acts(run.folder)


def standing_by(run):
    run.until(lambda: run.container("standby").get("state") == "standing by", "the standby")


def test_the_standby_takes_over_from_a_dead_exchange_and_then_from_a_frozen_one(tmp_path):
    with Run(tmp_path / "run", *POOL, "--standby") as run:
        standing_by(run)
        run.trading()
        first = run.pids()
        os.kill(first["exchange"], signal.SIGKILL)
        shutil.rmtree(run.folder / "containers/exchange")
        run.until(lambda: run.pids().get("exchange") == first["standby"], "the take-over")
        control(run.folder, "pause")
        standing_by(run)
        run.trading()
        second = run.pids()
        os.kill(second["exchange"], signal.SIGSTOP)
        run.until(lambda: run.pids().get("exchange") == second["standby"], "the second")
        control(run.folder, "pause")
        os.kill(second["exchange"], signal.SIGCONT)
        until(lambda: gone(second["exchange"]), "the old exchange to stand down")
        control(run.folder, "continue")
        assert ends_well(run).count("take-over") == 2
    assert {path.name for path in run.folder.iterdir() if path.is_dir()} == {"logs"}


def test_a_run_whose_standby_has_taken_over_resumes(tmp_path):
    with Run(tmp_path / "run", "direct-procurement", "--paused", "--standby") as run:
        run.held(rounds=3)
        os.kill(run.pids()["exchange"], signal.SIGKILL)
        assert control(run.folder, "step")["round"] == 3
        shutil.rmtree(run.folder / "containers/exchange")
    assert local_digest("direct-procurement") in gridparley("resume", run.folder, "--json")
    assert verify(run.folder).difference is None


class Hosts(contextlib.ExitStack):
    """The launcher and its server on host 0, and an sshd on hosts 1 and 2."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def launch(self, *arguments, containers=None):
        require("prosody")
        self.network = network = self.enter_context(Network(hosts=3))
        options = {n: self.enter_context(sshd(network, n, self.folder / str(n))) for n in (1, 2)}
        file = hosts_file(self.folder / "hosts.toml", network, options, containers=containers)
        run = Run(self.folder / "run", *arguments, "--hosts", file, prefix=network.on(0))
        return self.enter_context(run)

    def name(self, host):
        return f"{getpass.getuser()}@{self.network.address(host)}"

    def folders(self, host):
        return list((self.folder / str(host)).glob("state/gridparley/*"))

    def destroy(self, host):
        while pids := [pid for pid in self.network.pids(host) if not gone(pid)]:
            for pid in pids:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        shutil.rmtree(self.folder / str(host) / "state")


@pytest.fixture
def hosts(tmp_path):
    with Hosts(tmp_path) as hosts:
        yield hosts


def test_the_containers_of_a_lost_host_start_on_another(hosts):
    run = hosts.launch(*POOL, "--containers", "3")
    run.trading()
    hosts.destroy(1)
    run.says(f"moving it to {hosts.name(2)}")
    assert "relocation" in ends_well(run)
    assert not hosts.folders(2)


def test_the_standby_takes_over_from_a_host_that_is_cut_off(hosts):
    places = {1: ["exchange", "participants-1"], 2: ["standby", "participants-2"]}
    run = hosts.launch(*POOL, "--containers", "3", "--standby", containers=places)
    standing_by(run)
    run.trading()
    with hosts.network.losing(1, percent=100):  # no process dies, and nothing says why
        run.says(f"the standby on {hosts.name(2)} takes over")
        hosts.destroy(1)
        assert {"take-over", "relocation"} <= set(ends_well(run))


def test_far_messages_are_live_and_a_container_moves_there_and_back(hosts):
    run = hosts.launch("negotiation", "--paused")
    run.held(rounds=2)
    with Trace(run.folder) as trace:  # these two containers talk past the exchange
        between = "sender LIKE 'con%' AND receiver LIKE 'gen%' AND received_at AND sent_at"
        assert next(trace.messages(between))
    assert run.container("consumers")["host"] == hosts.name(1)
    for name, to in (("consumers", 2), ("exchange", 1), ("consumers", 1)):
        gridparley("control", run.folder, "move", name, "--to", hosts.network.address(to))
        assert (run.container(name)["host"], run.container(name)["state"]) == (
            hosts.name(to), "running",
        )  # fmt: skip
        control(run.folder, "step")
    assert "no host" in gridparley("control", run.folder, "move", "gencos", "--to", "x", status=2)
    control(run.folder, "move", container="gencos", to="here")
    control(run.folder, "continue")
    assert ends_well(run, "negotiation").count("move") == 4
    assert not hosts.folders(1) + hosts.folders(2)
