"""`gridparley run` over XMPP, on one machine."""

import ipaddress
import json
import os
import signal
import socket

import psutil
import pytest

from gridparley.deploy.limits import reserve_port
from gridparley.scenarios.loading import example_names
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.processes import (
    GRIDPARLEY,
    Process,
    Run,
    gone,
    gridparley,
    local_digest,
    run_to_end,
    sets,
    until,
)
from support.programs import require

LONG = ("chongqing", *sets("market.rounds=100000"))


def test_the_papers_market_runs_in_separate_processes(tmp_path):
    result = run_to_end(tmp_path / "run", "direct-procurement", cold=True)

    assert [t["price"] for t in result["trades"] if t["round"] == 0] == [360] * 3
    assert result["summary"]["volume"] == 12_200
    assert result["summary"]["average_price"] == 365.114467
    assert result["trades"][-1]["round"] == 21
    assert result["digest"] == local_digest("direct-procurement")
    assert json.loads((tmp_path / "run/result.json").read_text()) == result
    assert {path.name for path in (tmp_path / "run").iterdir()} == {
        *("result.json", "trades.csv", "scenario.toml", "trace.sqlite", "logs"),
        *("agents.csv", "statements.csv"),
    }
    with Trace(tmp_path / "run") as trace:
        pids = {container: boot["pid"] for container, _, boot, _ in trace.events("boot")}
        assert all(m.sent_at and m.received_at and not m.refusal for m in trace.messages())
    assert pids.keys() == {"exchange", "consumers", "gencos"}
    assert len(set(pids.values())) == 3
    assert all(map(gone, pids.values()))
    assert local_digest(tmp_path / "run/scenario.toml") == result["digest"]


@pytest.mark.parametrize(
    "placement",
    ["--containers 1", "--containers each", "--server prosody --containers 2 --durable"],
)
def test_placement_does_not_change_the_trades(tmp_path, placement):
    if "prosody" in placement:
        require("prosody")
    result = run_to_end(tmp_path / "run", "microgrid", *placement.split())
    assert result["digest"] == local_digest("microgrid")
    assert [(t["seller"], t["price"]) for t in result["trades"]] == [("S3", 34.4)]


@pytest.mark.parametrize("link", ["own", "shared"])
@pytest.mark.parametrize("example", example_names())
def test_every_example_gives_the_local_digest_on_both_links(tmp_path, example, link):
    settings = ["market.only_periods=19"] if example == "ieee300" else []
    if example == "classroom":
        settings = ["agents.*.human=false", "market.clock=virtual", "market.ticks=9"]
    options = ["--link", link, "--containers", "2", *sets(*settings)]
    result = run_to_end(tmp_path / "run", example, *options)
    assert result["digest"] == local_digest(example, *settings)
    assert verify(tmp_path / "run").difference is None


def test_both_links_can_meet_in_one_market(tmp_path):
    mixed = sets("agents.con[1-4].link=own", "agents.gen[12].link=own")
    result = run_to_end(tmp_path / "run", "negotiation", "--link", "shared", *mixed)
    assert result["digest"] == local_digest("negotiation")


def test_any_name_works_and_two_runs_keep_apart(tmp_path):
    names = ["Acme Steel", "acme steel", "Électricité & <Co>", "云南铝业", "a@b/c'\"", "=1+1"]
    rows = [
        f'[[agents]]\nname = {json.dumps(name)}\nrole = "{role}"\nvolume = {10 + i}\n'
        f"initial_price = {price + i}\nreserve_price = {100 - price}\n"
        for i, (name, (role, price)) in enumerate(
            zip(names, [("consumer", 40), ("genco", 60)] * 3, strict=True)
        )
    ]
    scenario = tmp_path / "名字.toml"
    scenario.write_text('[market]\nkind = "two-stage"\n' + "".join(rows))
    with (
        Run(tmp_path / "one 一", scenario, "--containers", "2") as one,
        Run(tmp_path / "two", scenario, "--containers", "2", "--link", "shared") as two,
    ):
        results = one.result(), two.result()
    assert {result["digest"] for result in results} == {local_digest(scenario)}
    assert {t[side] for t in results[0]["trades"] for side in ("buyer", "seller")} == set(names)


def test_a_default_run_uses_only_loopback_and_ctrl_c_leaves_nothing(tmp_path):
    with Run(tmp_path / "run", *LONG, cold=True) as run:
        run.reaches(200)
        pids = run.pids()
        launcher = psutil.Process(run.popen.pid)
        family = [launcher, *launcher.children(recursive=True)]
        sockets = {p.pid: p.net_connections("inet") for p in family}
        os.killpg(run.popen.pid, signal.SIGINT)
        assert "gridparley resume" in run.wait(1).err

    assert set(pids.values()) == {pid for pid, own in sockets.items() if own} - {launcher.pid}
    everything = [s for own in sockets.values() for s in own]
    assert all(ipaddress.ip_address(s.laddr.ip).is_loopback for s in everything)
    assert [s.status for s in everything].count("LISTEN") == 1
    assert len(sockets[pids["gencos"]]) == 7 + 1  # each GenCo's own, and the container's
    assert all(map(gone, sockets))
    assert not (tmp_path / "run/processes.json").exists()


def test_a_killed_launcher_takes_its_processes_along(tmp_path):
    require("prosody")
    with Run(tmp_path / "run", *LONG, "--server", "prosody") as run:
        run.reaches(200)
        pids = run.pids()
        assert "still running" in gridparley("resume", run.folder, status=2)
        run.kill()
    until(lambda: all(map(gone, pids.values())), "all to end", seconds=20)


def test_an_unreachable_server_is_named_before_anything_is_written(tmp_path):
    with reserve_port() as port:
        arguments = "run", "microgrid", "--server", f"127.0.0.1:{port}"
        assert f"127.0.0.1:{port}: connection refused" in gridparley(
            *arguments, status=1, cwd=tmp_path
        )
        with socket.create_server(("127.0.0.1", port)):
            assert "no answer" in gridparley(*arguments, status=1, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_run_is_never_overwritten(tmp_path):
    arguments = "run", "microgrid", "--engine", "local", "--out", tmp_path
    gridparley(*arguments)
    before = (tmp_path / "result.json").read_bytes()
    assert "never overwritten" in gridparley(*arguments, "--seed", "2", status=2)
    assert (tmp_path / "result.json").read_bytes() == before


def test_a_low_limit_on_open_files_is_raised_or_explained(tmp_path):
    def limited(flag):
        return ["sh", "-c", f'ulimit {flag} 60; exec "$@"', "sh"]

    short = ("yunnan", *sets("market.ticks=1"), "--containers", "2")
    assert run_to_end(tmp_path / "soft", *short, prefix=limited("-Sn"))["status"] == "complete"
    with Run(tmp_path / "hard", *short, prefix=limited("-n")) as run:
        assert "ulimit -Hn" in run.wait(1).err


@pytest.mark.parametrize("command", ["run", "sweep --seeds 1"])
def test_a_command_works_with_its_streams_closed(tmp_path, command):
    closing = "sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh"
    with Process(*closing, GRIDPARLEY, *command.split(), "microgrid", "--out", tmp_path) as process:
        process.wait()
    written = tmp_path / ("result.json" if command == "run" else "runs.csv")
    assert local_digest("microgrid") in written.read_text("utf-8")
