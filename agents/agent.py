"""The SPADE agent behind each address: one behaviour keeps it connected, and one converses."""

import asyncio
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from gridparley.agents.connection import Behaviour, Session, WiredAgent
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
        self.session: Session | None = None
        self.conversing = Converse()

    async def setup(self) -> None:
        self.add_behaviour(self.conversing)
        self.add_behaviour(StayConnected())

    def write(self, data: bytes) -> None:
        """With no connection it is lost, as it could be anyway. The channel sends it again."""
        if self.session:
            self.session.write(data)


class Converse(Behaviour):  # type: ignore[misc]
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
    async def run(self) -> None:
        try:
            if session := await self._log_in():
                await self._stay(session)
        except Exception as error:
            self.agent.platform.fail(error)
            self.kill()

    async def _log_in(self) -> Session | None:
        agent, platform = self.agent, self.agent.platform
        async with platform.logins:
            deliver = agent.conversing.queue.put_nowait
            session = Session(
                str(agent.jid), agent.password, platform.server, platform.tls, deliver
            )
            try:
                await session.open()
            except ConnectionError as error:
                platform.trouble = str(error)
                await asyncio.sleep(RETRY_S)  # holding the slot, so that a crowd does not hammer
                return None
        return session

    async def _stay(self, session: Session) -> None:
        agent = self.agent
        agent.session = agent.client = session
        if agent.visible:
            session.write(b"<presence/>")
        agent.platform.link_changed(True)
        why = await asyncio.shield(session.ended)
        agent.session = None
        if not isinstance(why, ConnectionError):
            raise why
        agent.platform.link_changed(False)
