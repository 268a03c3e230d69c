"""The `xmpp` engine: writes a run's bundles into its folder, and starts them."""

import contextlib
import socket
import time
from collections.abc import Iterator
from typing import NamedTuple

from gridparley.agents.plan import HUB, Plan
from gridparley.base.errors import InputError
from gridparley.deploy import bundle, hosts, people, prosody
from gridparley.deploy.accounts import parse_address, parse_addresses, probe, read_accounts
from gridparley.deploy.deployment import Deployment, plan_deployment
from gridparley.deploy.homes import LAUNCH, Homes, Launch, bundle_folder
from gridparley.deploy.limits import allow_connections, reserve_port
from gridparley.deploy.options import Options
from gridparley.deploy.placement import own_links, place
from gridparley.deploy.supervisor import Supervisor
from gridparley.people.site import Site
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.console import Console
from gridparley.traces.folder import RunFolder
from gridparley.traces.progress import Reporter
from gridparley.traces.schema import writing

MANY_LINKS = 200


class Prepared(NamedTuple):
    """A run that has passed every check, and has no folder yet."""

    launch: Launch
    deployment: Deployment
    site: Site | None = None  # of people's pages


@contextlib.contextmanager
def prepare(scenario: LoadedScenario, options: Options) -> Iterator[Prepared]:
    """Check all that can be checked before the run has a folder, and hold the server's port."""
    file = hosts.read_hosts(options.hosts) if options.hosts else None
    placement = place(scenario, options.containers)
    containers = list(dict.fromkeys(placement.values()))
    if options.standby and hosts.STANDBY in containers:
        raise InputError("--standby: a container of the scenario has that name; give it another")
    names = [*people.movable(containers, scenario.setup), *[hosts.STANDBY] * options.standby]
    far = hosts.assign_hosts(file, names, options.hosts) if file and options.hosts else {}
    for host in far.values():
        host.start_command()
    server = options.server or ("prosody" if file else "embedded")
    ours = server in ("embedded", "prosody")
    connections = len(own_links(scenario, options.link)) + len(containers)
    allow_connections(connections)
    with contextlib.ExitStack() as stack:
        others: list[tuple[str, int]] = []
        if not ours:
            address, *others = parse_addresses(server, "embedded, prosody or ")
        elif file is None:
            address = "127.0.0.1", stack.enter_context(reserve_port())
        elif file.address:
            address = parse_address(file.address, f"{options.hosts}, address")
        else:
            raise InputError(
                f"{options.hosts}, address: is missing; give this machine's HOST:PORT as the "
                "others reach it, for the server to listen on"
            )
        if server == "prosody":
            prosody.find_prosody()
            prosody.listening_address(*address)
        # We start the containers ourselves, so one that is much later than this is hung.
        join_s = max(scenario.setup.rules.deadline_s, 30) + 2 * len(containers) + connections / 10
        deployment = plan_deployment(
            scenario, placement, address, *others, link=options.link, durable=options.durable,
            our_server=ours, accounts=read_accounts(options.accounts) if options.accounts else None,
            join_s=join_s + len(placement) / 100,
        )  # fmt: skip
        if not ours:
            probe(deployment.plan.server)
        if deployment.plan.server.sign_up and deployment.outside:
            raise InputError("--server: an external agent needs an account; give --accounts FILE")
        deployment.empty_mailboxes()
        launch = Launch.model_validate({
            "server": server if ours else "theirs", "far": far,
            "hosts": file.hosts if file else (), "standby": options.standby,
        })  # fmt: skip
        site = stack.enter_context(people.plan_site(scenario.setup, options))
        yield Prepared(launch, deployment, site)


def launch(prepared: Prepared, folder: RunFolder, console: Console, report: Reporter) -> None:
    """Write the bundles, and run them to the end."""
    began, (settings, deployment, site) = time.time(), prepared
    deployment.write(folder.containers, folder.seats)
    with writing(folder.containers):
        bundle.write_private(folder.containers, {LAUNCH: settings.model_dump_json()})
    for name, file in deployment.outside.items():
        report(f"{name} is an outside agent; its seat is in {folder.seats / file}", True)
    if (links := len(deployment.plan.users)) > MANY_LINKS:
        report(f"{links:,} agents have a connection each; --link shared is much quicker", True)
    with people.open_site(folder, report, site, deployment.scenario.setup) as listener:
        _supervise(settings, deployment.plan, folder, console, report, began, listener)


def relaunch(folder: RunFolder, console: Console, report: Reporter) -> None:
    """Start an interrupted run's processes again, from the bundles in its folder."""
    settings = Launch.read(folder)
    plan = bundle.ContainerBundle.read(bundle_folder(folder, HUB)).plan
    allow_connections(len(plan.users) + len(plan.stewards))
    with contextlib.ExitStack() as stack:
        if settings.server == "theirs":
            probe(plan.server)
        elif not (
            settings.far or settings.hosts
        ):  # the same port, which outside agents may still be calling
            stack.enter_context(reserve_port(plan.server.port))
        listener = stack.enter_context(people.open_site(folder, report))
        _supervise(settings, plan, folder, console, report, time.time(), listener)


def _supervise(
    settings: Launch,
    plan: Plan,
    folder: RunFolder,
    console: Console,
    report: Reporter,
    began: float,
    listener: socket.socket | None,
) -> None:
    with contextlib.closing(Homes(settings, plan, folder, began, listener)) as homes:
        names = homes.processes
        report(f"starting {', '.join(names[:6])}{', …' * (len(names) > 6)} on {plan.server}", False)
        Supervisor(homes, folder, console, report).run()
