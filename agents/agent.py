"""The SPADE agent behind each address: one behaviour keeps it connected, and one converses."""

import asyncio
import functools
import logging
import ssl
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from gridparley.agents.cluster import Cluster
from gridparley.agents.connection import Behaviour, Connection, WiredAgent
from gridparley.agents.plan import Server
from gridparley.base.errors import RunError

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
    warn: Callable[[str], None] = logging.getLogger("gridparley").warning
    registered: bool = False  # the container has been connected before, so its accounts exist
    trouble: str = ""  # why the last connection, or try to connect, failed
    limited: bool = False  # the user has been told of the server's rate limit
    # Servers ban an address after a few failed logins. So one goes first, each success lets one
    # more go at once, and none follows a refusal.
    logins: asyncio.Semaphore = field(default_factory=asyncio.Semaphore)
    logins_at_once: int = 1
    refused: bool = False

    @functools.cached_property
    def cluster(self) -> Cluster:
        """Chooses the address for each login."""
        return Cluster(self.server)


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
        self.repeats: dict[Hashable, bytes] = {}

    async def setup(self) -> None:
        self.add_behaviour(self.conversing)
        self.add_behaviour(StayConnected())

    def write(self, data: bytes) -> None:
        """With no connection it is lost, as it could be anyway. The channel sends it again."""
        if self.connection:
            self.connection.write(data)

    @property
    def lagging(self) -> bool:
        """Whether what it has written is waiting for the server to read it."""
        return bool(self.connection and self.connection.backlog.lagging)

    def write_repeatable(self, topic: Hashable, data: bytes) -> None:
        """For what is said again and again. Behind a rate limit, only the latest of it is kept."""
        if self.lagging:
            self.repeats.pop(topic, None)  # so that what is kept stays in order
            self.repeats[topic] = data
        else:
            self.write(data)

    def server_has_read(self) -> None:
        """The server has worked through a part of the queue, so there is room for the repeats."""
        assert self.connection
        repeats, self.repeats = self.repeats, {}
        self.write(b"".join(repeats.values()))
        platform = self.platform
        complaint = self.connection.backlog.complaint(self.connection.software)
        if complaint and not platform.limited:
            platform.limited = True
            platform.warn(f"the server at {platform.server} {complaint}")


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
        platform: Platform = self.agent.platform
        async with platform.logins:
            if platform.refused:
                self.kill()
                return None
            try:
                connection = await platform.cluster.open(self._connection)
            except ConnectionError as error:
                platform.trouble = str(error)
                await asyncio.sleep(RETRY_S)  # holding the slot, so that a crowd does not hammer
                return None
            except RunError:
                platform.refused = True
                raise
        if platform.logins_at_once < LOGINS_AT_ONCE:
            platform.logins_at_once += 1
            platform.logins.release()
        return connection

    def _connection(self, server: Server) -> Connection:
        agent, platform = self.agent, self.agent.platform
        return Connection(
            str(agent.jid), agent.password, server, platform.tls,
            agent.conversing.queue.put_nowait, platform.registered or bool(agent.client),
        )  # fmt: skip

    async def _stay(self, connection: Connection) -> None:
        agent = self.agent
        agent.connection = agent.client = connection
        connection.on_read = agent.server_has_read
        if agent.visible:
            connection.write(b"<presence/>")
        agent.platform.link_changed(True)
        why = await asyncio.shield(connection.ended)
        agent.connection = None
        agent.repeats.clear()
        if not isinstance(why, ConnectionError):
            raise why
        agent.platform.cluster.shun(connection.origin)
        agent.platform.trouble = str(why)
        agent.platform.link_changed(False)
