"""`gridparley diff` finds what was set otherwise and where two runs part, and nothing else."""

import json
import re
import shutil
import tarfile
import tomllib
from decimal import Decimal

import pytest
from click.testing import CliRunner

import gridparley as gp
from gridparley.cli import main
from support.inspecting import alter, record
from support.processes import ROOT, gridparley


def diff(*arguments, status=1):
    done = CliRunner().invoke(main, ["diff", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout, parse_float=Decimal) if "--json" in arguments else done.output


def place(found):
    return [found["first"][key] for key in ("sender", "receiver", "period", "round")]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return record("direct-procurement", tmp_path_factory.mktemp("runs") / "plain")


def test_one_key_its_first_message_and_who_paid_for_it(plain, tmp_path):
    other = record("direct-procurement", tmp_path / "slow", {"agents.con1.step": 0.005})
    found = diff(plain, other, "--json")
    assert found["settings"] == {"agents.con1.step": {"a": Decimal("0.01"), "b": Decimal("0.005")}}
    assert place(found) == ["con1", "exchange", 1, 1]  # its opening bid, in round 0, is the same
    assert found["first"]["a"]["content"]["price"] > found["first"]["b"]["content"]["price"]
    before, after = (
        {r["agent"]: r for r in gp.open_run(p).result["agents"]} for p in (plain, other)
    )
    assert [row["agent"] for row in found["agents"]] == list(before)
    for row in found["agents"]:
        for key in ("bought", "sold", "cash", "profit"):
            assert row[key] == after[row["agent"]][key] - before[row["agent"]][key]
    assert any(row["profit"] for row in found["agents"])
    assert place(diff(other, plain, "--json")) == place(found)

    text = diff(plain, other)
    assert text.startswith("The trades differ. 1 setting differs.")
    assert "From con1 to exchange, period 1, round 1." in text


@pytest.mark.parametrize("example", ["negotiation", "contracts-then-spot"])
def test_engine_and_placement_make_no_difference(tmp_path, example):
    local = record(example, tmp_path / "local")
    spread = "--containers=3", "--link=shared", "--set", "agents.*.link=shared"
    gridparley("run", example, *spread, "--out", tmp_path / "xmpp")
    found = diff(local, tmp_path / "xmpp", "--json", status=0)
    assert (found["settings"], found["first"], found["notes"]) == ({}, None, [])
    assert not any(row["cash"] for row in found["agents"])


def test_order_spelling_and_repeats_make_none_but_a_losing_bid_does(plain, tmp_path):
    copy = shutil.copytree(plain, tmp_path / "copy")
    own = "sender = 'con1' AND receiver = 'exchange'"
    alter(
        copy,
        f"""UPDATE messages SET id = 100000 - id, lamport = 7, retries = 2, reply_with = 'x';
        UPDATE messages SET seq = 1000 - seq WHERE {own};
        UPDATE messages SET content = replace(content, '","', '", "');
        UPDATE messages SET content = json_set(content, '$.volume', (content ->> 'volume') + 0.0)
        WHERE {own} AND performative = 'propose';
        DELETE FROM messages WHERE sender = 'df'""",
    )
    assert "Every message says the same." in diff(plain, copy, status=0)
    alter(copy, f"UPDATE messages SET content = 'no JSON' WHERE {own} AND round = 2")
    assert place(diff(plain, copy, "--json", status=0)) == ["con1", "exchange", 1, 2]


def test_of_answers_to_one_call_the_first_in_the_scenario_is_named(plain, tmp_path):
    other = record("direct-procurement", tmp_path / "all", {"agents.*.step": 0.02})
    shuffled = shutil.copytree(plain, tmp_path / "shuffled")
    first = place(diff(plain, other, "--json"))
    for run in (shuffled, other):  # as if that agent's answer had been the slowest
        alter(run, f"UPDATE messages SET id = id + 9000 WHERE sender = '{first[0]}' AND round = 1")
    assert place(diff(shuffled, other, "--json")) == first
    assert "agents.*.step" in diff(plain, other)


def test_a_calendar_names_the_market(tmp_path):
    a = record("contracts-then-spot", tmp_path / "a")
    b = record("contracts-then-spot", tmp_path / "b", {"agents.gas.cost": 70})
    found = diff(a, b, "--json")
    assert found["settings"] == {"agents.gas.day-ahead.cost": {"a": 50, "b": 70}}
    assert (found["first"]["sender"], found["first"]["market"]) == ("gas", "day-ahead")


def test_a_bilateral_message_is_spelled_out_and_only_where_it_differs(tmp_path):
    text = diff(*(record(name, tmp_path / name) for name in ("ieee14", "ieee14-congested")))
    assert "From iso to gen1, period 13" in text
    assert re.search("gen1 sells 30.5 to node2 .* gen1 sells 10.01 to node2", text)
    assert "to node9" not in text  # the same contract in both


def test_a_profile_an_agent_and_a_strategys_file(tmp_path):
    def run(name, demand, gencos, markup):
        own = tmp_path / "own.py"
        own.write_text(
            "from gridparley.markets.spot.strategies import STRATEGIES\n"
            f"MARKUP = {markup}\nclass Own(STRATEGIES['marginal-cost']): ...\n"
        )
        plant = {"role": "genco", "capacity": 50, "cost": 20, "strategy": f"{own}:Own"}
        agents = [{"name": genco, **plant} for genco in gencos]
        agents += [{"name": load, "role": "consumer", "demand": demand} for load in "xy"]
        return record(
            {"market": {"kind": "spot", "periods": 48}, "agents": agents}, tmp_path / name
        )

    demand = [10 + hour % 7 for hour in range(48)]
    a, b = run("a", demand, ["g"], 1), run("b", [*demand[:30], 24, *demand[31:]], ["g", "h"], 2)
    found = diff(a, b, "--json")
    settings = found["settings"]
    assert list(settings) == ["agents.x.demand", "agents.y.demand", "agents.h", "strategies/own.py"]
    assert settings["agents.x.demand"] == {"a": demand[30], "b": 24, "at": 31, "differing": 1}
    assert settings["agents.h"]["a"] is None
    assert place(found)[:2] == ["exchange", "h"]
    assert found["first"]["a"] is None
    assert re.search("strategies/own.py, line 2 +MARKUP = 1 +MARKUP = 2", diff(a, b))


def test_a_run_of_the_first_release_against_its_repeat(tmp_path):
    with tarfile.open(ROOT / "tests/fixtures/runs-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    old = tmp_path / "bilateral"
    found = diff(old, record(old / "scenario.toml", tmp_path / "new"), "--json", status=0)
    assert (found["settings"], found["first"]) == ({}, None)
    assert found["agents"]
    assert "market.kind" in diff(old, tmp_path / "continuous")
    assert "did not finish; gridparley resume" in diff(old, tmp_path / "interrupted", status=2)


def test_without_private_keys_the_public_ones_are_compared(plain, tmp_path):
    other = record("direct-procurement", tmp_path / "b", {"seed": 5, "agents.con1.step": 0.005})
    (other / "scenario.toml").unlink()
    found = diff(plain, other, "--json")
    seed = tomllib.loads((plain / "scenario.toml").read_text())["seed"]
    assert found["settings"] == {"seed": {"a": seed, "b": 5}}
    assert found["notes"][0].startswith("Only public settings")


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("scenario.toml", "[[", "scenario.toml: is not as the run wrote it"),
        ("scenario.toml", "agents = 3", "it has no [[agents]]"),
        ("result.json", '{"format": 1}', "result.json: lacks the key status"),
        ("trace.sqlite", "nonsense" * 200, "trace.sqlite: is not a readable trace"),
    ],
)
def test_a_damaged_run_is_bad_input_and_no_difference(plain, tmp_path, file, text, cause):
    copy = shutil.copytree(plain, tmp_path / "copy")
    (copy / file).write_text(text)
    assert cause in diff(plain, copy, status=2)


def test_a_wrong_path_is_bad_input(plain, tmp_path):
    assert "nowhere" in diff(plain, tmp_path / "nowhere", status=2)
    assert "must end in .html" in diff(plain, plain, "--out", plain / "result.json", status=2)
