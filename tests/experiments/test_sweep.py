"""Sweeps: the same figures however they are run, and through failures and kills."""

import csv
import json
import shutil
import signal
import sys
from decimal import Decimal
from pathlib import Path

import psutil
import pytest
import scipy  # which loads its statistics only when they are used
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import gridparley as gp
from gridparley.cli import main
from gridparley.experiments.plan import DESIGNS, parse_vary
from gridparley.experiments.statistics import estimate
from support.processes import GRIDPARLEY, Process, gone, gridparley, until

FIXTURE = Path(__file__).parents[1] / "fixtures" / "sweep-1"

STRATEGY = """
import os, random, time
from pathlib import Path
from gridparley.strategies import TraderStrategy

class Mine(TraderStrategy):
    pace: float = 1
    fault: str = "none"
    gate: str = ""

    def setup(self):
        # Holds later runs while a file exists, so that a test can interrupt at a known point.
        while self.gate and self.pace > 1 and os.path.exists(self.gate):
            Path(self.gate, str(os.getpid())).touch()
            time.sleep(0.02)

    def bid(self, situation):
        print("noise on standard output")
        if self.fault == "raise":
            return situation.price * 1.01
        if self.fault == "crash":
            os._exit(7)
        while self.fault == "hang":
            time.sleep(1)
        source = random.SystemRandom() if self.fault == "stray" else self.random
        return float(situation.price) + 5 * self.pace * source.random()
"""
MINE = ["direct-procurement", "--set", "agents.con1.strategy=mine.py:Mine"]
PACES = [*MINE, "--vary", "agents.con1.pace=1,2", "--seeds", "6"]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(STRATEGY)


def sweep(*arguments, out="out", status=0):
    return gridparley("sweep", "--workers", "1", *arguments, "--out", out, status=status)


def sweep_here(*arguments, out="out", status=0):
    """As from a user's own program, which has to start the workers' nursery anew."""
    command = ["sweep", "--workers", "1", *arguments, "--out", out]
    done = CliRunner().invoke(main, command, catch_exceptions=False)
    assert done.exit_code == status, done.output
    assert not [p for p in psutil.Process().children() if "warm.py" not in " ".join(p.cmdline())]
    return done.output


def rows(out="out", name="runs.csv"):
    return list(csv.DictReader(Path(out, name).read_text("utf-8-sig").splitlines()))


def tables(out):
    return [Path(out, name).read_bytes() for name in ("runs.csv", "comparison.csv")]


def test_one_worker_and_two_agree_with_single_runs_and_with_scipy():
    sweep(*PACES, out="one")
    sweep_here(*PACES, "--workers", "2", out="two")
    assert tables("one") == tables("two")

    runs = rows("one")
    assert [(r["agents.con1.pace"], r["seed"]) for r in runs] == [
        (pace, seed) for pace in "12" for seed in "123456"
    ]
    settings = {"agents.con1.strategy": "mine.py:Mine", "agents.con1.pace": 2}
    alone = gp.run("direct-procurement", settings, seed=6, engine="local", save=False)
    assert runs[-1]["digest"] == alone.digest

    slow, fast = ([float(r["average_price"]) for r in half] for half in (runs[:6], runs[6:]))
    row = rows("one", "comparison.csv")[1]
    assert len(set(fast)) == 6
    assert [float(row["difference_low"]), float(row["difference_high"])] == pytest.approx(
        scipy.stats.ttest_rel(fast, slow).confidence_interval(), abs=1e-6
    )


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_leaves_no_worker_and_goes_on(stop, tmp_path):
    gate = tmp_path / "gate"
    arguments = [*PACES, "--set", f"agents.con1.gate={gate}", "--workers", "2"]
    sweep(*arguments, out="whole")
    gate.mkdir()
    journal = Path("out/runs.jsonl")
    with Process(GRIDPARLEY, "sweep", *arguments, "--out", "out") as first:
        until(lambda: len(list(gate.iterdir())) == 2 and journal.read_text().count("\n") == 6)
        assert "another sweep is running" in sweep(*arguments, status=2)
        first.popen.send_signal(stop)
        errors = first.wait(1 if stop == signal.SIGINT else -stop).err
    assert ("Stopped after 6 of 12" in errors) == (stop == signal.SIGINT)
    until(lambda: all(gone(int(worker.name)) for worker in gate.iterdir()))
    assert "unfinished: it has 6 of 12" in gp.open_sweep("out").notes[0]

    shutil.rmtree(gate)
    journal.write_text(journal.read_text() + '{"variant": 1, "se')  # a line cut short
    sweep(*arguments)
    assert tables("out") == tables("whole")
    assert journal.read_text().count("\n") == 12  # none was run twice


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and a worker, as processes that cannot see the user's folder."""
    (home := tmp_path / "cluster").mkdir()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", "scheduler.json"]
    dask = sys.executable, "-m", "dask"
    with (
        Process(*dask, "scheduler", "--port", "0", *common, cwd=home) as scheduler,
        Process(*dask, "worker", "--nthreads", "2", "--no-nanny", *common, cwd=home) as worker,
    ):
        file = home / "scheduler.json"
        until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        yield json.loads(file.read_text())["address"], scheduler.popen, worker.popen


