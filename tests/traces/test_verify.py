import json
import shutil

import pytest

from gridparley.traces import schema
from gridparley.traces.verify import verify
from support.inspecting import alter, record
from support.processes import gridparley, run_to_end, sets

LOSING_BID = "sender = 'con4' AND round = 2 AND performative = 'propose'"
WINNING_BID = "sender = 'gen3' AND round = 7 AND performative = 'propose'"
NEW_PRICE = "UPDATE messages SET content = json_set(content, '$.price', '301')"
RESEAL = f"UPDATE messages SET checksum = {schema.CHECKSUM}"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return record("direct-procurement", tmp_path_factory.mktemp("original"))


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_it_needs_no_private_parameter(run):
    (run / "scenario.toml").unlink()
    assert b"reserve" not in (run / "trace.sqlite").read_bytes()
    assert "give the 14 trades" in gridparley("verify", run)


def test_a_changed_bid_is_named_even_if_it_lost(run):
    alter(run, f"{NEW_PRICE} WHERE {LOSING_BID}")
    assert "(propose from con4 to exchange, period 1, round 2)" in gridparley(
        "verify", run, status=1
    )


def test_replay_catches_a_changed_bid_whose_checksum_was_mended(run):
    alter(run, f"{NEW_PRICE} WHERE {WINNING_BID}; {RESEAL}")
    assert "round 7) does not follow from the messages before it" in verify(run).difference


def test_a_message_out_of_turn_is_named(run):
    alter(run, f"UPDATE messages SET performative = 'inform' WHERE {LOSING_BID}; {RESEAL}")
    assert "breaks its protocol" in verify(run).difference


@pytest.mark.parametrize("which", ["id = 1", LOSING_BID, "id = (SELECT max(id) FROM messages)"])
def test_a_deleted_message_is_noticed(run, which):
    alter(run, f"DELETE FROM messages WHERE {which}")
    assert "differs" in gridparley("verify", run, status=1)


def test_a_changed_ledger_is_noticed(run):
    alter(run, "UPDATE events SET value = replace(value, '370.38', '370') WHERE kind = 'trade'")
    assert "the ledger gains" in verify(run).difference


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda result: result["trades"][3].update(price=370), "trade 4 in result.json"),
        (lambda result: result["trades"].pop(), "trade 14 in result.json is null"),
        (lambda result: result["trades"].append(result["trades"][0]), "trade 15"),
        (lambda result: result["prices"][0].update(volume=1), "price 1"),
        (lambda result: result["summary"].update(volume=1), "summary.volume"),
        (lambda result: result.update(digest="0"), "digest"),
        (lambda result: result.update(trades=None), "trade 1"),
    ],
)
def test_a_changed_result_is_named(run, change, named):
    result = json.loads((run / "result.json").read_text())
    change(result)
    (run / "result.json").write_text(json.dumps(result))
    assert verify(run).difference.startswith(named)


@pytest.mark.parametrize("text", ["", '{"format": 1, "trades": [{', "[" * 99 + "]" * 99, "\xff"])
def test_a_result_that_is_no_json_is_bad_input(run, text):
    (run / "result.json").write_text(text, "latin-1")
    assert "result.json: not valid JSON" in gridparley("verify", run, status=2)


def test_a_result_saved_again_by_an_editor_still_holds(run):
    result = json.loads((run / "result.json").read_text())
    (run / "result.json").write_text(json.dumps(result, indent=4, sort_keys=True), "utf-8-sig")
    assert verify(run).ok


def test_what_is_no_trace_is_bad_input(run):
    (run / "trace.sqlite").write_text("not a database")
    assert "is not a readable trace" in gridparley("verify", run, status=2)
    assert "no such run" in gridparley("verify", run / "nowhere", status=2)


def test_a_wall_clock_market_is_verified(tmp_path):
    settings = "market.kind=continuous", "market.clock=wall", "market.tick_s=0.05"
    result = run_to_end(tmp_path / "run", "direct-procurement", *sets(*settings))
    verdict = verify(tmp_path / "run")
    assert (verdict.difference, verdict.trades) == (None, len(result["trades"]))
