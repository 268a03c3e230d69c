"""Profile tables: their headers, names, numbers, gaps and repeats."""

from datetime import datetime, time
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.base.errors import InputError
from gridparley.scenarios.loading import load_scenario
from gridparley.tables import series_table
from support.profiles import load_profile, scenario

RIGHT = [10, 20, 30]
MAY = {"start": "2024-05-01T00:00"}


def hourly(*cells, header="time,load"):
    """A cell of None leaves its hour out."""
    rows = [f"2024-05-01 {h:02}:00,{cell}" for h, cell in enumerate(cells) if cell is not None]
    return "\n".join([header, *rows, ""])


CLEAN = hourly(10, 20, 30)
HEADER, *BODY = CLEAN.splitlines(keepends=True)
FORMS = {
    "periods": "period,load\n1,10\n2,20\n3,30\n",
    "periods in any order": "Period,load\n3,30\n1,10\n2,20\n",
    "no time at all": "load\n10\n20\n30\n",
    "index without a name": ",load\n0,10\n1,20\n2,30\n",
    "hours from 0": "hour,load\n0,10\n1,20\n2,30\n",
    "hours from 1, last first": "Hour,load\n3,30\n2,20\n1,10\n",
    "times of day": "time,load\n00:00,10\n01:00,20\n02:00,30\n",
    "newest first": HEADER + "".join(reversed(BODY)),
    "shuffled": HEADER + BODY[1] + BODY[2] + BODY[0],
    "time last": "load,x\n30,2024-05-01 02:00\n10,2024-05-01 00:00\n20,2024-05-01 01:00",
    "block of notes": "Site,Exported\n7,2024-06-01\nperiod,load\n1,10\n2,20\n3,30",
    "semicolons": CLEAN.replace(",", ";").replace("0\n", "0,0\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\r\n' for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "capitals and a unit": CLEAN.replace("time,load", "TIME,Load (MW)"),
    "row of units": HEADER + "h,MW\n" + "".join(BODY),
    "row of kinds": HEADER + ",Power (MW)\n" + "".join(BODY),
    "currency repeated": hourly("10 EUR", "20.00 EUR", "30 EUR", header="time,load [EUR/MWh]"),
    "bare midnight": CLEAN.replace(" 00:00", ""),
    "title": "Load, by hour, in May, 2024\n\n" + CLEAN,
    "title with a date": "Exported,2024-06-01 12:00\nSite,7\n" + CLEAN,
    "notes": '# Made up, in kW, for one site\n# {"a": {"b": "c", "d": 1}, "e": 2}\n' + CLEAN,
    "note with an open quote": '# load,"as metered\n' + CLEAN,
    "note among the rows": HEADER + BODY[0] + "# checked, twice, 2\n" + "".join(BODY[1:]),
    "header as a note": "# " + CLEAN,
    "header repeated": HEADER + BODY[0] + HEADER + "".join(BODY[1:]),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "total": CLEAN + "Total,60\n",
    "footer": CLEAN + "2024-05-01 03:00,N/A\n\nload: mean power, over the hour, in MW\n",
    "gap and repeat past the end": hourly(10, 20, 30, None, "-", "oops") + "2024-05-01 05:00,1\n",
    "footer below periods": "period,load\n1,10\n2,20\n3,30\n5,N/A\nSource: made up\n",
    "footer below bare rows": "load\n10\n20\n30\nN/A\nSource: made up\n",
    "gaps in another column": hourly("10,-", "20,", "30,n/e", header="time,load,wind"),
    "late seconds": CLEAN.replace("01:00", "00:59:58").replace("02:00", "02:00:03"),
}


@pytest.mark.parametrize("time", [None, {}, MAY], ids=["no time", "no start", "start"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_values_and_no_warning(profile, form, time):
    assert profile(FORMS[form], time=time) == (RIGHT, "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(profile, encoding):
    text = CLEAN.replace("load", "Größe [€/MWh]")
    assert profile(text, "größe", encoding=encoding).values == RIGHT


@pytest.mark.parametrize("apart", [False, True])
def test_a_workbook_with_real_dates(tmp_path, apart):
    book = openpyxl.Workbook()
    book.active.append(["Load in May"])
    book.active.append(["Day", "From", "Load"] if apart else ["When", "Load"])
    for hour, load in ((2, 30), (0, 1.125), (1, 20)):
        day = datetime(2024, 5, 1)
        book.active.append([day, time(hour), load] if apart else [day.replace(hour=hour), load])
    book.save(path := tmp_path / "load.xlsx")
    assert load_profile(str(path), time=MAY, decimal=",").values == [Decimal("1.125"), 20, 30]


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Period,load\n2024,5,1,1,10\n2024,5,1,2,20\n2024,5,2,1,30\n2024,5,2,2,40\n",
        "date,period,load\n2024-05-02,2,40\n2024-05-02,1,30\n2024-05-01,2,20\n2024-05-01,1,10\n",
        "day,period,load\n1,1,10\n1,2,20\n2,1,30\n2,2,40\n",
        "time,load\n23:00,10\n00:00,20\n01:00,30\n",
        "time,load\n01:00,30\n00:00,20\n23:00,10\n",
        "hour,load\n23,10\n24,20\n1,30\n",
        "month,load\n2024-03,30\n2024-02,20\n2024-01,10\n",
        "date,load\n2024-01-31,10\n2024-02-29,20\n2024-03-31,30\n",
        "period,date,load\n1,2024-01-15,10\n2,2024-04-15,20\n3,2024-04-16,30\n",
    ],
)
def test_without_a_start_the_earliest_row_is_period_1(profile, text):
    assert profile(text).values == RIGHT


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Load [MW] - north,Load [MW] - south", "Load [MW] - south"),
        ("Load [MW] - north,Load [MW] - south", "load south"),
        ("Load (north),Load (south)", "load (SOUTH)"),
        ("Load (north) [MW],Load (south) [MW] as metered", "Load (south)"),
        ("Load (kW),Load (MW)", "Load [MW]"),
        ("Load (north),Load", "load"),
        ("G(h),G(i)", "G(i)"),
        ("wind,load", "Load (MW)"),
        ("101,102", "102"),
        ("101,102", "column 102"),
    ],
)
def test_a_name_finds_its_own_column(profile, header, name):
    assert profile(f"period,{header}\n1,1,10\n2,2,20\n3,3,30\n", name) == (RIGHT, "")


