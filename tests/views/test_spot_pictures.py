"""The spot market's pictures show what its result says, and stay small however large it is."""

import json
from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
from plotly.graph_objects import Figure

from gridparley.tables.matpower import ieee_case
from gridparley.traces.trace import Trace
from gridparley.views.blocks import Picture, Text
from gridparley.views.inspector.report import overview, write_report
from gridparley.views.pages import render_page
from gridparley.views.pictures.placing import place_nodes
from support import inspecting
from support.browser import chromium

TITLES = {
    "spot-week": ["Prices", "Dispatch", "Duration curve", "Storage levels", "Merit order"],
    "two-zones": ["Prices", "Dispatch", "Duration curve", "Merit order", "Network"],
    "pjm-5-bus": ["Prices", "Dispatch", "Merit order", "Network"],
    "odd": ["Prices", "Dispatch", "Duration curve", "Merit order", "Network"],
}


def genco(name, capacity, cost, **keys):
    return {"name": name, "role": "genco", "capacity": capacity, "cost": cost, **keys}


def consumer(name, demand, **keys):
    return {"name": name, "role": "consumer", "demand": demand, **keys}


def spot(agents, market=None, **tables):
    return {"market": {"kind": "spot", **(market or {})}, "agents": agents, **tables}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    first, _, second, third = inspecting.ODD_NAMES
    links = [{"from": first, "to": third, "forward": 5, "reverse": 5}]
    agents = [genco(first, 9, 1, zone=first, technology=second), consumer("town", 7, zone=third)]
    odd = spot(agents, {"periods": 2, "links": links})
    folder = tmp_path_factory.mktemp("runs")
    return {n: inspecting.record(odd if n == "odd" else n, folder / n) for n in TITLES}


def drawn(run):
    with Trace(run) as trace:
        blocks = overview(trace)
    assert not [block for block in blocks if isinstance(block, Text) and block.warning]
    return {block.title: block for block in blocks if isinstance(block, Picture)}


def plot(picture):
    return picture.choices[picture.chosen] if picture.choices else picture.plot


def parts(picture):
    return {part.get("name"): part for part in plot(picture)["data"]}


def hovers(picture):
    return [text for part in plot(picture)["data"] for text in part.get("hovertext", ())]


def size(pictures):
    """What the pictures add to a page."""
    one = render_page("", [Picture("", {"data": []})])
    return len(render_page("", pictures.values())) - len(one)


def result(run):
    return json.loads((run / "result.json").read_text())


@pytest.mark.parametrize("name", TITLES)
def test_each_run_has_its_pictures_and_plotly_takes_them(runs, name):
    pictures = drawn(runs[name])
    assert list(pictures) == TITLES[name]
    for picture in pictures.values():
        assert Figure(plot(picture)).data


def test_a_week_stands_on_real_times_and_adds_up(runs):
    pictures, prices = drawn(runs["spot-week"]), result(runs["spot-week"])["prices"]
    (line,) = parts(pictures["Prices"]).values()
    assert (line["x"][0], line["x"][-1]) == ("2025-05-05 00:00", "2025-05-12 00:00")
    assert line["y"][:-1] == pytest.approx([row["price"] for row in prices], abs=1e-3)
    (curve,) = parts(pictures["Duration curve"]).values()
    assert (curve["y"][1:], curve["x"][-1]) == (sorted(line["y"][:-1], reverse=True), 100)
    stack = parts(pictures["Dispatch"])
    load = stack.pop("Load served")["y"]
    assert np.sum([part["y"] for part in stack.values()], axis=0) == pytest.approx(load, abs=0.05)
    colours = [part["fillcolor"] for part in stack.values() if part["stackgroup"] == "given"]
    assert len(set(colours)) == len(colours) > 4
    _, *rows = (runs["spot-week"] / "levels.csv").read_text().splitlines()
    levels = next(iter(parts(pictures["Storage levels"]).values()))["y"][1:]
    count = len(parts(pictures["Storage levels"]))
    assert levels == pytest.approx([float(row.split(",")[-count]) for row in rows], abs=0.01)


def test_the_merit_order_names_its_steps_and_shows_what_sold(runs):
    picture = drawn(runs["pjm-5-bus"])["Merit order"]
    names = [label["text"] for label in plot(picture)["layout"]["annotations"]]
    assert names == ["brighton", "alta", "park-city", "solitude", "sundance"]
    brighton = parts(picture)["brighton"]
    assert brighton["width"] == pytest.approx([466.505, 133.495], abs=0.001)
    assert (brighton["marker"]["opacity"], brighton["hovertext"][0]) == (
        [1, 0.35],
        "brighton: 600 MWh at 10 USD/MWh, sold 466.51",
    )


