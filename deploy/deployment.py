"""Plans a run: addresses, credentials, and what each bundle may know."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path

from gridparley.agents.plan import Plan, Server
from gridparley.deploy import bundle
from gridparley.deploy.accounts import Accounts, domain_of, is_loopback
from gridparley.deploy.bundle import Files, ServerBundle, as_file, write_private
from gridparley.deploy.placement import account_name, own_links
from gridparley.protocols.core.directory import JOIN_S
from gridparley.scenarios.scenario import LoadedScenario, pack_scenario, pack_setup
from gridparley.traces.schema import writing


@dataclass(frozen=True)
class Deployment:
    """A planned run with all of its secrets, from which the bundles are written."""

    scenario: LoadedScenario
    plan: Plan
    passwords: dict[str, str]
    ca: str | None
    server_files: Files | None  # None for a server that the user already has

    def write(self, folder: Path, seats: Path) -> None:
        """Write a bundle for the server and each container, and a file for each outside seat."""
        with writing(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if self.server_files:
                write_private(folder / bundle.SERVER, self.server_files)
            for container in self.plan.stewards:
                write_private(folder / container, self._container(container))
            if files := self._seats():
                write_private(seats, files)
        if self.plan.durable:
            os.sync()  # a journal is no use without its bundle

    def empty_mailboxes(self) -> None:
        """On the user's server, drop what earlier runs left for the outside agents' accounts."""
        if self.outside and not self.plan.server.ours:
            from gridparley.agents.mailboxes import empty_mailboxes

            empty_mailboxes(self.plan, self.passwords, self.ca)

    @property
    def outside(self) -> dict[str, str]:
        """Each outside seat's file."""
        plan = self.plan
        return {a: f"{account_name(a)}.json" for a in plan.users if a not in plan.placement}

    def _container(self, name: str) -> Files:
        plan = self.plan
        passwords = {user: self.passwords[user] for user in plan.accounts_of(name)}
        server = plan.server.turned(list(plan.stewards).index(name))
        files = {
            bundle.PLAN: as_file(plan.model_dump() | {"server": server.model_dump()}),
            bundle.CREDENTIALS: as_file({"container": name, "passwords": passwords}),
            bundle.SCENARIO: as_file(pack_scenario(self.scenario.only(plan.residents[name]))),
        }
        return files | ({bundle.CA: self.ca} if self.ca else {})

    def _seats(self) -> Files:
        plan, setup, files = self.plan, self.scenario.setup, {}
        for number, (name, file) in enumerate(self.outside.items()):
            server = plan.server.turned(number)
            seat = {
                "format": plan.format,
                "name": name,
                "role": setup.seats[name].role,
                "jid": plan.address(name),
                "password": self.passwords[plan.users[name]],
                "host": server.host,
                "port": server.port,
                "servers": [{"host": host, "port": port} for host, port in server.addresses],
                "ca": self.ca,
                "verify": server.verify,
                "market": pack_setup(setup)["market"],
                "addresses": {
                    agent: plan.address(agent) for agent in (*setup.officials, *setup.seats)
                },
            }
            files[file] = as_file(seat)
        return files


def plan_deployment(
    scenario: LoadedScenario,
    placement: dict[str, str],
    address: tuple[str, int],
    *others: tuple[str, int],
    link: str,
    durable: bool,
    our_server: bool,
    accounts: Accounts | None = None,
    join_s: float = JOIN_S,
) -> Deployment:
    """With neither `our_server` nor `accounts`, agents register themselves on the user's server.

    `others` are further addresses of that server, if it is a cluster.
    """
    run, (host, port) = secrets.token_hex(6), address
    users = {agent: account_name(agent) for agent in own_links(scenario, link)}
    stewards = {c: f"{account_name(c)}.container" for c in dict.fromkeys(placement.values())}
    wanted = [*stewards.values(), *users.values()]
    sign_up = not (our_server or accounts)
    if accounts:
        given = accounts.assign(wanted)
        passwords = {user: accounts.passwords[user] for user in given.values()}
    else:
        given = {user: f"{user}.{run}" if sign_up else user for user in wanted}
        passwords = {user: secrets.token_urlsafe(24) for user in given.values()}
    domain = (accounts and accounts.domain) or domain_of(host)
    # Nobody can come between two processes of one machine, and a trial server is self-signed.
    verify = not (sign_up and all(is_loopback(name) for name, _ in (address, *others)))
    plan = Plan(
        run=run,
        server=Server(
            host=host,
            port=port,
            domain=domain,
            verify=verify,
            sign_up=sign_up,
            ours=our_server,
            others=list(others),
        ),
        placement=placement,
        users={agent: given[user] for agent, user in users.items()},
        stewards={container: given[user] for container, user in stewards.items()},
        join_s=join_s,
        durable=durable,
    )
    if not our_server:
        return Deployment(scenario, plan, passwords, accounts.ca if accounts else None, None)
    from gridparley.deploy.certificates import issue

    ca, certificate, key = issue(domain, run)
    settings = ServerBundle(host=host, port=port, domain=domain, accounts=passwords)
    files = {
        bundle.SETTINGS: as_file(settings.model_dump()),
        bundle.CERTIFICATE: certificate,
        bundle.KEY: key,
    }
    return Deployment(scenario, plan, passwords, ca, files)
