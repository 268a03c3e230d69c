"""Runs on several hosts: network namespaces, each with a folder of its own."""

import contextlib
import json
import os
import shutil
import signal
import time
from collections import Counter

import psutil
import pytest

from gridparley.deploy.limits import reserve_port
from gridparley.traces.control import control
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support import packaged
from support.client import Client
from support.hosts import Loopback, Network, hosts_file, sshd
from support.processes import (
    GRIDPARLEY,
    Process,
    Run,
    Tally,
    gridparley,
    local_digest,
    operator_acts,
    sets,
    until,
)
from support.programs import require


@pytest.fixture
def network():
    require("prosody")
    with Network(hosts=4) as network:
        yield network


class Spread(contextlib.ExitStack):
    """The server on host 0, the exchange on host 1, and two more containers on 2 and 3."""

    def __init__(self, network, folder, *arguments):
        super().__init__()
        self.network, self.folder = network, folder
        self.run = folder / "host1/run"
        server = f"{network.address(0)}:5222"
        gridparley(
            "deploy", *arguments, "--containers", "3", "--server", server, "--out", folder / "d"
        )
        others = sorted({p.name for p in (folder / "d").iterdir()} - {"server", "exchange"})
        self.bundles = ["server", "exchange", *others]
        for host, name in enumerate(self.bundles):
            (folder / f"host{host}").mkdir()
            shutil.move(folder / "d" / name, folder / f"host{host}")
        self.processes = {}

    def start(self, *hosts):
        for host in hosts:
            name = self.bundles[host]
            command = ["container", name, "--out", "run", "--json"] if host else ["server", name]
            process = Process(
                *self.network.on(host), GRIDPARLEY, *command, cwd=self.folder / f"host{host}"
            )
            self.processes[host] = self.enter_context(process)

    def reaches(self, messages):
        tally = Tally(self.run / "containers/exchange/journal.sqlite")
        self.processes[1].until(lambda: tally() >= messages)

    def result(self):
        result = self.processes[1].result()
        self.processes[2].wait()
        self.processes[3].wait()
        self.processes[0].popen.terminate()
        self.processes[0].wait()
        assert verify(self.run).difference is None
        return result


MARKETS = {
    "direct-procurement": [],
    "microgrid": [],
    "chongqing": ["market.rounds=40"],  # the tests below run it across hosts in full
    "yunnan": ["market.ticks=8"],
    "ieee14-congested": [],
}


@pytest.mark.parametrize("example", MARKETS)
def test_each_market_gives_the_local_digest_across_hosts(network, tmp_path, example):
    with Spread(network, tmp_path, example, *sets(*MARKETS[example])) as spread:
        spread.start(3, 1, 2, 0)
        assert spread.result()["digest"] == local_digest(example, *MARKETS[example])
    with Trace(spread.run) as trace:  # so every journal came back over XMPP
        assert all(m.sent_at and m.received_at for m in trace.messages())
        assert len(list(trace.events("boot"))) == 3


def test_containers_started_by_hand_are_steered_and_traced_live(network, tmp_path):
    def far_message_is_there():
        between = "sent_at AND received_at AND 'exchange' NOT IN (sender, receiver)"
        with Trace(spread.run) as trace:
            return any(trace.messages(f"{between} AND 'df' NOT IN (sender, receiver)", limit=1))

    with Spread(network, tmp_path, "negotiation", "--link", "shared") as spread:
        spread.start(0, 1, 2)  # without the last container, the market cannot open
        spread.processes[1].says("waiting for the container participants-2")
        with Process(GRIDPARLEY, "control", spread.run, "pause") as pausing:
            until(lambda: operator_acts(spread.run), "the act")
            spread.start(3)
            pausing.wait()
        for _ in range(2):
            status = control(spread.run, "step")
        assert [row["state"] for row in status["containers"]] == ["running"] * 3
        until(far_message_is_there, "a message between the far containers")
        control(spread.run, "continue")
        assert spread.result()["digest"] == local_digest("negotiation")


def test_containers_wait_for_each_other_and_carry_on_when_started_again(network, tmp_path):
    with Spread(network, tmp_path, "chongqing") as spread:
        spread.start(2)
        spread.processes[2].says("waiting for the server at 10.77.0.1:5222")
        spread.start(0)
        spread.processes[2].says("waiting for the exchange's container")
        spread.start(1)
        spread.processes[1].says("waiting for the container participants-2")
        spread.start(3)
        spread.reaches(500)
        for host in (1, 2):
            spread.processes[host].kill()
        spread.start(1, 2)
        assert spread.result()["digest"] == local_digest("chongqing")
    assert "deploy again" in gridparley("container", tmp_path / "host1/exchange", status=2)
    assert "reserve" not in (spread.run / "scenario.toml").read_text()
    assert "cost" not in (spread.run / "scenario.toml").read_text()


@pytest.mark.parametrize(("link", "rounds"), [("own", 100), ("shared", 500)])
def test_a_cut_link_and_lost_packets_change_nothing(network, tmp_path, link, rounds):
    setting = f"market.rounds={rounds}"
    with Spread(network, tmp_path, "chongqing", "--link", link, *sets(setting)) as spread:
        spread.start(0, 1, 2, 3)
        spread.reaches(100)
        with network.losing(2, percent=10) as dropped:
            spread.processes[1].until(lambda: dropped() >= 10)
        with network.losing(3, percent=100) as dropped:
            time.sleep(3)  # the fault itself: TCP rides this one out
            assert dropped()
        with network.losing(1, percent=100):
            spread.processes[1].says("the link to the server is lost")
        assert spread.result()["digest"] == local_digest("chongqing", setting)


