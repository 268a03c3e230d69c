"""`--server` with several addresses, against a real ejabberd cluster."""

import asyncio
import contextlib
import importlib.util
import json
import os
import signal
import sys

import psutil
import pytest

from gridparley.agents import connection
from gridparley.agents.agent import MarketAgent, Platform
from gridparley.agents.connection import tls_context
from gridparley.agents.plan import Server
from gridparley.deploy.limits import reserve_port
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support import packaged
from support.processes import GRIDPARLEY, ROOT, Process, Run, gridparley, local_digest, sets
from support.programs import unavailable

ROUNDS = {"own": "market.rounds=60", "shared": "market.rounds=300"}


def options(folder, *ports):
    addresses = ",".join(f"127.0.0.1:{port}" for port in ports)
    return "--server", addresses, "--accounts", folder / "accounts.toml", "--containers", "2"


def ports_of(pid):
    return {link.raddr.port for link in psutil.Process(pid).net_connections() if link.raddr}


def test_one_of_two_is_killed_for_good_in_mid_market(tmp_path):
    with packaged.cluster(tmp_path) as servers, contextlib.ExitStack() as stack:
        (doomed, first), (_, second) = servers
        runs = {}
        for link, rounds in ROUNDS.items():
            arguments = "chongqing", *options(tmp_path, first, second), "--link", link
            runs[link] = run = stack.enter_context(Run(tmp_path / link, *arguments, *sets(rounds)))
            run.reaches(150)
            os.kill(run.pids()["exchange"], signal.SIGSTOP)  # until the other is under way too
        assert all(ports_of(pid) == {first, second} for pid in runs["own"].pids().values())
        shared = [ports_of(pid) for pid in runs["shared"].pids().values()]
        assert shared == [{first}, {second}]
        for run in runs.values():
            os.kill(run.pids()["exchange"], signal.SIGCONT)
        doomed.kill()

        for link, run in runs.items():
            result = run.result()
            assert result["status"] == "complete"
            assert result["digest"] == local_digest("chongqing", ROUNDS[link])
            assert verify(run.folder).ok
            assert "exchange: the link to the server is restored" in run.err
            with Trace(run.folder) as trace:
                assert len(list(trace.events("boot"))) == 2  # so none was restarted


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
async def test_a_frozen_server_is_left_for_the_next_and_an_idle_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "PULSE_S", 0.1)
    monkeypatch.setattr(connection, "HUNG_S", 2.0)
    with packaged.prosody(tmp_path / "a") as a, packaged.prosody(tmp_path / "b") as b:
        server = Server(
            host="127.0.0.1", port=a.port, others=[("127.0.0.1", b.port)], domain="localhost",
            verify=False,
        )  # fmt: skip
        links = asyncio.Queue()
        platform = Platform(server, tls_context(server, None), print, links.put_nowait, print)
        agent = MarketAgent("lab0@localhost/r", packaged.ACCOUNTS["lab0"], None, platform, False)
        await agent.start()
        assert await links.get()
        await asyncio.sleep(2.5)  # the idleness itself
        assert (links.empty(), agent.connection.origin.port) == (True, a.port)
        (first,) = (
            p for p in psutil.Process().children() if str(a.folder) in " ".join(p.cmdline())
        )
        first.suspend()
        assert [await links.get(), await links.get()] == [False, True]
        link = agent.connection
        await agent.stop()
        link.drop()
        assert link.origin.port == b.port


def test_bundles_and_seats_pass_over_an_address_that_is_dead(tmp_path):
    if not importlib.util.find_spec("aioxmpp"):
        unavailable("aioxmpp is not installed; it needs Python 3.12 or earlier")
    with contextlib.ExitStack() as stack:
        dead = stack.enter_context(reserve_port())
        lab = stack.enter_context(packaged.prosody(tmp_path / "lab"))
        how = *options(lab.folder, dead, lab.port), "--link", "shared"
        outside = sets("agents.gen5.external=true", "market.join_s=120")
        said = gridparley("deploy", "direct-procurement", *how, *outside, "--out", tmp_path / "d")
        assert "warning" not in said
        seat = tmp_path / "d/seats/gen5.json"
        assert [s["port"] for s in json.loads(seat.read_text())["servers"]] == [dead, lab.port]
        stack.enter_context(Process(sys.executable, ROOT / "examples/aioxmpp_genco.py", seat))
        exchange, _ = (
            stack.enter_context(
                Process(GRIDPARLEY, "container", plan.parent, "--out", tmp_path / "run", "--json")
            )
            for plan in sorted((tmp_path / "d").glob("*/plan.json"))
        )
        assert exchange.result()["digest"] == local_digest("direct-procurement")
        said = gridparley("run", "microgrid", *how, cwd=tmp_path)
        assert f"127.0.0.1:{dead}: connection refused. The run uses the rest" in said


def test_when_no_address_answers_each_is_named(tmp_path):
    with reserve_port() as a, reserve_port() as b:
        servers = f"127.0.0.1:{a}, 127.0.0.1:{b}"
        said = gridparley("run", "microgrid", "--server", servers, status=1, cwd=tmp_path)
    assert all(f"127.0.0.1:{port}: connection refused" in said for port in (a, b))


@pytest.mark.parametrize(
    ("servers", "cause"),
    [
        ("localhost:1,", "an address is missing beside a comma"),
        ("localhost:1,localhost", "at localhost: write HOST:PORT"),
        ("localhost:1,LOCALHOST:1", "lists an address twice"),
        ("localhost:1,localhost:2", "add --accounts FILE"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, servers, cause):
    out = tmp_path / "d"
    assert cause in gridparley("deploy", "microgrid", "--server", servers, "--out", out, status=2)
    assert not out.exists()
