import json
import re
import shutil
import subprocess
from decimal import Decimal
from urllib.parse import unquote

import pytest
from click.testing import CliRunner

from gridparley.cli import main
from gridparley.traces.folder import RunFolder, hold
from support import inspecting
from support.inspecting import NONSENSE, ODD_NAMES, LiveRun
from support.processes import GRIDPARLEY


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return inspecting.record("direct-procurement", tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="module")
def troubled(run, tmp_path_factory):
    return inspecting.troubled(run, tmp_path_factory.mktemp("troubled") / "run")


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    return inspecting.oddly_named(tmp_path_factory.mktemp("odd"))


def trace(run, *options, status=0):
    result = CliRunner().invoke(main, ["trace", str(run), *options], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def parsed(text):
    return [json.loads(line, parse_float=Decimal) for line in text.splitlines()]


def messages(run, *options):
    return parsed(trace(run, "--format", "jsonl", *options).stdout)


def assert_causal(rows):
    """Each message is there once, after its channel's last and after what it answers."""
    last, asked = {}, set()
    for m in rows:
        channel = m["sender"], m["receiver"]
        assert m["seq"] == last.get(channel, 0) + 1
        last[channel] = m["seq"]
        assert m["in_reply_to"] is None or (*channel[::-1], m["in_reply_to"]) in asked
        asked.add((*channel, m["reply_with"]))


def test_every_message_once_and_in_causal_order(run):
    rows = messages(run)
    assert len(rows) == json.loads((run / "result.json").read_text())["timing"]["messages"]
    assert_causal(rows)
    assert {(m["sender_container"], m["state"]) for m in rows} == {("local", "delivered")}
    assert len(trace(run).stdout.splitlines()) == len(rows) + 1


@pytest.mark.parametrize(
    ("options", "passes"),
    [
        ("--agent con9 --agent gen1", lambda m: {"con9", "gen1"} & {m["sender"], m["receiver"]}),
        ("--performative cfp", lambda m: m["performative"] == "cfp"),
        ("--conversation exchange-3", lambda m: m["conversation_id"] == "exchange-3"),
        ("--round 0", lambda m: m["round"] == 0),
        ("--round 3-5 --period 1", lambda m: m["round"] in (3, 4, 5)),
        ("--search 370.38", lambda m: "370.38" in str(m["content"])),
        ("--search CON10", lambda m: "con10" in str(m)),
        ("--search _", lambda m: "_" in str(m["content"])),
        (
            "--agent con2 --performative propose --round 7",
            lambda m: (m["sender"], m["performative"], m["round"]) == ("con2", "propose", 7),
        ),
    ],
)
def test_filters(run, options, passes):
    everything = messages(run)
    expected = [m for m in everything if passes(m)]
    assert 0 < len(expected) < len(everything)
    assert messages(run, *options.split()) == expected
    assert messages(run, *options.split(), "--limit", "2") == expected[:2]


def test_the_messages_behind_a_trade(run):
    rows = messages(run, "--trade", "4")
    assert {name for m in rows for name in (m["sender"], m["receiver"])} == {
        *("exchange", "con2", "gen3")
    }
    bids = [
        m["content"]["price"] for m in rows if (m["performative"], m["round"]) == ("propose", 7)
    ]
    assert sum(map(Decimal, bids)) / 2 == Decimal("370.38")
    assert [m["performative"] for m in rows[-4:]] == ["accept-proposal"] * 2 + ["inform"] * 2


def test_a_negotiated_trade_shows_what_the_two_said_to_each_other(tmp_path):
    run = inspecting.record("negotiation", tmp_path)
    trade = json.loads((run / "result.json").read_text())["trades"][0]
    pair = {trade["buyer"], trade["seller"]}
    rows = [m for m in messages(run, "--trade", "1") if {m["sender"], m["receiver"]} == pair]
    types = [m["content"]["type"] for m in rows]
    assert types == ["overture", "counteroffer", "acceptance", "signature"]


def test_retries_and_refusals(troubled):
    rows = messages(troubled, "--trouble")
    states = ["delivered", "undelivered", "refused", "refused", "refused", "stopped"]
    assert [m["state"] for m in rows] == states
    assert rows[-1]["sender_container"] == "(outside)"
    table = trace(troubled, "--trouble").stdout
    for remark in ("2 retries; 1 duplicate dropped", "undelivered", "stopped: no seat"):
        assert f"!! {remark}" in table
    assert len(messages(troubled, "--agent", NONSENSE[-1][0])) == 1


def test_json_lines_keep_content_as_it_was_sent(troubled):
    contents = [m["content"] for m in messages(troubled)[-4:]]
    assert contents.pop(1) == {"type": "bid", "price": Decimal("1.10e400"), "a": "\ud800\u2028"}
    assert contents == [NONSENSE[i][3] for i in (0, 2, 3)]


@pytest.mark.parametrize("form", ["table", "jsonl", "acl", "mermaid"])
def test_no_control_character_reaches_the_terminal(troubled, form):
    assert trace(troubled, "--format", form).stdout.replace("\n", "").isprintable()


def read_acl(text):
    """FIPA's string form: brackets, words, quoted strings and strings with a stated length."""
    token = re.compile(r'\s*(?:([()])|#(\d+)"|"((?:\\"|[^"])*)"|([^\s()"#@-][^\s()]*))')
    stack, at = [[]], 0
    while text[at:].strip():
        match = token.match(text, at)
        bracket, length, quoted, word = match.groups()
        at = match.end() + int(length or 0)
        if bracket == "(":
            stack.append([])
        elif bracket:
            inner = stack.pop()
            stack[-1].append(inner)
        elif word:
            assert word.isascii()
            assert not word[0].isdigit() or re.fullmatch(r"\d{8}T\d{9}Z", word)
            stack[-1].append(word)
        else:
            stack[-1].append(text[match.end() : at] if length else quoted.replace('\\"', '"'))
    (read,) = stack
    return [{"act": act, **dict(zip(rest[::2], rest[1::2], strict=True))} for act, *rest in read]


def test_fipa_strings_read_back(odd):
    read, rows = read_acl(trace(odd, "--format", "acl").stdout), messages(odd)
    for acl, m in zip(read, rows, strict=True):
        (set_, receiver), sender = acl[":receiver"], acl[":sender"]
        assert (set_, *sender[:2]) == ("set", "agent-identifier", ":name")
        names = [unquote(end[2].removesuffix("@gridparley")) for end in (sender, receiver)]
        assert [acl["act"], *names] == [m["performative"], m["sender"], m["receiver"]]
        assert json.loads(acl[":content"]) == m["content"]
        assert (acl[":protocol"], acl.get(":in-reply-to")) == (m["protocol"], m["in_reply_to"])
        assert (":reply-by" in acl) == (m["deadline_s"] is not None)
    assert read[0][":ontology"] == "FIPA-Agent-Management"


def test_nonsense_cannot_break_the_fipa_form(troubled):
    read = read_acl(trace(troubled, "--format", "acl", "--trouble").stdout)
    assert len(read) == 6
    assert (read[-1]["act"], read[-1][":X-performative"]) == ("not-understood", "shout) (")


def test_names_stay_text_in_mermaid(odd):
    first, *lines = trace(odd, "--format", "mermaid").stdout.splitlines()
    assert first == "sequenceDiagram"
    labels = [line.partition(" as ")[2] for line in lines if line.startswith("    participant")]
    names = [re.sub(r"#(\d+);", lambda code: chr(int(code[1])), label) for label in labels]
    assert names == ["df", "exchange", *ODD_NAMES]
    arrows = [re.fullmatch(r"  a\d->>a\d: (.*)", line) for line in lines[len(names) + 2 :]]
    assert len(arrows) == len(messages(odd))
    for label in labels + [arrow[1] for arrow in arrows]:
        assert not set(re.sub(r"#\d+;", "", label)) & set('<>;#%"`$&:')


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--agent con99", "no agent 'con99'; did you mean 'con9'?"),
        ("--performative propse", "did you mean 'propose'?"),
        ("--round 5-3", "--round: '5-3' is not a number or a rising range"),
        (f"--period {'9' * 30}", "--period:"),
        ("--trade 15", "there is no trade 15: this run has 14"),
        ("--search \udcff", "not valid text"),
    ],
)
def test_bad_filters(run, options, cause):
    result = trace(run, *options.split(), status=2)
    assert cause in result.stderr
    assert not result.stdout


