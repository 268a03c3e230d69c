"""Floors: what a round of `chongqing` would cost if it were only carried, or only recorded.

As a script, this is the far end of the echo.
"""

import asyncio
import contextlib
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import uvloop
from measuring import Row, duration, seconds_of

from gridparley.agents import batches, stanzas
from gridparley.agents.connection import Connection, tls_context
from gridparley.agents.plan import HUB
from gridparley.deploy.bundle import SERVER, ContainerBundle
from gridparley.deploy.deployment import plan_deployment
from gridparley.deploy.limits import reserve_port
from gridparley.deploy.placement import place
from gridparley.deploy.tether import as_line
from gridparley.engines.local import LocalEngine
from gridparley.protocols.fipa.acl import EXCHANGE, Message
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.journal import Journal

ROUNDS = 500
AS_A_CHILD = "from gridparley.deploy.child import as_told; as_told()"
BUNDLES = Path("bundles")


def one_round() -> list[Message[Any]]:
    taken: list[Message[Any]] = []
    LocalEngine(load_scenario("chongqing", {"market.rounds": 3})).run(
        lambda outputs: taken.extend(message for message, _, _ in outputs.received)
    )
    return [message for message in taken if message.round == 2]


async def connect(bundle: ContainerBundle, user: str, take: Callable[[Any], None]) -> Connection:
    plan, tls = bundle.plan, tls_context(bundle.plan.server, bundle.ca)
    while True:
        connection = Connection(plan.jid(user), bundle.passwords[user], plan.server, tls, take)
        with contextlib.suppress(ConnectionError):  # the server is still starting
            await connection.open()
            return connection
        await asyncio.sleep(0.1)


def written(bundle: ContainerBundle, link: str) -> dict[tuple[str, str], list[bytes]]:
    """A round's stanzas, by the accounts that they go from and to."""
    plan, messages, ways = bundle.plan, one_round(), {}
    for message in messages:
        ends = message.sender, message.receiver
        users = [plan.users[a] if link == "own" else plan.stewards[plan.placement[a]] for a in ends]
        ways.setdefault(tuple(users), []).append(message)
    return {
        way: [stanzas.write(message, plan.jid(way[1])) for message in own]
        if link == "own"
        else list(batches.pack(plan.jid(way[1]), [message.packed() for message in own]))
        for way, own in ways.items()
    }


async def answer(link: str) -> None:
    """Once an account has had its stanzas of a round, it sends its own, unread and ready made."""
    bundle = ContainerBundle.read(BUNDLES / "gencos")
    ways = written(bundle, link)

    async def serve(user: str, caller: str) -> None:
        def take(_: Any) -> None:
            nonlocal count
            if (count := count + 1) % len(ways[caller, user]) == 0:
                connection.write(b"".join(ways[user, caller]))

        count = 0
        connection = await connect(bundle, user, take)

    for user, caller in ways:
        if user in bundle.passwords:
            await serve(user, caller)
    print(json.dumps("ready"), flush=True)
    await asyncio.Future()


async def call(link: str) -> float:
    bundle = ContainerBundle.read(BUNDLES / HUB)
    user = bundle.plan.users[EXCHANGE] if link == "own" else bundle.plan.stewards[HUB]
    ways, answers = written(bundle, link), asyncio.Queue[Any]()
    out = b"".join(stanza for way, own in ways.items() if way[0] == user for stanza in own)
    back = sum(len(own) for way, own in ways.items() if way[1] == user)
    connection, times = await connect(bundle, user, answers.put_nowait), []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        connection.write(out)
        for _ in range(back):
            await answers.get()
        times.append(time.perf_counter() - began)
    connection.drop()
    return statistics.median(times)


@contextlib.contextmanager
def running(*command: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def commit_s() -> float:
    text = json.dumps([message.packed() for message in one_round()])
    with contextlib.closing(Journal(Path("journal.sqlite"), {})) as journal:
        return statistics.mean(seconds_of(journal.append, [text]) for _ in range(10 * ROUNDS))


def floors() -> Iterator[Row]:
    scenario = load_scenario("chongqing")
    with reserve_port() as port:
        plan_deployment(
            scenario, place(scenario, None), ("127.0.0.1", port),
            link="own", durable=False, our_server=True,
        ).write(BUNDLES, Path("seats"))  # fmt: skip
        with running(sys.executable, "-c", AS_A_CHILD) as server:
            server.stdin.write(as_line({"server": str(BUNDLES / SERVER)}))
            server.stdin.flush()
            for link in ("own", "shared"):
                with running(sys.executable, __file__, link) as far:
                    json.loads(far.stdout.readline())
                    seconds = uvloop.run(call(link))
                work = f"A bare echo of a `chongqing` round's stanzas, {link} link, embedded server"
                yield Row(work, duration(seconds))
    yield Row("One commit of that round's messages, as ready text", duration(commit_s()))


if __name__ == "__main__":
    uvloop.run(answer(sys.argv[1]))
