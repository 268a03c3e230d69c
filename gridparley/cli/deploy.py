"""`gridparley deploy`: the bundles for a run on several hosts."""

import shlex
from pathlib import Path
from typing import Any

import click

from gridparley.agents.plan import HUB
from gridparley.base.errors import InputError, RunError
from gridparley.cli import options
from gridparley.deploy.accounts import parse_addresses, read_accounts
from gridparley.deploy.bundle import SEATS, SERVER, why_taken
from gridparley.deploy.deployment import plan_deployment
from gridparley.deploy.options import Options
from gridparley.deploy.placement import place
from gridparley.views.terminal import print_table


@click.command("deploy")
@click.option(
    "--server",
    metavar="HOST:PORT",
    required=True,
    help="Where every host will find the server. For a cluster, several with commas.",
)
@click.option("--out", metavar="DIR", type=options.PATH, required=True, help="A new folder.")
@options.placed_scenario
def command(
    scenario: str, out: Path, server: str, seed: int | None, settings: tuple[str, ...], **keys: Any
) -> None:
    """Write DIR/server and one DIR/<container> bundle each, good for one run.

    With --accounts the server is your own, and it gets no bundle.
    """
    how, (address, *others) = Options(server=server, **keys), parse_addresses(server)
    if others and not how.accounts:
        raise InputError(f"--server {server}: a cluster is your own server; add --accounts FILE")
    loaded = options.load(scenario, settings, seed)
    if loaded.setup.people:
        raise InputError(f"{scenario}: people need `gridparley run`; give that --hosts instead")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: {why_taken(out)}")
    accounts = read_accounts(how.accounts) if how.accounts else None
    deployment = plan_deployment(
        loaded, place(loaded, how.containers), address, *others,
        link=how.link, durable=how.durable, our_server=accounts is None, accounts=accounts,
    )  # fmt: skip
    try:
        deployment.empty_mailboxes()
    except RunError as error:
        warning = f"warning: outside agents may get messages stored in earlier runs: {error}"
        click.echo(warning, err=True)
    deployment.write(out, out / SEATS)

    def path(name: str) -> str:
        return shlex.quote(str(out / name))

    rows = (
        [] if accounts else [(f"the server, on {address[0]}", f"gridparley server {path(SERVER)}")]
    )
    for name, agents in deployment.plan.residents.items():
        holds = ", ".join(agents) if len(agents) <= 3 else f"{len(agents):,} agents"
        rows.append((holds, f"gridparley container {path(name)}{' --out RUN' * (name == HUB)}"))
    for name, file in deployment.outside.items():
        rows.append((name, f"your own client, with {path(f'{SEATS}/{file}')}"))
    click.echo("Copy each bundle to its host alone, and start them in any order:\n")
    print_table(("holds", "start it with"), rows)
