"""A market from another package, with roles and pictures of its own, and its author's slips."""

import json
import re

import pytest

import gridparley as gp
from support import manual
from support.processes import ROOT

SOURCE = (ROOT / "tests/support/flexibility.py").read_text()
SCENARIO = """
agents = [
    { name = "dso", role = "grid co." },
    { name = "homes", role = "aggregator", volume = 6, price = 40 },
    { name = "cars", role = "Aggregator", volume = 5, price = 20 },
    { name = "shops", role = "aggregator", volume = 9, price = 70 },
]
market = { kind = "flexibility", need = 8 }
"""


def installed(folder, *changes):
    source = SOURCE
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in source
        source = source.replace(old, new)
    (folder / "flexibility.py").write_text(source)
    (folder / "flex.toml").write_text(SCENARIO)
    env = manual.install(folder, {"gridparley.markets": {"flexibility": "flexibility:DESIGN"}})
    return lambda command, status=0: manual.call(f"gridparley {command}", folder, env, status)


def test_it_runs_on_both_engines_verifies_and_shows_its_pictures(tmp_path):
    call = installed(tmp_path)
    for engine in ("local", "xmpp"):
        call(f"run flex.toml --engine {engine} --out {engine}")
        assert "verified" in call(f"verify {engine}").stdout
    local, xmpp = (gp.open_run(tmp_path / engine) for engine in ("local", "xmpp"))
    assert local.digest == xmpp.digest
    assert [(t["seller"], t["volume"]) for t in xmpp.trades] == [("cars", 5), ("homes", 3)]
    assert (tmp_path / "xmpp/logs/aggregators.log").exists()

    call("report xmpp")
    page = (tmp_path / "xmpp/report.html").read_text("utf-8")
    assert re.findall(r'data-title="(.*?)"', page) == ["Flexibility &lt;bought&gt;", "Prices asked"]
    sold, asked = re.findall(r'<script type="application/json">(.*?)</script>', page)
    assert json.loads(sold)[0]["data"][0]["y"] == [5, 3]
    assert sorted(json.loads(asked)[0]["data"][0]["x"]) == ["cars", "homes", "shops"]

    accepts = json.loads(call("schemas flexibility").stdout)["x-accepts"]
    assert accepts["df"][0]["from"] == ["Grid Co.", "aggregator"]
    assert "'dso' is not a seller" in call("check flex.toml --set grid.caps.dso=1", 2).stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rules=FlexRules,", "", "missing 1 required keyword-only argument: 'rules'"),
        ("rules=FlexRules", "rules=FlexTerms", "needs a subclass of Rules as its `rules`"),
        ('{"as-written": AsWritten}', "[AsWritten]", "needs a dictionary as its `strategies`"),
        ('"aggregator": Aggregator', '"aggregator": Tenderer', "`participants['aggregator']`"),
        ('"aggregator": Aggregator', '"broker": Aggregator', "the same roles in `terms` and"),
        ('"Grid Co.":', '"iso":', "has the role 'iso', which is reserved"),
        ("def run(self)", "def hold(self)", "give Tenderer a method `run`"),
        ('on("cfp"', 'on("call"', "has a handler, Aggregator.called, for 'call'"),
        ('type: Literal["tender"] = "tender"', "pass", "Tender, that does not name itself"),
        ('["tender"] = "tender"', '["done"] = "done"', "gives the type 'done' to both"),
        ("pictures=pictures", "pictures=[]", "needs a function as its `pictures`"),
        ("pictures=pictures", "check=lambda rules: ()", "failed in its `check`: TypeError"),
    ],
)
def test_a_fault_in_the_design_is_named_before_anything_runs(tmp_path, old, new, message):
    said = installed(tmp_path, old, new)("check flex.toml", 1 if "check" in new else 2).stderr
    assert message in said
    assert "'flexibility'" in said
    assert "Traceback" not in said


@pytest.mark.parametrize(
    ("engine", "old", "new", "message"),
    [
        ("local", "left - volume", "left / 0", "flexibility.py, line 54: DivisionByZero"),
        ("xmpp", "left - volume", "left / 0", "flexibility.py, line 54: DivisionByZero"),
        ("local", "pictures=pictures", "summarize=lambda s, l: [1]", "must return a dictionary"),
        ("local", "pictures=pictures", "tables=lambda s, l: [('../x', [], [])]", "leaves the run"),
    ],
)
def test_a_fault_in_a_run_is_named(tmp_path, engine, old, new, message):
    said = installed(tmp_path, old, new)(f"run flex.toml --engine {engine}", 1).stderr
    assert "the market 'flexibility' failed" in said
    assert message in said
    assert "Traceback" not in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', layout_title_text="Flexibility <bought>"', "", "has a picture with no title"),
        ('yield "Prices asked", ', "yield 7, 8, ", "has a picture that is no plotly figure"),
        ("ledger.said", "ledger.told", "failed in its `pictures`"),
    ],
)
def test_a_faulty_picture_costs_the_report_nothing_else(tmp_path, old, new, message):
    call = installed(tmp_path, old, new)
    call("run flex.toml --engine local --out run")
    call("report run")
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert message in page
    assert "Who traded with whom" in page
