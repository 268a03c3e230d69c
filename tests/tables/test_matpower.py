from decimal import Decimal

import pytest
from pypower.case14 import case14
from pypower.case300 import case300

from gridparley.base.errors import InputError
from gridparley.markets.grid.terms import Network
from gridparley.tables.matpower import ieee_case, read_case, write_case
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
        ("0.9;\n]", "0.9;\n9 1 5 0 0 0 1 1 0 230 1 1.1 0.9]", "islanded: .* joins bus 9 to"),
        ("1;\n];\n", "1;\n", "has no whole `mpc.branch"),
        ("1;\n];\n", "1;\n];\nmpc.branch(2, 11) = 0;", "line 14: code changes the branch table"),
        ("= 100;", "= 100; mpc.baseMVA = 10;", "line 3: sets baseMVA again"),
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
