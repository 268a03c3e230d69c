"""The inspector's web server. Only this machine's browser may ask, and only `steering` writes."""

import asyncio
import re
import socket
import sqlite3
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from aiohttp import web

from gridparley.base.errors import InputError, RunError
from gridparley.traces.acts import operator_acts
from gridparley.traces.query import Filter, open_trace, parse_span
from gridparley.traces.rounds import Rounds
from gridparley.traces.said import TracedLedger
from gridparley.traces.sessions import market_names
from gridparley.traces.trace import Trace
from gridparley.views import pages
from gridparley.views.blocks import Block, Facts, PageTable, Picture
from gridparley.views.inspector import agent, messages, state
from gridparley.views.inspector.census import census
from gridparley.views.inspector.earnings import Earnings, version
from gridparley.views.inspector.report import overview
from gridparley.views.inspector.steering import Steering
from gridparley.views.inspector.timeline import RunTimeline
from gridparley.views.inspector.waits import waits
from gridparley.views.pictures.canvas import Canvas

STATIC = Path(__file__).with_name("static")
LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642

# Any port, for an ssh tunnel may change it. Another name means that a foreign site has pointed
# its own name at this machine.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Question = Callable[[Trace, web.Request], Any]


class Reader:
    """A trace with a thread to itself, so that a long query holds up nothing else."""

    def __init__(self, run: Path, trace: Trace | None = None) -> None:
        self._run, self._trace = run, trace
        self._thread = ThreadPoolExecutor(1)

    def answering(self, question: Question) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            loop = asyncio.get_running_loop()
            answer = await loop.run_in_executor(self._thread, self._answer, question, request)
            return web.json_response(answer)

        return handler

    def _answer(self, question: Question, request: web.Request) -> Any:
        # Bad input is an ordinary answer here: it is what a half-typed filter gets.
        try:
            self._trace = self._trace or open_trace(self._run)
            return question(self._trace, request)
        except (InputError, RunError) as error:
            return {"error": str(error)}
        except sqlite3.DatabaseError as error:
            return {"error": f"the trace cannot be read: {error}"}

    async def close(self, _: web.Application) -> None:
        self._thread.shutdown(cancel_futures=True)
        if self._trace:
            self._trace.close()


def _number(request: web.Request, key: str) -> int | None:
    text = request.query.get(key)
    if text and not re.fullmatch(r"[0-9]{1,16}", text):
        raise InputError(f"{key}: {text!r} is not a number")
    return int(text) if text else None


def _filter(request: web.Request) -> Filter:
    query = request.query
    return Filter(
        tuple(query.getall("agent", ())),
        tuple(query.getall("performative", ())),
        tuple(query.getall("conversation", ())),
        parse_span("period", query.get("period")),
        parse_span("round", query.get("round")),
        query.get("search", ""),
        "trouble" in query,
        _number(request, "trade"),
        tuple(query.getall("market", ())),
        parse_span("span", query.get("span")),
    )


_QUESTIONS: dict[str, Question] = {
    "run": lambda t, r: state.identity(t),
    "progress": lambda t, r: state.progress(t),
    "messages": lambda t, r: messages.page(t, _filter(r), _number(r, "from"), _number(r, "to")),
    "count": lambda t, r: messages.count(t, _filter(r), _number(r, "from") or 0),
    "message": lambda t, r: messages.detail(t, _number(r, "message") or 0),
    "trades": lambda t, r: messages.trades(t, _filter(r), _number(r, "skip"), _number(r, "trade")),
    "trade": lambda t, r: messages.explanation(t, _number(r, "trade") or 0),
    "agents": lambda t, r: census(t),
    "waits": lambda t, r: waits(t, _filter(r), _number(r, "from") or 0),
    "acts": lambda t, r: {"acts": messages.act_rows(operator_acts(t))},
}


def _market(trace: Trace, _: web.Request) -> dict[str, str]:
    trace.refresh()
    return {"html": _rendered(overview(trace))}


class _ByRound:
    """Finding the rounds reads every message, so they are kept.

    Those of a finished run are found while the browser is still opening.
    """

    def __init__(self, trace: Trace) -> None:
        self._rounds: Rounds | None = None
        pool = ThreadPoolExecutor(1)
        self._early = pool.submit(_rounds_of, trace.folder.path) if trace.complete else None
        pool.shutdown(wait=False)

    def timeline(self, trace: Trace, _: web.Request) -> dict[str, Any]:
        return RunTimeline(self._current(trace)).as_dict()

    def bids(self, trace: Trace, request: web.Request) -> dict[str, str]:
        name, chosen = request.query.get("agent", ""), replace(_filter(request), agents=())
        return {"html": _rendered(agent.bids_blocks(self._current(trace), name, chosen))}

    def _current(self, trace: Trace) -> Rounds:
        if self._rounds is None:
            self._rounds = self._early.result() if self._early else Rounds(trace)
            self._rounds.trace = trace
        return self._rounds.refresh()