@pytest.mark.parametrize(
    ("header", "name", "message"),
    [
        ("Load (north),wind", "Load (south)", "no column 'Load .south.'.*'Load .north.', 'wind'"),
        ("load,wind", "load [south]", "no column"),
        ("Load [MW] - north,wind", "Load [MW] - south", "no column"),
        ("Load (kW),wind", "Load (MW)", "no column"),
        ("Load (north),Load (south)", "load", "fits the columns .* write the whole name"),
        ("load,load", "load", "rename one"),
    ],
)
def test_a_name_never_finds_another_column(profile, header, name, message):
    with pytest.raises(InputError, match=message):
        profile(f"period,{header}\n1,1,10\n2,2,20\n3,3,30\n", name)


def test_a_name_cut_short_is_taken_with_a_warning(profile):
    values, warnings = profile(CLEAN.replace("load", "Load (forecast)"))
    assert values == RIGHT
    assert "'Load (forecast)' is taken for it" in warnings


def test_a_number_that_is_also_a_column(tmp_path):
    (path := tmp_path / "buses.csv").write_text("By bus\nperiod,101,102\n1,1,10\n2,2,20\n3,3,30\n")
    how = 'also a column of .*buses.csv; write "column 102" for the column, or 102.0 for the number'
    written = scenario(str(path), "102")
    with pytest.raises(InputError, match=how):
        load_scenario(written, {"agents.plant.cost": 102})
    for cell, cost in (("102", None), ("102.0", [102]), ("column 102", RIGHT), ("103", [103])):
        rows = f"name,role,capacity,cost,demand\nplant,genco,1,{cell},\ntown,consumer,,,1\n"
        (agents := tmp_path / "agents.csv").write_text(rows)
        if cost is None:
            with pytest.raises(InputError, match=f"agents.csv, line 2.*{how}"):
                load_scenario(written | {"agents": str(agents)})
        else:
            loaded = load_scenario(written | {"agents": str(agents)})
            assert list(loaded.agents["plant"].terms.cost) == cost
    # In the scenario itself, quotes tell the two apart.
    assert "also a column" in load_scenario(scenario(str(path), 102)).warnings[0]


