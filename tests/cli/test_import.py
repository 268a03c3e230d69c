import warnings
from decimal import Decimal

import numpy as np
import pytest
from pypower.api import case9, case24_ieee_rts, case30pwl, ppoption, rundcopf

from gridparley.base.errors import InputError
from gridparley.markets.grid.costs import piecewise_steps
from gridparley.scenarios.importing import import_case
from gridparley.tables.matpower import Case
from support.local import run_local
from support.networks import SHARED, TRIANGLE, needs_shared
from support.processes import gridparley

# The triangle's load of 90, with 200 MW at 10 on bus 1 and 200 MW at 30 on bus 2.
MARKET = f"""{TRIANGLE}define_constants;
mpc.branch(:, [ANGMIN ANGMAX]) = repmat([-360 360], 3, 1);
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


def cleared(case, folder, **options):
    outcome = run_local(import_case(case, folder / "out", **options).scenario)
    return outcome.summary, {int(p["zone"]): float(p["price"]) for p in outcome.result["prices"]}


def written(folder, text):
    (folder / "case.m").write_text(text)
    return folder / "case.m"


def optimum(path):
    """PYPOWER's cost and prices, for the tables that the file's statements leave."""
    case = Case(path)
    names = ("bus", "gen", "branch", "gencost")
    tables = {name: np.array([row.cells for row in case.rows(name)], float) for name in names}
    tables["gen"] = np.pad(tables["gen"], [(0, 0), (0, 21 - tables["gen"].shape[1])])
    with warnings.catch_warnings(action="ignore"):
        best = rundcopf(
            {"version": "2", "baseMVA": 100.0, **tables}, ppoption(VERBOSE=0, OUT_ALL=0)
        )
    assert best["success"]
    return best["f"], {int(bus[0]): bus[13] for bus in best["bus"] if bus[1] != 4}


@needs_shared
@pytest.mark.parametrize(
    ("name", "cost"), [("5_pjm", "17479.8969"), ("14_ieee", "2051.53"), ("300_ieee", "517585.53")]
)
def test_pglibs_cases_have_their_known_costs_and_prices(tmp_path, name, cost):
    path = SHARED / "outside" / f"pglib_opf_case{name}.m"
    summary, prices = cleared(path, tmp_path)
    assert summary["cost"].quantize(Decimal(cost)) == Decimal(cost)
    assert prices == pytest.approx(optimum(path)[1], abs=1e-4)


@pytest.mark.parametrize(
    "code",
    [
        "",
        "mpc.gen(2, PMIN) = 45; mpc.gencost(:, end) = [7; 11];",
        "mpc.gen(2, PMIN) = 0.5; mpc.branch(:, RATE_A) = 999;",
        "mpc.bus(2, PD) = -12; mpc.bus(1, PD) = -0.25;",
        "mpc.bus(:, GS) = [1; -2; 3];",
        "mpc.branch(1, [TAP SHIFT]) = [0.9 -2];",
        "mpc.gen(3, :) = [3 0 0 0 0 1 100 0 90 50]; mpc.gencost(3, :) = [2 0 0 2 1 99];",
        "mpc.gen(3, :) = [3 0 0 0 0 1 100 1 0 0]; mpc.gencost(3, :) = [2 0 0 2 0 99];",
        "mpc.gen(3, :) = [3 0 0 0 0 1 100 1 5 -20]; mpc.gencost(3, :) = [2 0 0 2 55 0];",
        "mpc.gen(3, :) = [1 0 0 0 0 1 100 1 -5 -20]; mpc.gencost(3, :) = [2 0 0 2 5 0];",
        "mpc.gen(1, PMIN) = 8; mpc.gencost(1, 1:10) = [1 0 0 3 10 150 40 300 50 420];",
        "mpc.gencost = [mpc.gencost; 2 0 0 2 0 0; 2 0 0 2 0 0];",
    ],
)
def test_a_case_with_linear_costs_clears_as_pypowers_dc_opf(tmp_path, code):
    path = written(tmp_path, MARKET + code)
    (summary, prices), (cost, expected) = cleared(path, tmp_path), optimum(path)
    assert float(summary["cost"]) == pytest.approx(cost, abs=1e-3)
    assert prices == pytest.approx(expected, abs=1e-3)
    assert summary["unserved"] == 0


@pytest.mark.parametrize("make", [case9, case24_ieee_rts, case30pwl])
def test_steps_come_near_a_quadratic_cost(tmp_path, make):
    tables = {name: make()[name].tolist() for name in ("bus", "gen", "branch", "gencost")}
    text = "".join(f"mpc.{n} = {rows};\n".replace("], [", "; ") for n, rows in tables.items())
    path = written(tmp_path, f"mpc.baseMVA = 100;\n{text}")
    (summary, prices), (cost, expected) = cleared(path, tmp_path), optimum(path)
    assert cost - 1e-3 < summary["cost"] < cost * 1.0002
    assert prices == pytest.approx(expected, abs=0.1)


def test_steps_are_spent_where_the_load_can_reach(tmp_path):
    code = "mpc.gen(:, PMAX) = 5000; mpc.gencost(:, NCOST:7) = [3 0.3 10 0; 3 0.2 12 0];"
    path = written(tmp_path, MARKET + code)
    (summary, prices), (cost, expected) = cleared(path, tmp_path), optimum(path)
    assert cost - 1e-3 < summary["cost"] < cost * 1.0005
    assert prices == pytest.approx(expected, abs=1)
    assert (tmp_path / "out/assets.csv").read_text().count("\ngen1,") == 50


@pytest.mark.parametrize(
    ("code", "more"),
    [
        ("mpc.bus(:, BUS_TYPE) = 2;", 0),
        ("mpc.gencost(1, 1:10) = [1 0 0 3 0 0 0 0 50 500];", 0),
        ("mpc.gen(3, [1 8]) = 1; mpc.gencost(3, 1:8) = [1 0 0 2 0 7 0 7];", 7),
    ],
)
def test_no_reference_bus_is_needed_and_a_cost_may_repeat_a_point(tmp_path, code, more):
    cost, _ = optimum(written(tmp_path, MARKET))
    summary, _ = cleared(written(tmp_path, MARKET + code), tmp_path)
    assert float(summary["cost"]) == pytest.approx(cost + more, abs=1e-3)


def test_a_limit_on_an_angle_becomes_one_in_mw(tmp_path):
    # One degree over a reactance of 0.1 is 17.453293 MW, and line 1-2 carries (P1 - P2) / 3.
    code = "mpc.branch(1, [ANGMIN ANGMAX]) = [-1 1]; mpc.branch(2, RATE_A) = 0;"
    summary, _ = cleared(written(tmp_path, MARKET + code), tmp_path)
    assert float(summary["cost"]) == pytest.approx(900 + 20 * (90 - 3 * 17.453293) / 2, abs=1e-4)


def test_islands_have_their_own_prices_and_no_limit_is_enough(tmp_path):
    code = "mpc.branch(1:2, BR_STATUS) = 0; mpc.bus(1, PD) = 5; mpc.gen(:, PMAX) = Inf;"
    summary, prices = cleared(written(tmp_path, MARKET + code), tmp_path)
    assert (summary["cost"], prices) == (5 * 10 + 90 * 30, {1: 10, 2: 30, 3: 30})


def test_a_piecewise_cost_is_the_highest_of_its_lines():
    points = [(Decimal(x), Decimal(y)) for x, y in ((0, 0), (10, 100), (20, 150), (30, 450))]
    steps = piecewise_steps(points, Decimal(0), Decimal(40))
    assert [step[:3] for step in steps] == [(0, 10, 5), (10, 22.5, 10), (22.5, 40, 30)]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc = rmfield(mpc, 'gencost');", "gencost has 0 rows for 2 generators"),
        ("mpc.gen(:, PMAX) = guess();", "line 18: guess is neither"),
        ("mpc.gen(2, GEN_BUS) = 9;", "line 16: the generator's bus, 9, is not in the bus table"),
        ("mpc.gen(2, PMIN) = 201;", "line 16: PMIN, 201, is above PMAX, 200"),
        ("mpc.gen(:, GEN_STATUS) = 0;", "has no generator in service"),
        ("mpc.gen = mpc.gen(:, 1:9);", "the row ends before column 10, PMIN"),
        ("mpc.gencost(1, MODEL) = 3;", "line 17: MODEL is 3"),
        ("mpc.gencost(1, NCOST) = 3;", "the row ends before column 7"),
        ("mpc.gencost(1, 1:8) = [1 0 0 2 5 0 5 9];", "the MW of a piecewise cost must rise"),
        ("mpc.gencost(1, COST) = 9e9;", "the limit is 1,000,000,000"),
    ],
)
def test_a_case_that_makes_no_market_is_refused_and_nothing_is_written(tmp_path, code, message):
    with pytest.raises(InputError, match=f"case.m.*{message}"):
        import_case(written(tmp_path, MARKET + code), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_says_what_it_did_and_replaces_no_edited_file(tmp_path):
    code = "mpc.gencost(1, NCOST:7) = [3 0.01 10 0]; mpc.dcline = [1 2 1];"
    command = "import", written(tmp_path, MARKET + code), "--to", tmp_path / "out"
    said = gridparley(*command, "--steps", "8")
    assert "Each became 8 steps, at most 0.257 per MWh apart" in said
    assert "DC lines are not modelled" in said
    assert "2 gencos, 1 consumer" in gridparley("check", tmp_path / "out/scenario.toml")
    assert "assets.csv: already exists and differs" in gridparley(*command, status=2)
