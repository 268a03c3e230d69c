"""Long tables, with a row for each time and region, and wide ones, with a row for each day."""

import pytest

from gridparley.base.errors import InputError
from gridparley.scenarios.loading import load_scenario
from support.profiles import BERLIN, scenario

LONG = "HourUTC;Area;Kind;Price [EUR/MWh]\n" + "".join(
    f"2024-05-01 0{hour}:00;{area};{kind};{base + extra + hour},5\n"
    for hour in (2, 1, 0)
    for area, base in (("North and Isles", 10), ("South", 20))
    for kind, extra in (("actual", 0), ("forecast", 100))
)


def test_each_key_takes_its_own_rows_of_a_long_table(tmp_path):
    (path := tmp_path / "long.csv").write_text(LONG)
    written = scenario(str(path), "price where area = north and isles and kind = actual")
    written["agents"][1]["demand"] = "long.csv:Price [EUR/MWh] where Kind=forecast and Area='South'"
    loaded = load_scenario(written)
    assert loaded.agents["plant"].terms.cost == (10.5, 11.5, 12.5)
    assert loaded.agents["town"].terms.demand == (120.5, 121.5, 122.5)
    assert list(loaded.sources) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("price where area = south", "line 13: a repeat.* where area = south and Kind = actual"),
        ("price where area = suoth", "no row has area = suoth; did you mean 'South'"),
        ("price where aera = south", "no column 'aera' to choose rows by"),
        ("all hours", "its columns are not the hours of a day"),
    ],
)
def test_mistakes(profile, name, message):
    with pytest.raises(InputError, match=message):
        profile(LONG, name)


def wide(titles, days):
    rows = [",".join([day, *map(str, values)]) for day, values in days.items()]
    return "\n".join([",".join(titles), *rows])


@pytest.mark.parametrize(
    "hours",
    [
        [str(hour) for hour in range(1, 25)],
        [str(hour) for hour in range(24)],
        [f"HE{hour:02}" for hour in range(1, 25)],
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour}:00" for hour in range(1, 25)],
    ],
)
@pytest.mark.parametrize(("header", "day"), [("Year,Month,Day", "2020,1,"), ("Date", "2020-01-0")])
def test_a_row_for_each_day(profile, hours, header, day):
    text = wide([header, *hours], {f"{day}2": range(24, 48), f"{day}1": range(24)})
    assert profile(text, "all hours", time={"start": "2020-01-01T23:00"}) == ([23, 24, 25], "")
    assert profile(text, "all hours", 48).values == list(range(48))
    assert 'write "all hours"' in profile(text, hours[1], 2).warnings


def test_a_day_of_23_hours_leaves_its_last_cells_empty(profile):
    days = {"2024-03-31": [*range(23), "", ""], "2024-04-01": [*range(23, 47), ""]}
    text = wide(["date", *map(str, range(1, 26))], days)
    time = {"start": "2024-03-31", "zone": BERLIN}
    assert profile(text, "all hours", 47, time) == (list(range(47)), "")
    with pytest.raises(InputError, match="did you mean 'all hours'"):
        profile(text, "load")
