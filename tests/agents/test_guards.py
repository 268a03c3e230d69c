"""Bad messages in a live market: each is refused and recorded, and the market goes on."""

import base64
import contextlib
import json
import zlib

import pytest

from gridparley.agents.batches import MAX_UNPACKED, NAMESPACE
from gridparley.agents.guards import BURST, MAX_BODY
from gridparley.deploy.limits import reserve_port
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.client import Client
from support.processes import GRIDPARLEY, Process, Run, Tally, gridparley, local_digest, sets
from support.programs import require

# con9 trades all of its volume in round 0, so one good bid is all that the market needs of it.
BID = {"type": "bid", "price": 380, "volume": 200}


@contextlib.contextmanager
def seated(folder, *options):
    with Run(folder, "direct-procurement", *sets("agents.con9.external=true"), *options) as run:
        seat = json.loads(run.seat("con9").read_text())
        run.reaches(10)
        with Client.seated(seat) as client:
            client.send(client.addresses["df"], "request", {"type": "register"})
            yield run, seat, client, client.receive("call-for-bids")


def bundle(to, payload):
    data = base64.b64encode(zlib.compress(payload)).decode()
    return (
        f"<message to='{to}'><bundle xmlns='{NAMESPACE}' part='1' of='1'>{data}</bundle></message>"
    )


def finish(run, client):
    client.answer(client.receive("close"), "inform", {"type": "done"})
    assert run.result()["digest"] == local_digest("direct-procurement")
    assert verify(run.folder).difference is None
    with Trace(run.folder) as trace:
        return [(m.sender, m.refusal) for m in trace.messages("refusal IS NOT NULL")]


@pytest.mark.parametrize("how", ["--server embedded --link own", "--server prosody --link shared"])
def test_an_outside_agents_bad_messages_harm_nothing(tmp_path, how):
    if "prosody" in how:
        require("prosody")
    with seated(tmp_path / "run", *how.split()) as (run, _, client, call):

        def complaint(*message, **fields):
            client.answer(call, *message, **fields)
            answer = client.receive()
            assert answer.performative == "not-understood"
            return answer.content["reason"]

        assert "malformed" in complaint("propose", "not JSON")
        assert "volume" in complaint("propose", BID | {"volume": -1})
        assert "price" in complaint("propose", '{"type": "bid", "price": NaN, "volume": 1}')
        assert "price" in complaint("propose", BID | {"price": "1e999999999"})
        assert "malformed" in complaint("propose", BID | {"\uffff": 1})
        assert "out of turn" in complaint("accept-proposal", BID)
        assert "out of turn" in complaint("propose", BID, **{"in-reply-to": "m99"})
        assert "oversized" in complaint("propose", BID | {"pad": "x" * MAX_BODY})
        assert "too deep" in complaint("propose", "[" * 20_000)
        assert "forged" in complaint("propose", BID, sender="con2")
        # The server must put the true sender in place of a false one.
        false = f"from='{client.addresses['con2']}'"
        assert "malformed" in complaint("propose", "as con2", false)

        bid = client.answer(call, "propose", BID)
        client.answer(client.receive("award"), "inform", {"type": "done"})
        client.write(bid)  # repeated
        refusals = finish(run, client)

    assert len(refusals) == 12
    assert {sender for sender, _ in refusals} == {"con9"}


@pytest.mark.parametrize("link", ["own", "shared"])
def test_strangers_and_floods_are_stopped(tmp_path, link):
    with seated(tmp_path / "run", "--link", link) as (run, seat, client, call):
        gencos = json.loads((run.folder / "containers/gencos/credentials.json").read_text())
        login = "gencos.container@localhost", gencos["passwords"]["gencos.container"]
        login += seat["port"], seat["ca"]

        # Under any resource but the run's, even a known account is a stranger.
        with Client(*login, resource="stranger") as stranger:
            stranger.send(seat["addresses"]["exchange"], "propose", BID)
            stranger.write("<iq type='get' id='1'><ping xmlns='urn:xmpp:ping'/></iq>")
            stranger.stanza()
        client.write(bundle(seat["addresses"]["exchange"], b"[[], [], null]"))  # not for it to send
        for _ in range(4 * BURST):
            client.send(seat["addresses"]["exchange"], "not-understood", "flood")

        # A flood costs its sender what follows it too, so bid again until one is taken.
        client.socket.settimeout(0.5)
        for _ in range(200):
            client.answer(call, "propose", BID)
            with contextlib.suppress(TimeoutError):
                award = client.receive("award")
                break
        client.socket.settimeout(100)
        client.answer(award, "inform", {"type": "done"})
        refusals = finish(run, client)

    causes = {(sender, refusal.partition(":")[0]) for sender, refusal in refusals}
    assert ("gencos.container@localhost/stranger", "unknown address") in causes
    assert ("con9", "flood") in causes
    assert ("con9", "bad envelope") in causes


@pytest.mark.parametrize("link", ["own", "shared"])
def test_a_container_speaks_only_for_its_own_agents(tmp_path, link):
    """The test takes the place of the GenCos' container, with that container's credentials."""
    require("prosody")
    with reserve_port() as port:
        where = "--server", f"127.0.0.1:{port}", "--out", tmp_path, "--link", link
        gridparley("deploy", "direct-procurement", *where)
        run = json.loads((tmp_path / "gencos/plan.json").read_text())["run"]
        passwords = json.loads((tmp_path / "gencos/credentials.json").read_text())["passwords"]
        login = passwords["gencos.container"], port, (tmp_path / "gencos/ca.pem").read_text()
        hub = f"exchange.container@localhost/{run}"
        register = ["con1", "df", "request", "fipa-request", "c", *[None] * 5, 1, 0, 1, "{}"]
        with (
            Process(GRIDPARLEY, "server", tmp_path / "server") as server,
            Process(
                GRIDPARLEY, "container", tmp_path / "exchange", "--out", tmp_path / "run"
            ) as exchange,
        ):
            exchange.until(Tally(tmp_path / "run/containers/exchange/journal.sqlite"), "its start")
            with Client("gencos.container@localhost", *login, resource=run) as rogue:
                rogue.write(bundle(hub, json.dumps([[register], [], None]).encode()))
                rogue.write(bundle(hub, b" " * (MAX_UNPACKED + 1)))
                rogue.write(bundle(hub, b'[[["gen1", 5]], [], null]'))
                with Trace(tmp_path / "run") as trace:

                    def refusals():
                        trace.refresh()
                        return [m.refusal for m in trace.messages("sender = 'gencos'")]

                    exchange.until(lambda: len(refusals()) == 3)
                    assert refusals() == [
                        "forged: gencos may not speak for 'con1'",
                        "oversized: a batch may unpack to 64 MiB",
                        "bad envelope: the batch cannot be read",
                    ]
            with (
                Process(GRIDPARLEY, "container", tmp_path / "gencos"),
                Process(GRIDPARLEY, "container", tmp_path / "consumers"),
            ):
                assert local_digest("direct-procurement") in exchange.wait().out
            server.popen.terminate()
            server.wait()
    assert verify(tmp_path / "run").difference is None