def _rounds_of(run: Path) -> Rounds:
    with Trace(run) as trace:  # a connection of its own, which holds up no other question
        return Rounds(trace)


def _rendered(blocks: Iterable[Block]) -> str:
    return pages.render("blocks.html", blocks=list(blocks))


class _Statements:
    """Summing reads every trade, so the sums are kept until the run has gone on."""

    def __init__(self) -> None:
        self._earnings: Earnings | None = None

    def listing(self, trace: Trace, _: web.Request) -> dict[str, Any]:
        return self._current(trace).listing()

    def statement(self, trace: Trace, request: web.Request) -> dict[str, str]:
        earnings = self._earnings or self._current(trace)  # as of the list that the page shows
        return {"html": _rendered(earnings.statement(request.query.get("agent", "")))}

    def account(self, trace: Trace, request: web.Request) -> dict[str, str]:
        """An agent's totals, and its position: in a calendar, all of its statement."""
        name, rest = request.query.get("agent", ""), list[Block]()
        if (totals := agent.stated_totals(trace, name)) is None:
            blocks = list(self._current(trace).statement(name))
            totals = next(block for block in blocks if isinstance(block, Facts))
            rest = [block for block in blocks if isinstance(block, Picture | PageTable)]
        single = len(market_names(trace.setup)) == 1
        position = agent.position(trace, name) if single else rest
        return {"totals": _rendered([totals]), "position": _rendered(position)}

    def _current(self, trace: Trace) -> Earnings:
        trace.refresh()
        if self._earnings is None or self._earnings.version != version(trace):
            self._earnings = Earnings(trace, Canvas(trace.setup, TracedLedger(trace)))
        return self._earnings


@web.middleware
async def _guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    if not _OWN_HOST.fullmatch(request.headers.get("Host", "")):
        raise web.HTTPForbidden(text="The inspector answers only to localhost and 127.0.0.1.")
    return await handler(request)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _serving(path: Path) -> Handler:
    async def handler(_: web.Request) -> web.FileResponse:
        # Named here, since some systems' tables of types would keep a module from loading.
        kind = {".js": "javascript", ".css": "css", ".html": "html"}[path.suffix]
        return web.FileResponse(path, headers={"Content-Type": f"text/{kind}; charset=utf-8"})

    return handler


def application(run: Path) -> web.Application:
    """Every route is listed here: no part of a request ever names a file."""
    trace = open_trace(run)
    state.identity(trace)  # so that a market which is not installed is refused at once
    reader, painter = Reader(run, trace), Reader(run)
    app = web.Application(middlewares=[_guard])
    app.on_response_prepare.append(_add_headers)
    app.on_cleanup.extend([reader.close, painter.close])
    files = [*STATIC.glob("*.js"), *STATIC.glob("*.css"), pages.plotly_script()]
    for path in [*files, pages.ASSETS / "page.css", pages.ASSETS / "pictures.js"]:
        app.router.add_get(f"/static/{path.name}", _serving(path))
    app.router.add_get("/", _serving(STATIC / "index.html"))
    for name, question in _QUESTIONS.items():
        app.router.add_get(f"/api/{name}", reader.answering(question))
    app.router.add_get("/api/market", painter.answering(_market))
    statements = _Statements()
    app.router.add_get("/api/statements", painter.answering(statements.listing))
    app.router.add_get("/api/statement", painter.answering(statements.statement))
    app.router.add_get("/api/account", painter.answering(statements.account))
    by_round = _ByRound(trace)
    app.router.add_get("/api/timeline", reader.answering(by_round.timeline))
    app.router.add_get("/api/bids", reader.answering(by_round.bids))
    steering = Steering(run)
    app.router.add_get("/api/status", steering.status)
    app.router.add_post("/api/control", steering.control)
    return app


def listen(port: int | None) -> socket.socket:
    """Without a port: the usual one, so that bookmarks last, or else any that is free."""
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((LOOPBACK, 0))
        cause = (error.strerror or "").partition(" (")[0]
        raise InputError(f"--port {port}: {cause}") from None


def serve(run: Path, port: int | None, ready: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. `ready` is given the address."""
    with listen(port) as listener:
        app = application(run)
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
        web.run_app(
            app,
            sock=listener,
            print=lambda _: ready(url),
            access_log=None,
            shutdown_timeout=1,
            handler_cancellation=True,  # a query that nobody awaits any more leaves the queue
        )
