"""Runs for the tests of `trace`, `inspect` and `report`: finished, troubled, hostile and live."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

from gridparley.deploy.options import Options
from gridparley.deploy.running import run_scenario
from gridparley.scenarios.errors import InputError
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.trace import Trace

GRIDPARLEY = [sys.executable, "-m", "gridparley"]

SCRIPT = "<script>alert(1)</script>"
IMAGE = "<img src=x onerror=alert(2)>"
ODD_NAMES = [SCRIPT, "=1+1", IMAGE, '云南 "a\\b"; %{x} <b>']

# What an outside agent or a stranger might send: sender, performative, seq, content, refusal.
NONSENSE = [
    ("con1", "propose", 900, '{"type": "bid", "price": \\ \x1b[2J', "malformed: not JSON"),
    ("con2", "propose", 900, '{"type":"bid",\n"price":1.10e400,"a":"\\ud800\u2028"}', "malformed"),
    ("con3", "inform", 900, "[" * 5000, "malformed: too deep"),
    (f"{SCRIPT}@elsewhere", "shout) (", None, '{"price": NaN}', "no seat in this market"),
]

GATED = """
import time
from pathlib import Path

from gridparley.markets.two_stage.strategies import FixedStep


class Gated(FixedStep):
    def bid(self, situation):
        while situation.round in (3, 10) and not Path({folder!r}, str(situation.round)).exists():
            time.sleep(0.02)
        return super().bid(situation)
"""


def record(source, out, settings=None):
    return run_scenario(load_scenario(source, settings), Options(engine="local"), out)[0].path


def oddly_named(out):
    def agent(name, role, initial, reserve):
        prices = {"initial_price": initial, "reserve_price": reserve}
        return {"name": name, "role": role, "volume": 10, "step": 0.02, **prices}

    agents = [agent(name, "consumer", 90 + 5 * i, 120) for i, name in enumerate(ODD_NAMES[:2])]
    agents += [agent(name, "genco", 100 + 5 * i, 80) for i, name in enumerate(ODD_NAMES[2:])]
    units = {"energy": "<i>%{y}", "currency": "</script>"}
    market = {"kind": "two-stage"}
    return record({"name": IMAGE, "units": units, "market": market, "agents": agents}, out)


def alter(run, statements):
    with closing(sqlite3.connect(run / "trace.sqlite")) as db:
        db.executescript(statements)


def troubled(run, out):
    """A copy in which message 50 was repeated, 60 never arrived, and NONSENSE follows the rest."""
    shutil.copytree(run, out)
    with closing(sqlite3.connect(out / "trace.sqlite")) as db, db:
        db.execute("UPDATE messages SET retries = 2, duplicates = 1 WHERE id = 50")
        db.execute("UPDATE messages SET step = NULL, received_at = NULL WHERE id = 60")
        db.executemany(
            "INSERT INTO messages (sender, performative, seq, step, content, refusal, receiver, "
            "protocol, conversation_id, round, lamport) "
            "VALUES (?1, ?2, ?3, ?3, ?4, ?5, 'exchange', 'no such', '1 (x)', 3, 999)",
            NONSENSE,
        )
    return out


class LiveRun:
    """direct-procurement over XMPP. It stands still in rounds 3 and 10, until `release`."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "run"
        (folder / "gated.py").write_text(GATED.format(folder=str(folder)))
        settings = [f"agents.con1.strategy={folder / 'gated.py'}:Gated", "market.deadline_s=200"]
        command = [*GRIDPARLEY, "run", "direct-procurement", "--out", self.path]
        command += [
            "--containers=2",
            "--link=shared",
            *(f"--set={setting}" for setting in settings),
        ]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release(3, 10)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.kill()

    def reach(self, round_):
        while self.process.poll() is None:
            with suppress(InputError), Trace(self.path) as trace:
                if any(trace.messages("round = ?", [round_], 1)):
                    return
            time.sleep(0.1)
        raise AssertionError(f"the run ended before round {round_}")

    def release(self, *rounds):
        for round_ in rounds:
            (self.folder / str(round_)).touch()

    def kill(self):
        if self.process.poll() is None:
            children = json.loads((self.path / "processes.json").read_text())
            for pid in (self.process.pid, *children.values()):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def inspector(run):
    """The real command, which yields its address and must stop cleanly."""
    command = [*GRIDPARLEY, "inspect", run, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            url = process.stdout.readline().strip()
            assert url, process.stderr.read()
            yield url
        finally:
            process.terminate()
        assert "Traceback" not in (errors := process.stderr.read()), errors
    assert process.returncode == 0
