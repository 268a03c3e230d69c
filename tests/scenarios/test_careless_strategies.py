"""Strategies that do what ordinary programs do reach nobody else, and give one digest anywhere."""

import decimal
import os
import random
import signal

import numpy as np
import pytest

import gridparley as gp
from support.processes import ROOT, Run, local_digest, run_to_end, sets

CARELESS = ROOT / "tests/fixtures/careless.py"
GLOBAL = """
import decimal, random
import numpy as np
from gridparley.strategies import ContinuousStrategy, PoolStrategy

decimal.getcontext().prec = 3

class Dice(PoolStrategy):
    def revise(self, last):
        assert decimal.getcontext().prec == 3
        return float(self.agent.cost) + 5 * random.random() + np.random.normal(5), last.volume

class Seeding(Dice):
    def revise(self, last):
        random.seed(1)
        np.random.seed(1)
        return super().revise(last)

class Lazy(ContinuousStrategy):
    def act(self, situation):
        decimal.setcontext(decimal.Context(prec=1))
        yield from ()
"""


@pytest.fixture
def careless(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    (tmp_path / "globals.py").write_text(GLOBAL)
    return tmp_path / "globals.py"


def test_a_strategys_decimal_context_reaches_no_code_of_ours(tmp_path):
    setting = sets(f"agents.con1.strategy={CARELESS}:LowPrecision")
    for engine in ("local", "xmpp"):
        result = run_to_end(tmp_path / engine, "direct-procurement", *setting, "--engine", engine)
        assert result["digest"] == local_digest("direct-procurement")  # it concedes as ours does


def test_each_agent_has_global_generators_of_its_own(tmp_path, careless):
    settings = (
        "market.rounds=12",
        f"agents.*.strategy={careless}:Dice",
        f"agents.gen3.strategy={careless}:Seeding",
    )
    options = "--containers", "3", "--link", "shared"
    apart = run_to_end(tmp_path / "run", "chongqing", *sets(*settings), *options)
    assert apart["digest"] == local_digest("chongqing", *settings)
    assert apart["digest"] != local_digest("chongqing", *settings, "seed=2")


def test_the_callers_own_context_and_generators_are_left_alone(careless):
    before = decimal.getcontext().prec, random.getstate(), str(np.random.get_state())
    settings = {"market.rounds": 3, "agents.*.strategy": f"{careless}:Seeding"}
    assert gp.run("chongqing", settings, engine="local", save=False).status == "complete"
    assert (decimal.getcontext().prec, random.getstate(), str(np.random.get_state())) == before


def test_a_strategy_that_is_a_generator_runs_apart_too(careless):
    settings = {"market.kind": "continuous", "agents.con4.strategy": f"{careless}:Lazy"}
    lazy = gp.run("direct-procurement", settings, engine="local", save=False)
    assert lazy.status == "complete"
    assert any(len(str(trade["price"]).rstrip("0.")) > 2 for trade in lazy.trades)


def test_a_sweep_sees_that_global_generators_are_chance(tmp_path, careless):
    settings = {"market.rounds": 3, "agents.*.strategy": f"{careless}:Dice"}
    swept = gp.sweep("chongqing", settings, seeds=2, workers=1, out=tmp_path / "sweep")
    assert len({row["digest"] for row in swept.runs}) == 2


def test_a_loop_over_a_set_gives_one_digest_and_survives_a_kill(tmp_path, careless):
    settings = {"agents.*.strategy": f"{CARELESS}:OverASet", "market.rounds": 400}
    arguments = "chongqing", *sets(*(f"{key}={value}" for key, value in settings.items()))
    local = run_to_end(tmp_path / "local", *arguments, "--engine", "local", cold=True)
    with Run(tmp_path / "xmpp", *arguments, "--link", "shared", cold=True) as run:
        run.reaches(600)
        os.kill(run.pids()["gencos"], signal.SIGKILL)
        assert run.result()["digest"] == local["digest"]
        assert "restarting it" in run.err
    swept = gp.sweep("chongqing", settings, seeds=1, workers=1, out=tmp_path / "sweep")
    assert swept.runs[0]["digest"] == local["digest"]
