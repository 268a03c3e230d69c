"""Watches and steers a run from another process, through files in its folder.

Whoever runs a run keeps `RUN/control`, in which its `Console` writes the status and a secret. A
request is a file there that holds the secret. The console answers with a file of the same name.
So the right to steer a run is the right to read its secret, and nothing listens on a port.
"""

import contextlib
import json
import secrets
import time
from collections import Counter
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError, RunError
from gridparley.traces.folder import RunFolder
from gridparley.traces.trace import Trace
from gridparley.traces.viewing import run_of

FORMAT = 1
STATUS, SECRET, REQUEST, ANSWER = "status.json", "secret", ".request", ".answer"
ACTS = ("pause", "step", "continue", "stop", "move")
POLL_S = 0.02
START_S = 10.0  # for a run that has just got its folder to write its first status


def put(path: Path, data: Any) -> None:
    """Whole or not at all. None of these files need survive a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(json.dumps(data, ensure_ascii=False) + "\n", "utf-8")
    partial.replace(path)


def read_status(run: str | Path) -> dict[str, Any]:
    """A run's `state`, `period`, `round` and `containers`, whether it is live or not."""
    folder, give_up = run_of(run), time.monotonic() + START_S
    while folder.is_running():
        if status := _last_status(folder):
            return status
        if folder.trace.is_file() or time.monotonic() > give_up:
            break
        time.sleep(POLL_S)
    ended = folder.result.is_file() and folder.trace.is_file()
    status = _last_status(folder) or _from_trace(folder)
    for container in status["containers"]:
        container |= {"state": "stopped", "messages_per_s": None, "round_trip_ms": None}
    state = "finished" if ended else "running" if folder.is_running() else "interrupted"
    return status | {"state": state}


def _last_status(folder: RunFolder) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError):
        status = json.loads((folder.control / STATUS).read_text("utf-8"))
        if isinstance(status, dict) and status.get("format") == FORMAT:
            return status
    return None


def _from_trace(folder: RunFolder) -> dict[str, Any]:
    with Trace(folder.path) as trace:
        agents, starts, hosts = Counter(trace.placement.values()), Counter[str](), {}
        for name, _, where, _ in trace.events("boot"):
            starts[name] += 1
            hosts[name] = where["host"]
        last = trace.db.execute(
            "SELECT period, round FROM messages WHERE sender = 'exchange' AND round IS NOT NULL "
            "ORDER BY id DESC LIMIT 1"
        ).fetchone()
    period, round_ = last or (0, 0)
    containers = [
        {"name": name, "host": hosts.get(name), "restarts": max(starts[name] - 1, 0), "agents": n}
        for name, n in agents.items()
    ]
    return {
        "format": FORMAT, "state": "", "period": period, "round": round_,
        "containers": containers, "hosts": [],
    }  # fmt: skip


def read_secret(run: str | Path) -> str | None:
    """None if the run is not live, or belongs to another user."""
    try:
        return (run_of(run).control / SECRET).read_text("ascii").strip()
    except (OSError, ValueError):
        return None


def control(run: str | Path, act: str, **details: str) -> dict[str, Any]:
    """Carry out one of `ACTS`, and return the status once it has happened.

    A `move` has the details `container` and `to`.
    """
    folder = run_of(run)
    if (state := read_status(run)["state"]) in ("finished", "interrupted"):
        remedy = "; `gridparley resume` finishes it" * (state == "interrupted")
        raise InputError(f"{run}: is {state}, and not running{remedy}")
    request = folder.control / f"{time.time_ns()}-{secrets.token_hex(4)}{REQUEST}"
    try:
        secret = (folder.control / SECRET).read_text("ascii").strip()
        put(request, {"secret": secret, "act": act, **details})
    except FileNotFoundError:
        raise InputError(f"{run}: its market has closed, or its secret is gone") from None
    except (OSError, ValueError):
        raise InputError(f"{run}: only the user who started it can read its secret") from None
    answer = request.with_suffix(ANSWER)
    while folder.is_running() and (act == "stop" or not answer.exists()):
        time.sleep(POLL_S)
    with contextlib.suppress(FileNotFoundError):  # it goes with the end of the run
        said = json.loads(answer.read_text("utf-8"))
        answer.unlink()
        if refusal := said.get("refused"):
            raise InputError(refusal)
        if failure := said.get("failed"):
            raise RunError(failure)
    status = read_status(run)
    if status["state"] == "interrupted" and act != "stop":
        raise RunError(f"{run}: was interrupted meanwhile; `gridparley resume` finishes it")
    return status
