import pickle
from decimal import Decimal

import pytest

from gridparley.base.errors import InputError
from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import example_names, load_scenario
from gridparley.scenarios.overrides import parse_settings
from gridparley.scenarios.scenario import pack_scenario
from gridparley.scenarios.writing import write_scenario
from support.processes import gridparley

GOOD = """\
[market]
kind = "two-stage"

[[agents]]
name = "mill"
role = "consumer"
volume = 10
initial_price = 30
reserve_price = 50

[[agents]]
name = "dam"
role = "genco"
volume = 12
initial_price = 45
reserve_price = 20
"""
TABLE = "name,role,volume,initial_price,reserve_price\nmill,consumer,10,30,50\ndam,GenCo,12,45,20\n"


def problems(folder, text, *settings):
    (folder / "s.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_scenario(folder / "s.toml", parse_settings(settings))
    return [problem.replace(f"{folder}/", "") for problem in caught.value.problems]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume = 10", "volume = -10", "line 7, agent 'mill', volume: must be greater than 0"),
        ("volume = 10", "volume = inf", "line 7, agent 'mill', volume: must be a finite number"),
        ("volume = 10", "volume = nan", "volume: must be a finite number"),
        ("volume = 10", "volume = 1e-9", "volume: is smaller than the resolution"),
        ("volume = 10", 'volume = "ten"', "volume: must be a number, not 'ten'"),
        ("volume = 10\n", "", "line 4, agent 'mill', volume: is missing"),
        ("price = 50", "price = 25", "line 9, agent 'mill', reserve_price: 25 is below the"),
        ("price = 20", "price = 46", "the two columns may be swapped"),
        (
            '"dam"',
            '"mill"',
            "line 12, agent 'mill', name: is a duplicate of the one at s.toml, line 4",
        ),
        ('"dam"', '"exchange"', "name: is reserved"),
        ('"dam"', '"d\\u0000m"', "holds a control character"),
        ('"genco"', '"genko"', "line 13, agent 'dam', role: 'genko' is not a role in this market"),
        ("volume = 12", "volume = 12\nstepp = 1", "stepp: unknown key; did you mean 'step'?"),
        ("volume = 12", 'volume = 12\nstrategy = "adaptiv"', "did you mean 'adaptive'?"),
        ("volume = 12", 'volume = 12\ncontainer = "../up"', "container: must be up to 32"),
        ('"two-stage"', '"two-stage"\nmax_round = 3', "line 3, [market], max_round: unknown key"),
        ('"two-stage"', '"twostage"', "did you mean 'two-stage'?"),
        ("[market]", "sed = 1\n[market]", "line 1, sed: unknown key; did you mean 'seed'?"),
        ("[market]", "format = 2\n[market]", "this release reads format 1"),
        ("[market]", "[defaults]\nrisc = 2\n[market]", "risc: unknown key; did you mean 'risk'?"),
        ("volume = 10", "volume = ", "not valid TOML: Invalid value (at line 7"),
        (GOOD[GOOD.rindex("[[") :], "", "no agent has the role 'genco'"),
    ],
)
def test_a_fault_is_named_with_its_place_and_cause(tmp_path, old, new, message):
    first = problems(tmp_path, GOOD.replace(old, new))[0]
    assert first.startswith("s.toml")
    assert message in first


def test_check_reports_all_problems_at_once_with_status_2(tmp_path):
    (tmp_path / "s.toml").write_text(GOOD.replace("volume = 1", "volume = -1") + "colour = 1\n")
    output = gridparley("check", "s.toml", status=2, cwd=tmp_path)
    assert output.count("error: s.toml, line ") == 3
    assert gridparley("run", "s.toml", status=2, cwd=tmp_path) == output
    assert not (tmp_path / "runs").exists()


def test_agents_in_a_table_are_the_same_as_inline(tmp_path):
    (tmp_path / "s.toml").write_text(GOOD)
    inline = load_scenario(tmp_path / "s.toml")
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "s.toml").write_text('agents = "a.csv"\n[market]\nkind = "two-stage"')
    assert load_scenario(tmp_path / "s.toml").agents == inline.agents


def test_a_fault_in_a_table_names_its_line(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE.replace("12", "-12").replace(",10,", ",many,"))
    many, negative = problems(tmp_path, 'agents = "a.csv"\n[market]\nkind = "two-stage"')
    assert many.startswith("a.csv, line 2, volume: 'many'")
    assert negative == "a.csv, line 3, agent 'dam', volume: must be greater than 0, not -12"


def test_settings_change_keys_and_are_checked_too(tmp_path):
    settings = ["market.stages=continuous", "agents.con1.step=0.02", "agents.gen*.risk=2", "seed=7"]
    scenario = load_scenario("direct-procurement", parse_settings(settings))
    terms = {name: agent.terms for name, agent in scenario.agents.items()}
    assert (scenario.setup.seed, scenario.setup.rules.stages) == (7, "continuous")
    assert (terms["con1"].step, terms["gen2"].risk, terms["con2"].risk) == (Decimal("0.02"), 2, 1)
    assert "did you mean 'mill'" in problems(tmp_path, GOOD, "agents.mil.step=1")[0]
    assert problems(tmp_path, GOOD, "market.max_rounds=0")[0].startswith("--set market.max_rounds")


@pytest.mark.parametrize("example", example_names())
def test_a_scenario_is_the_same_after_being_written_or_pickled(tmp_path, example):
    scenario = load_scenario(example)
    write_scenario(scenario, tmp_path)
    for copy in (load_scenario(tmp_path / "scenario.toml"), pickle.loads(pickle.dumps(scenario))):
        assert copy.agents == scenario.agents
        assert pack_scenario(copy)["setup"] == pack_scenario(scenario)["setup"]


def test_an_example_can_be_copied_out_and_is_never_copied_over_an_edit(tmp_path):
    assert all(name in gridparley("examples") for name in ("microgrid-day", "ieee300"))
    gridparley("examples", "microgrid-day", "--to", tmp_path)
    copy = tmp_path / "microgrid-day.toml"
    digests = {run_in_memory(load_scenario(s))["digest"] for s in (copy, "microgrid-day")}
    assert len(digests) == 1
    copy.write_text("# edited")
    assert "already exists" in gridparley("examples", "microgrid-day", "--to", tmp_path, status=2)
    assert copy.read_text() == "# edited"
