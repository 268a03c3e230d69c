"""Makes sure that a container is not running already, somewhere else.

A server gives an address to whoever logs in with it last, so a second copy would push out the
healthy one just by connecting. It therefore first logs in under another resource, and pings the
address that it means to take.
"""

import asyncio
import logging
import secrets
import ssl
import time
from collections.abc import Mapping

from slixmpp.exceptions import IqError, IqTimeout

from gridparley.agents.cluster import Cluster
from gridparley.agents.connection import Connection
from gridparley.agents.plan import Plan, Server
from gridparley.base.errors import RunError
from gridparley.traces.progress import Reporter

ANSWER_S = 20.0
RETRY_S = 0.3
_OURS = "feature-not-implemented"  # what our own connections say; a server says otherwise


def refuse_a_second_copy(
    plan: Plan, name: str, passwords: Mapping[str, str], tls: ssl.SSLContext, report: Reporter
) -> None:
    """Raises RunError if this container's steward is logged in already."""
    logging.getLogger("slixmpp").setLevel(logging.CRITICAL)
    user = plan.stewards[name]
    if found := asyncio.run(_knock(plan, user, passwords[user], tls, report)):
        raise RunError(f"the container {name} {found}. This copy has changed nothing")


async def _knock(
    plan: Plan, user: str, password: str, tls: ssl.SSLContext, report: Reporter
) -> str | None:
    address, give_up = plan.jid(user), time.monotonic() + plan.patience_s
    cluster = Cluster(plan.server)

    def spare(server: Server) -> Connection:
        jid = f"{address}-knock-{secrets.token_hex(3)}"
        return Connection(jid, password, server, tls, lambda stanza: None)

    while True:
        try:
            connection = await cluster.open(spare)
        except ConnectionError as error:
            if time.monotonic() > give_up:
                raise RunError(f"cannot reach the server at {plan.server}: {error}") from None
            report(f"waiting for the server at {plan.server}: {error}", False)
            await asyncio.sleep(RETRY_S)
            continue
        try:
            await connection.make_iq_get("urn:xmpp:ping", ito=address).send(timeout=ANSWER_S)
        except IqTimeout:
            if connection.ended.done():
                continue
            return (
                "is logged in from another place, and silent. Stop it there; if its host is "
                "gone, try again once the server has noticed"
            )
        except IqError as error:
            if error.condition != _OURS:
                return None
        finally:
            connection.drop()
        return "is running already, in another place"
