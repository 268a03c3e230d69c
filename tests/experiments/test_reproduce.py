"""`reproduce`: our figures are computed, and marked by the stated rule."""

import csv
import re
from decimal import Decimal
from pathlib import Path

import pytest
from click.testing import CliRunner

from gridparley.cli import main
from gridparley.experiments.papers import two_stage
from gridparley.experiments.papers.findings import PRICE, exceeds, figure
from gridparley.markets.microgrid.strategies import Undercut

PAPERS = Path(__file__).parents[3] / "shared" / "data" / "papers"


def reproduce(*arguments):
    done = CliRunner().invoke(main, ["reproduce", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    lines = (re.split(r"  +", line.strip()) for line in done.stdout.splitlines())
    return {what: (mark, *rest) for mark, what, *rest in (cells for cells in lines if cells[3:])}


def test_all_five_papers_are_on_one_page(tmp_path):
    found = reproduce("--seeds", 2, "--out", tmp_path)
    assert found["fixed-step: average price"] == ("close", "365.18", "365.11")
    assert found["small steps: price (£/MWh)"] == ("matched", "34.4", "34.4")
    assert found["pay-as-bid: round when gen1 asks 47.0"] == ("matched", "90", "90")
    assert found["profit-follow: pay-as-bid is dearer once settled"][0] == "not reproduced"
    assert found["the continuous stage trades more (GWh)"][0] == "matched"
    assert found["3 nodes, 2 GenCos: the matrix is Table 4"][::2] == ("matched", "in 2 of 2 runs")
    page = (tmp_path / "reproduction.html").read_text("utf-8")
    assert len(re.findall("[●◐○] (?:matched|close|not reproduced)</td>", page)) == len(found)
    for author in ("Zheng", "Gu and Li", "Zhu", "Cheng", "Ruiz Monroy"):
        assert author in page


def test_our_figures_follow_the_model(tmp_path, monkeypatch):
    monkeypatch.setattr(Undercut, "bid", lambda self, own, lowest: own - 100)
    found = reproduce("--market", "microgrid", "--out", tmp_path / "page.html")
    assert found["small steps: price (£/MWh)"] == ("not reproduced", "34.4", "34.0")
    assert (tmp_path / "page.html").is_file()


@pytest.mark.parametrize(
    ("ours", "mark"),
    [
        ("100.04", "matched"),
        ("100.06", "close"),
        ("99", "close"),
        ("98.99", "not reproduced"),
        (None, "not reproduced"),
    ],
)
def test_a_figure_is_marked_by_its_tolerance(ours, mark):
    assert figure("price", "100.0", ours and Decimal(ours), PRICE).mark == mark


@pytest.mark.parametrize(
    ("larger", "mark"),
    [([11, 21, 31], "matched"), ([9, 25, 30], "close"), ([10, 20, 30], "not reproduced")],
)
def test_a_claim_is_marked_by_its_paired_interval(larger, mark):
    assert exceeds("claim", larger, [10, 20, 30]).mark == mark


@pytest.mark.skipif(not PAPERS.is_dir(), reason="../shared is absent")
def test_the_published_trades_are_the_papers():
    lines = (PAPERS / "two-stage-published-trades.csv").read_text().splitlines()
    assert [list(map(str, trade)) for trade in two_stage.PUBLISHED] == list(csv.reader(lines[1:]))
