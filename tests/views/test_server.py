import json
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

from gridparley.cli import main
from gridparley.traces.query import Filter
from gridparley.traces.trace import Trace
from gridparley.views.inspector import messages
from gridparley.views.inspector.census import census
from support import inspecting


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return inspecting.record("chongqing", tmp_path_factory.mktemp("run"), {"market.rounds": 60})


@pytest.fixture(scope="module")
def fetch(run):
    def files():
        return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}

    def fetch(path, method="GET", **headers):
        with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers

    before = files()
    with inspecting.inspector(run) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        yield fetch
    assert files() == before


@pytest.mark.parametrize("host", ["example.org", "localhost.example.org", "127.0.0.1@a.org", ""])
@pytest.mark.parametrize("path", ["/", "/api/messages", "/static/app.js"])
def test_a_foreign_host_is_refused(fetch, path, host):
    assert fetch(path, Host=host)[0] == 403
    assert fetch(path, Host="localhost:9000")[0] == 200


@pytest.mark.parametrize(
    "path", ["/scenario.toml", "/static/", "/static/../server.py", "/static/%2e%2e%2fserver.py"]
)
def test_no_other_file_is_served(fetch, path):
    assert fetch(path)[0] == 404


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_only_reads(fetch, method):
    assert fetch("/api/messages", method)[0] == 405


def test_the_page_may_load_nothing_from_elsewhere(fetch):
    assert fetch("/")[2]["Content-Security-Policy"].startswith("default-src 'self';")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("messages?round=1%20OR%201", "is not a number or a rising range"),
        ("messages?agent=%27%29%3B--", "has no agent"),
        ("count?from=" + "9" * 40, "is not a number"),
        ("message?message=999999", "has no message"),
        ("trade?trade=0", "there is no trade 0"),
        ("trades?agent=gen00", "did you mean 'gen0'?"),
    ],
)
def test_bad_questions_get_a_reason(fetch, path, cause):
    assert cause in json.loads(fetch(f"/api/{path}")[1])["error"]


def test_a_port_in_use(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        result = CliRunner().invoke(main, ["inspect", str(run), "--port", port])
    assert result.exit_code == 2
    assert f"--port {port}: Address already in use" in result.stderr


@pytest.mark.parametrize("chosen", [Filter(), Filter(agents=("gen0", "gen1", "gen3"))])
def test_pages_hold_each_message_once_in_either_direction(run, chosen):
    def page(start, end):
        rows = messages.page(trace, chosen, start, end)["rows"]
        for row in rows:
            ends = [(row["sender"], row["receiver"]), *(other[1:] for other in row["others"])]
            assert {len(set(side)) for side in zip(*ends, strict=True)} == {1, len(ends)}
        return [id_ for row in rows for id_ in (row["id"], *(other[0] for other in row["others"]))]

    with Trace(run) as trace:
        expected = [m.id for m in trace.messages(*chosen.condition(trace))]
        forward, backward = page(None, None), page(None, 10**9)
        assert len(forward) < len(expected)
        while more := page(forward[-1] + 1, None):
            forward += more
        while more := page(None, backward[0] - 1):
            backward = more + backward
        assert forward == backward == expected
        assert messages.count(trace, chosen, expected[7]) == {"total": len(expected), "before": 7}


def test_trades_are_numbered_as_in_the_result(run):
    trades = json.loads((run / "result.json").read_text())["trades"]
    with Trace(run) as trace:
        around = messages.trades(trace, Filter(), None, 205)
        own = messages.trades(trace, Filter(agents=("gen2",), rounds=(10, 50)), None, None)
    assert (around["before"], around["total"]) == (200, len(trades))
    assert [t["number"] for t in own["trades"]] == [
        n for n, t in enumerate(trades, 1) if t["seller"] == "gen2" and 10 <= t["round"] <= 50
    ]


def test_the_census_counts_trouble_absences_and_restarts(tmp_path):
    strategy = tmp_path / "broken.py"
    strategy.write_text(
        "from gridparley.markets.two_stage.strategies import FixedStep\n"
        "class Broken(FixedStep):\n"
        "    def bid(self, situation):\n"
        "        return 1 / (2 - situation.round)\n"
    )
    settings = {"agents.con4.strategy": f"{strategy}:Broken"}
    plain = inspecting.record("direct-procurement", tmp_path / "plain", settings)
    run = inspecting.troubled(plain, tmp_path / "run")
    inspecting.alter(
        run,
        """UPDATE meta SET value = '"xmpp"' WHERE key = 'engine';
        ALTER TABLE messages DROP COLUMN thinking_us;  -- as release 0.1.0 wrote it
        -- An answer takes 250 ms by its asker's clock, whatever the other's says.
        UPDATE messages SET sent_at = iif(sender = 'exchange', 100, 7000),
            received_at = iif(receiver = 'exchange', 100.25, 7000);
        INSERT INTO events (agent, lamport, kind, value, at) VALUES
            ('local', 9, 'link', '"lost"', 1), ('local', 9, 'link', '"restored"', 2),
            ('local', 9, 'boot', '{"host": "second", "pid": 7}', 3)""",
    )
    with Trace(run) as trace:
        found, rows = census(trace), list(trace.messages())
    agents = {agent["name"]: agent for agent in found["agents"]}
    for name, agent in agents.items():
        assert agent["sent"] == sum(m.sender == name for m in rows)
        assert agent["retries"] == sum(m.retries for m in rows if m.sender == name)
    assert [agents[name]["refused"] for name in ("con1", "con4")] == [1, 0]
    assert (agents["con4"]["state"], agents["con4"]["absences"][0]["round"]) == ("absent", 2)
    assert (agents["gen1"]["state"], agents["gen1"]["median_ms"]) == ("finished", 250)
    (container,) = found["containers"]
    assert [container[key] for key in ("host", "restarts", "links_lost")] == ["second", 1, 1]
