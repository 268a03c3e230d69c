"""Users' strategies and markets: in files, behind entry points, and with the usual mistakes."""

import importlib.metadata
import json
import os
import textwrap
from unittest.mock import Mock, call

import pytest

import gridparley as gp
from support import manual

HEAD = """\
import enum
from decimal import Decimal
from typing import *
from pydantic import Field
from gridparley.strategies import *
"""

# Everything here would differ between placements if agents shared anything.
STATEFUL = """
calls = []

class Mine(TraderStrategy):
    boldness: Decimal = 0.002
    weights: list[float] = [1]
    mood: Literal["calm", "keen"] = "calm"
    everyone = []

    def bid(self, situation):
        print("bidding")
        for shared in (calls, self.everyone, self.weights):
            shared.append(1)
        count = len(calls) + len(self.everyone) + len(self.weights)
        step = self.boldness * count * Decimal(self.random.random() * self.weights[0])
        return self.concede(situation.price, step * (2 if self.mood == "keen" else 1))
"""
BID = "    def bid(self, situation): return situation.price\n"
ALL = {"agents.*.strategy": "mine.py:Mine"}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda text: (tmp_path / "mine.py").write_text(HEAD + textwrap.dedent(text))


def digest(scenario, settings=None, **options):
    run = gp.run(scenario, settings, **{"engine": "local", "save": False, **options})
    assert run.status == "complete"
    return run.digest


def test_a_file_trades_alike_on_both_engines_and_from_the_saved_run(write, tmp_path):
    write(STATEFUL)
    settings = {**ALL, "agents.gen*.mood": "keen", "agents.con1.weights": [0.7, 0.1]}
    scenario = gp.load("direct-procurement", settings)
    (tmp_path / "mine.py").unlink()  # so no container can read it from the disk

    first = digest(scenario)
    assert digest(scenario) == first
    assert digest(scenario, engine="xmpp", containers=3, out="run", save=True) == first
    assert digest("run/scenario.toml") == first
    assert digest("run/scenario.toml", seed=2) != first
    assert digest("run/scenario.toml", {"agents.gen*.mood": "calm"}) != first


def test_each_agent_has_a_stream_that_no_other_disturbs(write, capsys):
    write("""
        class Mine(TraderStrategy):
            extra: int = 0
            def setup(self):
                for _ in range(self.extra):
                    self.random.random()
                print(self.agent.name, self.random.random())
            def bid(self, situation):
                return situation.price
    """)

    def draws(settings):
        digest("direct-procurement", ALL | settings)
        return dict(line.split() for line in capsys.readouterr().out.splitlines())

    before, after = draws({}), draws({"agents.con1.extra": 5})
    assert len(set(before.values())) == 15
    assert [name for name in before if before[name] != after[name]] == ["con1"]


def test_what_a_strategy_prints_stays_out_of_the_json(write, tmp_path):
    write(STATEFUL)
    command = "gridparley run listing --engine local --json --set 'agents.*.strategy=mine.py:Mine'"
    done = manual.call(command, tmp_path)
    assert json.loads(done.stdout)["status"] == "complete"
    assert "bidding" in done.stderr


@pytest.mark.parametrize(
    ("body", "settings", "message"),
    [
        ("pass", {"strategy": "yours.py:Mine"}, "yours.py"),
        ("pass", {"strategy": "mine.py"}, "name the class too"),
        ("pass", {"strategy": "mine:Mine"}, "names no .py file"),
        ("pass", {"strategy": "mine.py:Mien"}, "no class 'Mien'; .*Mine"),
        ("pass", {"strategy": "mine.py:PoolStrategy"}, "not a subclass of TraderStrategy"),
        ("def bid(self:", {}, "mine.py, line 7"),
        ("import my_helpers", {}, "line 7: ModuleNotFoundError.*travels alone"),
        ("x = 1 / 0", {}, "line 7: ZeroDivisionError"),
        ("patience: int", {}, "patience: is missing"),
        ("patience: int = 2", {"patience": "long"}, "patience: must be a whole number"),
        ("patience: int = 2", {"patiense": 3}, "did you mean 'patience'"),
        ("patience: int = 2.5", {}, "patience: must be a whole number"),
        ("share: Annotated[float, Field(le=1)] = 0", {"share": 2}, "share: must be less than"),
        ("history: list = []", {}, "'history' needs a type .* call it '_history'"),
        ("rule: Callable[[], int] = int", {}, "'rule' needs a type"),
        ("mood: enum.Enum('Mood', 'calm') = 1", {}, "'mood' needs a type"),
        ("random: bool = True", {}, "the name 'random' is taken"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(write, body, settings, message):
    write(f"class Mine(TraderStrategy):\n    {body}\n{BID}")
    keys = {"strategy": "mine.py:Mine", **settings}
    with pytest.raises(gp.InputError, match=f"agent 'con1'.*{message}"):
        gp.load("direct-procurement", {f"agents.con1.{key}": v for key, v in keys.items()})


def test_a_file_named_in_a_scenario_lies_beside_it(write, tmp_path):
    mine = f"class Mine(TraderStrategy):\n{BID}"
    write(mine + "    here: int = 1")
    manual.call("gridparley examples direct-procurement --to study", tmp_path)
    (tmp_path / "study/mine.py").write_text(HEAD + mine + "    beside: int = 1")
    path = tmp_path / "study/direct-procurement.toml"
    assert "here" in gp.load(path, ALL).agents[0]
    path.write_text(path.read_text() + '[defaults]\nstrategy = "mine.py:Mine"\n')
    assert "beside" in gp.load(path).agents[0]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("market.kind=broken", "broken.py, line 1: KeyError"),
        ("market.kind=wrong", "market 'wrong' is no MarketDesign"),
        ("market.kind=wrnog", "did you mean 'wrong'?"),
        ("agents.con1.strategy=lost", "strategy 'lost' does not load: No module named 'nowhere'"),
    ],
)
def test_a_faulty_package_is_named(tmp_path, setting, message):
    (tmp_path / "broken.py").write_text("{}['key']")
    entry_points = {
        "gridparley.markets": {"broken": "broken:DESIGN", "wrong": "json:dumps"},
        "gridparley.strategies": {"lost": "nowhere:Lost"},
    }
    env = manual.install(tmp_path, entry_points)
    done = manual.call(f"gridparley check direct-procurement --set {setting}", tmp_path, env, 2)
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_installed_packages_are_searched_once_for_all_agents_and_again_after_an_install(
    tmp_path, monkeypatch
):
    search = Mock(wraps=importlib.metadata.entry_points)
    monkeypatch.setattr(importlib.metadata, "entry_points", search)
    monkeypatch.syspath_prepend(tmp_path)
    os.utime(tmp_path, (0, 0))  # the file system's clock may not tick before the install
    settings = {"agents.*.strategy": "honest"}
    with pytest.raises(gp.InputError, match="unknown strategy 'honest'"):
        gp.run("chongqing", settings, engine="local", save=False)
    honest = "gridparley.markets.pool.strategies:MarginalCost"
    manual.install(tmp_path, {"gridparley.strategies": {"honest": honest}})
    assert gp.run("chongqing", settings | {"market.rounds": 2}, engine="local", save=False).trades
    assert search.call_args_list.count(call(group="gridparley.strategies")) == 2
