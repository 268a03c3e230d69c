"""The messages of a recorded pool, sent again by mango: the exchange here, the GenCos elsewhere.

mango only carries them, over TCP as JSON. It clears nothing, checks nothing and records nothing.
"""

import asyncio
import time
from collections import defaultdict

from harness import second_process, serve, two_addresses
from mango import Agent, activate, addr, create_tcp_container

EXCHANGE = "exchange"
ANSWERS = {"cfp": "propose", "accept-proposal": "inform"}
FIELDS = ("performative", "protocol", "conversation_id", "round")
LIMIT_S = 240


def envelope(message):
    return {name: message[name] for name in FIELDS}


class GenCo(Agent):
    def __init__(self, exchange, messages):
        super().__init__()
        self.exchange = exchange
        self.script = {(m["round"], m["performative"]): m for m in messages}

    def handle_message(self, content, meta):
        if performative := ANSWERS.get(meta["performative"]):
            answer = self.script[meta["round"], performative]
            self.schedule_instant_message(answer["content"], self.exchange, **envelope(answer))


class Exchange(Agent):
    def __init__(self):
        super().__init__()
        self.heard = 0
        self.awaited = 0
        self.all_heard = asyncio.Event()

    def handle_message(self, content, meta):
        self.heard += 1
        if self.heard == self.awaited:
            self.all_heard.set()

    async def ask(self, messages, there):
        self.all_heard.clear()
        self.awaited += sum(message["performative"] in ANSWERS for message in messages)
        for message in messages:
            receiver = addr(there, message["receiver"])
            if not await self.send_message(message["content"], receiver, **envelope(message)):
                raise ConnectionError(f"could not send to {receiver}")
        await self.all_heard.wait()


def gencos_process(listening, here, there, scripts):
    async def answer():
        container = create_tcp_container(here)
        for name, script in scripts.items():
            container.register(GenCo(addr(there, EXCHANGE), script), suggested_aid=name)
        async with activate(container):
            listening.set()
            await asyncio.sleep(LIMIT_S)

    asyncio.run(answer())


async def run_exchange(here, there, waves):
    container = create_tcp_container(here)
    exchange = container.register(Exchange(), suggested_aid=EXCHANGE)
    async with activate(container):
        began = time.perf_counter()
        for wave in waves:
            await exchange.ask(wave, there)
        seconds = time.perf_counter() - began
    return {"seconds": seconds, "messages": sum(map(len, waves)) + exchange.heard}


def measure(messages):
    waves, scripts = defaultdict(list), defaultdict(list)
    for message in messages:
        if message["sender"] == EXCHANGE:
            # As in gridparley, a round's verdicts leave together with the next round's call.
            waves[message["round"] + (message["performative"] != "cfp")].append(message)
        else:
            scripts[message["sender"]].append(message)
    here, there = two_addresses()
    with second_process(gencos_process, there, here, scripts):
        work = run_exchange(here, there, [waves[number] for number in sorted(waves)])
        return asyncio.run(asyncio.wait_for(work, LIMIT_S))


if __name__ == "__main__":
    serve(measure)