def test_the_network_shows_prices_flows_and_the_full_line(runs):
    picture = drawn(runs["pjm-5-bus"])["Network"]
    assert {"Bus 4: 39.94", "1 to 2: 249.72 of 400", "3 to 2: 50.28"} <= set(hovers(picture))
    assert parts(picture)["At its limit"]["hovertext"] == ["5 to 4: 240 of 240"]
    assert "north to south: 400 of 400" in hovers(drawn(runs["two-zones"])["Network"])


def test_the_clock_changes_and_quarter_hours_are_shown_as_they_are(tmp_path):
    time = {"start": "2019-03-31T01:30", "zone": "Europe/Berlin", "step": "15min", "periods": 3}
    scenario = spot([genco("g", 100, 5), consumer("c", 40)], time=time)
    load = parts(drawn(inspecting.record(scenario, tmp_path / "run"))["Dispatch"])["Load served"]
    assert [x[11:] for x in load["x"]] == ["01:30", "01:45", "03:00", "03:15"]
    assert load["y"] == [40] * 4


def test_a_market_in_which_nothing_trades_is_drawn_too(tmp_path):
    agents = [genco("g", 100, 50), consumer("c", 40, value=10)]
    for periods in (1, 2):
        run = inspecting.record(spot(agents, {"periods": periods}), tmp_path / str(periods))
        assert "g: 100 MWh at 50 per MWh, sold 0" in hovers(drawn(run)["Merit order"])


def test_months_of_many_units_stay_small_and_keep_their_spike(tmp_path):
    units = [
        {"name": f"u{i}", "capacity": 10, "cost": i, "technology": f"kind {i % 20}"}
        for i in range(120)
    ]
    demand = [1195 if hour == 1234 else 400 + 20 * (hour % 24) for hour in range(2400)]
    agents = [{"name": "fleet", "role": "genco", "assets": units}, consumer("town", demand)]
    scenario = spot(agents, time={"start": "2019-01-01T00:00", "periods": 2400})
    pictures = drawn(inspecting.record(scenario, tmp_path / "run"))
    assert max(parts(pictures["Prices"])["Price"]["y"]) == 119
    assert pictures["Merit order"].chosen == "2019-02-21 10:00, period 1235"
    stack = parts(pictures["Dispatch"])
    assert np.mean(stack.pop("Load served")["y"][:-1]) == pytest.approx(np.mean(demand), abs=0.01)
    assert (len({part["fillcolor"] for part in stack.values()}), "Other" in stack) == (14, True)
    assert size(pictures) < 700_000


def test_three_hundred_buses_stay_small(tmp_path):
    buses = [bus.number for bus in ieee_case("ieee300").buses]
    agents = [genco(f"g{bus}", 300, i, bus=bus) for i, bus in enumerate(buses[::6])]
    agents += [consumer(f"c{bus}", 50, bus=bus) for bus in buses[1::6]]
    scenario = spot(agents, {"pricing": "nodal", "periods": 2}, grid={"case": "ieee300"})
    pictures = drawn(inspecting.record(scenario, tmp_path / "run"))
    assert list(parts(pictures["Prices"])) == ["Highest", "Median", "Lowest"]
    nodes = parts(pictures["Network"])["Prices"]
    assert len(set(zip(nodes["x"], nodes["y"], strict=True))) == 300
    assert size(pictures) < 200_000


def test_joined_nodes_lie_near_each_other_and_none_on_another():
    edges = [(0, leaf) for leaf in range(1, 5)] + [(4, 5), (5, 6), (7, 8)]  # and 9 by itself
    points, apart = place_nodes(10, edges), defaultdict(list)
    for pair in combinations(range(10), 2):
        apart[pair in edges].append(np.linalg.norm(points[pair[0]] - points[pair[1]]))
    assert min(apart[True] + apart[False]) > 0.7
    assert max(apart[True]) < 1.5 < np.median(apart[False])


def test_a_browser_draws_every_picture_and_keeps_names_as_text(runs):
    faults = []
    with chromium() as browser:
        page = browser.new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        for name, titles in TITLES.items():
            page.goto(write_report(runs[name]).as_uri(), timeout=120_000)
            for title in titles:
                page.locator(f"figure[data-title='{title}'] .trace").first.wait_for(
                    state="attached"
                )
        network = page.locator("figure[data-title='Network']")
        network.locator("select").select_option("Period 2")
        assert f"{inspecting.SCRIPT[:24]}: 1" in network.locator(".annotation").all_text_contents()
    assert not faults
