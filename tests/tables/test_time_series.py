"""Rows found by their time. The tables are made up, in the layouts that publishers use."""

import random
from datetime import UTC, timedelta
from decimal import Decimal
from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.base.errors import InputError
from support.profiles import BERLIN, load_profile, moments

HOUR = timedelta(hours=1)
NIGHTS = {"plain": "2024-05-20", "short": "2024-03-30", "long": "2024-10-26"}
DAY_ENDS = {"plain": 72, "short": 71, "long": 73}  # the hours of three days


def counted(moment):
    """The hour's number in its day, counting on through the clock's change."""
    midnight = moment.replace(hour=0, fold=0).astimezone(UTC)
    return (moment.astimezone(UTC) - midnight) // HOUR + 1


def later(moment):
    return (moment.astimezone(UTC) + HOUR).astimezone(moment.tzinfo)


SPELLINGS = {
    "iso with offset": ("when", lambda t: t.isoformat()),
    "iso in utc": ("x", lambda t: f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%S.000Z}"),
    "utc in the header": ("utc_timestamp", lambda t: f"{t.astimezone(UTC):%Y-%m-%d %H:%M}"),
    "local": ("INTERVAL_DATETIME", lambda t: f"{t:%Y/%m/%d %H:%M:%S}"),
    "day first": ("Zeit", lambda t: f"{t:%d.%m.%Y %H:%M}"),
    "day first, slashes": ("", lambda t: f"{t:%d/%m/%y %H:%M}"),
    "month first": ("date", lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"),
    "named month": ("Date", lambda t: f"{t:%b} {t.day}, {t.year} {t.hour % 12 or 12}:00 {t:%p}"),
    "day and named month": ("Date", lambda t: f"{t:%a %d-%b-%Y %H:%M}"),
    "compact": ("time", lambda t: f"{t:%Y%m%d:%H}10"),
    "digits": ("timestamp", lambda t: f"{t:%Y%m%d%H%M}"),
    "unix": ("timestamp", lambda t: str(int(t.timestamp()))),
    "chinese": ("时间", lambda t: f"{t.year}年{t.month}月{t.day}日 {t.hour}:00"),
    "interval": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "interval, elapsed": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {later(t):%d.%m.%Y %H:%M}"),
    "iso interval": ("span", lambda t: f"{t.isoformat()}/{later(t).isoformat()}"),
    "end before start": ("End;Start", lambda t: f"{later(t):%F %R};{t:%F %R}"),
    "only the end": ("Interval end", lambda t: later(t).isoformat()),
    "published first": ("publishTime;startTime", lambda t: f"2025-01-01T12:00Z;{t.isoformat()}"),
    "date and time": ("Datum;Uhrzeit", lambda t: f"{t:%d.%m.%Y;%H:%M}"),
    "date and interval": ("Date;Hours", lambda t: f"{t:%F;%R}-{t + HOUR:%R}"),
    "date and hour from 0": ("date;hour", lambda t: f"{t:%F};{t.hour}"),
    "date and hour ending": ("date;Hour Ending", lambda t: f"{t:%F};{t.hour + 1}"),
    "date and 24:00": ("date;Hour Ending", lambda t: f"{t:%F};{t.hour + 1:02}:00"),
    "date and 24:00, unnamed": ("date;time", lambda t: f"{t:%F};{t.hour + 1:02}:00"),
    "date and hour counted": ("Data;Ora", lambda t: f"{t:%Y%m%d};{counted(t)}"),
    "parts": ("Year;Month;Day;Period", lambda t: f"{t.year};{t.month};{t.day};{counted(t)}"),
    "utc beside local": ("HourDK;HourUTC", lambda t: f"{t:%F %R};{t.astimezone(UTC):%F %R}"),
    "utc in a column": (
        "Year;m;d;Time;Time zone",
        lambda t: f"{t.astimezone(UTC):%Y;%m;%d;%R};UTC",
    ),
    "year last": ("when", lambda t: f"{t:%a %b %d %T %Y}"),
    "in words": ("when", lambda t: f"{t:%A, %B %d, %Y at %I:%M %p}"),
    "time first": ("when", lambda t: f"{t:%R %d/%m/%Y}"),
    "dash and points": ("when", lambda t: f"{t:%d.%m.%Y - %R}" if t.hour else f"{t:%F %H.%M.%S}"),
    "marked repeat": ("Hour Ending", lambda t: f"{t:%m/%d/%Y} {t.hour + 1}:00" + " DST" * t.fold),
    "lettered repeat": ("Datum;Zeit", lambda t: f"{t:%d.%m.%Y};{t.hour}{'B' * t.fold}:00"),
    "lettered hour": ("Date;Hr_End", lambda t: f"{t:%F};{t.hour + 1:02}{'X' * t.fold}"),
    "span of hours": (";Hours", lambda t: f"{t:%d-%m-%Y;%H}\xa0-\xa0{t + HOUR:%H}"),
    "unix with a point": ("epoch", lambda t: str(t.timestamp())),
    "parts to the minute": ("year;month;day;hour;minute", lambda t: f"{t:%Y;%m;%d;%H;%M}"),
}


def spelled(spelling, night):
    header, spell = SPELLINGS[spelling]
    hours = enumerate(moments(NIGHTS[night], DAY_ENDS[night]))
    return f"{header};load", [f"{spell(moment)};{value}" for value, moment in hours]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_through_the_days_of_23_and_25_hours(profile, spelling, night, order):
    header, rows = spelled(spelling, night)
    time = {"start": f"{NIGHTS[night]}T05:00", "zone": BERLIN}
    loaded = profile("\n".join([header, *rows[::order]]), periods=60, time=time)
    assert loaded == (list(range(5, 65)), "")


@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_with_no_zone_stated_a_change_of_the_clock_is_no_gap(profile, spelling, night):
    header, rows = spelled(spelling, night)
    assert profile("\n".join([header, *rows]), periods=70).values == list(range(70))


def test_with_a_start_local_times_need_their_zone(profile):
    header, rows = spelled("local", "short")
    with pytest.raises(InputError, match=r"period 27 .* is missing.*Europe/Berlin.*set `zone`"):
        profile("\n".join([header, *rows]), periods=48, time={"start": "2024-03-30"})


def test_the_hour_that_does_not_exist_may_have_an_empty_row_but_no_value(profile, tmp_path):
    text = "time,load\n2024-03-31 01:00,10\n2024-03-31 02:00,{}\n2024-03-31 03:00,20\n"
    time = {"start": "2024-03-31T01:00", "zone": BERLIN}
    assert profile(text.format(""), periods=2, time=time) == ([10, 20], "")
    assert profile(text.format(""), periods=2).values == [10, 20]
    with pytest.raises(InputError, match="line 3, load: has a value, but that time does not exist"):
        profile(text.format(15), periods=2, time=time)
    in_utc = [{"file": str(tmp_path / "load.csv"), "zone": "UTC"}]
    assert load_profile(in_utc, time=time | {"start": "2024-03-31T03:00"}).values == [10, 15, 20]


def test_day_and_month_that_cannot_be_told_apart(profile):
    text = "date,load\n01/02/2024,1\n02/01/2024,2\n02/02/2024,3\n01/01/2024,4\n"
    time = {"start": "2024-01-02", "step": "1d"}
    with pytest.raises(InputError, match=r"line 2, date: .* 2024-02-01 or 2024-01-02.*dates ="):
        profile(text, periods=1, time=time)
    assert profile(text, periods=1, time=time, dates="day-first").values == [2]
    assert profile(text, periods=1, time=time, dates="month-first").values == [1]


def test_a_doubt_that_changes_nothing_is_let_be(profile):
    one_day = "time,load\n01/02/2024 01:00,20\n01/02/2024 00:00,10\n"
    assert profile(one_day, periods=2) == ([10, 20], "")
    assert profile("date,load\n01/02/2024,10\n02/02/2024,20\n", periods=2) == ([10, 20], "")
    with pytest.raises(InputError, match="dates ="):
        profile(one_day, periods=2, time={"start": "2024-02-01"})


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %R", "%m/%d/%Y %R"])
def test_hours_that_follow_on_settle_it_with_a_warning(profile, spelling):
    rows = [f"{t:{spelling}},{i}" for i, t in enumerate(moments("2024-05-01", 48))]
    time = {"start": "2024-05-02", "zone": BERLIN}
    values, warnings = profile("\n".join(["time,load", *rows]), time=time)
    assert (values, "dates = " in warnings) == ([24, 25, 26], True)


def test_times_that_mark_the_end(profile):
    text = "SETTLEMENTDATE,load\n" + "".join(f"2024/05/01 0{h}:00:00,{h}0\n" for h in (1, 2, 3))
    with pytest.raises(InputError, match=r'period 1 .* is missing.*stamps = "end"'):
        profile(text, time={"start": "2024-05-01"})
    assert profile(text, time={"start": "2024-05-01"}, stamps="end").values == [10, 20, 30]


def test_a_date_with_no_year_serves_for_any_year(profile):
    hours = enumerate(moments("2023-02-27", 96, zone="UTC"))
    rows = [f"{t.month},{t.day},{t.hour},{i}" for i, t in hours]
    text = "\n".join(["Month,Day,Hour,load", *rows])
    assert profile(text, time={"start": "2030-03-01T01:00"}) == ([49, 50, 51], "")


def test_times_that_cannot_be_read_are_not_passed_over_in_silence(profile):
    values, warnings = profile("when,load\nW20 Mo 00:00,10\n", periods=1)
    assert (values, "line 2, when: 'W20 Mo 00:00' is no time" in warnings) == ([10], True)


def test_hour_24_is_the_next_midnight(profile):
    text = "time,load\n2024-05-01 23:00,10\n2024-05-01 24:00,20\n2024-05-02 01:00,30\n"
    assert profile(text, time={"start": "2024-05-01T23:00"}).values == [10, 20, 30]


def test_a_table_is_never_stretched_beyond_its_ends(profile):
    text = "time,load\n2024-05-01 00:00,10\n2024-05-01 01:00,20\n"
    with pytest.raises(InputError, match=r"period 3 \(2024-05-01T02:00:00\+00:00\) is missing"):
        profile(text, time={"start": "2024-05-01"}, gaps="previous")


def test_a_gap_in_finer_rows_names_the_period_that_needs_them(profile):
    rows = [f"{t:%F %R},1" for t in moments("2024-05-01", 12, 15) if f"{t:%R}" != "01:30"]
    with pytest.raises(InputError, match=r"period 2 \(2024-05-01T01:30:00\+00:00\) is missing"):
        profile("\n".join(["time,load", *rows]), time={"start": "2024-05-01"})


def test_a_table_may_change_its_step(profile):
    times = [*moments("2024-05-01", 24), *moments("2024-05-02", 96, 15)]
    text = "\n".join(["time,load", *(f"{t:%F %R},{i}" for i, t in enumerate(times))])
    time = {"start": "2024-05-01T23:00", "step": "30min"}
    assert profile(text, periods=4, time=time).values == [23, 23, 24.5, 26.5]


def test_days_and_months_are_repeated_by_the_local_clock(profile):
    time = {"start": "2024-10-26", "zone": BERLIN}
    days = "date,load\n26.10.2024,1\n27.10.2024,2\n28.10.2024,3\n"
    assert profile(days, periods=73, time=time).values == [1] * 24 + [2] * 25 + [3] * 24
    months = "month,load\nOct 2024,1\nNov 2024,2\n"
    assert profile(months, periods=8, time=time | {"step": "1d"}).values == [1] * 6 + [2] * 2


@settings(max_examples=30)
@given(
    own=st.sampled_from([5, 15, 60, 180]),
    step=st.sampled_from(["5min", "15min", "30min", "1h", "2h", "1d"]),
    zone=st.sampled_from(["UTC", BERLIN, "Asia/Kolkata", "Australia/Lord_Howe"]),
    day=st.sampled_from(["2024-03-30", "2024-04-06", "2024-10-26"]),
    seed=st.integers(0, 9),
)
def test_means_agree_with_pandas(tmp_path_factory, own, step, zone, day, seed):
    draw = random.Random(seed)
    first = pd.Timestamp(day, tz="UTC") - pd.Timedelta(days=1)
    index = pd.date_range(first, periods=5 * 1440 // own, freq=f"{own}min")
    series = pd.Series([draw.randint(-400, 400) / 4 for _ in index], index, name="load")
    series.sample(frac=1, random_state=seed).to_csv(
        path := tmp_path_factory.getbasetemp() / "p.csv"
    )
    periods = 2 if step == "1d" else 30
    edges = pd.date_range(day, periods=periods + 1, freq=step.replace("d", "D"), tz=zone)
    fine = series.resample("5min").ffill()
    expected = [fine[a : b - pd.Timedelta(seconds=1)].mean() for a, b in pairwise(edges)]
    loaded = load_profile(
        str(path), periods=periods, time={"start": day, "zone": zone, "step": step}
    )
    assert list(map(float, loaded.values)) == pytest.approx(expected, abs=1e-6)


def entso_e(night):
    """Every hour of the clock has a row, and that of the hour that does not exist is empty."""
    rows = ['"Area","MTU","Load [MW] - BZN|AA","Load [MW] - BZN|BB"']
    for value, t in enumerate(moments(NIGHTS[night], 50)):
        if night == "short" and value == 26:
            rows.append('"BZN|BB","31.03.2024 02:00 - 31.03.2024 03:00 (CET)","",""')
        span = f"{t:%d.%m.%Y %R} - {t + HOUR:%d.%m.%Y %R} (CET)"
        rows.append(f'"BZN|BB","{span}","n/e","{value}"')
    return rows, "Load [MW] - BZN|BB"


def entso_e_new(night):
    """The clock's name stands only beside the times near its change."""

    def shown(t):
        near = (t - 2 * HOUR).utcoffset() != (t + 2 * HOUR).utcoffset()
        return f"{t:%d/%m/%Y %T}" + f" ({t:%Z})" * near

    rows = ['"MTU (CET/CEST)","Area","Price (EUR/MWh)","Intraday Period (CET/CEST)"']
    hours = enumerate(moments(NIGHTS[night], 50))
    return rows + [
        f'"{shown(t)} - {shown(later(t))}","BZN|BB","{i}.00",""' for i, t in hours
    ], "Price"


def smard(night):
    rows = ["\ufeffDatum von;Datum bis;Land [€/MWh] Originalauflösungen;Insel [€/MWh] Berechnete"]
    for index, t in enumerate(moments(NIGHTS[night], 200, 15)):
        rows.append(f"{t:%d.%m.%Y %R};{t + HOUR / 4:%d.%m.%Y %R};{index // 4},00;-")
    return rows, "Land"


def ninja(night):
    rows = [
        "# Made-up solar power (Point API) - 1.000, 2.000 - Version: 1.1",
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW",
        '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"lat": "1", "tilt": "35"}}',
        "time,local_time,electricity",
    ]
    hours = enumerate(moments(NIGHTS[night], 50))
    return rows + [f"{t.astimezone(UTC):%F %R},{t:%F %R},{i}.000" for i, t in hours], "electricity"


def pvgis(night):
    rows = ["Latitude (decimal degrees):\t45.000", "Radiation database:\tPVGIS-MADE-UP", "", ""]
    rows += ["Slope: 30 deg. ", "time,P,G(i),H_sun"]
    hours = enumerate(moments(NIGHTS[night], 50))
    rows += [f"{t.astimezone(UTC):%Y%m%d:%H}10,0.0,{i}.0,0.0" for i, t in hours]
    return [*rows, "", "P: PV system power (W)", "", "PVGIS (c) made up, 2001-2024"], "G(i)"


def pvgis_without_notes(night):
    rows, column = pvgis(night)
    return rows[5:-4], column


@pytest.mark.parametrize("zone", [BERLIN, "America/New_York"])
@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize("layout", [entso_e, entso_e_new, ninja, pvgis, pvgis_without_notes])
def test_layouts_that_name_their_own_clock(profile, layout, night, zone):
    rows, column = layout(night)
    time = {"start": moments(NIGHTS[night], 2)[1].isoformat(), "zone": zone}
    assert profile("\r\n".join(rows), column, 48, time) == (list(range(1, 49)), "")


@pytest.mark.parametrize("night", NIGHTS)
def test_smard(profile, night):
    rows, column = smard(night)
    time = {"start": NIGHTS[night], "zone": BERLIN}
    assert profile("\r\n".join(rows), column, 48, time) == (list(range(48)), "")


def test_energy_is_not_converted_but_can_be_scaled(profile, tmp_path):
    text = "Datum;Anfang;Ende;Netzlast [MWh]\n01.05.2024;00:00;00:15;1.000,25\n"
    time = {"start": "2024-05-01", "step": "15min"}
    assert "is energy per 15min" in profile(text, "Netzlast", 1, time).warnings
    scaled = {"file": str(tmp_path / "load.csv"), "scale": 4}
    assert load_profile(scaled, "Netzlast", 1, time) == ([4001], "")


def test_rts_gmlc_counts_five_minute_periods_within_each_day(profile):
    rows = [f"2020,1,{day},{p},{p},{day}" for day in (1, 2) for p in range(1, 289)]
    text = "\n".join(["Year,Month,Day,Period,309_WIND_1,2", *rows])
    time = {"start": "2020-01-01T23:00"}
    assert profile(text, "309_WIND_1", 2, time).values == [Decimal("282.5"), Decimal("6.5")]
    assert profile(text, "2", 2, time).values == [1, 2]


def test_settlement_periods_are_half_hours(profile):
    rows = [f"2024-10-27,{period},{period}" for period in range(1, 51)]
    time = {"start": "2024-10-27", "zone": "Europe/London"}
    loaded = profile(
        "\n".join(["settlementDate,settlementPeriod,load", *rows]), periods=25, time=time
    )
    assert loaded.values == [hour * 2 + 1.5 for hour in range(25)]


def test_a_typical_year_serves_for_any_year(profile):
    years = [2018, 2007, 2009, 2013, 2008, 2006, 2011, 2010, 2020, 2006, 2007, 2016]
    rows = [
        "month,year",
        *(f"{month},{year}" for month, year in enumerate(years, 1)),
        "time(UTC),T",
    ]
    hours = enumerate(moments("2023-01-01", 8760, zone="UTC"))
    rows += [f"{years[t.month - 1]}{t:%m%d:%H%M},{i}" for i, t in hours]
    values, warnings = profile("\n".join(rows), "T", time={"start": "2030-01-01", "zone": BERLIN})
    assert (values, "typical year" in warnings) == ([8759, 0, 1], True)


LAST_OF_MARCH = {"start": "2025-03-31T22:00", "zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("header", "march", "april"),
    [
        ("Year,Month", "2025,3", "2025,4"),
        ("Jahr,Monat", "2025,März", "2025,April"),
        ("month", "3", "4"),
        ("when", "Mar", "Apr"),
        ("contract", "Mar-25", "Apr-25"),
        ("month", "03/2025", "04/2025"),
        ("when", "2025M03", "2025M04"),
        ("when", "2025-Q1", "2025-Q2"),
        ("product", "Q1-25", "Q2-25"),
        ("year,quarter", "2025,1", "2025,2"),
        ("month,day", "3,31", "4,1"),
        ("year,day", "2025,90", "2025,91"),
        ("day", "1", "2"),
    ],
)
def test_a_row_for_a_month_or_a_day_lasts_that_long(profile, header, march, april):
    text = f"{header},load\n{april},2\n{march},1\nSource: made up\n"
    assert profile(text, periods=3, time=LAST_OF_MARCH).values == [1, 1, 2]


def test_rows_for_years_and_weeks(profile):
    time = {"start": "2024-12-29", "step": "1d"}
    assert profile("year,load\n2024,1\n2025,2\n", periods=4, time=time).values == [1, 1, 1, 2]
    weeks = "week,load\n2024-W52,1\n2025-W01,2\n"
    assert profile(weeks, periods=3, time=time).values == [1, 2, 2]
    assert profile("month,load\nJan,2\nDec,1\n", periods=4, time=time).values == [1, 1, 1, 2]


def test_a_missing_month_is_a_gap_and_a_shared_one_only_describes_its_rows(profile):
    with pytest.raises(InputError, match=r"period 3 .* is missing"):
        profile("month,load\n3,1\n5,2\n6,3\n", periods=3, time=LAST_OF_MARCH)
    text = "year,load\n2019,1\n2019,2\n2019,3\n"
    assert profile(text, periods=3, time=LAST_OF_MARCH).values == [1, 2, 3]


@pytest.mark.parametrize("name", ["HourEnding", "PeriodEnd", "DeliveryEnd"])
def test_an_end_is_known_in_a_name_without_spaces(profile, name):
    text = f"{name},load\n2025-03-31 22:00,1\n2025-03-31 23:00,2\n2025-04-01 00:00,3\n"
    assert profile(text, periods=1, time=LAST_OF_MARCH).values == [2]
