"""The gateway at work: an HTTP server for the platform, and a seat's link to the market."""

import asyncio
import contextlib
import logging
import os
import socket
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from aiohttp import web

from gridparley.agents.gateway.strings import MalformedError, Spoken
from gridparley.agents.gateway.translation import Translator
from gridparley.agents.gateway.transport import MAX_POST, read_post, write_post
from gridparley.agents.outside.correspondence import Letter, is_close
from gridparley.agents.outside.link import PATIENCE_S, SeatLink
from gridparley.agents.outside.seat import SeatFile
from gridparley.base.errors import InputError, RunError
from gridparley.protocols.fipa.acl import DONE

POST_S, RETRY_S = 20.0, 0.5
CLOSE_S = 3.0  # for the agent to answer the close itself

log = logging.getLogger("gridparley")


class Gateway:
    """Holds a seat for `agent`, whose platform is at the URL `to`."""

    def __init__(self, seat: SeatFile, agent: str, to: str, listen: tuple[str, int]) -> None:
        self._agent, self._to, self._listen = agent, to, listen
        host, port = listen
        host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        self.url = f"http://[{host}]:{port}/acc" if ":" in host else f"http://{host}:{port}/acc"
        self._outbox: asyncio.Queue[Spoken] = asyncio.Queue()
        self._link = SeatLink(seat, self._from_market)
        self._translator = Translator(self._link.post, agent, self.url, self._outbox.put_nowait)
        self._close: Letter | None = None
        self._closing, self._answered = asyncio.Event(), asyncio.Event()

    async def serve(self, register: bool, listening: Callable[[], None]) -> None:
        """Returns when the market has closed. Raises InputError or RunError."""
        app = web.Application(client_max_size=MAX_POST)
        app.router.add_post("/{path:.*}", self._from_platform)
        quiet = logging.getLogger("gridparley.http")  # it would log a bad request's traceback
        quiet.disabled = True
        runner = web.AppRunner(app, access_log=None, logger=quiet, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await self._bind(runner)
            listening()
            if register:
                self._link.post.register()
            await self._work()
        finally:
            await runner.cleanup()

    async def _bind(self, runner: web.AppRunner) -> None:
        try:
            await web.TCPSite(runner, *self._listen).start()
        except OSError as error:
            cause = _cause(error)
            raise InputError(f"cannot listen at {self.url}: {cause}; change --listen") from None

    async def _work(self) -> None:
        work = self._link.hold(), self._post_all(), self._see_close()
        tasks = [asyncio.create_task(part) for part in work]
        try:
            done, _ = await asyncio.wait(tasks, return_when="FIRST_COMPLETED")
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _see_close(self) -> None:
        await self._closing.wait()
        assert self._close
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._outbox.join(), POST_S)
            await asyncio.wait_for(self._answered.wait(), CLOSE_S)
        if not self._answered.is_set():
            self._link.post.send(self._link.post.answer(self._close, "inform", DONE))

    def _from_market(self, message: Letter) -> None:
        self._translator.from_market(message)
        if is_close(message):
            self._close = message
            self._closing.set()

    async def _from_platform(self, request: web.Request) -> web.Response:
        if "Origin" in request.headers:  # or any web page that the user opens could bid
            return web.Response(status=403, text="this is no address for a browser\n")
        try:
            spoken = read_post(request.headers.get("Content-Type", ""), await request.read())
        except MalformedError as error:
            log.warning("a message from %s cannot be read: %s", request.remote, error)
            return web.Response(status=400, text=f"{error}\n")
        for sent in self._translator.from_platform(spoken):
            if self._close and sent.conversation_id == self._close.conversation_id:
                self._answered.set()
        # After any status but 200, JADE sends the message again.
        return web.Response(text="<html><body>OK</body></html>\r\n", content_type="text/html")

    async def _post_all(self) -> None:
        """One at a time, which keeps their order."""
        while True:
            request = write_post(await self._outbox.get(), self.url, self._to)
            reader, writer = await self._connect()
            try:
                writer.write(request)
                status = await asyncio.wait_for(reader.readline(), POST_S)
            except (OSError, ValueError):
                status = b""
            finally:
                writer.close()
            if status.split()[1:2] != [b"200"]:  # it may have arrived, so it is not sent twice
                log.warning("%s answered %a, and may have lost a message", self._to, status[:80])
            self._outbox.task_done()

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        url, give_up, told = urlsplit(self._to), time.monotonic() + PATIENCE_S, False
        while True:
            try:
                opening = asyncio.open_connection(url.hostname, url.port or 80)
                return await asyncio.wait_for(opening, POST_S)
            except OSError as error:
                trouble = f"the platform at {self._to}: {_cause(error)}"
            if time.monotonic() > give_up:
                raise RunError(f"cannot reach {trouble}")
            if not told:
                log.warning("waiting for %s", trouble)
                told = True
            await asyncio.sleep(RETRY_S)


def _cause(error: OSError) -> str:
    known = error.errno and error.errno > 0
    return (os.strerror(error.errno or 0) if known else error.strerror or "no answer").lower()
