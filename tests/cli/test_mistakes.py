"""Slips that a new user makes, and what each is told."""

import pandas as pd
import pytest

import gridparley as gp
from support.processes import gridparley, local_digest

MINE = """
from gridparley.strategies import PoolStrategy, TraderStrategy

class Floats(TraderStrategy):
    def bid(self, situation):
        return self.concede(float(situation.price), float(self.agent.step))

class NoReturn(TraderStrategy):
    def bid(self, situation):
        situation.price

class Misspelt(TraderStrategy):
    def bids(self, situation):
        return 1

class PriceAlone(PoolStrategy):
    def revise(self, last):
        return last.price

class Tuned(PoolStrategy):
    greed: int = 1

    def revise(self, last):
        return last.price * self.greed, last.volume
"""
PAPER = "direct-procurement"
MILL = {"name": "a", "role": "consumer", "volume": 5, "initial_price": 3, "reserve_price": 4}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)


def problems(scenario, settings=None):
    with pytest.raises(gp.InputError) as caught:
        gp.load(scenario, settings)
    return caught.value.problems


def test_concede_takes_floats():
    assert local_digest(PAPER, "agents.*.strategy=mine.py:Floats") == local_digest(PAPER)


@pytest.mark.parametrize(
    ("scenario", "name", "message"),
    [(PAPER, "NoReturn", "is a `return` missing"), ("chongqing", "PriceAlone", "and a volume")],
)
def test_a_wrong_answer_from_a_strategy_is_explained(scenario, name, message, caplog):
    settings = {"agents.gen1.strategy": f"mine.py:{name}"}
    run = gp.run(scenario, settings, engine="local", save=False)
    assert run.status == "degraded"
    assert message in caplog.text


def test_a_missing_method_is_found_before_the_run_and_said_once():
    (problem,) = problems(PAPER, {"agents.*.strategy": "mine.py:Misspelt"})
    assert problem.endswith("needs a method 'bid'")


def test_a_default_that_every_agent_outranks_is_refused():
    (problem,) = problems(PAPER, {"defaults.step": 0.05})
    assert problem.endswith("use agents.*.step")


def test_one_fault_hides_no_other():
    agents = [MILL | {"strategy": "adaptiv", "volume": -1}, MILL | {"initial_price": "high"}]
    found = problems({"market": {"kind": "two-stage"}, "agents": agents}, {"agents.b.step": 1})
    causes = "duplicate", "no agent 'b'", "greater than 0", "unknown strategy", "not 'high'"
    assert all(cause in problem for cause, problem in zip(causes, found, strict=True))


def test_a_misplaced_table_is_pointed_out(tmp_path):
    (tmp_path / "s.toml").write_text('[market]\nkind = "two-stage"\nagents = "a.csv"\n')
    assert "line 3, [market], agents: belongs at the top" in problems("s.toml")[0]
    assert 'agents = "FILE"' in problems("a.csv")[0]


def test_a_data_frame_may_have_numbers_for_names():
    agents = pd.DataFrame([MILL | {"name": 1}, MILL | {"name": 2, "role": "genco"}])
    scenario = gp.load({"market": {"kind": "two-stage"}, "agents": agents.assign(reserve_price=3)})
    assert [agent["name"] for agent in scenario.agents] == ["1", "2"]


def test_a_continuous_market_counts_its_rounds_without_a_trade():
    seller = MILL | {"name": "b", "role": "genco", "initial_price": 9, "reserve_price": 8}
    market = {"kind": "continuous", "ticks": 7}
    run = gp.run({"market": market, "agents": [MILL, seller]}, engine="local", save=False)
    assert (run.trades, run.summary["rounds"]) == ([], 7)


def test_a_variant_with_no_complete_run_is_not_called_the_same():
    vary = "agents.con1.strategy=fixed-step,mine.py:NoReturn"
    printed = gridparley("sweep", PAPER, "--vary", vary, "--seeds=1", "--out=s", status=3)
    assert "The same in every run" not in printed
    for command in ("resume", "report"):
        assert "is a sweep" in gridparley(command, "s", status=2)


