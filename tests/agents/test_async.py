"""Agents, their links and the embedded server, all in the test's own event loop."""

import asyncio
import contextlib

import pytest

from gridparley.agents import stanzas
from gridparley.agents.agent import MarketAgent, Platform
from gridparley.agents.connection import Connection, tls_context
from gridparley.agents.container import Container
from gridparley.agents.plan import HUB
from gridparley.base.errors import RunError
from gridparley.deploy.certificates import issue
from gridparley.deploy.deployment import plan_deployment
from gridparley.deploy.embedded import listening
from gridparley.deploy.limits import reserve_port
from gridparley.deploy.placement import place
from gridparley.markets.trades import digest
from gridparley.protocols.core.ledger import decode
from gridparley.protocols.fipa.acl import Message, Reason
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.journal import Journal
from gridparley.traces.progress import silent
from support.processes import local_digest

# SPADE and pyjabber meet other packages' deprecations, which are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


class Lab:
    """A planned run of `microgrid`, whose server and agents a test starts as it needs them."""

    def __init__(self, folder, port, link):
        self.folder, self.scenario = folder / "containers", load_scenario("microgrid")
        deployment = plan_deployment(
            self.scenario, place(self.scenario, None), ("127.0.0.1", port),
            link=link, durable=False, our_server=True,
        )  # fmt: skip
        deployment.write(self.folder, folder / "seats")
        self.plan, self.passwords = deployment.plan, deployment.passwords
        self.tls = tls_context(self.plan.server, deployment.ca)

    def server(self):
        return listening(self.folder / "server")

    @contextlib.asynccontextmanager
    async def connection(self, user, password=None, tls=None):
        inbox = asyncio.Queue()
        connection = Connection(
            self.plan.jid(user), password or self.passwords[user], self.plan.server,
            tls or self.tls, inbox.put_nowait,
        )  # fmt: skip
        try:
            await connection.open()
            yield connection, inbox
        finally:
            connection.drop()

    def greeting(self, user):
        envelope = "a", "b", "inform", "fipa-request", "c", 1, 0, None, None, None, 1, 0, 1
        return stanzas.write(Message(*envelope, "", Reason(reason="hello")), self.plan.jid(user))


@pytest.fixture
def lab(tmp_path, request):
    with reserve_port() as port:
        yield Lab(tmp_path, port, getattr(request, "param", "own"))


def soon(awaitable):
    return asyncio.wait_for(awaitable, 60)


async def test_the_server_stamps_the_true_sender(lab):
    async with (
        lab.server(),
        lab.connection("df") as (df, _),
        lab.connection("exchange") as (_, got),
    ):
        df.write(lab.greeting("exchange").replace(b"<message", b"<message from='iso@localhost'"))
        assert (await soon(got.get())).get("from") == lab.plan.jid("df")


async def test_a_login_that_can_never_work_is_told_from_one_that_may(lab):
    with pytest.raises(ConnectionError, match="refused"):
        async with lab.connection("df"):
            pass
    async with lab.server():
        with pytest.raises(RunError, match="refused the password of df@localhost"):
            async with lab.connection("df", password="wrong"):
                pass
        stranger = tls_context(lab.plan.server, issue("localhost", "other").ca)
        with pytest.raises(RunError, match="is not trusted"):
            async with lab.connection("df", tls=stranger):
                pass


async def test_an_agent_waits_for_the_server_and_comes_back_after_it_restarts(lab):
    taken, links, failures = asyncio.Queue(), asyncio.Queue(), []
    platform = Platform(
        lab.plan.server, lab.tls, lambda name, _: taken.put_nowait(name), links.put_nowait,
        failures.append,
    )  # fmt: skip
    agent = MarketAgent(lab.plan.jid("df"), lab.passwords["df"], "df", platform, visible=False)
    await agent.start()
    for _ in range(2):
        async with lab.server(), lab.connection("exchange") as (exchange, _):
            assert await soon(links.get()) is True
            exchange.write(lab.greeting("df"))
            assert await soon(taken.get()) == "df"
        assert await soon(links.get()) is False
    await agent.stop()
    assert failures == []


@pytest.mark.parametrize("lab", ["own", "shared"], indirect=True)
async def test_containers_trade_over_either_link(lab):
    with contextlib.ExitStack() as stack:
        journals = {
            name: stack.enter_context(
                contextlib.closing(Journal(lab.folder / name / "journal.sqlite", {}))
            )
            for name in lab.plan.stewards
        }
        containers = [
            Container(name, lab.plan, lab.scenario, lab.passwords, lab.tls, journal, silent, bool)
            for name, journal in journals.items()
        ]
        async with lab.server():
            await soon(asyncio.gather(*(container.run() for container in containers)))
        events = [event for commit in journals[HUB].commits() for event in commit.events]
    trades = [decode(kind, value).trade for _, _, kind, value in events if kind == "trade"]
    assert digest(trades) == local_digest("microgrid")
