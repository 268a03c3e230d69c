"""The one route that changes a run, and the status that the Platform view shows.

The server can read the run's secret, but never tells it: a page must bring it. So another user of
this machine, who can open the inspector, can only watch.
"""

import asyncio
import hmac
import json
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from aiohttp import web

from gridparley.base.errors import InputError, RunError
from gridparley.traces.control import ACTS, control, read_secret, read_status


class Steering:
    """Answers `GET /api/status` and `POST /api/control` for one run."""

    def __init__(self, run: Path) -> None:
        self._run = run

    async def status(self, _: web.Request) -> web.Response:
        """As `gridparley status --json`. It does not queue behind a long query of the trace."""
        return await _answer(lambda: _with_home(read_status(self._run)))

    async def control(self, request: web.Request) -> web.Response:
        """Takes `secret` and `act`, with `container` and `to` for a move. Answers when done."""
        # A browser always names the page behind a POST, and no page can forge that.
        if request.headers.get("Origin", "").lower() != f"http://{request.host}".lower():
            return _refusal(403, "only the inspector's own page may steer the run")
        try:
            asked = json.loads(await request.read())
            given, act = asked["secret"].encode(), asked["act"]
            details = {key: asked[key] for key in ("container", "to") if act == "move"}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return _refusal(400, "a request is JSON with a secret and an act")
        if act not in ACTS:
            return _refusal(400, f"an act is one of {', '.join(ACTS)}")
        if not (secret := read_secret(self._run)):
            return _refusal(409, "the run is not going, or another user has started it")
        if not hmac.compare_digest(given, secret.encode()):
            return _refusal(403, "That is not the run's secret. A resumed run has a new one.")
        return await _answer(lambda: _with_home(control(self._run, act, **details)))


def _with_home(status: dict[str, Any]) -> dict[str, Any]:
    """A container's row names this machine, which a move calls `here`."""
    return status | {"here": socket.gethostname()}


def _refusal(status: int, reason: str) -> web.Response:
    return web.json_response({"error": reason}, status=status)


async def _answer(work: Callable[[], Any]) -> web.Response:
    """An act may wait for a long round, and Ctrl-C must not: hence a daemon, and no pool."""
    future: Future[Any] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except (InputError, RunError) as error:
                future.set_result({"error": str(error)})
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return web.json_response(await asyncio.wrap_future(future))
