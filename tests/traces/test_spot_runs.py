"""A spot run's files, and the three promises where a solver takes part."""

import csv
import json
import os
import pickle
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

import gridparley as gp
from gridparley.engines.local import run_in_memory
from gridparley.markets.coupling.search import BlockSearch
from gridparley.markets.trades import Trade, digest, labelled, labels_of
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import pack_scenario
from gridparley.scenarios.writing import write_scenario
from support.local import trade
from support.processes import Run, gridparley, local_digest, sets
from support.simulation import Simulation
from support.spot import consumer, scenario


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spot") / "run"
    blocks = "agents.coal.strategy=blocks"
    printed = gridparley("run", "two-zones", "--engine", "local", "--out", folder, *sets(blocks))
    return folder, printed


def test_a_labelled_trade_is_still_a_trade():
    plain = trade(1, "a", "b", 2, 3)
    zoned = labelled(plain, {"zone": "north"})
    assert (isinstance(zoned, Trade), len(zoned), zoned) == (True, 6, plain)
    for copy in (zoned._replace(round=1), pickle.loads(pickle.dumps(zoned))):
        assert labels_of(copy) == {"zone": "north"}
    assert len({digest([t]) for t in (plain, zoned, labelled(zoned, {"zone": "south"}))}) == 3


@pytest.mark.parametrize("table", ["trades", "prices", "flows", "blocks"])
def test_each_table_is_in_the_result_a_file_the_terminal_and_python(saved, table):
    folder, printed = saved
    run = gp.open_run(folder)
    rows = list(csv.DictReader((folder / f"{table}.csv").read_text().splitlines()))
    assert rows == [{key: str(value) for key, value in row.items()} for row in run.result[table]]
    assert getattr(run, table) == json.loads((folder / "result.json").read_text())[table] != []
    assert any(set(rows[0]) <= set(line.split()) for line in printed.splitlines())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"zone": "north"', '"zone": "south"', "trade 1 in result.json"),
        ('"flow": 400', '"flow": 401', "of flows in result.json"),
        ('"block": "coal@1"', '"block": "gas@1"', "row 1 of blocks"),
        ('"congestion_rent": ', '"congestion_rent": 1', "summary.congestion_rent"),
    ],
)
def test_verify_finds_an_edit(saved, tmp_path, old, new, words):
    result = shutil.copytree(saved[0], tmp_path / "run") / "result.json"
    result.write_text(result.read_text().replace(old, new, 1))
    assert words in gp.open_run(result.parent).verify()


def test_verify_checks_the_solvers_answer_and_never_solves(saved, tmp_path, monkeypatch):
    monkeypatch.delattr(BlockSearch, "run")
    assert gp.open_run(saved[0]).verify() is None
    copy = shutil.copytree(saved[0], tmp_path / "run")
    with closing(sqlite3.connect(copy / "trace.sqlite")) as db, db:
        assert db.execute("UPDATE events SET value = '{}' WHERE kind = 'answer'").rowcount == 1
    assert "cannot be cleared" in gp.open_run(copy).verify()


def test_a_recovered_exchange_does_not_solve_again(monkeypatch):
    loaded, solved, solve = load_scenario("two-zones", {"market.delivery": 6}), [], BlockSearch.run
    monkeypatch.setattr(BlockSearch, "run", lambda search: solved.append(1) or solve(search))
    simulation = Simulation(loaded, 1, crashes=0)
    simulation._check_journals = lambda: simulation._boot("exchange")  # replays the whole market
    first = simulation.nodes["exchange"]
    simulation.run()
    recovered = simulation.nodes["exchange"]
    assert (recovered is not first, recovered.machine.round, len(solved)) == (True, 4, 4)


@pytest.mark.parametrize("link", ["own", "shared"])
def test_killing_the_exchange_and_a_storage_changes_nothing(tmp_path, link):
    settings = "market.delivery=2", "agents.battery.strategy=arbitrage"
    with Run(tmp_path / "run", "spot-week", "--link", link, *sets(*settings)) as run:
        for messages, victim in ((150, "exchange"), (600, "storages")):
            run.reaches(messages)
            os.kill(old := run.pids()[victim], signal.SIGKILL)
            run.until(lambda: run.pids().get(victim, old) != old, f"a new {victim}")  # noqa: B023
        assert run.result()["digest"] == local_digest("spot-week", *settings)
    assert gp.open_run(run.folder).verify() is None


def test_a_profile_that_many_assets_share_is_stored_once(tmp_path):
    (tmp_path / "fuel.csv").write_text("gas\n" + "".join(f"{n}.4321\n" for n in range(100)))
    units = [
        {"owner": "firm", "name": f"u{n}", "capacity": "gas", "fuel_price": "gas"} for n in range(9)
    ]
    top = {"assets": units, "profiles": str(tmp_path / "fuel.csv")}
    firm = {"name": "firm", "role": "genco"}
    loaded = load_scenario(scenario(consumer("c", 3), firm, top=top, periods=100))
    (folder := tmp_path / "stored").mkdir()
    write_scenario(loaded, folder)
    assert sum(path.read_text().count("77.4321") for path in folder.iterdir()) == 1
    assert json.dumps(pack_scenario(loaded)).count("77.4321") == 2  # public, and private
    expected = run_in_memory(loaded)["digest"]
    for copy in (load_scenario(folder / "scenario.toml"), pickle.loads(pickle.dumps(loaded))):
        assert run_in_memory(copy)["digest"] == expected
