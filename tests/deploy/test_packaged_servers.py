"""Prosody and ejabberd as Debian packages them: slow, closed to registration, and quick to ban."""

import asyncio
import contextlib
import json

import pytest

from gridparley.agents.agent import MarketAgent, Platform
from gridparley.agents.connection import tls_context
from gridparley.agents.plan import Server
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support import packaged
from support.client import Client
from support.processes import Run, gridparley, local_digest, run_to_end, sets


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with (
        packaged.prosody(tmp_path_factory.mktemp("prosody")) as prosody,
        packaged.ejabberd(tmp_path_factory.mktemp("ejabberd")) as ejabberd,
    ):
        yield {"prosody": prosody, "ejabberd": ejabberd}


def test_a_run_finishes_on_either_link_and_names_the_limit(servers, tmp_path):
    """All four at once, for they mostly wait."""
    with contextlib.ExitStack() as stack:
        runs = {
            (name, link): stack.enter_context(
                Run(tmp_path / name / link, "direct-procurement", *server.options, "--link", link)
            )
            for link in ("shared", "own")
            for name, server in servers.items()
        }
        for (name, link), run in runs.items():
            result = run.result()
            assert result["status"] == "complete"
            assert result["digest"] == local_digest("direct-procurement")
            assert verify(run.folder).ok
            with Trace(run.folder) as trace:
                assert all(m.sent_at and m.received_at for m in trace.messages())
                assert not any(m.retries or m.duplicates for m in trace.messages())
                assert not list(trace.events("link"))
            if link == "own":
                assert {"prosody": "`limits`", "ejabberd": "`c2s_shaper`"}[name] in run.err


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
async def test_a_long_queue_keeps_its_connection_and_gathers_no_repeats(servers):
    """200 kB fill every buffer, and Prosody needs 18 s for them."""
    folder, port = servers["prosody"]
    server = Server(host="127.0.0.1", port=port, domain="localhost")
    taken, links, said = asyncio.Queue(), asyncio.Queue(), []
    platform = Platform(
        server, tls_context(server, (folder / "ca.pem").read_text()),
        lambda _, stanza: taken.put_nowait(stanza[0].text[:9]), links.put_nowait, said.append,
        said.append,
    )  # fmt: skip
    agent = MarketAgent("lab0@localhost/r", packaged.ACCOUNTS["lab0"], None, platform, False)

    def note(text):
        return f"<message to='lab0@localhost/r'><body>{text}</body></message>".encode()

    await agent.start()
    assert await links.get()
    agent.write(note("x" * 200_000))
    await asyncio.sleep(1)
    for number in range(100):
        agent.write_repeatable("news", note(number))
    assert [await taken.get(), await taken.get()] == ["x" * 9, "99"]
    assert links.empty()
    assert len(said) == 1
    assert "Its rate limit slows the run (`limits` in prosody.cfg.lua" in said[0]
    connection = agent.connection
    await agent.stop()
    connection.drop()


@pytest.mark.parametrize("name", ["prosody", "ejabberd"])
def test_nothing_that_a_server_stored_reaches_the_next_run(servers, tmp_path, name):
    options = "microgrid", *servers[name].options, "--link", "shared", "--containers", "1"
    options += (*sets("agents.buyer.external=true"),)
    run_to_end(tmp_path / "first", *options, *sets("market.join_s=1"), status=3)  # buyer is absent
    with Run(tmp_path / "second", *options, *sets("market.join_s=30")) as run:
        seat = json.loads(run.seat("buyer").read_text())
        run.reaches(4)
        with Client.seated(seat) as client:
            client.send(seat["addresses"]["df"], "request", {"type": "register"})
            first = client.receive()
            assert (first.origin, first.content) == (seat["addresses"]["df"], {"type": "done"})


def test_closed_registration_is_named_and_costs_no_failed_login(servers, tmp_path):
    for name, server in servers.items():
        output = gridparley("run", "microgrid", "--server", server.address, status=1, cwd=tmp_path)
        assert "refused to register" in output, name
        assert "--accounts FILE" in output
    assert "Failed c2s" not in (servers["ejabberd"].folder / "ejabberd.log").read_text()


def test_ejabberds_own_words_reach_the_user(tmp_path):
    with packaged.ejabberd(tmp_path / "server", "  mod_register: {}\n") as server:
        error = run_to_end(tmp_path / "a", "microgrid", "--server", server.address, status=1)[
            "error"
        ]
        assert "Users are not allowed to register accounts so quickly" in error
        assert "registration_timeout" in error

        ca = (server.folder / "ca.pem").read_text()
        for _ in range(20):
            with pytest.raises((PermissionError, ConnectionError)):
                Client("lab0@localhost", "wrong", server.port, ca)
        error = run_to_end(tmp_path / "b", "microgrid", *server.options, status=1)["error"]
        assert "Too many (20) failed authentications from this IP address" in error