def test_a_dask_cluster_gives_the_same_figures_and_its_loss_is_survived(cluster, tmp_path):
    address, scheduler, worker = cluster
    gate = tmp_path / "gate"
    arguments = [*PACES, "--set", f"agents.con1.gate={gate}"]
    sweep(*arguments, out="here")
    command = [GRIDPARLEY, "sweep", *arguments, "--scheduler", address, "--out"]
    with Process(*command, "there") as client:
        client.wait()
    assert tables("there") == tables("here")
    for process in (scheduler, worker):
        listening = [c for c in psutil.Process(process.pid).net_connections() if not c.raddr]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

    gate.mkdir()
    with Process(*command, "out") as client:
        try:
            held = int(until(lambda: list(gate.iterdir()))[0].name)
            assert psutil.Process(held).parent().ppid() == worker.pid
        finally:
            scheduler.kill()
        assert "lost the scheduler" in client.wait(status=1).err
    worker.kill()
    until(lambda: gone(held))
    shutil.rmtree(gate)
    sweep(*arguments)
    assert tables("out") == tables("here")


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1", "127.0.0.1:port"])
def test_a_malformed_scheduler_address_is_named(address):
    with pytest.raises(gp.InputError, match="write tcp://HOST:PORT"):
        gp.sweep("microgrid", scheduler=address)


def test_xmpp_gives_the_figures_of_the_local_engine():
    arguments = [*MINE, "--vary", "agents.con1.fault=none,raise", "--seeds", "1"]
    sweep(*arguments, out="local", status=3)
    sweep(*arguments, "--engine", "xmpp", out="xmpp", status=3)
    assert rows("xmpp")[0] == rows("local")[0]
    assert rows("xmpp")[1]["error"] == rows("local")[1]["error"]


def test_no_failure_ends_a_sweep():
    arguments = [*MINE, "--vary", "agents.con1.fault=crash,raise,none", "--seeds", "1"]
    printed = sweep(*arguments, status=1)
    assert [r["status"] for r in rows()] == ["failed", "degraded", "complete"]
    assert (
        "1 of 3 runs failed. The first (crash, seed 1): its process ended with status 7" in printed
    )
    assert "raised TypeError (mine.py, line 20: TypeError: unsupported operand" in printed
    assert [r["runs"] for r in rows(name="comparison.csv")[:3]] == ["0", "0", "1"]

    sweep(*arguments, status=1)
    assert Path("out/runs.jsonl").read_text().count("\n") == 3 + 2  # those two were tried again


def test_a_run_that_hangs_is_timed_out():
    hang = "--set", "agents.con1.fault=hang", "--timeout", "0.2"
    sweep_here(*MINE, *hang, "--seeds", "1", status=1)
    assert "longer than the timeout of 0.2 s" in rows()[0]["error"]


def test_a_sweep_outlives_its_workers_nursery(tmp_path):
    (gate := tmp_path / "gate").mkdir()
    arguments = [*PACES, "--set", f"agents.con1.gate={gate}", "--workers", "1"]
    with Process(GRIDPARLEY, "sweep", *arguments, "--out", "out") as process:
        held = int(until(lambda: list(gate.iterdir()))[0].name)
        (nursery,) = psutil.Process(process.popen.pid).children()
        assert psutil.Process(held).ppid() == nursery.pid
        nursery.kill()
        until(lambda: gone(held))
        gate.rename("open")
        assert "1 of 12 runs failed" in process.wait(1).out
    assert rows()[6]["error"] == "its process ended with signal 9"


def test_randomness_is_observed():
    assert "No randomness in this scenario" in sweep("microgrid", "--seeds", "1", out="none")
    assert "One run of this scenario" in sweep(*MINE, "--seeds", "1", out="one")
    # Its order of GenCos is drawn from a stream that is no agent's, and changes nothing.
    assert "every seed gave the same" in sweep("bilateral-3x2", "--seeds", "3", out="idle")
    printed = sweep(*MINE, "--vary", "agents.con1.fault=none,stray", "--seeds", "3")
    assert "The trades of stray differ between seeds" in printed
    assert "No randomness" not in printed


