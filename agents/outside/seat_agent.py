"""A SPADE agent that takes an outside seat."""

import asyncio
import contextlib
import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import spade

from gridparley.agents.connection import Connection, WiredAgent
from gridparley.agents.outside.behaviours import ProtocolBehaviour
from gridparley.agents.outside.correspondence import is_close, json_object
from gridparley.agents.outside.link import PATIENCE_S, SeatLink
from gridparley.agents.outside.ontology import Vocabulary
from gridparley.agents.outside.seat import SeatFile
from gridparley.base import jsontext
from gridparley.base.errors import RunError
from gridparley.protocols.core.resending import CALLS
from gridparley.protocols.fipa.acl import DIRECTORY, DONE, Content, Message, Reason
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD, REQUEST
from gridparley.protocols.fipa.management import Deregister

log = logging.getLogger("gridparley")


class SeatAgent(WiredAgent):
    """A SPADE agent that registers, stays connected, gets what it missed, and stops at the close.

    The market's messages go to the behaviours of `gridparley.client`. Any other SPADE behaviour
    runs beside them as usual, and receives what comes from outside the market.

    Args:
        seat: The path of a seat's file. Its keys are then in `self.seat`.
        patience_s: How long to wait for the server or the directory before giving up.

    Raises:
        InputError: The file is no seat's, or its market is not installed.

    Example:
        agent = SeatAgent("live/seats/gen5.json")
        agent.add_behaviour(Sell())
        agent.run()
    """

    def __init__(self, seat: str | Path, *, patience_s: float = PATIENCE_S) -> None:
        self.seat = SeatFile.read(seat)
        self._reader = Vocabulary(self.seat.market)
        self._link = SeatLink(self.seat, self._arrive, self._other, self._logged_in, patience_s)
        super().__init__(self._link.jid, self.seat.password)
        self.container.register(self)  # so that `spade.run` stops it, as it does any agent
        self._inbox: asyncio.Queue[Message[Any]] = asyncio.Queue()
        self._online, self._ending, self._ended = (asyncio.Event() for _ in range(3))
        self._life: asyncio.Task[None] | None = None
        self._error: BaseException | None = None
        self._registered = asyncio.Event()

    def run(self) -> None:
        """Trade until the close, as a program's last line. If the seat is lost, it exits with 1."""
        try:
            asyncio.run(self.trade())
        except RunError as error:
            sys.exit(f"error: {error}")
        except KeyboardInterrupt:
            sys.exit(130)

    async def trade(self) -> None:
        """As `run`, in a running event loop. Raises RunError, or whatever a handler has raised."""
        try:
            await self.start()
            await self._ended.wait()
        finally:
            await self.stop()
        if self._error:
            raise self._error

    async def start(self, auto_register: bool = False) -> None:
        """Log in, call `setup`, start the behaviours, and ask for the seat."""
        self._life = self._life or asyncio.create_task(self._live())
        await self._registered.wait()
        if self._error:
            raise self._error

    async def stop(self) -> None:
        """End all behaviours and log out. Before the close, it also gives up the seat."""
        self._ending.set()
        if self._life:
            await self._ended.wait()

    async def handle_message(self, message: Message[Any]) -> None:
        """Takes what no behaviour does, such as a notice. By default it refuses any call."""
        if message.performative in CALLS:
            log.warning("%s has no behaviour for %r", self.seat.name, message.content.type)
            self.reply(message, "refuse", Reason(reason="no behaviour takes this call"))
        elif message.performative == NOT_UNDERSTOOD:
            log.warning("%s did not understand: %s", message.sender, message.content.reason)

    async def handle_close(self) -> None:
        """The market is over, and all of its messages have been handled."""

    def tell(
        self,
        to: str,
        performative: str,
        content: Content | Mapping[str, Any],
        protocol: str = REQUEST,
        conversation: str | None = None,
    ) -> Message[Any]:
        """Send a message to the agent of this name, by default in a new conversation."""
        message = self._link.post.opening(to, performative, protocol, _body(content))
        message.conversation_id = conversation or message.conversation_id
        self._link.post.send(message)
        return message

    def reply(
        self, message: Message[Any], performative: str, content: Content | Mapping[str, Any]
    ) -> None:
        """Answer a message, in its conversation."""
        self._link.post.send(self._link.post.answer(message, performative, _body(content)))

    def dispatch(self, message: Any) -> None:
        """Give a SPADE message from outside the market to the user's own behaviours."""
        for behaviour in self.behaviours:
            if not isinstance(behaviour, ProtocolBehaviour) and behaviour.match(message):
                behaviour.queue.put_nowait(message)

    async def _live(self) -> None:
        self.set_loop(asyncio.get_running_loop())
        holding, working = map(asyncio.create_task, (self._link.hold(), self._work()))
        for task in (holding, working):
            task.add_done_callback(self._task_ended)
        try:
            await self._ending.wait()
        finally:
            working.cancel()
            if self.is_alive() and not self._link.post.closed:
                self.tell(DIRECTORY, "request", Deregister())  # or it would cost a deadline
            holding.cancel()
            await asyncio.wait([holding])
            if self.web.is_started():
                await self.web.runner.cleanup()
            await super().stop()
            self._registered.set()
            self._ended.set()

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)
        self._ending.set()

    def _fail(self, error: BaseException) -> None:
        self._error = self._error or error
        self._ending.set()

    async def _work(self) -> None:
        await self._online.wait()
        await super().start()
        self._link.post.register()
        self._registered.set()
        while not is_close(message := await self._inbox.get()):
            await self._handle(message)
        self.reply(message, "inform", DONE)
        await self.handle_close()

    async def _handle(self, message: Message[Any]) -> None:
        for behaviour in self._protocols():
            if behaviour._wants(message) and _fits(behaviour, message):
                await behaviour._ready.wait()
                await behaviour._take(message)
                return
        await self.handle_message(message)

    def _protocols(self) -> list[ProtocolBehaviour]:
        ours = (b for b in self.behaviours if isinstance(b, ProtocolBehaviour))
        return [behaviour for behaviour in ours if not behaviour.is_killed()]

    def _arrive(self, message: Message[Any]) -> None:
        message.content = self._reader.read(message, json_object(message.body).get("type"))
        if message.performative == NOT_UNDERSTOOD and not isinstance(message.content, Reason):
            return
        if message.content is None:
            with contextlib.suppress(ValueError):
                self.reply(message, NOT_UNDERSTOOD, Reason(reason="malformed: not of this market"))
            return
        for behaviour in self._protocols():
            behaviour._arrived(message)
        self._inbox.put_nowait(message)

    def _other(self, stanza: Element) -> None:
        with contextlib.suppress(KeyError, ValueError):  # a stranger's form may be anything
            self.dispatch(spade.message.Message.from_node(self.client.Message(xml=stanza)))

    def _logged_in(self, connection: Connection) -> None:
        self.use(connection)
        self._online.set()


def _fits(behaviour: ProtocolBehaviour, message: Message[Any]) -> bool:
    """A SPADE template sees the performative, the protocol, and the content's `type`."""
    if not behaviour.template:
        return True
    metadata = {"performative": message.performative, "protocol": message.protocol}
    metadata |= {"conversation-id": message.conversation_id, "type": message.content.type}
    return bool(behaviour.match(spade.message.Message(body=message.body, metadata=metadata)))


def _body(content: Content | Mapping[str, Any]) -> str:
    if isinstance(content, Content):
        return content.model_dump_json()
    if isinstance(content, Mapping):
        return jsontext.dumps(content)
    raise TypeError(f"content is one of `ontology`'s classes or a dictionary, not {content!r:.60}")