@pytest.mark.parametrize("other", ["time;load\n0.15", "wind;load\n0.5", "wind;load\n0,5"])
def test_only_columns_in_use_settle_the_decimal_mark(profile, other):
    text = f"{other};11.142\n"
    with pytest.raises(InputError, match=r"line 2, load: '11.142' may be .*`decimal`"):
        profile(text, periods=1)
    assert profile(text, periods=1, decimal=",").values == [11142]


@pytest.mark.parametrize("order", [1, -1])
def test_another_column_in_use_settles_it_whichever_agent_is_first(tmp_path, order):
    (path := tmp_path / "load.csv").write_text("wind;load\n0,5;1.142\n")
    written = scenario(str(path), periods=1)
    written["agents"][1]["demand"] = "wind"
    written["agents"] = written["agents"][::order]
    assert load_scenario(written).agents["plant"].terms.cost == (1142,)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["-5.5", "0.125", "1e1"], ["-5.5", "0.125", "10"]),
        (["1.234,5", "2.000", "-0,5"], ["1234.5", "2000", "-0.5"]),
        (["1,234.5", "2,000", "3"], ["1234.5", "2000", "3"]),
        (["50%", "1e-9", "0.1234567"], ["0.5", "0", "0.123457"]),
    ],
)
def test_prices_and_shares(profile, cells, values):
    text = "period;load\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells, 1))
    assert list(map(str, profile(text).values)) == values


def test_percent_in_the_header(profile):
    assert profile(hourly(1000, 2000, 3000, header="time,Load [%] north"), "load").values == RIGHT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hourly(10, 20, None, 40, 50), r"line 4: a gap: period 3 \(2024-05-01T02:00\) is missing"),
        (hourly(10, None, 30, 40), "period 2 .* is missing"),
        (hourly(10, "", 30), "line 3, load: a gap: period 2 .* has no value"),
        (hourly(10, "N/A", "n/e"), "period 2 .* has no value, and so do 1 more"),
        ("wind;load\n-;-\n2;20\n3;30\n4;40\n", "line 2, load: a gap: period 1 has no value"),
        ("period,load\n1,10\n3,30\n4,40\n", "line 3: a gap: period 2 is missing"),
        ("period,load\n2,20\n3,30\n4,40\n", "period 1 is missing"),
        ("hour,load\n1,10\n2,20\n4,40\n5,50\n", "period 3 .* is missing"),
        ("date,load\n2024-05-01,10\n2024-05-02,20\n2024-05-04,40\n", "period 3 .* is missing"),
    ],
)
def test_a_gap_is_named_and_filled_only_on_request(profile, text, message):
    with pytest.raises(InputError, match=f'{message}.*gaps = "interpolate" or "previous"'):
        profile(text)
    values, warnings = profile(text, gaps="previous")
    assert len(values) == 3
    assert "load: filled " in warnings


@pytest.mark.parametrize("time", [None, MAY])
@pytest.mark.parametrize(
    ("gaps", "values"), [("interpolate", [10, 20, 30]), ("previous", [10, 10, 10])]
)
def test_filling_reaches_past_the_last_period(profile, gaps, values, time):
    loaded = profile(hourly(10, None, "-", 40, 50), gaps=gaps, time=time)
    assert loaded.values == values
    assert "filled 2 gaps" in loaded.warnings


