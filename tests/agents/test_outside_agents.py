"""Clients that share no code with us take a seat in a live market."""

import importlib.util
import json
import sys

import pytest

from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.client import Client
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
    examples = [ROOT / "examples" / name for name in ("spade_consumer.py", "aioxmpp_genco.py")]
    lines = [line for path in examples for line in path.read_text().splitlines()]
    assert lines
    assert not [line for line in lines if line.startswith(("import gridp", "from gridp"))]


@pytest.mark.parametrize("performative", ["refuse", "not-understood"])
def test_an_answer_with_no_content_crosses_the_wire_and_is_no_absence(tmp_path, performative):
    settings = sets("agents.con9.external=true", "market.deadline_s=100")
    with Run(tmp_path / "run", "direct-procurement", "--link", "shared", *settings) as run:
        seat = json.loads(run.seat("con9").read_text())
        run.reaches(10)
        with Client.seated(seat) as client:
            client.send(client.addresses["df"], "request", {"type": "register"})
            client.answer(client.receive("call-for-bids"), performative, "")
            close = client.receive()
            assert close.content == {"type": "close"}
            client.answer(close, "inform", "")
            assert run.result()["status"] == "complete"
    assert verify(run.folder).ok
    with Trace(run.folder) as trace:
        assert not list(trace.messages("refusal IS NOT NULL"))
