"""Spreads connections over the addresses of a server, and passes over those that have failed."""

import math
import time
from collections.abc import Callable

from gridparley.agents.connection import Connection
from gridparley.agents.plan import Server

SHUNNED_S = 30.0  # so that a crowd of agents does not wait for a dead host one by one


class Cluster:
    """The addresses of one server, taken in turn. A single server is a cluster of one."""

    def __init__(self, server: Server) -> None:
        self._turns = server.each()
        self._failed: dict[str, float] = {}

    async def open(self, make: Callable[[Server], Connection]) -> Connection:
        """Log in at the first address that answers. Raises as `Connection.open` does."""
        troubles = []
        for server in self._in_order():
            connection = make(server)
            try:
                await connection.open()
            except ConnectionError as error:
                self.shun(server)
                if len(self._turns) == 1:
                    raise
                troubles.append(f"{server}: {error}")
            else:
                self._failed.pop(str(server), None)
                if len(self._turns) > 1:
                    connection.watch_pulse()
                return connection
        raise ConnectionError("; ".join(sorted(troubles)))

    def shun(self, server: Server) -> None:
        """For a while, try this address last."""
        self._failed[str(server)] = time.monotonic()

    def _in_order(self) -> list[Server]:
        turns, lately = self._turns, time.monotonic() - SHUNNED_S
        self._turns = turns[1:] + turns[:1]
        return sorted(turns, key=lambda s: max(self._failed.get(str(s), -math.inf), lately))
