"""The tutorial, and the pages on experiments and Python, run as they are written."""

import csv
import re
import tomllib

import openpyxl
import pytest

import gridparley as gp
from gridparley import authoring, strategies
from support import manual


def test_the_tutorial(tmp_path):
    manual.write_files("tutorial.md", tmp_path)
    assert manual.follow("tutorial.md", tmp_path, cold=True) == 4
    assert len((tmp_path / "holdout.py").read_text().strip().splitlines()) <= 15

    # It says that a workbook does as well, and that a table is enough to compare designs.
    workbook = openpyxl.Workbook()
    for row in csv.reader((tmp_path / "participants.csv").read_text().splitlines()):
        workbook.active.append([int(cell) if cell.isdigit() else cell for cell in row])
    workbook.save(tmp_path / "participants.xlsx")
    manual.call("gridparley sweep participants.xlsx --designs --seeds 1 --out book", tmp_path)
    from_text = [row for row in gp.open_sweep(tmp_path / "designs").runs if row["seed"] == 1]
    assert gp.open_sweep(tmp_path / "book").runs == from_text
    assert from_text[0]["digest"] == gp.open_run(tmp_path / "first").digest


@pytest.mark.parametrize(("page", "steps"), [("forward-cover.md", 4), ("calendar.md", 2)])
def test_the_pages_on_several_markets(tmp_path, page, steps):
    manual.write_files(page, tmp_path)
    assert manual.follow(page, tmp_path) == steps


def test_the_page_on_experiments(tmp_path):
    assert manual.follow("experiments.md", tmp_path) == 3


def test_the_page_on_python(tmp_path):
    assert manual.follow("python.md", tmp_path) == 2


@pytest.fixture
def installed(tmp_path):
    """The environment of a reader who has installed a strategy and a market of their own."""
    manual.write_files("own-strategy.md", tmp_path)
    manual.write_files("own-market.md", tmp_path)
    project = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]
    return manual.install(tmp_path, project["entry-points"])


def test_the_page_on_own_strategies(tmp_path, installed):
    assert manual.follow("own-strategy.md", tmp_path) == 6
    runs = {path.name.split("-")[0]: gp.open_run(path) for path in tmp_path.glob("runs/*")}
    assert len(runs) == 6
    assert all(run.trades for run in runs.values())
    assert min(t["round"] for t in runs["yunnan"].trades if t["buyer"] == "con1") >= 20


def test_the_page_on_own_markets(tmp_path, installed):
    assert manual.follow("own-market.md", tmp_path, installed, cold=True) == 1


@pytest.mark.parametrize(
    "settings",
    ["--set agents.con1.strategy=herd", "--set market.kind=posted-price --set market.price=400"],
)
def test_entry_points_serve_both_engines(tmp_path, installed, settings):
    for engine in ("local", "xmpp"):
        command = f"gridparley run direct-procurement {settings} --engine {engine} --out {engine}"
        manual.call(command, tmp_path, installed)
    manual.call("gridparley verify xmpp && gridparley report xmpp", tmp_path, installed)
    local, xmpp = (gp.open_run(tmp_path / engine) for engine in ("local", "xmpp"))
    usual = gp.run("direct-procurement", engine="local", save=False)
    assert local.trades
    assert local.digest == xmpp.digest != usual.digest


@pytest.mark.parametrize("module", [gp, strategies, authoring])
def test_every_public_name_exists_and_is_documented(module):
    page = (manual.DOCS / f"api/{module.__name__.split('.')[-1]}.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert re.search(rf"[`. ]{name}\b", page), name
