"""Watching a connection's socket, which the event loop may close at any time."""

import asyncio
import socket

import uvloop

from gridparley.agents.backlog import unacknowledged


def test_a_socket_that_uvloop_has_closed_has_nothing_in_flight():
    async def closed():
        with socket.create_server(("127.0.0.1", 0)) as server:
            _, writer = await asyncio.open_connection(*server.getsockname())
            connection = writer.get_extra_info("socket")
            writer.close()
            await writer.wait_closed()
        return connection

    assert unacknowledged(uvloop.run(closed())) is False
