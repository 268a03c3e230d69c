"""Clients that share no code with us take a seat in a live market."""

import importlib.util
import json
import sys

import pytest

from gridparley.traces.verify import verify
from support.processes import ROOT, Process, Run, listening, local_digest, sets
from support.programs import require, unavailable


@pytest.mark.parametrize("how", ["--server embedded --link own", "--server prosody --link shared"])
def test_both_examples_trade_as_the_agents_that_they_replace(tmp_path, how):
    if "prosody" in how:
        require("prosody")
    if not importlib.util.find_spec("aioxmpp"):
        unavailable("aioxmpp is not installed; it needs Python 3.12 or earlier")
    outside = sets("agents.con1.external=true", "agents.gen5.external=true")
    with Run(tmp_path / "run", "direct-procurement", *how.split(), *outside) as run:
        seats = run.seat("con1"), run.seat("gen5")
        port = json.loads(seats[0].read_text())["port"]
        run.until(lambda: listening(port))
        with (
            Process(sys.executable, ROOT / "examples/spade_consumer.py", seats[0]) as consumer,
            Process(sys.executable, ROOT / "examples/aioxmpp_genco.py", seats[1]) as genco,
        ):
            assert run.result()["digest"] == local_digest("direct-procurement")
            assert "bought 1200 from gen4 at 360" in consumer.wait().out
            assert "sold 200 to con9 at 360" in genco.wait().out
    assert verify(run.folder).difference is None
    assert not seats[0].exists()


def test_the_examples_import_nothing_of_ours():
    examples = list((ROOT / "examples").glob("*.py"))
    lines = [line for path in examples for line in path.read_text().splitlines()]
    assert examples
    assert not [line for line in lines if line.startswith(("import gridp", "from gridp"))]
