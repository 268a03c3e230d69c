from decimal import Decimal

import pytest
from pypower.case14 import case14
from pypower.case300 import case300

from gridparley.base.errors import InputError
from gridparley.markets.grid.flow import PowerFlow
from gridparley.markets.grid.terms import Network
from gridparley.tables.matpower import Case, ieee_case, read_case, write_case
from support.networks import TRIANGLE, network

LAST = "2 3 0 0.1 0 0 0 0 0 0 1;"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "case.m"
        path.write_bytes(text.encode(encoding))
        return read_case(path, **options)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TRIANGLE, "utf-8"),
        (TRIANGLE.replace("\n", "\r\n"), "utf-16"),
        ("% Zürich, 50 °C\n" + TRIANGLE, "cp1252"),
        ("% 三节点系统\n" + TRIANGLE, "gb18030"),
        ("% Три узла\n" + TRIANGLE, "cp1251"),
        (TRIANGLE.replace(" 0 ", ", 0, "), "utf-8"),
        (TRIANGLE.replace(";\n    ", "; "), "utf-8"),
        (TRIANGLE.replace(";\n", "\n"), "utf-8"),
        (TRIANGLE.replace("0.1 ", "1e-1 ... the rest\n"), "utf-8"),
        (TRIANGLE.replace("mpc.", ""), "utf-8"),
        (TRIANGLE.replace(LAST, f"{LAST} % [sic];\n% {LAST}\n%{{\n{LAST}\n%}}"), "utf-8"),
        (TRIANGLE.replace(LAST, f"{LAST}\n1 3 0 0 0 0 0 0 0 0 0;"), "utf-8"),
        (TRIANGLE.replace("0.9;\n]", "0.9;\n9 4 5 0 0 0 1 1 0 230 1 1.1 0.9]"), "utf-8"),
        (TRIANGLE.replace("2 0 0.1 0 0", "2 0 0.1 0 Inf"), "utf-8"),
    ],
    ids=lambda value: value if len(value) < 10 else "",
)
def test_a_case_reads_the_same_however_it_is_written(read, text, encoding):
    expected = network((1, 2, 0.1), (1, 3, 0.1, 50), (2, 3, 0.1), loads={3: 90})
    assert read(text, encoding) == expected


@pytest.mark.parametrize(
    "code",
    [
        "mpc.branch = mpc.branch([1 3], :);  % the direct line is out",
        "mpc.branch(2, :) = [];",
        "x = 1; mpc.branch(2, 11) = 0;",
        "define_constants;\nmpc.branch(mpc.branch(:, RATE_A) > 0, BR_STATUS) = 0;",
        "[F_BUS, T_BUS, BR_R, BR_X] = idx_brch; mpc.branch(2, BR_X + 7) *= 0;",
        "for k = 1:size(mpc.branch, 1), mpc.branch(k, end) = k ~= 2; end",
        "if mpc.baseMVA == 100, mpc.branch(2, 11) = 0; else, mpc.branch = []; end",
        "mpc.branch = vertcat(mpc.branch(1, :), mpc.branch(end, :));",
        "b = mpc.branch; b(2, 11) = false; mpc.branch = b; b(1, 11) = 0;",
        "other = mpc; other.branch(2, 11) = 0; mpc = other;",
        "mpc.branch(2, 11) = 0; if 0\n mpc = unknown(mpc);\nend\nreturn\nmpc.branch = [];",
        "mpc.branch(2, 11) = 0; mpc.author = getenv('USER'); disp('mpc.branch(1, 11) = 0; % ]');",
    ],
)
def test_a_statement_after_the_tables_is_carried_out(read, code):
    assert read(TRIANGLE + code) == network((1, 2, 0.1), (2, 3, 0.1), loads={3: 90})


def test_ohms_and_kilowatts_are_converted(read):
    code = """
        define_constants
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) * cos(acos(0.8)) / 1e3;
    """
    net = read(TRIANGLE.replace("0.1 ", "529/2 ").replace(" 90 ", " 150/3 ") + code)
    assert {line.reactance for line in net.lines} == {Decimal("0.5")}
    assert net.buses[2].load == Decimal("0.04")


def test_each_island_has_its_own_reference_bus_and_flows(read):
    net = read(
        f"{TRIANGLE}mpc.bus(4:6, 1:2) = [4 1; 5 3; 6 1];\nmpc.branch(4, [1 2 4 11]) = [4 5 1 1];"
    )
    assert net.slacks == (1, 5, 6)
    assert PowerFlow(net).flows({1: 30, 3: -30, 4: -7}) == [10, 20, 10, -7]
    assert read(write_case(net)) == net


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("mpc.dcline = [1 3 0 10]; mpc.bus_name = {'a'; 'b'; 'c'}; mpc.storage = [];", None),
        (
            "mpc.dcline = [1 3 1 10; 2 3 0 10];",
            "DC lines are not modelled, so these carry nothing: 1-3",
        ),
        ("mpc.bus(3, 2) = 3;", "bus 3 counts as an ordinary bus"),
        ("mpc.branch(2:3, 11) = 0;", "2 islands, around buses 1, 3"),
        ("mpc.if.lims = [1 -5 5]; mpc.switch = [1 2];", "are ignored: if, switch"),
    ],
)
def test_what_is_not_modelled_is_said(tmp_path, code, said):
    (tmp_path / "case.m").write_text(TRIANGLE + code)
    case = Case(tmp_path / "case.m")
    assert [said in text for text in case.omissions(case.network())] == [True] * bool(said)


