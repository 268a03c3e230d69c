"""Empties outside agents' accounts of what a server has stored for them in earlier runs."""

import asyncio
import concurrent.futures
import contextlib
import functools
import logging
from collections.abc import Mapping

from gridparley.agents.cluster import Cluster
from gridparley.agents.connection import Connection, tls_context
from gridparley.agents.plan import Plan
from gridparley.base.errors import RunError


def empty_mailboxes(plan: Plan, passwords: Mapping[str, str], ca: str | None) -> None:
    """Call before any seat is handed out. Raises RunError if the server will not have us.

    We ask servers not to store our messages, but Prosody does all the same. It hands them to the
    first client that says it is available, so we are that client.
    """

    async def empty() -> None:
        tls, cluster = tls_context(plan.server, ca), Cluster(plan.server)
        for user in (user for agent, user in plan.users.items() if agent not in plan.placement):
            login = functools.partial(Connection, plan.jid(user), passwords[user])
            link = await cluster.open(functools.partial(login, tls=tls, deliver=lambda _: None))
            with contextlib.ExitStack() as stack:
                stack.callback(link.drop)
                link.write(b"<presence/>")
                await link.round_trip()
                link.leave(for_good=False)
                await asyncio.wait([link.ended], timeout=1)

    logging.getLogger("slixmpp").setLevel(logging.CRITICAL)  # we report its errors ourselves
    with concurrent.futures.ThreadPoolExecutor(1) as thread:  # a notebook's own has a loop already
        try:
            thread.submit(asyncio.run, empty()).result()
        except ConnectionError as error:
            raise RunError(f"cannot reach the XMPP server at {plan.server}: {error}") from None