@pytest.mark.parametrize("column", ["perod"])
def test_periods_under_another_name_are_not_cleared_as_one(tmp_path, column):
    book = tmp_path / "b.csv"
    book.write_text(f"id,side,price,volume,{column}\na,buy,2,1,1\nb,sell,1,1,2\n")
    for orders in (book, pd.read_csv(book).to_dict("records")):
        with pytest.raises(gp.InputError, match=f"'{column}' would be ignored"):
            gp.clear(orders)
    assert len(gp.clear(pd.read_csv(book).assign(**{column: 1}).to_dict("records")).trades) == 1


def test_a_blank_first_cell_does_not_hide_periods_under_another_name(tmp_path):
    rows = "z,buy,0,1,\na,buy,2,1,1\nb,sell,1,1,2\n"
    (tmp_path / "b.csv").write_text(f"id,side,price,volume,perod\n{rows}")
    assert "'perod' would be ignored" in gridparley("clear", "b.csv", status=2)


def test_other_columns_of_a_book_are_ignored(tmp_path):
    header = "id,side,price,volume,time,day_ahead_price"
    (tmp_path / "b.csv").write_text(f"{header}\na,buy,2,1,9:00,4\nb,sell,1,1,9:05,5\n")
    assert len(gp.clear("b.csv").trades) == 1


def test_clear_writes_no_csv_under_a_workbooks_name(tmp_path):
    (tmp_path / "b.csv").write_text("id,side,price,volume\na,buy,2,1\n")
    assert "writes CSV" in gridparley("clear", "b.csv", "--out=t.xlsx", status=2)


@pytest.mark.parametrize("name", ["Acme", "con2", "exchange"])
def test_an_agent_cannot_be_renamed_past_the_checks_on_names(name):
    (problem,) = problems(PAPER, {"agents.con1.name": name})
    assert problem == "--set agents.con1.name: an agent can be renamed only in its file"


def tuned_pool(defaults, **keys):
    market = {"kind": "pool", "rounds": 3, "demand": {"volume": 5, "intercept": 9, "slope": 1}}
    agents = [{"name": "a", "capacity": 9, "cost": 1, **keys}]
    return {"market": market, "defaults": defaults, "agents": agents}


@pytest.mark.parametrize(
    ("defaults", "keys", "setting"),
    [
        ({}, {"strategy": "roth-erev", "recency": 0.2}, "agents.a.strategy"),
        ({}, {"strategy": "mine.py:Tuned", "greed": 2}, "agents.*.strategy"),
        ({"strategy": "mine.py:Tuned", "greed": 2}, {}, "agents.a.strategy"),
        ({"strategy": "mine.py:Tuned"}, {"greed": 2}, "defaults.strategy"),
    ],
)
def test_a_tuned_strategy_can_be_swapped_for_a_baseline(tmp_path, defaults, keys, setting):
    swapped = gp.run(tuned_pool(defaults, **keys), {setting: "marginal-cost"}, engine="local")
    plain = gp.run(tuned_pool({}, strategy="marginal-cost"), engine="local", save=False)
    assert swapped.digest == plain.digest == local_digest(swapped.path / "scenario.toml")
    assert not list(swapped.path.rglob("*.py"))


def test_swapping_a_strategy_excuses_no_other_key():
    scenario = tuned_pool({}, strategy="roth-erev", recenzy=0.2)
    found = problems(scenario, {"agents.a.strategy": "marginal-cost", "agents.a.recency": 0.3})
    assert [problem.partition(": unknown key")[0][-7:] for problem in found] == [
        "recenzy",
        "recency",
    ]


def test_a_pool_counts_its_rounds_without_a_trade():
    run = gp.run(tuned_pool({}, cost=10), engine="local", save=False)
    assert (run.trades, run.summary["rounds"]) == ([], 3)


def test_rounding_does_not_lift_efficiency_above_one():
    buyer = MILL | {"volume": 0.001, "initial_price": 0.0014, "reserve_price": 0.0014}
    seller = buyer | {"name": "b", "role": "genco", "initial_price": 0, "reserve_price": 0}
    scenario = {"market": {"kind": "two-stage"}, "agents": [buyer, seller]}
    assert gp.run(scenario, engine="local", save=False).summary["efficiency"] == 1


def test_a_nodal_auction_reports_no_security_check():
    assert "security check" not in gridparley("run", "pjm-5-bus", "--engine=local")
