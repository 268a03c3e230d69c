"""CSV for spreadsheets."""

import codecs
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.tables.export import write_csv
from support.tables import load


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    path = tmp_path / "out.csv"
    rows = [["=1+1", Decimal("-3E+2")], ["@a", -1.5], [" -2+3", None], {"=b": True}]
    write_csv(path, ["a", "=b"], rows)
    lines = [b"a,'=b", b"'=1+1,-300", b"'@a,-1.5", b"' -2+3,", b",true"]
    assert path.read_bytes().splitlines() == lines


def test_excel_is_told_that_chinese_names_are_utf8(tmp_path):
    write_csv(tmp_path / "out.csv", ["name"], [["云南"]])
    assert (tmp_path / "out.csv").read_bytes() == codecs.BOM_UTF8 + "name\r\n云南\r\n".encode()


def test_a_failure_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError):
        write_csv(path, ["a"], ([1 / n] for n in (1, 0)))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


names = st.text("'=+-@\",;\n a1云é", min_size=1, max_size=6).filter(
    lambda name: name == name.strip()
)


@given(st.lists(st.tuples(names, st.decimals(-(10**6), 10**6, places=3)), max_size=4))
def test_the_reader_gets_back_what_was_written(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_csv(path, ["name", "volume"], rows)
    assert [(row["name"], row["volume"]) for row in load(path)] == rows
