"""The tables `statements` and `agents`: in results, files, the terminal, `verify` and sweeps."""

import csv
import dataclasses
import json
import re
import tarfile
from decimal import Decimal, localcontext

import pytest

import gridparley as gp
from gridparley.authoring import Payment
from gridparley.base.errors import RunError
from gridparley.markets.numbers import ARITHMETIC
from gridparley.markets.payments import Balances, market_order
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.vetting import vetted
from support.processes import ROOT, gridparley

PAIR = {
    "market": {"kind": "two-stage"},
    "agents": [
        dict(zip(("name", "role", "volume", "initial_price", "reserve_price"), row, strict=True))
        for row in (
            ("mill", "consumer", 10, 50, 55),
            ("dam", "genco", 12, 40, 30),
            ("=idle", "genco", 5, 90, 80),
        )
    ],
}
SHORT = {"market.rounds": 8}


def local(*arguments, **options):
    return gp.run(*arguments, engine="local", save="out" in options, **options)


def by_agent(run):
    return {row["agent"]: row for row in run.result["agents"]}


def test_ten_sold_at_45(tmp_path):
    run = local(PAIR, out=tmp_path / "run")
    assert [list(row.values()) for row in run.agents] == [
        ["mill", "consumer", 10, 0, -450, 100],
        ["dam", "genco", 0, 10, 450, 150],
        ["=idle", "genco", 0, 0, 0, 0],
    ]
    assert run.statements[1] == {
        "agent": "dam", "market": "two-stage", "bought": 0, "sold": 10, "cash": 450,
    }  # fmt: skip
    opened = gp.open_run(run.path)
    assert (opened.agents, opened.statements) == (run.agents, run.statements)
    assert (run.path / "agents.csv").read_text().splitlines() == [
        "agent,role,bought,sold,cash,profit",
        "mill,consumer,10,0,-450,100",
        "dam,genco,0,10,450,150",
        "'=idle,genco,0,0,0,0",
    ]
    assert "dam,two-stage,0,10,450" in (run.path / "statements.csv").read_text()


@pytest.mark.parametrize(
    ("example", "settings", "figure"),
    [
        ("direct-procurement", {}, "welfare"),
        ("negotiation", {}, "welfare"),
        ("listing", {}, "welfare"),
        ("contract-transfer", {}, "welfare"),
        ("direct-procurement", {"market.kind": "continuous"}, "welfare"),
        ("microgrid-day", {}, "welfare"),
        ("chongqing", SHORT, "profit"),
        ("ieee14", {"market.only_periods": [1, 2]}, None),
    ],
)
def test_cash_adds_up_to_zero_and_profits_to_the_welfare(example, settings, figure):
    run = local(example, settings)
    with localcontext(ARITHMETIC):
        for table in ("statements", "agents"):
            rows = run.result[table]
            assert sum(row["cash"] for row in rows) == 0
            assert sum(row["bought"] for row in rows) == run.result["summary"]["volume"]
            assert sum(row["sold"] for row in rows) == run.result["summary"]["volume"]
    profits = [row["profit"] for row in run.agents if row["agent"] != "demand"]
    if figure:
        assert sum(profits) == pytest.approx(run.summary[figure], abs=1e-4)
    else:
        assert set(profits) == {None}


def test_a_pool_has_its_demand_as_a_party():
    run = local("chongqing", SHORT)
    rows = by_agent(run)
    demand = rows.pop("demand")
    assert (demand["role"], demand["sold"], demand["profit"]) == ("demand", 0, None)
    gencos = run.result["summary"]["gencos"]
    assert {n: row["profit"] for n, row in rows.items()} == {n: gencos[n]["profit"] for n in gencos}


def test_a_payment_that_is_not_physical_moves_no_energy():
    one, ten = Decimal(1), Decimal(10)
    payments = [
        Payment("hedge", 1, "town", "coal", ten, -one, physical=False),
        Payment("spot", 2, "exchange", "coal", one, ten),
    ]
    balances = Balances({"town": "consumer", "coal": "genco"}, payments, {"coal"})
    assert balances.taken == {"coal": {2: -1}}
    assert [list(row.values()) for row in balances.statements()] == [
        ["town", "hedge", 10, 0, 1],
        ["coal", "hedge", 0, 10, -1],
        ["coal", "spot", 0, 1, 10],
        ["exchange", "spot", 1, 0, -10],
    ]
    assert market_order([balances.statements()[i] for i in (3, 1, 2)]) == ["hedge", "spot"]


def test_a_slip_in_a_hook_names_the_market():
    slips = {"worth": lambda *_: "much", "payments": lambda *_: [1]}
    design = vetted("mine", dataclasses.replace(find_design("pool"), **slips))
    with pytest.raises(RunError, match=r"'mine' failed in its `worth`.*a number was expected"):
        design.worth(None, None, {})
    with pytest.raises(RunError, match=r"'mine' failed in its `payments`.*must yield a Payment"):
        list(design.payments(None, None))


