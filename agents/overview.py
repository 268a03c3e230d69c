"""What the exchange's container knows of the health of every container, for `status`."""

import socket
from typing import Any

from gridparley.agents.steward import HEARTBEAT_S, Hello

SILENT_S = 3 * HEARTBEAT_S
_STATES = {
    "new": "starting",
    "replaying": "starting",
    "paused": "starting",
    "running": "running",
    "sealed": "closing",
    "stopped": "stopped",
}


class Health:
    """One container, from its hellos."""

    def __init__(self, name: str, agents: int) -> None:
        self._row: dict[str, Any] = {
            "name": name, "host": None, "state": "awaited", "restarts": 0, "agents": agents,
            "messages_per_s": None, "round_trip_ms": None,
        }  # fmt: skip
        self._instance, self._heard = "", 0.0
        self._counted = 0, 0.0  # messages, and when

    def take(self, hello: Hello, now: float) -> None:
        """Take a hello. The hub makes one up for itself."""
        if hello.instance != self._instance:
            self._row["restarts"] += bool(self._instance)
            self._instance, self._counted = hello.instance, (hello.messages, now)
        if (seconds := now - self._counted[1]) >= 1:
            self._row["messages_per_s"] = round((hello.messages - self._counted[0]) / seconds)
            self._counted = hello.messages, now
        self._heard = now
        self._row |= {
            "host": hello.host or socket.gethostname(),
            "state": _STATES[hello.state],
            "round_trip_ms": hello.round_trip_ms,
        }

    def row(self, now: float) -> dict[str, Any]:
        """Its line in the status."""
        if self._row["state"] not in ("awaited", "stopped") and now - self._heard > SILENT_S:
            return self._row | {"state": "silent", "messages_per_s": None, "round_trip_ms": None}
        return dict(self._row)
