"""The SPADE agent behind each address: one behaviour keeps it connected, and one converses."""

import asyncio
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from gridparley.agents.connection import Behaviour, Connection, WiredAgent
from gridparley.agents.plan import Server

RETRY_S = 0.2
LOGINS_AT_ONCE = 16


@dataclass
class Platform:
    """What the agents of one container share."""

    server: Server
    tls: ssl.SSLContext
    take: Callable[[str | None, Element], None]
    link_changed: Callable[[bool], None]
    fail: Callable[[BaseException], None]
    trouble: str = ""  # why the last try to connect failed
    logins: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(LOGINS_AT_ONCE))


class MarketAgent(WiredAgent):
    """An exchange, ISO, directory, consumer, GenCo or microgrid, with its own connection.

    With no `market_name` it is the container's steward, which also carries the shared link.
    """

    def __init__(
        self, jid: str, password: str, market_name: str | None, platform: Platform, visible: bool
    ) -> None:
        super().__init__(jid, password)
        self.market_name = market_name
        self.platform = platform
        self.visible = visible  # whether messages to its bare address reach it
        self.connection: Connection | None = None
        self.conversing = Converse()

    async def setup(self) -> None:
        self.add_behaviour(self.conversing)
        self.add_behaviour(StayConnected())

    def write(self, data: bytes) -> None:
        """With no connection it is lost, as it could be anyway. The channel sends it again."""
        if self.connection:
            self.connection.write(data)


class Converse(Behaviour):  # type: ignore[misc]
    """Hands each stanza that arrives to the container, in order."""

    async def run(self) -> None:
        agent, queue = self.agent, self.queue
        stanza = await queue.get()
        try:
            agent.platform.take(agent.market_name, stanza)
            while not queue.empty():
                agent.platform.take(agent.market_name, queue.get_nowait())
        except Exception as error:  # SPADE would log it and carry on without this agent
            agent.platform.fail(error)


class StayConnected(Behaviour):  # type: ignore[misc]
    """Logs in, and logs in again whenever the connection is lost."""

    async def run(self) -> None:
        try:
            if connection := await self._log_in():
                await self._stay(connection)
        except Exception as error:
            self.agent.platform.fail(error)
            self.kill()

    async def _log_in(self) -> Connection | None:
        agent, platform = self.agent, self.agent.platform
        async with platform.logins:
            deliver = agent.conversing.queue.put_nowait
            connection = Connection(
                str(agent.jid), agent.password, platform.server, platform.tls, deliver
            )
            try:
                await connection.open()
            except ConnectionError as error:
                platform.trouble = str(error)
                await asyncio.sleep(RETRY_S)  # holding the slot, so that a crowd does not hammer
                return None
        return connection

    async def _stay(self, connection: Connection) -> None:
        agent = self.agent
        agent.connection = agent.client = connection
        if agent.visible:
            connection.write(b"<presence/>")
        agent.platform.link_changed(True)
        why = await asyncio.shield(connection.ended)
        agent.connection = None
        if not isinstance(why, ConnectionError):
            raise why
        agent.platform.link_changed(False)