@pytest.mark.parametrize(
    ("edit", "found"),
    [
        (lambda r: r["statements"][1].update(cash=451), "row 2 of statements"),
        (lambda r: r["agents"][0].update(bought=9), "row 1 of agents"),
        (lambda r: r["agents"].pop(), "row 3 of agents"),
        (lambda r: (r.pop("agents"), r.pop("statements")), "row 1 of statements"),
    ],
)
def test_verify_derives_the_public_columns(tmp_path, edit, found):
    run = local(PAIR, out=tmp_path / "run")
    assert run.verify() is None
    result = json.loads((run.path / "result.json").read_text())
    edit(result)
    (run.path / "result.json").write_text(json.dumps(result))
    assert found in run.verify()


def test_a_run_of_the_first_release_gains_both_tables_without_running_its_strategies(tmp_path):
    with tarfile.open(ROOT / "tests/fixtures/release-0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    for name in ("two-stage", "listing", "microgrid", "pool-curtailed", "continuous", "bilateral"):
        stored = gp.open_run(tmp_path / "runs" / name)
        again = local(stored.path / "scenario.toml")
        if again.digest == stored.digest:
            assert (stored.agents, stored.statements) == (again.agents, again.statements)
        assert sum(row["cash"] for row in stored.result["statements"]) == 0

    outside, mark = tmp_path / "runs/outside", tmp_path / "ran"
    (outside / "strategies/slow.py").write_text(f"open({str(mark)!r}, 'w')")
    before = (outside / "result.json").read_bytes()
    rows = by_agent(gp.open_run(outside))
    assert rows["gen0"]["profit"] is None
    assert rows["gen1"]["profit"] == round(
        rows["gen1"]["cash"] - Decimal("34.29") * rows["gen1"]["sold"], 6
    )
    assert not mark.exists()
    assert (outside / "result.json").read_bytes() == before

    (outside / "scenario.toml").unlink()
    bare = by_agent(gp.open_run(outside))
    assert (bare["gen1"]["cash"], bare["gen1"]["profit"]) == (rows["gen1"]["cash"], None)


def test_the_terminal_sums_a_large_market_by_role(tmp_path):
    few = gridparley("run", "direct-procurement", "--engine", "local", "--out", tmp_path / "few")
    assert len([line for line in few.splitlines() if line.startswith(("con", "gen"))]) >= 15
    many = gridparley("run", "yunnan", "--engine", "local", "--out", tmp_path / "many")
    agents = gp.open_run(tmp_path / "many").agents
    row = next(line.split() for line in many.splitlines() if line.startswith("genco  "))
    gencos = [agent for agent in agents if agent["role"] == "genco"]
    assert int(row[1]) == len(gencos)
    assert row[-1] == f"{sum(agent['profit'] for agent in gencos):,.0f}"
    assert "each of the 79 is in agents.csv" in many


def test_a_sweep_takes_them_as_figures(tmp_path):
    options = {"vary": {"agents.dam.reserve_price": [30, 35]}, "seeds": 1, "workers": 1}
    swept = gp.sweep(PAIR, out=tmp_path, **options)
    assert [row["agents.dam.profit"] for row in swept.runs] == [150, 100]
    assert "agents.dam.profit" not in repr(swept)
    assert "statements.dam.two-stage.cash" not in swept.runs[0]

    # What was not kept is made again, once.
    for _ in range(2):
        swept = gp.sweep(PAIR, out=tmp_path, figures=["statements.dam.*.cash"], **options)
    assert "Cash of dam in two-stage" in repr(swept)
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 4
    with (tmp_path / "runs.csv").open() as file:
        assert [row["statements.dam.two-stage.cash"] for row in csv.DictReader(file)] == ["450"] * 2

    with pytest.raises(gp.InputError, match=r"did you mean 'agents\.dam\.profit'"):
        gp.sweep(PAIR, out=tmp_path / "typo", figures=["agents.dma.profit"], **options)
    assert not (tmp_path / "typo").exists()


def test_a_sweep_keeps_of_a_large_market_only_what_is_asked_for(tmp_path):
    buyers = [PAIR["agents"][0] | {"name": f"mill{n}"} for n in range(120)]
    scenario = PAIR | {"agents": [*buyers, PAIR["agents"][1]]}
    (row,) = gp.sweep(scenario, seeds=1, out=tmp_path, figures="agents.dam.sold", workers=1).runs
    assert {key: row[key] for key in row if key.startswith("agents.")} == {"agents.dam.sold": 12}


def test_the_page_draws_a_figure_against_a_varied_number(tmp_path):
    vary = {"agents.mill.volume": [10, 5], "agents.dam.reserve_price": [35, 20, 30]}
    gp.sweep(PAIR, vary=vary, seeds=1, figures="agents.dam.profit", out=tmp_path, workers=1)
    page = (tmp_path / "comparison.html").read_text("utf-8")
    title, plots = re.search(r'data-title="(.*?)".*?json">(.*?)</script>', page, re.DOTALL).groups()
    assert title == "Profit of dam against agents.dam.reserve_price"
    assert [(line["name"], line["x"], line["y"]) for line in json.loads(plots)[0]["data"]] == [
        ("10", [20, 30, 35], [250, 150, 100]),
        ("5", [20, 30, 35], [125, 75, 50]),
    ]
