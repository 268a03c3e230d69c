"""`[time]`, several profile tables, and times in what a run leaves."""

import csv
import json
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridparley as gp
from gridparley.markets.terms import MAX_PERIODS
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import pack_scenario, unpack_scenario
from gridparley.tables.zones import period_time
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from gridparley.views.blocks import PageTable, Picture
from gridparley.views.inspector.report import overview
from support.profiles import BERLIN, load_profile, scenario

SPRING = {"start": "2019-03-30T00:00", "zone": BERLIN, "step": "1h", "periods": 47}


def bilateral(time=SPRING, demand=5, **market):
    agents = [
        {"name": "town", "role": "consumer", "demand": demand},
        {"name": "plant", "role": "genco", "capacity": 50},
    ]
    written = {"market": {"kind": "bilateral", **market}, "agents": agents}
    return written | ({} if time is None else {"time": time})


def timeline(**time):
    return load_scenario(bilateral(time)).setup.time


def test_days_and_months_follow_the_local_clock():
    time = timeline(**SPRING | {"periods": 72})
    assert [len(span) for span in time.spans("1d")] == [24, 23, 24, 1]
    assert time.spans("1mo") == [range(1, 48), range(48, 73)]
    assert [len(span) for span in time.spans("2d")] == [47, 25]
    assert [len(span) for span in time.spans("24h")] == [24, 24, 24]
    assert time.spans("all") == time.spans(100) == [range(1, 73)]


def test_a_step_of_a_day_has_23_or_25_hours_when_the_clock_changes():
    time = timeline(start="2019-10-26", zone=BERLIN, step="1d", periods=3)
    assert [time.hours(period) for period in (1, 2, 3)] == [24, 25, 24]
    assert time.energy(Decimal(2), 2) == 50


def test_start_and_step_may_be_left_out():
    time = timeline(periods=30)
    assert (time.step_hours, time.spans("1d")[0], period_time(time, 1)) == (1, range(1, 25), None)
    assert timeline(periods=1, step="5min").step_hours == Fraction(1, 12)
    for delivery in ("1mo", "90min", "soon", 0):
        with pytest.raises(ValueError, match=str(delivery)):
            time.spans(delivery)


@given(
    zone=st.sampled_from(
        ["UTC", BERLIN, "America/New_York", "Asia/Kathmandu", "Australia/Lord_Howe"]
    ),
    day=st.dates(date(2000, 1, 1), date(2030, 1, 1)),
    step=st.sampled_from(["5min", "30min", "1h", "6h", "1d"]),
)
def test_times_agree_with_pandas(zone, day, step):
    time = timeline(start=day, zone=zone, step=step, periods=400)
    expected = pd.date_range(day, periods=400, freq=step.replace("d", "D"), tz=zone)
    assert [period_time(time, p) for p in range(1, 401)] == [t.isoformat() for t in expected]
    months = pd.Series(1, expected).groupby([expected.year, expected.month]).size()
    assert [len(span) for span in time.spans("1mo")] == list(months)


