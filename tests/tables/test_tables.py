"""Text tables as users save them."""

import csv
import io
import subprocess
import sys
import tracemalloc
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from gridparley.base.errors import InputError
from gridparley.tables import reader as tables
from gridparley.tables.reader import TableOptions, column_key, read_table
from support.tables import CLEAN, RESULT, load


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "agents.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, **options)

    return read


def volumes(rows):
    return [row["volume"] for row in rows]


HEADER, *BODY = CLEAN.splitlines(keepends=True)
FORMS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "title": "Name, role and volume; 2024\n\n" + CLEAN,
    "title with a column's name": "Name,My study\n" + CLEAN,
    "title with quotes": '"Spring" study\n' + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n  \n"),
    "header in words": "NAME,Role,Volume (MWh),Initial Price [¥/MWh]\n" + "".join(BODY),
    "units without brackets": "name,role,Volume MWh,initial-price in EUR/MWh\n" + "".join(BODY),
    "row of units": HEADER + ",,MWh,RMB/MWh\n" + "".join(BODY),
    "header repeated": HEADER + BODY[0] + HEADER + BODY[1],
    "total": CLEAN + "Total,,1650,\n",
    "comment": HEADER + "# sellers come last\n" + "".join(BODY),
    "fenced": f"```csv\n{CLEAN}```\n",
    "remarks": HEADER.replace("\n", ",Remarks\n") + "".join(BODY).replace("\n", ",v1.5\n"),
    "pandas index": f",{HEADER}0,{BODY[0]}1,{BODY[1]}",
    "separate accent": CLEAN.replace("é", "e\u0301"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form, encoding):
    assert read(FORMS[form].encode(encoding)) == RESULT


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[(name, "cp1252") for name in ("Café", "Müller", "Conceição", "Größe", "Ørsted", "Île €")],
        *[(name, "gb18030") for name in ("云南电厂", "华能", "用户1", "电厂A", "鑫源（一）", "甲")],
    ],
)
def test_code_pages_are_told_apart_by_one_name(read, name, encoding):
    assert read(f"name,volume\n{name},1\n".encode(encoding))[0]["name"] == name


@pytest.mark.parametrize(
    ("name", "encoding", "cause"),
    [
        ("A南", "gb18030", "reads 'AÄÏ' in the encoding cp1252 and 'A南' in gb18030"),
        ("Мосэнерго", "cp1251", "the encoding is not"),
        ("東京電力", "cp932", "the encoding is not"),
        ("한국 전력", "cp949", "the encoding is not"),
        ("Café", "mac-roman", "the encoding is not"),
    ],
)
def test_a_doubtful_encoding_names_the_option_that_settles_it(read, name, encoding, cause):
    content = f"name,volume\n{name},1\n".encode(encoding)
    with pytest.raises(InputError, match=f"line 2: {cause}.*`encoding`.*--encoding"):
        read(content)
    assert read(content, encoding=encoding)[0]["name"] == name


def test_a_mark_outranks_the_option(read):
    assert read(CLEAN.encode("utf-16"), encoding="cp1252") == RESULT


@pytest.mark.parametrize("encoding", ["klingon", "hex", "a\0"])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(ValidationError, match="not a known encoding"):
        TableOptions(encoding=encoding)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", "1234.5"),
        ("1.234,5", "1234.5"),
        ("1\u202f234,5", "1234.5"),
        ("1'234.5", "1234.5"),
        ("1.234.567", "1234567"),
        ("12,34,567", "1234567"),
        ("0,125", "0.125"),
        ("1234,567", "1234.567"),
        ("1,5E+03", "1500"),
        (".5", "0.5"),
        ("(12)", "-12"),
        ("12-", "-12"),
        ("−12", "-12"),
        ("-$12.50", "-12.5"),
        ("12,5 €", "12.5"),
        ("0.5%", "0.005"),
        ("３２０．５", "320.5"),
    ],
)
def test_spellings_of_a_number(read, cell, value):
    assert volumes(read(f"name;volume\na;{cell}\n")) == [Decimal(value)]


@pytest.mark.parametrize(
    "cell",
    ["NaN", "inf", "#DIV/0!", "1_000", "10²", "1.2.3", "1,23.4", "5k", "-", "(-3)", "1e9999"],
)
def test_what_is_not_a_number_is_refused(read, cell):
    with pytest.raises(InputError, match=r"agents.csv, line 2, volume: .* is not a finite number"):
        read(f"name;volume\na;{cell}\n")


@pytest.mark.parametrize(("decimal", "value"), [(".", "1.2"), (",", "1200")])
def test_a_number_with_two_readings_needs_the_option(read, decimal, value):
    content = "name;volume\n1.5;1.200\nb;450\n"  # a name is no evidence
    with pytest.raises(
        InputError, match=r"line 2, volume: '1.200' may be 1.200 or 1200.*--decimal"
    ):
        read(content)
    assert volumes(read(content, decimal=decimal)) == [Decimal(value), 450]


def test_a_later_number_settles_the_mark(read):
    assert volumes(read("name;volume\n" + "a;1.200\n" * 12_000 + "b;0,5\n"))[0] == 1200
    assert volumes(read('name,volume\na,"1,200"\nb,"0,5"\n'))[0] == Decimal("1.2")
    assert volumes(read("name,volume\na,1.200\n")) == [Decimal("1.2")]


def test_a_column_goes_by_its_own_numbers_first(read):
    assert volumes(read("name;volume;step\na;1.200;0.5\nb;2,5;0.5\n"))[0] == 1200
    with pytest.raises(InputError, match="may be"):
        read("name;volume\na;1.200\nb;2,5\nc;2.5\n")