def test_a_gap_at_the_start_takes_the_first_value(profile):
    assert profile(hourly("-", 20, 30), gaps="interpolate").values == [20, 20, 30]


def test_missing_times_can_be_left_out(profile):
    assert profile(hourly(10, 20, None, None, 30), gaps="skip").values == RIGHT


def test_a_repeat_is_named_and_settled_only_on_request(profile):
    text = CLEAN + "2024-05-01 01:00,40\n"
    with pytest.raises(InputError, match=r"line 5: a repeat: period 2 .* also at line 3; repeats"):
        profile(text, gaps="interpolate")
    for repeats, value in (("first", 20), ("last", 40), ("mean", 30)):
        values, warnings = profile(text, repeats=repeats)
        assert (values, "1 repeat" in warnings) == ([10, value, 30], True)


@pytest.mark.parametrize("text", ["load\n10\n\n30\n40\n", "wind,load\n1,10\n,\n3,30\n4,40\n"])
def test_with_nothing_to_tell_an_empty_row_is_skipped_with_a_warning(profile, text):
    values, warnings = profile(text)
    assert values == [10, 30, 40]
    assert "line 3: is empty, and is skipped" in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hourly(10, "abc", 30), "line 3, load: 'abc' is not a finite number"),
        (hourly(10, "#DIV/0!", 30), "line 3, load: '#DIV/0!' is not a finite number"),
        ("load\n10\n#DIV/0!\n30\n40\n", "line 3, load: '#DIV/0!' is not a finite number"),
        (hourly(10, "1,200", 30), "line 3: '200' is beyond the header's last column"),
        (hourly(10, "1e99", 30), "period 2 must be below"),
        (hourly(10, 20), "has 2 rows for 3 periods, so period 3 is missing"),
        (HEADER, "has 0 rows"),
        (hourly(0, 10, 20, 30).replace("05-01 00", "05-41 00"), "line 2, time: .* is not a date"),
        ("period,load\n0,10\n1,20\n2,30\n3,40\n", "line 2, period: periods count from 1"),
        ("period,load\n1,1\n2,2\n3,3\n1,10\n2,20\n3,30\n", "a repeat: period 1"),
        ("time,load\n1900-01-01 00:00,1\n1900-01-01 00:01,1\n2900-01-01 00:00,1\n", "a gap"),
    ],
)
def test_faults_name_their_place(profile, text, message):
    with pytest.raises(InputError, match=f"load.csv.*{message}"):
        profile(text)


def test_too_many_rows_are_refused(profile, monkeypatch):
    monkeypatch.setattr(series_table, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="more than the limit of 100 rows"):
        profile("load\n" + "1\n" * 101)


PIECES = [*'\n\n\n,,;;"#-. ', "1", "2", "24", "0,5", "load", "time", "hour", "period", "date"]
PIECES += ["2024-03-31", " 02:00", "01/02/2024", " - ", "24:00", "+01:00", "N/A", "Total"]


@given(
    header=st.sampled_from(["", "time,load\n", "date,hour,load\n", "period;load\n"]),
    pieces=st.lists(st.sampled_from(PIECES), max_size=40),
    time=st.sampled_from([None, {}, {"start": "2024-03-31", "zone": "Europe/Berlin"}]),
    gaps=st.sampled_from([None, "interpolate", "skip"]),
)
def test_any_text_gives_values_or_an_input_error(tmp_path_factory, header, pieces, time, gaps):
    (path := tmp_path_factory.getbasetemp() / "noise.csv").write_text(header + "".join(pieces))
    try:
        assert len(load_profile(str(path), periods=2, time=time, gaps=gaps).values) == 2
    except InputError as error:
        assert "noise.csv" in str(error)