def test_designs_are_the_markets_that_they_name():
    printed = sweep("direct-procurement-adaptive", "--designs", "--seeds", "1")
    runs = {row["design"]: row for row in rows()}
    assert list(runs) == list(DESIGNS)
    assert len({row["digest"] for row in runs.values()}) == 6
    assert runs["two-stage/centralized"]["volume"] == "1300"
    for design in ("negotiation", "listing", "continuous"):
        settings = {"market.kind": design}
        run = gp.run("direct-procurement-adaptive", settings, engine="local", save=False)
        share = run.summary["consumer_surplus"] / run.summary["welfare"]
        assert runs[design]["digest"] == run.digest
        assert float(runs[design]["consumer_share"]) == pytest.approx(share, abs=1e-6)
    for figure in ("Average price (", "Volume (MWh)", "Efficiency (%)", "Consumers' share (%)"):
        assert figure in printed


def test_another_plan_or_scenario_is_refused_and_nothing_is_lost():
    sweep(*PACES)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    for arguments, message in (
        ([*MINE, "--seeds", "6"], "that varies agents.con1.pace"),
        ([*MINE, "--vary", "agents.con1.pace=1,3", "--seeds", "6"], "with other values"),
        ([*PACES, "--seeds", "7"], "with seeds 1 to 6"),
        ([*PACES, "--engine", "xmpp"], "on the local engine"),
        ([*PACES, "--set", "market.max_rounds=9"], "a different scenario"),
    ):
        assert message in sweep_here(*arguments, status=2)
    Path("mine.py").write_text(STRATEGY.replace("5 *", "6 *"))
    assert "a different scenario" in sweep(*PACES, status=2)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert "holds other files" in sweep(*PACES, out=".", status=2)


def test_the_default_folder_is_found_again():
    first, again, other = (gp.sweep("microgrid", seeds=seeds) for seeds in (1, 1, 2))
    assert first.path == again.path != other.path


def test_users_text_stays_text():
    label = "=1+1</script><img src=x>"
    folder = gp.sweep("microgrid", vary={"<b>key": {label: {}}}, seeds=1).path
    assert rows(folder)[0]["<b>key"] == f"'{label}"
    page = (folder / "comparison.html").read_text("utf-8")
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x>" not in page
    assert "<b>key" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary market.max_rounds", "write KEY=A,B"),
        ("--vary market.max_rounds=1,,2", "write KEY=A,B"),
        ("--vary market.max_rounds=5,-1", "--vary market.max_rounds, [market], max_rounds: must"),
        ("--vary market.max_round=5,6", "did you mean 'max_rounds'?"),
        ("--vary market.max_rounds=5,5", "5 is given twice"),
        ("--vary agents.*.step=nan,1", "finite"),
        ("--vary name=a --vary name=b", "is given twice"),
        ("--vary seed=1,2", "use --seeds"),
        ("--vary design=listings", "did you mean 'listing'?"),
        ("--designs --vary design=listing", "one or the other"),
        ("--designs --set agents.con1.strategy=mine.py:Mine", "designs that the strategy fits"),
        ("--set agents.con1.external=true", "is external"),
        ("--seeds 0", "from 1"),
        ("--seeds 1000001", "the limit of 1,000,000"),
        (" ".join(f"--vary agents.con{n}.risk=1,2" for n in range(1, 11)), "the limit of 1,000"),
        ("--workers 0", "--workers 0"),
        ("--timeout nan", "--timeout nan"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(arguments, message):
    assert message in sweep_here("direct-procurement", *arguments.split(), status=2)
    assert not Path("out").exists()


def test_commas_inside_a_value_do_not_split_it():
    assert parse_vary(['k=[1, 2],{a = 1, b = "]"}, "x,y",it\'s,0.5']) == {
        "k": [[1, 2], {"a": 1, "b": "]"}, "x,y", "it's", Decimal("0.5")]
    }


@given(st.lists(st.decimals(-1000, 1000, places=2), min_size=2, max_size=30, unique=True))
def test_intervals_agree_with_scipy(values):
    found = estimate(values)
    expected = scipy.stats.ttest_1samp([float(value) for value in values], 0).confidence_interval()
    assert [float(found.low), float(found.high)] == pytest.approx(expected, abs=1e-5)


def test_a_folder_of_format_1_opens():
    stored = gp.open_sweep(FIXTURE)
    for ours, name in ((stored.runs, "runs.csv"), (stored.comparison, "comparison.csv")):
        for row, written in zip(ours, rows(FIXTURE, name), strict=True):
            for column, cell in written.items():
                value = row[column]
                assert value == (type(value)(cell) if cell else None), (name, column)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("sweep.json", '"format": 1', '"format": 2', "a newer gridparley may open it"),
        ("sweep.json", '"keys"', '"yeks"', "is damaged"),
        ("runs.jsonl", '"variant": 1', '"variant": 9', "runs.jsonl, line 4"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(file, old, new, message):
    path = Path(shutil.copytree(FIXTURE, "copy"), file)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(gp.InputError, match=message):
        gp.open_sweep("copy")