@pytest.mark.parametrize(
    "start", ["2019-07-01 02:00", "2019-07-01T00:00Z", datetime(2019, 7, 1, 2)]
)
def test_spellings_of_the_start(start):
    assert (
        period_time(timeline(start=start, zone=BERLIN, periods=1), 1) == "2019-07-01T02:00:00+02:00"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"zone": "Berlin"}, "zone: 'Berlin' is not a time zone; did you mean 'Europe/Berlin'"),
        ({"zone": "../zoneinfo/UTC"}, "is not a time zone"),
        ({"start": "30/03/2019"}, "start: must be like"),
        ({"start": "2019-03-31T02:30"}, "start: .* does not exist in Europe/Berlin"),
        ({"start": "9999-12-31"}, "start: must be in the years"),
        *[
            ({"step": step}, "step: must be from 5min to 1d")
            for step in ("1min", "7h", "2d", "1mo")
        ],
        ({"step": 15}, "step: '15' is not a span of time"),
        ({"periods": None}, "periods: is missing"),
        ({"periods": MAX_PERIODS + 1}, "periods: must be less than or equal to 400000"),
        ({"stop": 1}, "stop: unknown key"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(gp.InputError, match=message):
        timeline(**SPRING | change)


def test_ten_years_of_hours():
    assert len(timeline(start="2015-01-01", zone=BERLIN, periods=87_672).spans("1mo")) == 120


def test_either_table_states_the_periods_and_set_has_the_last_word():
    assert load_scenario(bilateral({}, periods=4)).setup.time.periods == 4
    with pytest.raises(gp.InputError, match=r"is 4, but \[time\] has 47"):
        load_scenario(bilateral(periods=4))
    for key in ("time.periods", "market.periods"):
        setup = load_scenario(bilateral(periods=47), {key: 2}).setup
        assert setup.rules.periods == setup.time.periods == 2


def test_what_is_ignored_gets_a_warning():
    loaded = load_scenario("chongqing", {"profiles": "absent.csv", "time.periods": 2})
    assert loaded.setup.time is None
    time, profiles = (w for w in loaded.warnings if "time" in w or "profiles" in w)
    assert "has no periods" in time
    assert "profiles: no key names a column of" in profiles


def test_a_value_that_a_key_refuses_is_named_once(tmp_path):
    (path := tmp_path / "load.csv").write_text("load\n1\n-2\n-3\n")
    with pytest.raises(gp.InputError) as caught:
        load_scenario(bilateral({"periods": 3}, "load") | {"profiles": str(path)})
    (problem,) = caught.value.problems
    assert problem.endswith(f"not -2 in period 2 ({path}, load)")


@pytest.fixture
def files(tmp_path):
    def files(**tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return [str(tmp_path / f"{name}.csv") for name in tables]

    return files


EARLY = "time,load\n2024-05-01 00:00,10\n2024-05-01 01:00,20\n"
LATE = "time,load\n2024-05-01 02:00,30\n2024-05-01 03:00,40\n"
MAY = {"start": "2024-05-01T01:00"}


def test_several_tables_are_matched_by_time(files):
    wind = "x;wind\n" + "".join(
        f"01.05.2024 {m // 60}:{m % 60:02};{m}\n" for m in range(60, 240, 30)
    )
    written = scenario(files(load=EARLY + LATE.partition("\n")[2], wind=wind), time=MAY)
    written["agents"][1]["demand"] = "wind"
    loaded = load_scenario(written)
    assert loaded.agents["plant"].terms.cost == (20, 30, 40)
    assert loaded.agents["town"].terms.demand == (75, 135, 195)
    assert [path.name for path in loaded.sources] == ["load.csv", "wind.csv"]
    del written["time"]
    with pytest.raises(gp.InputError, match=r"wind.csv: period 1 would be .* set `start`"):
        load_scenario(written)


def test_a_series_may_go_on_in_another_table(files):
    assert load_profile(files(late=LATE, early=EARLY), time=MAY).values == [20, 30, 40]


def test_a_column_in_two_tables_is_named_with_its_file(files):
    both = files(sun=EARLY, wind=EARLY.replace("0\n", "5\n"))
    with pytest.raises(gp.InputError, match=r"both have the column 'load'.*sun.csv:load"):
        load_profile(both, periods=2)
    assert load_profile(both, "wind.csv:load", 2).values == [15, 25]


@pytest.mark.parametrize("profiles", [5, [["a.csv"]], [{"name": "a.csv"}], "absent.csv"])
def test_profiles_that_are_no_files(profiles):
    with pytest.raises(gp.InputError, match=r"profiles|absent.csv: no such file"):
        load_profile(profiles)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return gp.run(bilateral(), engine="local", out=tmp_path_factory.mktemp("time") / "run")


def test_trades_and_prices_have_their_time_and_the_digest_is_as_without(run, tmp_path):
    times = ["2019-03-31T01:00:00+01:00", "2019-03-31T03:00:00+02:00"]
    for name in ("trades", "prices"):
        assert [row["time"] for row in getattr(run, name)[25:27]] == times
        with (run.path / f"{name}.csv").open() as file:
            assert [row["time"] for row in csv.DictReader(file)][25:27] == times
    plain = gp.run(bilateral(None, periods=47), engine="local", out=tmp_path / "plain")
    assert (plain.digest, "time" in plain.trades[0]) == (run.digest, False)


def test_the_time_is_stored_with_the_run_and_its_bundles(run):
    loaded = load_scenario(bilateral())
    assert load_scenario(run.path / "scenario.toml").setup.time == loaded.setup.time
    sent = unpack_scenario(json.loads(json.dumps(pack_scenario(loaded))))
    assert sent.setup.rules.timeline == loaded.setup.time


@pytest.mark.parametrize("file", ["result.json", "trades.csv", "prices.csv", "scenario.toml"])
def test_verify_checks_the_times(run, file):
    text = (path := run.path / file).read_bytes()
    assert verify(run.path).ok
    path.write_bytes(text.replace(b"2019-03-30T00", b"2019-03-29T00", 1))
    try:
        assert not verify(run.path).ok
    finally:
        path.write_bytes(text)


def test_pictures_and_tables_show_times(run, tmp_path):
    with Trace(run.path) as trace:
        pictures = {block.title: block for block in overview(trace) if isinstance(block, Picture)}
    prices = pictures["Price by hour"].plot
    assert prices["layout"]["xaxis"]["title"]["text"] == "Time (Europe/Berlin)"
    assert prices["data"][0]["x"][25:27] == ["2019-03-31 01:00:00", "2019-03-31 03:00:00"]
    matrices = pictures["Transaction matrix"]
    assert matrices.chosen == "2019-03-30 00:00, period 1" == next(iter(matrices.choices))
    settings = {"time.start": "2024-05-01", "time.step": "15min"}
    day = gp.run("microgrid-day", settings=settings, engine="local", out=tmp_path / "day")
    with Trace(day.path) as trace:
        (table,) = (
            b for b in overview(trace) if isinstance(b, PageTable) and b.title == "Auctions"
        )
    assert {row[1] for row in table.rows if row[0] == 2} == {"2024-05-01 00:15"}
