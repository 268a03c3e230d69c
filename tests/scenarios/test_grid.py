import pytest

from gridparley.base.errors import InputError
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import pack_setup, unpack_setup
from gridparley.scenarios.writing import write_scenario
from support.local import run_local
from support.networks import TRIANGLE


def limits(*rows):
    keys = ("from", "to", "mw", "circuit")
    return {"grid.limits": [dict(zip(keys, row, strict=False)) for row in rows]}


def limited_lines(scenario):
    return {line.name: line.limit for line in scenario.setup.grid.network.lines if line.limit}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents.gen1.bus": 15}, "'gen1', bus: the network has no bus 15"),
        (limits((1, 99, 5)), r"limits\[1\]: the network has no bus 99"),
        (limits((1, 2, 5), (1, 3, 5)), r"limits\[2\]: .* no line 1-3 .* from bus 1 go to 2, 5"),
        (limits((1, 2, 5, 2)), "line 1-2 has no circuit 2 in service, only 1"),
        (limits((1, 2, 5), (2, 1, 6)), r"limits\[2\]: line 1-2 has a limit already"),
        (limits((1, 2, 0)), r"limits\[1\].mw: must be greater than 0"),
        ({"grid.limits": [{"from": 1, "to": 2, "mv": 1}]}, "mv: unknown key"),
        ({"grid.case": "ieee30"}, "case: unknown case 'ieee30'; name ieee14, ieee300 or a"),
        ({"grid.case": "lost.m"}, "lost.m: no such file"),
        ({"grid.caps": {"gen11": 5}}, "caps: 'gen11' is not a seller; did you mean 'gen1'"),
        ({"grid.hours": 0}, "hours: must be greater than 0"),
        ({"grid": {}}, "case: is missing, and no caps are given either"),
    ],
)
def test_a_fault_in_the_grid_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("ieee14", changes)


def test_with_a_network_every_agent_needs_a_bus():
    with pytest.raises(InputError, match="no agent has a `bus`"):
        load_scenario("bilateral-3x2", {"grid.case": "ieee14"})
    with pytest.raises(InputError, match="'node3', bus: is missing"):
        load_scenario("bilateral-3x2", {"grid.case": "ieee14", "agents.*[12].bus": 1})


def test_a_singular_network_is_refused_before_the_run(tmp_path):
    (tmp_path / "case.m").write_text(TRIANGLE.replace("2 3 0 0.1", "2 3 0 -0.2"))
    with pytest.raises(InputError, match=r"case.m: the reactances around bus . cancel out"):
        load_scenario("bilateral-3x2", {"grid.case": str(tmp_path / "case.m")})


def test_a_limit_holds_for_each_parallel_circuit_unless_it_names_one():
    scenario = load_scenario("ieee300", limits((9003, 9006, 5), (9012, 9002, 7, 2)))
    assert limited_lines(scenario) == {
        "9006-9003": 5,
        "9006-9003 circuit 2": 5,
        "9012-9002 circuit 2": 7,
    }


def test_limits_may_come_from_a_table(tmp_path):
    (tmp_path / "limits.csv").write_text("From;To;MW\n1;2;160,5\n5;1;80\n")
    scenario = load_scenario("ieee14", {"grid.limits": str(tmp_path / "limits.csv")})
    assert limited_lines(scenario) == {"1-2": 160.5, "1-5": 80}


@pytest.mark.parametrize("case", ["ieee14", "own.m", None])
def test_a_runs_scenario_and_its_bundles_hold_the_same_grid(tmp_path, case):
    (tmp_path / "own.m").write_text(TRIANGLE)
    changes = {"agents.*.bus": 2, "grid.caps": {"gen1": 4.5}, "grid.hours": 0.25}
    if case:
        changes |= {"grid.case": str(tmp_path / case) if "." in case else case}
        changes |= limits((2, 1, 12.5))
    scenario = load_scenario("bilateral-3x2", changes)
    write_scenario(scenario, tmp_path)
    (tmp_path / "own.m").unlink()
    assert load_scenario(tmp_path / "scenario.toml").setup == scenario.setup
    assert unpack_setup(pack_setup(scenario.setup)) == scenario.setup


def through_the_triangle(folder, code):
    (folder / "case.m").write_text(
        TRIANGLE.replace("0.1 0 0 ", "0.1 0 50 ").replace("3 0 0.1 0 50", "3 0 0.1 0 100", 1) + code
    )
    agents = [
        {"name": n, "role": r, "bus": bus, "volume": 90, "initial_price": p, "reserve_price": p}
        for n, r, bus, p in (("plant", "genco", 1, 10), ("town", "consumer", 3, 20))
    ]
    grid = {"case": str(folder / "case.m")}
    return {"agents": agents, "market": {"kind": "two-stage"}, "grid": grid}


def test_a_line_that_a_statement_takes_out_carries_nothing(tmp_path):
    assert run_local(through_the_triangle(tmp_path, "")).summary["volume"] == 90
    edited = through_the_triangle(tmp_path, "mpc.branch = mpc.branch([1 3], :);")
    assert run_local(edited).summary["volume"] == 50


def test_what_the_network_leaves_out_is_a_warning(tmp_path):
    code = "mpc.dcline = [1 3 1]; mpc.branch(:, 12:13) = [-1 1; -30 30; -360 360];"
    dc, angles = load_scenario(through_the_triangle(tmp_path, code)).warnings
    assert "DC lines are not modelled" in dc
    assert angles.endswith("tighter than the ratings of 1-2")
