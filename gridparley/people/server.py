"""Serves the trading page, and keeps a WebSocket to each open copy of it.

A page sends decisions, and gets a receipt for each. Otherwise it gets the parts of its seat's view
that have changed. It learns of a step only once that is in the journal: nothing leaves here but
from `publish`, which the container calls after each commit.
"""

import asyncio
import contextlib
import json
import logging
import socket
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Hashable
from pathlib import Path
from typing import Any, Protocol

from aiohttp import WSMsgType, web

from gridparley.people.site import Site

STATIC = Path(__file__).with_name("static")
FILES = {"page.js": "text/javascript", "charts.js": "text/javascript", "page.css": "text/css"}
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self' ws: wss:; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

MAX_BYTES = 64 * 1024  # of one decision
PER_SECOND, BURST = 5, 20  # decisions from one seat. Any more wait, unread
PAGES_PER_SEAT = 4
BEAT_S = 5.0  # a page that hears nothing for a few of these knows that its link is lost
PARTING_S = 1.0


class Seats(Protocol):
    """What stands behind the pages."""

    def version(self, name: str) -> Hashable:
        """Changes whenever a seat's view may have. None while it has none."""

    def view(self, name: str) -> dict[str, Any]:
        """What a seat's page shows."""

    def arrive(self, name: str) -> None:
        """A seat's page has been opened."""

    def take(self, name: str, text: str) -> dict[str, Any]:
        """Act on what a page has sent, and give the receipt. Raises ValueError for nonsense."""


class _Page:
    """One open page. If it reads slowly, it skips views."""

    def __init__(self, name: str, socket: web.WebSocketResponse) -> None:
        self.name, self.socket = name, socket
        self.version: Hashable = None
        self.unsafe: list[dict[str, Any]] = []  # receipts for steps that are not yet committed
        self.receipts: list[dict[str, Any]] = []
        self.view: dict[str, Any] = {}
        self.sent: dict[str, Any] = {}
        self.due = asyncio.Event()
        self.idle = asyncio.Event()

    def show(self, view: dict[str, Any]) -> None:
        self.view = view
        self.idle.clear()
        self.due.set()

    async def dismiss(self) -> None:
        """It is told why, so that it does not call again."""
        self.show({"replaced": True})
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.idle.wait(), PARTING_S)
        await self.socket.close(drain=False)

    async def write(self) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(BEAT_S):
                        await self.due.wait()
                self.due.clear()
                news = {k: v for k, v in self.view.items() if self.sent.get(k, self) != v}
                word = {"view": news, "receipts": self.receipts}
                self.sent, self.receipts = self.view, []
                await self.socket.send_str(json.dumps(word, separators=(",", ":")))
                if not self.due.is_set():
                    self.idle.set()


class PageServer:
    """The pages of one run. Use `serving`, and call `publish` whenever the seats have news."""

    def __init__(self, site: Site, seats: Seats) -> None:
        self._site, self._seats = site, seats
        self._pages: dict[str, list[_Page]] = defaultdict(list)
        self._free_at: dict[str, float] = defaultdict(float)  # when a seat's allowance is whole
        self._files = {name: (STATIC / name).read_bytes() for name in (*FILES, "page.html")}
        self._ready = asyncio.Event()

    @property
    def present(self) -> list[str]:
        """The seats that have a page open."""
        return [name for name, pages in self._pages.items() if pages]

    @contextlib.asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        """Listen. On leaving, the pages first get what is due to them."""
        logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # anyone may send it rubbish
        app = web.Application()
        app.router.add_get("/seat/{token}", self._page)
        app.router.add_get("/seat/{token}/live", self._live)
        app.router.add_get("/static/{name}", self._file)
        app.router.add_route("*", "/{rest:.*}", self._unknown)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05, keepalive_timeout=5)
        await runner.setup()
        try:
            await web.SockSite(runner, listener, ssl_context=self._site.tls()).start()
            yield
        finally:
            pages = [page for own in self._pages.values() for page in own]
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PARTING_S):
                    await asyncio.gather(*(page.idle.wait() for page in pages if page.view))
                    await asyncio.gather(*(page.socket.close() for page in pages))
            await runner.cleanup()

    def publish(self) -> None:
        """Call only when every step so far is committed."""
        for name, pages in self._pages.items():
            if not pages or (version := self._seats.version(name)) is None:
                continue
            self._ready.set()
            view = None
            for page in pages:
                if page.version != version or page.unsafe:
                    page.show(view := view or self._seats.view(name))
                    page.receipts += page.unsafe
                    page.version, page.unsafe = version, []

    async def _page(self, request: web.Request) -> web.Response:
        if self._site.seat_of(request.match_info["token"]) is None:
            return await self._unknown(request)
        return _response(self._files["page.html"], "text/html")

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in FILES:
            return await self._unknown(request)
        return _response(self._files[name], FILES[name])

    async def _unknown(self, request: web.Request) -> web.Response:
        return _response((STATIC / "unknown.html").read_bytes(), "text/html", 404)

    async def _live(self, request: web.Request) -> web.StreamResponse:
        if (name := self._site.seat_of(request.match_info["token"])) is None:
            return await self._unknown(request)
        if self._free_at[name] - time.monotonic() > 2 * BURST / PER_SECOND:
            raise web.HTTPTooManyRequests
        await self._pace(name)
        live = web.WebSocketResponse(max_msg_size=MAX_BYTES, compress=False, timeout=PARTING_S)
        await live.prepare(request)
        page, pages = _Page(name, live), self._pages[name]
        pages.append(page)
        writer = asyncio.create_task(page.write())
        try:
            if len(pages) > PAGES_PER_SEAT:
                await pages.pop(0).dismiss()
            await self._read(page)
        finally:
            writer.cancel()
            if page in pages:
                pages.remove(page)
        return live

    async def _read(self, page: _Page) -> None:
        if self._seats.version(page.name) is None:
            await self._ready.wait()
        self._seats.arrive(page.name)
        async for message in page.socket:
            await self._pace(page.name)
            try:
                if message.type != WSMsgType.TEXT or len(page.receipts) > BURST:
                    break
                page.unsafe.append(self._seats.take(page.name, message.data))
            except ValueError:
                break
        await page.socket.close(drain=False)

    async def _pace(self, name: str) -> None:
        """Hold a seat to its allowance, however many pages it opens."""
        now = time.monotonic()
        self._free_at[name] = max(self._free_at[name], now) + 1 / PER_SECOND
        if (wait := self._free_at[name] - now - BURST / PER_SECOND) > 0:
            await asyncio.sleep(wait)


def _response(body: bytes, kind: str, status: int = 200) -> web.Response:
    return web.Response(
        body=body, status=status, content_type=kind, charset="utf-8", headers=HEADERS
    )
