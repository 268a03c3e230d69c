"""The `xmpp` engine: writes a run's bundles into its folder, and starts them."""

import contextlib
import time
from collections.abc import Iterator
from typing import Literal, NamedTuple

from gridparley.agents.plan import FORMAT, HUB, Plan
from gridparley.base.errors import InputError
from gridparley.base.keys import Keys
from gridparley.deploy import bundle, hosts, prosody
from gridparley.deploy.accounts import parse_address, parse_addresses, probe, read_accounts
from gridparley.deploy.deployment import Deployment, plan_deployment
from gridparley.deploy.limits import allow_connections, reserve_port
from gridparley.deploy.options import Options
from gridparley.deploy.placement import own_links, place
from gridparley.deploy.ssh import HostLink
from gridparley.deploy.supervisor import CHILD, Child, Supervisor
from gridparley.protocols.fipa.acl import ISO
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.folder import RunFolder
from gridparley.traces.progress import Reporter
from gridparley.traces.schema import writing

LAUNCH = "launch.json"
MANY_LINKS = 200


class Launch(Keys):
    """What `resume` needs to know beside the bundles."""

    format: int = FORMAT
    server: Literal["embedded", "prosody", "theirs"]
    far: dict[str, hosts.Host]


class Prepared(NamedTuple):
    """A run that has passed every check, and has no folder yet."""

    launch: Launch
    deployment: Deployment


@contextlib.contextmanager
def prepare(scenario: LoadedScenario, options: Options) -> Iterator[Prepared]:
    """Check all that can be checked before the run has a folder, and hold the server's port."""
    file = hosts.read_hosts(options.hosts) if options.hosts else None
    placement = place(scenario, options.containers)
    containers = list(dict.fromkeys(placement.values()))
    far = hosts.assign_hosts(file, containers, options.hosts) if file and options.hosts else {}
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
        launch = Launch.model_validate({"server": server if ours else "theirs", "far": far})
        yield Prepared(launch, deployment)


def launch(prepared: Prepared, folder: RunFolder, report: Reporter) -> None:
    """Write the bundles, and run them to the end."""
    began, (settings, deployment) = time.time(), prepared
    deployment.write(folder.containers, folder.seats)
    with writing(folder.containers):
        bundle.write_private(folder.containers, {LAUNCH: settings.model_dump_json()})
    for name, file in deployment.outside.items():
        report(f"{name} is an outside agent; its seat is in {folder.seats / file}", True)
    if (links := len(deployment.plan.users)) > MANY_LINKS:
        report(f"{links:,} agents have a connection each; --link shared is much quicker", True)
    _supervise(settings, deployment.plan, folder, report, began)


def relaunch(folder: RunFolder, report: Reporter) -> None:
    """Start an interrupted run's processes again, from the bundles in its folder."""
    try:
        settings = Launch.model_validate_json((folder.containers / LAUNCH).read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{folder.containers / LAUNCH}: is missing or damaged") from None
    plan = bundle.ContainerBundle.read(folder.containers / HUB).plan
    allow_connections(len(plan.users) + len(plan.stewards))
    with contextlib.ExitStack() as stack:
        if settings.server == "theirs":
            probe(plan.server)
        elif not settings.far:  # the same port, which outside agents may still be calling
            stack.enter_context(reserve_port(plan.server.port))
        _supervise(settings, plan, folder, report, time.time())


def _supervise(
    settings: Launch, plan: Plan, folder: RunFolder, report: Reporter, began: float
) -> None:
    children, server = [], (folder.containers / bundle.SERVER).resolve()
    if settings.server == "embedded":
        children.append(Child(bundle.SERVER, [*CHILD, "embedded", str(server)], vital=True))
    elif settings.server == "prosody":
        interface = prosody.listening_address(plan.server.host, plan.server.port)
        with writing(server):
            command = prosody.configure(server, server / "prosody", interface)
        children.append(Child(bundle.SERVER, [*CHILD, "exec", *command], vital=True))
    with contextlib.ExitStack() as stack:
        links = {
            command: stack.enter_context(contextlib.closing(HostLink(list(command))))
            for command in {tuple(host.start_command()) for host in settings.far.values()}
        }
        for name in plan.stewards:
            own, vital = (
                (folder.containers / name).resolve(),
                name in (HUB, plan.placement.get(ISO)),
            )
            if host := settings.far.get(name):
                link, parcel = links[tuple(host.start_command())], hosts.parcel(own, plan.run)
                children.append(Child(name, link.stand_in, vital, parcel, f" on {host.ssh}"))
            else:
                children.append(Child(name, [*CHILD, "container", str(own), str(began)], vital))
        report(f"starting {', '.join(child.name for child in children[:6])}"
               f"{', …' * (len(children) > 6)} on {plan.server}", False)  # fmt: skip
        Supervisor(children, folder, report).run()
