"""Where every agent of a run lives, and at which address it is reached."""

import functools
import hashlib
import json
from typing import Any, Self

from pydantic import Field

from gridparley.base.keys import Keys
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE
from gridparley.scenarios.scenario import pack_setup

HUB = EXCHANGE  # the exchange's container has its name
FORMAT = 1


class Server(Keys):
    """The XMPP server of a run, and how far it is trusted."""

    host: str
    port: int
    domain: str
    verify: bool = True
    sign_up: bool = False  # the accounts do not exist yet: register them in band
    ours: bool = False  # we start it, so it has no rate limit to watch for
    others: list[tuple[str, int]] = Field(default_factory=list)  # more addresses of one cluster

    def __str__(self) -> str:
        return ",".join(
            f"[{h}]:{port}" if ":" in h else f"{h}:{port}" for h, port in self.addresses
        )

    @property
    def addresses(self) -> list[tuple[str, int]]:
        """Every host and port that serves the domain."""
        return [(self.host, self.port), *self.others]

    def turned(self, places: int) -> Self:
        """The same cluster with a later address first, so that its clients spread over it."""
        addresses = self.addresses
        places %= len(addresses)
        (host, port), *others = addresses[places:] + addresses[:places]
        return self.model_copy(update={"host": host, "port": port, "others": others})

    def each(self) -> list[Self]:
        """One for each address."""
        return [
            self.model_copy(update={"host": host, "port": port, "others": []})
            for host, port in self.addresses
        ]


class Plan(Keys):
    """Free of secrets, and the same for every container but for the order of a cluster."""

    format: int = FORMAT
    run: str  # the resource of every address, which keeps runs on one server apart
    server: Server
    placement: dict[str, str]  # agent -> container; outside agents have none
    users: dict[str, str]  # agent -> account, for those with a connection of their own
    stewards: dict[str, str]  # container -> the account of the container itself
    join_s: float  # how long the directory waits for everyone, unless the scenario says
    patience_s: float = 600  # how long a container waits for the server or the exchange
    durable: bool = False

    def jid(self, user: str) -> str:
        """An account's full address in this run."""
        return f"{user}@{self.server.domain}/{self.run}"

    def address(self, agent: str) -> str:
        """An outside client picks its own resource, so its address is bare."""
        if agent not in self.placement:
            return f"{self.users[agent]}@{self.server.domain}"
        return self.jid(self.users.get(agent) or self.stewards[self.placement[agent]])

    @functools.cached_property
    def residents(self) -> dict[str, list[str]]:
        """The agents of each container."""
        residents: dict[str, list[str]] = {container: [] for container in self.stewards}
        for agent, container in self.placement.items():
            residents[container].append(agent)
        return residents

    def accounts_of(self, container: str) -> list[str]:
        """The accounts that a container logs in with, its steward's first."""
        agents = self.residents[container]
        return [self.stewards[container], *(self.users[a] for a in agents if a in self.users)]

    def fingerprint(self, setup: Setup[Any]) -> str:
        """Equal in two containers only if they mean the same market, placed the same way."""
        facts = [self.format, pack_setup(setup), self.placement, self.users, self.stewards]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