def test_hosts_starts_containers_over_ssh_and_restarts_them(network, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from gridparley.markets.pool.strategies import STRATEGIES\n"
        "class Mine(STRATEGIES['roth-erev']): pass\n"
    )
    setting = f"agents.gen5.strategy={tmp_path}/mine.py:Mine"
    with sshd(network, 1, tmp_path / "b") as b, sshd(network, 2, tmp_path / "c") as c:
        hosts = hosts_file(tmp_path / "hosts.toml", network, {1: b, 2: c})
        arguments = "chongqing", "--hosts", hosts, "--containers", "3", *sets(setting)
        with Run(tmp_path / "run", *arguments, prefix=network.on(0)) as run:
            run.reaches(500)
            assert list((tmp_path / "c/state/gridparley").glob("*/journal.sqlite"))
            os.kill(run.pids()["participants-1"], signal.SIGKILL)  # its stand-in
            assert run.result()["digest"] == local_digest("chongqing", setting)
            assert "restarting it" in run.err
        assert verify(run.folder).difference is None
        assert not list(tmp_path.glob("?/state/gridparley/*"))

        hosts_file(hosts, network, {1: b}, command="/no/such program")
        with Run(tmp_path / "missing", "microgrid", "--hosts", hosts, prefix=network.on(0)) as run:
            error = run.result(status=1)["error"]
    assert "10.77.0.2" in error
    assert "/no/such program" in error


def test_a_host_has_one_connection_for_all_its_containers_and_their_restarts(network, tmp_path):
    setting = "market.rounds=400"
    with sshd(network, 1, tmp_path / "b") as options:
        hosts = hosts_file(tmp_path / "hosts.toml", network, {1: options})
        arguments = "chongqing", "--hosts", hosts, "--containers", "5", "--link", "shared"
        with Run(tmp_path / "run", *arguments, *sets(setting), prefix=network.on(0)) as run:
            run.reaches(300)
            os.kill(run.pids()["participants-1"], signal.SIGKILL)
            run.reaches(2000)
            (ssh,) = (p for p in psutil.Process(run.popen.pid).children() if p.name() == "ssh")
            assert run.err.count("restarting it") == 1
            ssh.kill()
            assert run.result()["digest"] == local_digest("chongqing", setting)
    with Trace(run.folder) as trace:
        boots = Counter(container for container, *_ in trace.events("boot"))
    assert (boots["exchange"], boots["participants-1"], boots["participants-2"]) == (1, 3, 2)
    assert (tmp_path / "b/log").read_text().count("Accepted publickey") == 2  # one was killed


def test_a_far_hosts_containers_return_after_their_nursery_is_killed(network, tmp_path):
    with sshd(network, 1, tmp_path / "b") as options:
        hosts = hosts_file(tmp_path / "hosts.toml", network, {1: options})
        arguments = "microgrid", "--hosts", hosts, "--containers", "3", "--paused"
        with Run(tmp_path / "run", *arguments, prefix=network.on(0)) as run:
            run.held(rounds=1)
            journals = (tmp_path / "b/state/gridparley").glob("*/journal.sqlite")
            (nursery,) = {holder_of(journal).ppid() for journal in journals}
            os.kill(nursery, signal.SIGKILL)
            run.until(lambda: run.err.count("restarting it") == 2, "both restarts")
            control(run.folder, "continue")
            assert run.result()["digest"] == local_digest("microgrid")
    assert (tmp_path / "b/log").read_text().count("Accepted publickey") == 1


def test_a_far_host_that_freezes_at_the_close_on_a_slow_server_leaves_a_whole_trace(tmp_path):
    """The test holds a seat on a slow server, and so can freeze the far host at the close."""
    settings = sets("agents.con9.external=true", "market.join_s=120", "market.stall_s=10")
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(packaged.prosody(tmp_path / "server"))
        port = stack.enter_context(reserve_port())
        options = stack.enter_context(sshd(Loopback(), 1, tmp_path / "b", port))
        hosts = hosts_file(tmp_path / "hosts.toml", Loopback(), {1: options})
        how = "--hosts", hosts, *server.options, "--link", "shared", "--containers", "2"
        run = stack.enter_context(Run(tmp_path / "run", "direct-procurement", *how, *settings))
        seat = json.loads(run.seat("con9").read_text())
        run.reaches(10)
        (journal,) = (tmp_path / "b/state/gridparley").glob("*/journal.sqlite")
        far = holder_of(journal)
        with Client.seated(seat) as client:
            client.send(client.addresses["df"], "request", {"type": "register"})
            bid = {"type": "bid", "price": 380, "volume": 200}
            client.answer(client.receive("call-for-bids"), "propose", bid)
            close = client.receive("close")
            far.suspend()
            client.answer(close, "inform", {"type": "done"})
        result = run.result()
    assert (result["status"], result["digest"]) == ("complete", local_digest("direct-procurement"))
    assert verify(run.folder).ok


def holder_of(file):
    """The process, of those that this test has started, that has the file open."""
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if any(opened.path == str(file) for opened in process.open_files()):
                return process
    raise AssertionError(f"nobody has {file} open")