@pytest.mark.parametrize("command", ["trace", "inspect", "report"])
def test_what_is_not_a_run(tmp_path, command):
    def refusal(path):
        result = CliRunner().invoke(main, [command, str(path)], catch_exceptions=False)
        assert result.exit_code == 2
        return result.stderr

    assert "no such run" in refusal(tmp_path / "missing")
    (tmp_path / "trace.sqlite").write_text("not a database, though long enough to be taken for one")
    assert "is not a readable trace" in refusal(tmp_path)


def test_follow_prints_a_live_run_as_it_goes(tmp_path):
    with LiveRun(tmp_path) as live:
        live.reach(0)
        command = [GRIDPARLEY, "trace", live.folder, "--follow", "--format", "jsonl"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as follower:
            try:
                rows = []
                while not rows or rows[-1]["round"] != 3:
                    rows += parsed(follower.stdout.readline())
                assert not (live.folder / "result.json").exists()
            finally:
                live.release(3, 10)
            rows += parsed(follower.stdout.read())
    assert follower.returncode == 0
    assert_causal(rows)
    assert len(rows) == len(messages(live.folder))
    assert len({m["sender_container"] for m in rows}) == 2


def test_a_crashed_run_opens(tmp_path):
    with LiveRun(tmp_path) as live:
        live.reach(3)
        live.kill()
    with hold(RunFolder(live.folder).logs, "still running", patience_s=60):
        pass
    result = trace(live.folder, "--follow", "--format", "jsonl")
    rows = parsed(result.stdout)
    assert "did not finish" in result.stderr
    assert_causal(rows)
    (call,) = [m for m in rows if (m["round"], m["receiver"]) == (3, "con1")]
    assert call["state"] == "undelivered"  # its strategy never let go of it
    assert CliRunner().invoke(main, ["report", str(live.folder)]).exit_code == 0
    assert "This run was interrupted" in (live.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "text", ["10\u00a0MWh\u202fà 5\u00a0€", "one\ntwo\tthree", 'C:\\é "x"', '{"a": "é\u00a0\\n"}']
)
def test_the_fipa_form_keeps_text(run, tmp_path, text):
    shutil.copytree(run, tmp_path / "run")
    inspecting.alter(tmp_path / "run", f"UPDATE messages SET content = '{text}' WHERE id = 1")
    (read,) = read_acl(trace(tmp_path / "run", "--format", "acl", "--limit", "1").stdout)
    assert read[":content"] == text


def test_a_calendar_is_filtered_by_market_and_by_any_period_of_a_session(tmp_path):
    run = inspecting.record("contracts-then-spot", tmp_path, {"markets.day-ahead.delivery": 1})

    def proposals(*options):
        rows = messages(run, "--performative", "propose", "--agent", "coal", *options)
        return [row["conversation_id"].partition("@")[2] for row in rows]

    assert proposals("--market", "day-ahead") == ["day-ahead:2", "day-ahead:3"]
    assert proposals("--period", "2") == ["contracts:1", "day-ahead:3"]
    assert proposals("--period", "2", "--market", "contracts") == ["contracts:1"]
    assert proposals("--period", "3") == []
    meters = messages(run, "--market", "imbalance", "--period", "2", "--agent", "wind")
    assert [row["content"]["type"] for row in meters] == ["read-meter", "meter-reading"]
    assert "did you mean 'day-ahead'?" in trace(run, "--market", "dayahead", status=2).output
