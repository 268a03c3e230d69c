"""Keeps an outside agent logged in, and carries its correspondence as stanzas."""

import asyncio
import contextlib
import logging
import re
from collections import Counter
from collections.abc import Callable
from xml.etree.ElementTree import Element

from gridparley.agents import stanzas
from gridparley.agents.agent import RETRY_S
from gridparley.agents.cluster import Cluster
from gridparley.agents.connection import Connection
from gridparley.agents.outside.correspondence import Correspondence, Letter
from gridparley.agents.outside.seat import SeatFile
from gridparley.agents.plan import Server
from gridparley.base.errors import RunError, suggest

RESOURCE = "seat"  # always the same, so that two programs cannot both hold one seat
PATIENCE_S = 600.0
TICK_S = 1.0
QUIET_TICKS = 5  # a restart takes less, and needs no word
LEAVING_S = 2.0

_NO_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

log = logging.getLogger("gridparley")


class SeatLink:
    """While `hold` runs, the market's messages go to `deliver`, and any others to `other`."""

    def __init__(
        self,
        seat: SeatFile,
        deliver: Callable[[Letter], None],
        other: Callable[[Element], None] = lambda stanza: None,
        logged_in: Callable[[Connection], None] = lambda connection: None,
        patience_s: float = PATIENCE_S,
    ) -> None:
        self.jid = f"{seat.jid.partition('/')[0]}/{RESOURCE}"
        inside = {name for name, address in seat.addresses.items() if "/" in address}
        self.post = Correspondence(seat.name, inside, self._write, deliver)
        self._seat, self._other, self._logged_in = seat, other, logged_in
        self._patience_s = patience_s
        self._server, self._tls = seat._server(), seat._tls()
        self._connection: Connection | None = None
        self._trouble = "no answer"
        sharing = Counter(seat.addresses.values())
        self._names = {to: name for name, to in seat.addresses.items() if sharing[to] == 1}
        logging.getLogger("slixmpp").setLevel(logging.CRITICAL)

    async def hold(self) -> None:
        """Runs until it is cancelled. Raises RunError if the seat cannot be held."""
        tasks = [asyncio.create_task(work) for work in (self._stay(), self._keep_time())]
        try:
            done, _ = await asyncio.wait(tasks, return_when="FIRST_COMPLETED")
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await self._leave()

    async def _stay(self) -> None:
        cluster = Cluster(self._server)
        while True:
            try:
                connection = self._connection = await cluster.open(self._connect)
            except ConnectionError as error:
                self._trouble = str(error)
            else:
                connection.write(b"<presence/>")
                self._logged_in(connection)
                self.post.connected()
                why = await asyncio.shield(connection.ended)
                self._connection, self._trouble = None, str(why)
                if not isinstance(why, ConnectionError):
                    raise why
                cluster.shun(connection.origin)
            await asyncio.sleep(RETRY_S)

    def _connect(self, server: Server) -> Connection:
        return Connection(self.jid, self._seat.password, server, self._tls, self._take)

    async def _keep_time(self) -> None:
        ticks = 0
        while True:
            await asyncio.sleep(TICK_S)
            self.post.tick()
            ticks = ticks + 1 if not self._connection or self.post.registering else 0
            what = (
                "the market's directory, which does not answer"
                if self._connection
                else f"the server at {self._server}: {self._trouble}"
            )
            if ticks and ticks * TICK_S >= self._patience_s:
                raise RunError(f"{self._seat.name} has waited {self._patience_s:g} s for {what}")
            if ticks == QUIET_TICKS:
                log.warning("%s is waiting for %s", self._seat.name, what)

    async def _leave(self) -> None:
        """The server hangs up once it has read all, so the last answer is not cut off."""
        if connection := self._connection:
            self._connection = None
            connection.leave(for_good=False)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.shield(connection.ended), LEAVING_S)
            connection.drop()

    def _write(self, message: Letter) -> None:
        """Raises ValueError for a message at which the server would hang up."""
        addresses, receiver = self._seat.addresses, message.receiver
        if receiver not in addresses:
            cause = suggest(receiver, addresses)
            raise ValueError(f"the market has no agent {receiver[:64]!r}; {cause}")
        texts = message.performative, message.protocol, message.conversation_id, message.body
        if _NO_XML.search("".join([*texts, message.reply_with or "", message.in_reply_to or ""])):
            raise ValueError("a message may hold no control character")
        stanza = stanzas.write(message, addresses[receiver], receiver)
        if len(stanza) > stanzas.MAX_STANZA:
            raise ValueError(f"a message of {len(stanza):,} bytes is too large to send")
        if self._connection:
            self._connection.write(stanza)

    def _take(self, stanza: Element) -> None:
        origin, fields = stanza.get("from", ""), stanzas.read_fields(stanza)
        named = fields.get("X-agent", "")
        ours = named if self._seat.addresses.get(named) == origin else self._names.get(origin)
        sender = ours or self._names.get(origin.partition("/")[0])
        if sender is None or "protocol" not in fields or "conversation-id" not in fields:
            self._other(stanza)
            return
        message = stanzas.read(stanza, fields, sender, self._seat.name)
        with contextlib.suppress(ValueError):  # another outside agent may write anything
            stanzas.read_numbers(message, fields if ours else fields | {"X-order": "0 0 0"})
        self.post.receive(message)
