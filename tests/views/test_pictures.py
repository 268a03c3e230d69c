import json
from collections import defaultdict
from dataclasses import replace

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from plotly.graph_objects import Figure

from gridparley.cli import main
from gridparley.protocols.catalogue import find_design
from gridparley.traces.said import TracedLedger
from gridparley.traces.trace import Trace
from gridparley.views.blocks import PageTable, Picture, Text
from gridparley.views.inspector.report import overview, write_report
from gridparley.views.pages import render_page
from gridparley.views.pictures import charts, gallery
from gridparley.views.pictures.canvas import Canvas
from support import inspecting

ISO = ["Line flows", "Line loadings"]
TITLES = {
    "direct-procurement": ["Bids by round", "Supply and demand", "Volume traded"],
    "microgrid": ["Bids by cycle"],
    "microgrid-day": ["Bids by cycle", "Winning prices", "How needs were met"],
    "chongqing": ["Market price", "Offers", "Volumes", "Merit order"],
    "yunnan": ["Supply and demand", "Depth of the book", "Quotes and trades", "Candles"],
    "bilateral-3x2": ["Transaction matrix"],
    "ieee14-congested": [
        *("Transaction matrix", "How one price was agreed", "Price by hour", "Sales by GenCo", *ISO)
    ],
    "negotiation": ["Offers by round", "Who traded with whom", "Volume traded"],
    "listing": ["Listings by round", "Who traded with whom", "Volume traded"],
    "contract-transfer": ["Listings by round", "Who traded with whom", "Volume traded"],
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return {name: inspecting.record(name, folder / name) for name in TITLES}


def blocks(run):
    with Trace(run) as trace:
        return overview(trace)


def drawn(run):
    return {block.title: block for block in blocks(run) if isinstance(block, Picture)}


def plot(picture, choice=None):
    choice = choice or picture.chosen or next(iter(picture.choices or [None]))
    return picture.choices[choice] if picture.choices else picture.plot


def parts(picture, choice=None):
    return {part.get("name"): part for part in plot(picture, choice)["data"]}


def points(part):
    return [(float(x), float(y)) for x, y in zip(part["x"], part["y"], strict=True)]


def trades(run):
    return json.loads((run / "result.json").read_text())["trades"]


@pytest.mark.parametrize("name", TITLES)
def test_each_market_has_valid_pictures_with_units(runs, name):
    found = drawn(runs[name])
    assert list(found) == TITLES[name]
    for picture in found.values():
        assert any(part.get("x") or part.get("z") for part in plot(picture)["data"])
        # Plotly's own classes refuse any property that the browser would silently ignore.
        layout = Figure(json.loads(json.dumps(plot(picture), default=float))).layout
        for title in (layout.xaxis.title.text, layout.yaxis.title.text):
            measure = title.startswith(("Price", "Volume", "Flow", "Loading"))
            assert title
            assert title.endswith(("Wh)", "(MW)", "limit)")) == measure


@pytest.mark.parametrize("name", TITLES)
@pytest.mark.parametrize("share", [0, 0.1, 0.5])
def test_a_run_that_has_not_finished_can_be_drawn(runs, name, share, tmp_path):
    (tmp_path / "trace.sqlite").write_bytes((runs[name] / "trace.sqlite").read_bytes())
    with Trace(tmp_path) as trace:
        cut = int(share * trace.db.execute("SELECT max(lamport) FROM messages").fetchone()[0])
    late = f"WHERE lamport > {cut}"
    inspecting.alter(tmp_path, f"DELETE FROM messages {late}; DELETE FROM events {late}")
    assert "interrupted" in blocks(tmp_path)[0].text
    assert "Rules and run" in write_report(tmp_path).read_text("utf-8")


def test_two_stage_shows_the_bids_and_marks_each_trade(runs):
    run = runs["direct-procurement"]
    found = drawn(run)
    bids = parts(found["Bids by round"])
    assert points(bids["con2"])[::7] == [(0, 360), (7, 372.6)]
    assert points(bids["Trades"]) == [(t["round"], t["price"]) for t in trades(run)]
    assert bids["Trades"]["customdata"] == list(range(1, 15))
    curves = parts(found["Supply and demand"], "Round 0")
    assert points(curves["Demand"])[:3] == [(0, 380), (200, 380), (650, 370)]
    assert points(curves["Supply"])[1] == (1300, 360)


def test_refused_lost_and_late_bids_are_not_drawn(runs, tmp_path):
    run = inspecting.troubled(runs["direct-procurement"], tmp_path / "run")
    inspecting.alter(
        run,
        """INSERT INTO events
        VALUES (NULL, 'exchange', 9, 'absence', '["con4", 1, 1, "silent"]', 0);
        UPDATE messages SET performative = 'reject-proposal',
            content = '{"type":"reason","reason":"late: the deadline has passed"}'
        WHERE receiver = 'con4' AND round = 2""",
    )
    with Trace(run) as trace:
        (lost,) = trace.messages("id = 60")
    bids = parts(drawn(run)["Bids by round"])
    assert bids[lost.sender]["x"][0] == 1
    assert bids["con4"]["x"][:2] == [0, 2]
    assert bids["con1"] == parts(drawn(runs["direct-procurement"])["Bids by round"])["con1"]


def test_the_microgrids_winner(runs):
    bids = parts(drawn(runs["microgrid"])["Bids by cycle"])
    assert points(bids["S3"])[-2:] == [(20, 34.4), (21, 34.4)]
    assert points(bids["S3 wins"]) == [(21, 34.4)]
    assert bids["The buyer's limit"]["y"] == [41, 41]


def test_the_pools_bars_keep_the_volume(runs):
    sold = defaultdict(float)
    for trade in trades(runs["chongqing"]):
        sold[trade["seller"]] += trade["volume"]
    bars = parts(drawn(runs["chongqing"])["Volumes"])
    assert {name: 4 * sum(bar["y"]) for name, bar in bars.items()} == pytest.approx(sold)


def test_the_candles_are_those_that_the_exchange_published(runs):
    with Trace(runs["yunnan"]) as trace:
        updates = [json.loads(m.content) for m in trace.messages("content LIKE '%\"high\"%'")]
    published = {c["round"]: c for update in updates for c in update["quotes"]["candles"]}
    candles = parts(drawn(runs["yunnan"])["Candles"])["Price"]
    assert len(published) > 2
    for key in ("open", "high", "low", "close"):
        assert list(map(str, candles[key])) == [candle[key] for candle in published.values()]


def test_the_matrix_is_the_papers_table(runs):
    (cells,) = plot(drawn(runs["bilateral-3x2"])["Transaction matrix"])["data"]
    assert cells["z"] == [[1, 4, None], [2, None, 8]]


def test_the_isos_relief_and_the_haggling(runs):
    found = drawn(runs["ieee14-congested"])
    flows = parts(found["Line flows"])
    assert flows["Limit"]["x"][0] == "1-2"
    assert flows["As traded"]["y"][0] > flows["Limit"]["y"][0] == 160 >= flows["Approved"]["y"][0]
    loadings = parts(found["Line loadings"])
    assert max(loadings["Line 1-2 as traded"]["y"]) > 100 >= max(loadings["Line 1-2"]["y"])
    assert any("before the ISO" in choice for choice in found["Transaction matrix"].choices)
    bids, asks, trade = map(points, plot(found["How one price was agreed"])["data"])
    assert bids[-1] == pytest.approx(trade[0])
    assert bids[-2][1] < asks[-2][1]
    assert bids[-1][1] >= asks[-1][1]


def test_a_refused_schedule_is_a_warning(tmp_path):
    settings = {"grid.limits": [{"from": 1, "to": 2, "mw": 140}], "market.only_periods": [19]}
    found = blocks(inspecting.record("ieee14-congested", tmp_path, settings))
    assert any(isinstance(b, Text) and b.warning and "Refused: 1" in b.text for b in found)
    (table,) = [b for b in found if isinstance(b, PageTable) and "ISO" in b.title]
    assert table.rows[0][:2] == [19, "refused"]


@pytest.mark.parametrize("name", ["direct-procurement", "microgrid-day", "ieee14-congested"])
def test_a_market_from_another_package_gets_the_general_pictures(runs, name, monkeypatch):
    monkeypatch.setattr(gallery, "find_design", lambda k: replace(find_design(k), pictures=None))
    with Trace(runs[name]) as trace:
        canvas = Canvas(trace.setup, TracedLedger(trace))
        prices, volumes, *_ = gallery.draw(canvas)
    assert len(set(parts(prices)["Public price"]["x"])) == len(canvas.ledger.prices)
    assert sum(parts(volumes)["Traded"]["y"]) == sum(trade.volume for trade in canvas.trades)


def test_many_agents_become_bands(tmp_path):
    agents = [
        {"name": f"{role}{i}", "role": role, "volume": 1, "step": 0.1}
        | {"initial_price": start + i, "reserve_price": reserve}
        for role, start, reserve in (("consumer", 100, 500), ("genco", 150, 50))
        for i in range(101)
    ]
    run = inspecting.record({"market": {"kind": "two-stage"}, "agents": agents}, tmp_path)
    bids = parts(drawn(run)["Bids by round"])
    assert len(bids) == 8
    band = [part["y"][0] for name, part in bids.items() if name.startswith("Consumers")]
    assert band == [100, 200, 150]


@given(st.integers(1, 9_000), st.integers(0, 9_000), st.integers(0, 9_000))
def test_thinning_keeps_spikes_and_ends(length, high, low):
    line = [(x, 5 if x == high % length else -5 if x == low % length else 0) for x in range(length)]
    kept = charts.thinned(line)
    assert len(kept) <= charts.MOST_POINTS + 2
    assert {line[0], line[-1], line[high % length], line[low % length]} <= set(kept)


def test_a_page_without_pictures_is_small_and_keeps_text_as_text():
    page = render_page("<b>", [PageTable("t", ["<i>"], [[inspecting.SCRIPT], [1234.5]])])
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "1,234.5<" in page


def test_the_report_command(runs, tmp_path):
    def report(*options):
        return CliRunner().invoke(main, ["report", str(run), *options], catch_exceptions=False)

    run = runs["microgrid"]
    assert report().stdout == f"{run / 'report.html'}\n"
    assert report("--out", str(tmp_path / "talk.html")).exit_code == 0
    digest = json.loads((run / "result.json").read_text())["digest"]
    assert digest in (tmp_path / "talk.html").read_text("utf-8")
    assert "must end in .html" in report("--out", str(run / "result.json")).stderr
    assert "no such folder" in report("--out", str(tmp_path / "a" / "b.html")).stderr