def test_a_reactance_that_its_tap_takes_out_of_range_is_refused(read):
    with pytest.raises(InputError, match=r"line .*: BR_X times TAP is .* out of range"):
        read(f"{TRIANGLE}mpc.branch(1, [4 9]) = 1e-15;")


def test_ratings_can_be_left_out(read):
    assert [line.limit for line in read(TRIANGLE, ratings=False).lines] == [None] * 3


def test_parallel_branches_are_numbered_and_taps_scale_the_reactance(read):
    line = read(TRIANGLE.replace(LAST, f"{LAST}\n3 2 0 0.2 0 0 0 0 0.95 -2 1;")).lines[-1]
    assert (line.name, line.reactance, line.shift) == ("3-2 circuit 2", Decimal("0.19"), -2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LAST, "2 7 0 0.1 0 0 0 0 0 0 1;", "line 12: the branch 2-7 ends at bus 7"),
        (LAST, "2 3 0 0 0 0 0 0 0 0 1;", "line 12: the branch 2-3 has no reactance"),
        (LAST, "2 2 0 0.1 0 0 0 0 0 0 1;", "line 12: the branch 2-2 joins a bus to itself"),
        (LAST, "2 3 0 0,1 0 0 0 0 0 0 1;", "line 12: has 12 columns, other rows 11"),
        (LAST, "2 3 0 NaN 0 0 0 0 0 0 1;", "line 12: BR_X is 'NaN'"),
        (LAST, "2 3 0 1e999 0 0 0 0 0 0 1;", "line 12: BR_X is 1e999, which is out of range"),
        (LAST, "2 3 0 0.1 0 -5 0 0 0 0 1;", "line 12: the branch 2-3 has a negative RATE_A"),
        (" 0 0 1;", ";", "line 10: the row ends before column 9, TAP"),
        ("2 2 0 0", "1 2 0 0", "line 6: bus 1 is listed twice"),
        ("2 2 0 0", "2.5 2 0 0", "line 6: BUS_I is 2.5"),
        ("1 3 0 0 0", "1 1 0 0 0", "no bus has type 3"),
        ("1;\n];\n", "1;\n", r"line 9: this \[ is never closed"),
        ("mpc.branch", "mpc.lines", "has no whole `mpc.branch"),
        ("1;\n];\n", "1;\n];\nmpc = scale_load(2, mpc);", "line 14: scale_load is .* savecase"),
        ("1;\n];\n", "1;\n];\nmpc.branch(:, 6) = rand(3, 1);", "line 14: rand is neither"),
        ("1;\n];\n", "1;\n];\nmpc.('bus') = [];", "line 14: .* this way of changing mpc"),
        ("1;\n];\n", "1;\n];\nmpc.branch(2, 4) = 1/0;", "line 11: BR_X is 'inf'"),
        ("= 100;", "= 0;", "line 3: baseMVA must be above 0"),
    ],
)
def test_a_faulty_case_is_refused_with_its_place_and_cause(read, old, new, message):
    with pytest.raises(InputError, match=f"case.m.*{message}"):
        read(TRIANGLE.replace(old, new))


@pytest.mark.parametrize("case", [case14, case300])
def test_the_bundled_cases_are_what_importing_pypower_gives(case):
    expected, net = case(), ieee_case(case.__name__.replace("case", "ieee"))
    assert net.base_mva == expected["baseMVA"]
    assert [list(map(float, bus)) for bus in net.buses] == expected["bus"][:, [0, 2, 4]].tolist()
    for line, row in zip(net.lines, expected["branch"].tolist(), strict=True):
        assert list(map(float, line[:3])) == pytest.approx([*row[:2], row[3] * (row[8] or 1)])


def test_a_written_case_reads_back_with_its_circuit_numbers(read):
    more = f"{LAST}\n2 3 0 1 0 0 0 0 0 0 0;\n3 2 0 1e-7 0 7.5 0 0 0.95 -2 1;"
    net = read(TRIANGLE.replace(LAST, more))
    assert net.lines[-1].circuit == 3
    assert read(write_case(net)) == net


def test_a_network_survives_its_journey_as_json():
    net = ieee_case("ieee300")
    assert (len(net.buses), len(net.lines)) == (300, 411)
    assert Network.model_validate_json(net.model_dump_json()) == net
