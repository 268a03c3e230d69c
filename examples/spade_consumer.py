"""A consumer for the two-stage market on stock SPADE. It imports nothing of gridparley.

    python spade_consumer.py RUN/seats/con1.json

Stock SPADE does not verify the server's certificate, so use it only on a network that you trust.
"""

import json
import sys
import uuid
from decimal import Decimal
from pathlib import Path

import spade
from spade.behaviour import CyclicBehaviour
from spade.message import Message

SEAT = json.loads(Path(sys.argv[1]).read_text("utf-8"))
VOLUME, OPENING, LIMIT, STEP = Decimal(1200), 320, 400, Decimal("3.2")


class Trade(CyclicBehaviour):
    registered = False
    volume = VOLUME

    async def run(self):
        if not self.registered:  # again and again, for the directory may not be up yet
            metadata = {"protocol": "fipa-request", "conversation-id": uuid.uuid4().hex}
            await self.say(SEAT["addresses"]["df"], "request", metadata, type="register")
        message = await self.receive(timeout=1)
        if message is None or not message.get_metadata("protocol"):  # silence, or a bounce
            return
        self.registered = True
        content = json.loads(message.body)
        if content["type"] == "call-for-bids":
            price = min(OPENING + STEP * content["round"], LIMIT)
            await self.answer(message, "propose", type="bid", price=price, volume=self.volume)
        elif content["type"] == "award":
            for contract in content["contracts"]:
                print("bought {volume} from {counterparty} at {price}".format_map(contract))
                self.volume -= Decimal(contract["volume"])
            await self.answer(message, "inform", type="done")
        elif content["type"] == "close":
            await self.answer(message, "inform", type="done")
            await self.agent.stop()

    async def answer(self, message, performative, **content):
        metadata = {key: message.get_metadata(key) for key in ("protocol", "conversation-id")}
        metadata["in-reply-to"] = message.get_metadata("reply-with")
        await self.say(str(message.sender), performative, metadata, **content)

    async def say(self, to, performative, metadata, **content):
        body = json.dumps(content, default=str)
        await self.send(Message(to, body=body, metadata={"performative": performative, **metadata}))


async def main():
    agent = spade.agent.Agent(SEAT["jid"], SEAT["password"], port=SEAT["port"])
    agent.add_behaviour(Trade())
    await agent.start(auto_register=False)
    await spade.wait_until_finished(agent)


spade.run(main())
