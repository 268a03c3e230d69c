"""A client on aioxmpp takes a seat in every built-in market, knowing only what is published.

Every message, from it or to it, is checked against the market's schema, and against who takes what.
"""

import asyncio
import json
import warnings

import jsonschema
import pytest
import tomli_w

from gridparley.engines.local import run_in_memory
from gridparley.protocols.catalogue import BUILT_IN
from gridparley.protocols.schemas import content_schema
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.processes import PATIENCE_S, Run, listening
from support.programs import unavailable
from support.seats import MARKETS, SEAT, Player, Said, sold_in

with warnings.catch_warnings(action="ignore"):
    try:
        import aioxmpp
        from aioxmpp import connector, forms, security_layer
        from OpenSSL import crypto
    except ModuleNotFoundError:
        aioxmpp = None

pytestmark = [pytest.mark.asyncio, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


class Published:
    """What `gridparley schemas` prints."""

    def __init__(self, kind):
        schema = json.loads(json.dumps(content_schema(kind)))
        self._validator = jsonschema.Draft202012Validator(schema)
        self._accepts = schema["x-accepts"]

    def check(self, sender, receiver, performative, content):
        """Sender and receiver are officials' names, or roles."""
        self._validator.validate(content)
        assert any(
            (taken["performative"], taken["type"]) == (performative, content["type"])
            and sender in taken.get("from", [sender])
            for taken in self._accepts[receiver]
        ), (sender, receiver, performative, content)


class Seated:
    """The wire of docs/protocol.md, on aioxmpp."""

    def __init__(self, seat):
        class SignedBySeatsCA(security_layer.CertificateVerifier):
            def setup_context(self, context, transport):
                super().setup_context(context, transport)
                ca = crypto.load_certificate(crypto.FILETYPE_PEM, seat["ca"])
                context.get_cert_store().add_cert(ca)

            def verify_callback(self, connection, certificate, error, depth, trusted):
                return bool(trusted)

            async def post_handshake(self, transport):
                pass

        layer = aioxmpp.make_security_layer(seat["password"])
        self.client = aioxmpp.PresenceManagedClient(
            aioxmpp.JID.fromstr(seat["jid"]),
            layer._replace(certificate_verifier_factory=SignedBySeatsCA),
            override_peer=[(seat["host"], seat["port"], connector.STARTTLSConnector())],
        )
        self._addresses, self._inbox = seat["addresses"], asyncio.Queue()
        dispatcher = self.client.summon(aioxmpp.dispatcher.SimpleMessageDispatcher)
        dispatcher.register_callback(aioxmpp.MessageType.CHAT, None, self._inbox.put_nowait)

    async def send(self, said):
        to = aioxmpp.JID.fromstr(self._addresses[said.to])
        message, form = (
            aioxmpp.Message(aioxmpp.MessageType.CHAT, to=to),
            forms.Data(forms.DataType.FORM),
        )
        message.body[None], form.title = json.dumps(said.content), "spade:x:metadata"
        for key, value in (said.fields | {"X-agent": said.to}).items():
            form.fields.append(forms.Field(var=key, values=[value]))
        message.xep0004_data.append(form)
        await self.client.send(message)

    async def receive(self):
        message = await asyncio.wait_for(self._inbox.get(), PATIENCE_S)
        fields = {field.var: field.values[0] for field in message.xep0004_data[0].fields}
        names = [name for name, at in self._addresses.items() if at == str(message.from_)]
        [sender] = [name for name in names if fields.get("X-agent", name) == name]
        assert (fields["language"], message.xep0004_data[0].title) == ("json", "spade:x:metadata")
        return sender, fields, json.loads(message.body.any())


def resend(to, number):
    fields = {"performative": "request", "protocol": "fipa-request"}
    return Said(to, fields | {"conversation-id": f"again-{number}"}, {"type": "resend", "after": 0})


async def play(seated, player, check):
    """At the close it asks for its awards again. Returns how many messages came a second time."""
    taken, repeats, closing = {}, 0, []
    outbox = player.start()
    while outbox or not player.closed or closing:
        for said in outbox:
            check(SEAT, said.to, said.fields["performative"], said.content)
            await seated.send(said)
        if player.closed and not closing:
            break
        sender, fields, content = await seated.receive()
        check(sender, SEAT, fields["performative"], content)
        key, outbox = (sender, fields["X-order"].split()[0]), []
        if key in taken:
            assert content == taken[key]
            repeats += content["type"] != "close"
        elif content["type"] == "resent":
            outbox, closing = closing, []
        elif content["type"] == "close":
            closing = player.take(sender, fields, content)
            outbox = [resend("iso" if player.kind == "bilateral" else "exchange", len(taken))]
        else:
            outbox = player.take(sender, fields, content)
        taken[key] = content
    return repeats


@pytest.mark.parametrize("kind", BUILT_IN)
async def test_an_aioxmpp_client_takes_a_seat(tmp_path, kind, monkeypatch):
    if aioxmpp is None:
        unavailable("aioxmpp is not installed; it needs Python 3.12 or earlier")

    async def no_other_servers(domain, **options):
        return []

    monkeypatch.setattr(aioxmpp.node, "discover_connectors", no_other_servers)
    market, player, published, checked = MARKETS[kind], Player(kind), Published(kind), []
    keys, roles = market.outside, {a["name"]: a["role"] for a in market.keys["agents"]}
    keys["market"]["join_s"] = 100
    (tmp_path / "small.toml").write_text(tomli_w.dumps(keys))

    def check(sender, receiver, *said):
        published.check(roles.get(sender, sender), roles.get(receiver, receiver), *said)
        checked.append(said)

    link = ["own", "shared"][list(BUILT_IN).index(kind) % 2]
    with Run(tmp_path / "run", tmp_path / "small.toml", "--containers", "1", "--link", link) as run:
        seat = json.loads(run.seat(SEAT).read_text())
        run.reaches(2 * len(roles))  # the directory is up, so one registration is enough
        assert listening(seat["port"])
        seated = Seated(seat)
        async with seated.client.connected():
            assert await play(seated, player, check) > 0
        result = run.result()

    assert player.sold == sold_in(result["trades"]) > 0
    if market.mirrored:
        assert result["digest"] == run_in_memory(load_scenario(market.keys))["digest"]
    assert verify(run.folder).difference is None
    with Trace(run.folder) as trace:
        messages = list(trace.messages())
    assert not [message for message in messages if message.refusal]
    assert len(checked) > sum(SEAT in (m.sender, m.receiver) for m in messages)
    for message in messages:
        check(message.sender, message.receiver, message.performative, json.loads(message.content))
