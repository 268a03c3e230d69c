"""The Python API, as a script and a notebook use it."""

import asyncio
import decimal
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridparley as gp
from gridparley.strategies import TraderStrategy
from support import manual


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_importing_the_package_loads_nothing(tmp_path):
    script = "import sys, gridparley; print([m for m in sys.modules if 'gridparley.' in m])"
    assert manual.call([sys.executable, "-c", script], tmp_path).stdout == "[]\n"


def test_a_run_gives_numeric_tables_and_opens_again():
    run = gp.run("direct-procurement", engine="local", out=Path("run"))
    trades = pd.DataFrame(run.trades)
    pd.testing.assert_frame_equal(trades, pd.read_csv("run/trades.csv", dtype={"volume": float}))
    assert pd.DataFrame(run.prices).price.dtype == float
    assert np.average(trades.price, weights=trades.volume) == pytest.approx(365.114467)
    assert run.result["summary"]["average_price"] == Decimal("365.114467")

    again = gp.open_run("run")
    assert (again.trades, again.summary, again.digest) == (run.trades, run.summary, run.digest)
    messages = pd.DataFrame(again.messages())
    assert len(messages) == run.result["timing"]["messages"]
    first = messages.query("sender == 'con1' and performative == 'propose'").content.iloc[0]
    assert float(first["price"]) == 320


def test_verify_finds_an_edited_result():
    run = gp.run("microgrid", engine="local")
    assert run.verify() is None
    result = run.path / "result.json"
    result.write_text(result.read_text().replace('"seller": "S3"', '"seller": "S5"'))
    assert "S5" in run.verify()


def test_a_run_that_is_not_saved_leaves_nothing(tmp_path):
    run = gp.run("microgrid", engine="local", save=False)
    assert (run.path, list(tmp_path.iterdir())) == (None, [])
    with pytest.raises(gp.InputError, match="save=False"):
        run.messages()


def test_a_scenario_is_built_from_a_data_frame():
    example = gp.load("direct-procurement")
    frame = pd.DataFrame(example.agents).rename(columns={"volume": "Volume (MWh)"})
    frame.loc[frame.step == 0.01, "step"] = np.nan  # a blank takes the default
    built = gp.load({"market": example.market, "agents": frame.set_index("name")})
    assert built.agents == example.agents


def test_a_loaded_scenario_is_changed_as_a_copy(tmp_path, monkeypatch):
    manual.call("gridparley examples direct-procurement --to .", tmp_path)
    first = gp.load("direct-procurement.toml", {"agents.con1.step": 0.5, "agents.*.step": 0.02})
    monkeypatch.chdir(tmp_path.parent)
    second = gp.load(first, {"market.kind": "listing", "agents.con1.step": np.float64(0.03)})
    assert [agent["step"] for agent in second.agents[:2]] == [0.03, 0.02]
    assert (first.market["kind"], second.market["kind"]) == ("two-stage", "listing")
    assert gp.run(second, seed=np.int64(7), engine="local", save=False).result["seed"] == 7


def test_everything_works_inside_a_running_event_loop():
    async def cell():
        with decimal.localcontext(prec=3):  # a user's own settings change nothing
            run = gp.run("microgrid", save=False)
            sweep = gp.sweep("microgrid", vary={"agents.S3.step": np.array([0.4, 0.8])}, seeds=1)
            text = str(sweep)
        await asyncio.sleep(0)
        return run, sweep, text

    run, sweep, text = asyncio.run(cell())
    assert run.summary["average_price"] == 34.4
    assert sweep.runs[0]["digest"] == run.digest
    assert text == str(gp.open_sweep(sweep.path))


def test_labelled_settings_change_keys_together():
    bold = {"agents.con*.strategy": "adaptive", "agents.con*.step": 0.03}
    sweep = gp.sweep("direct-procurement", vary={"buyers": {"plain": {}, "bold": bold}}, seeds=1)
    alone = gp.run("direct-procurement", bold, engine="local", save=False)
    digests = pd.DataFrame(sweep.runs).set_index("buyers").digest
    assert digests["plain"] != digests["bold"] == alone.digest


def test_clear_takes_a_data_frame_as_it_takes_the_file():
    book = pd.DataFrame(
        {"id": [1, 2, 3], "side": ["buy", "sell", "sell"], "price": [50, 40.5, 45], "volume": 6}
    )
    book.to_csv("book.csv", index=False)
    clearing = gp.clear(book, "pay-as-bid")
    assert [(t["seller"], t["price"]) for t in clearing.trades] == [("2", 40.5)]
    assert clearing.result == gp.clear(Path("book.csv"), "pay-as-bid").result


def test_a_failed_run_raises():
    limit = {"grid.limits": [{"from": 1, "to": 2, "mw": 140}], "market.only_periods": 19}
    for save in (True, False):
        with pytest.raises(gp.RunError, match="19"):
            gp.run("ieee14", limit, engine="local", save=save)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gp.load(pd.DataFrame()), "goes under the dictionary's key 'agents'"),
        (lambda: gp.load("microgrid", ["seed=2"]), "settings: give a dictionary"),
        (lambda: gp.load("listing", {"agents.*.strategy": TraderStrategy}), "needs a method 'bid'"),
        (lambda: gp.run("microgrid", engine="quick"), "choose xmpp or local"),
        (lambda: gp.run("microgrid", out="run", save=False), "one or the other"),
        (lambda: gp.sweep("microgrid", vary={"market.periods": 2}), "give a list"),
        (lambda: gp.sweep("microgrid", vary={"market.periods": [object()]}), "whole number"),
        (lambda: gp.sweep("microgrid", vary=["market.periods"]), "give a dictionary"),
        (lambda: gp.sweep("listing", vary={"design": ["listing"]}, designs=True), "or the other"),
        (lambda: gp.sweep("microgrid", seeds=[1, 2]), "number of seeds"),
        (lambda: gp.open_run("nowhere"), "nowhere"),
        (lambda: gp.open_sweep("nowhere"), "nowhere"),
    ],
)
def test_bad_input_is_named(call, message, tmp_path):
    with pytest.raises(gp.InputError, match=message):
        call()
    assert not list(tmp_path.iterdir())
