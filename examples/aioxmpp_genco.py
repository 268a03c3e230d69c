"""A GenCo for the two-stage market on aioxmpp. It imports nothing of gridparley or SPADE.

python aioxmpp_genco.py RUN/seats/gen5.json
"""

import asyncio
import json
import sys
import uuid
from decimal import Decimal
from pathlib import Path

import aioxmpp
from aioxmpp import connector, forms, security_layer
from OpenSSL import crypto

SEAT = json.loads(Path(sys.argv[1]).read_text("utf-8"))
VOLUME, OPENING, LIMIT, STEP = Decimal(1300), 360, 300, Decimal("1.8")
FORM = "spade:x:metadata"


class SignedBySeatsCA(security_layer.CertificateVerifier):
    """The run's CA has signed only its server. aioxmpp's own check fails on current pyOpenSSL."""

    def setup_context(self, context, transport):
        super().setup_context(context, transport)
        context.get_cert_store().add_cert(crypto.load_certificate(crypto.FILETYPE_PEM, SEAT["ca"]))

    def verify_callback(self, connection, certificate, error, depth, trusted):
        return bool(trusted)

    async def post_handshake(self, transport):
        pass


async def no_other_servers(domain, **options):
    return []


# While the seat's server is down, aioxmpp would ask DNS for another, and then try port 5222.
aioxmpp.node.discover_connectors = no_other_servers


async def say(client, to, performative, metadata, **content):
    message = aioxmpp.Message(aioxmpp.MessageType.CHAT, to=to)
    message.body[None] = json.dumps(content, default=str)
    form = forms.Data(forms.DataType.FORM)
    form.title = FORM
    for key, value in {"performative": performative, **metadata}.items():
        form.fields.append(forms.Field(var=key, values=[value]))
    message.xep0004_data.append(form)
    await client.send(message)


async def trade(client, inbox):
    volume, registered = VOLUME, asyncio.Event()
    client.on_stream_established.connect(registered.clear)  # a call may have been lost meanwhile
    while True:
        if not registered.is_set():  # again and again, for the directory may not be up yet
            metadata = {"protocol": "fipa-request", "conversation-id": uuid.uuid4().hex}
            directory = aioxmpp.JID.fromstr(SEAT["addresses"]["df"])
            await say(client, directory, "request", metadata, type="register")
        try:
            message = await asyncio.wait_for(inbox.get(), 1)
        except TimeoutError:
            continue
        registered.set()
        asked = {field.var: field.values[0] for field in message.xep0004_data[0].fields}
        reply = {key: asked[key] for key in ("protocol", "conversation-id")}
        reply["in-reply-to"] = asked.get("reply-with")
        content = json.loads(message.body.any())
        if content["type"] == "call-for-bids":
            price = max(OPENING - STEP * content["round"], LIMIT)
            await say(
                client, message.from_, "propose", reply, type="bid", price=price, volume=volume
            )
        elif content["type"] == "award":
            for contract in content["contracts"]:
                print("sold {volume} to {counterparty} at {price}".format_map(contract))
                volume -= Decimal(contract["volume"])
            await say(client, message.from_, "inform", reply, type="done")
        elif content["type"] == "close":
            await say(client, message.from_, "inform", reply, type="done")
            return


async def main():
    layer = aioxmpp.make_security_layer(SEAT["password"])
    client = aioxmpp.PresenceManagedClient(
        aioxmpp.JID.fromstr(SEAT["jid"]),
        layer._replace(certificate_verifier_factory=SignedBySeatsCA),
        override_peer=[
            (s["host"], s["port"], connector.STARTTLSConnector())
            for s in SEAT.get("servers", [SEAT])
        ],
        max_initial_attempts=None,  # the server may not be up yet
    )
    inbox = asyncio.Queue()
    dispatcher = client.summon(aioxmpp.dispatcher.SimpleMessageDispatcher)
    dispatcher.register_callback(aioxmpp.MessageType.CHAT, None, inbox.put_nowait)
    async with client.connected():
        await trade(client, inbox)


asyncio.run(main())