def test_the_option_is_never_overruled(read):
    with pytest.raises(InputError, match=r"'0.5' is not a number if `decimal` is ','"):
        read("name;volume\na;0.5\n", decimal=",")


def test_percent_in_a_header_scales_its_column_once(read):
    rows = read("name,volume,Step (%)\na,1,2\nb,1,2%\n")
    assert [row["step"] for row in rows] == [Decimal("0.02")] * 2


def test_a_company_called_total_is_kept(read):
    assert read(CLEAN + "Total,genco,5,1\n")[-1]["name"] == "Total"


def test_one_column_with_decimal_commas(tmp_path):
    path = tmp_path / "profile.csv"
    path.write_text("Demand (MW)\n1,5\n2,125\n")
    table = read_table(path, ["demand"])
    assert [table.number(row, "demand") for row in table] == [1.5, 2.125]


@pytest.mark.parametrize(
    "top", ["Source,NREL\ntime,demand", "Load\n\ntime,demand\nh,MW", ",demand", "time;demand"]
)
def test_a_header_is_found_without_knowing_its_columns(tmp_path, top):
    path, gap = tmp_path / "profile.csv", ";" if ";" in top else ","
    path.write_text(f"{top}\n00:00{gap}1\n01:00{gap}2\n")
    assert [row.cells["demand"] for row in read_table(path, ())] == ["1", "2"]


def test_lines_are_counted_as_an_editor_counts_them(tmp_path):
    path = tmp_path / "agents.csv"
    path.write_text('Title\n\nname,volume\n"a\nb",1\n\nc,2\n')
    assert [row.line for row in read_table(path, ["name"])] == [4, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Title\nnome,volume\na,1\n", "line 2: no column 'name'; the header has 'nome', 'volume'"),
        ("name,Volume (MWh),volume\n", "are both the column 'volume'"),
        ("name,volume\na,1,200\n", "line 2: '200' is beyond the header's last column"),
        ("name,volume,\na,1,200,\n", "line 2: '200' is beyond the header's last column"),
        ('name,volume\n"a,1\nb,2\n', "line 2: a quote"),
        ("name,volume\na,5 MWh\n", "a unit belongs in the header"),
        pytest.param("name,volume\n" + "a" * 200_000, "line 2: a cell has over", id="long cell"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old xls workbook"),
        ("name,volume\né,1\n".encode() + b"\xe9s,2\n", "line 3: mixes UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "not valid in the encoding utf-16"),
    ],
)
def test_faults_name_their_cause(read, content, message):
    with pytest.raises(InputError) as caught:
        read(content)
    assert "agents.csv" in str(caught.value)
    assert message in str(caught.value)


def test_what_is_not_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        load(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        load(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("reader", "limit"), [(load, tables.MAX_TABLE_BYTES), (tables.read_text, tables.MAX_TEXT_BYTES)]
)
def test_a_file_past_the_limit_is_refused(tmp_path, reader, limit):
    path = tmp_path / "huge"
    with path.open("wb") as file:
        file.truncate(limit + 1)
    with pytest.raises(InputError, match=f"the limit is {limit // 10**6} MB"):
        reader(path)


def test_rows_stream(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("name,volume\n" + f"{'n' * 1000},1\n" * 30_000)
    tracemalloc.start()
    try:
        assert sum(1 for _ in read_table(path, ["name"])) == 30_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 3
    finally:
        tracemalloc.stop()


def test_a_plain_csv_loads_no_heavy_library(tmp_path):
    path = tmp_path / "agents.csv"
    path.write_text(CLEAN, "utf-8")
    code = (
        "import sys, pathlib; from gridparley.tables.reader import read_table;"
        "assert list(read_table(pathlib.Path(sys.argv[1]), ['name']));"
        "assert not {'openpyxl', 'charset_normalizer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_by_notepad(tmp_path, encoding):
    path = tmp_path / "scenario.toml"
    path.write_bytes('name\xa0= "Café\xa0du nord"\r\nseed = 1\r\n'.encode(encoding))
    assert tables.read_text(path) == 'name = "Café\xa0du nord"\nseed = 1\n'


@pytest.mark.parametrize(
    ("header", "key"),
    [
        (" Reserve\nPrice（元/MWh） ", "reserve_price"),
        ("Volume/MWh", "volume"),
        ("MW", "mw"),
        ("pv_kw", "pv_kw"),
        ("Precio Compra/Venta", "precio_compra/venta"),
    ],
)
def test_column_keys(header, key):
    assert column_key(header) == key


@given(
    values=st.lists(st.decimals(-(10**7), 10**7, places=3), min_size=1, max_size=4),
    mark=st.sampled_from(".,"),
    grouped=st.booleans(),
    delimiter=st.sampled_from(";\t"),
)
def test_a_number_is_read_rightly_or_not_at_all(tmp_path_factory, values, mark, grouped, delimiter):
    swap = str.maketrans(".,", ",.") if mark == "," else {}
    cells = [format(v.normalize(), ",f" if grouped else "f").translate(swap) for v in values]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("name", "volume"), *enumerate(cells)])
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(text.getvalue())
    assert volumes(load(path, decimal=mark)) == values
    try:
        assert volumes(load(path)) == values
    except InputError as error:
        assert "--decimal" in str(error)


@given(
    st.lists(st.sampled_from([*(bytes([b]) for b in b'\n\r,;"\t1.\0\xe9\xff'), b"name", b"volume"]))
)
def test_any_bytes_give_rows_or_an_input_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes(b"name,volume\n" + b"".join(pieces))
    try:
        assert all(load(path))
    except InputError as error:
        assert "noise.csv" in str(error)
