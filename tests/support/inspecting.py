"""Runs for the tests of `trace`, `inspect` and `report`: finished, troubled, hostile and live."""

import shutil
import sqlite3
from contextlib import closing, contextmanager, suppress

from gridparley.base.errors import InputError
from gridparley.deploy.options import Options
from gridparley.engines.running import run_scenario
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.schema import allow_checksums
from gridparley.traces.trace import Trace
from support.processes import GRIDPARLEY, Process, Run, sets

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
        allow_checksums(db)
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


class LiveRun(Run):
    """direct-procurement over XMPP. It stands still in rounds 3 and 10, until `release`."""

    def __init__(self, gates):
        self._gates = gates
        (gates / "gated.py").write_text(GATED.format(folder=str(gates)))
        settings = sets(f"agents.con1.strategy={gates / 'gated.py'}:Gated", "market.deadline_s=200")
        super().__init__(
            gates / "run", "direct-procurement", "--containers=2", "--link=shared", *settings
        )

    def reach(self, round_):
        def reached():
            with suppress(InputError), Trace(self.folder) as trace:
                return any(trace.messages("round = ?", [round_], 1))

        self.until(reached, f"round {round_}")

    def release(self, *rounds):
        for round_ in rounds:
            (self._gates / str(round_)).touch()


@contextmanager
def inspector(run):
    """The real command, which yields its address and must stop cleanly."""
    with Process(GRIDPARLEY, "inspect", run, "--port", "0") as process:
        process.until(lambda: "\n" in process.out, "its address")
        yield process.out.splitlines()[0]
        process.popen.terminate()
        process.wait()
