"""Runs one container from its bundle."""

import contextlib
import socket
import time
from pathlib import Path
from typing import Literal

from gridparley.agents.plan import HUB
from gridparley.base.errors import InputError
from gridparley.deploy.bundle import ContainerBundle
from gridparley.deploy.limits import allow_connections
from gridparley.scenarios.scenario import pack_setup
from gridparley.scenarios.writing import write_scenario
from gridparley.traces.folder import JOURNAL, RunFolder, hold, write_whole
from gridparley.traces.journal import Journal
from gridparley.traces.mounts import warn_if_on_network
from gridparley.traces.progress import Reporter
from gridparley.traces.schema import writing
from gridparley.traces.viewing import POINTER


def run_bundle(
    bundle: ContainerBundle,
    report: Reporter,
    journal_folder: Path | None = None,
    began: float | None = None,
    patience_s: float = 1.0,
    knock: bool = False,
) -> Literal["safe", "keep", "over"]:
    """Start, or carry on from the journal. With `knock`, first make sure that no copy is running.

    Says whether the journal is now `safe` to delete, or the run was `over` already.
    """
    plan, folder = bundle.plan, journal_folder or bundle.folder
    meta: dict[str, object] = {"run": plan.run}
    if bundle.name == HUB:
        meta |= {
            "setup": pack_setup(bundle.scenario.setup),
            "placement": plan.placement,
            "engine": "xmpp",
            "began": began or time.time(),
        }
    allow_connections(len(bundle.passwords))
    warn_if_on_network(folder)
    with (
        hold(bundle.folder, f"{bundle.folder}: this container is running already", patience_s),
        contextlib.closing(Journal(folder / JOURNAL, meta, plan.durable)) as journal,
    ):
        if journal.meta.get("finished"):
            return "over"
        from gridparley.agents.connection import tls_context
        from gridparley.agents.container import Container, run_container
        from gridparley.agents.knock import refuse_a_second_copy

        tls = tls_context(plan.server, bundle.ca)
        # The lock rules out a copy in the same place, so a restart there need not ask.
        home = [socket.gethostname(), str(folder.resolve())]
        if knock and journal.meta.get("home") != home:
            refuse_a_second_copy(plan, bundle.name, bundle.passwords, tls, report)
            journal.set_meta(home=home)
        run_container(
            lambda: Container(
                bundle.name, plan, bundle.scenario, bundle.passwords, tls, journal, report
            )
        )
        return "safe" if journal.meta.get("finished") else "keep"


def run_folder_of(bundle: ContainerBundle, out: Path | None) -> RunFolder:
    """The exchange's bundle remembers its run, since a second would settle every trade again."""
    pointer = bundle.folder / POINTER
    if pointer.exists():
        folder = RunFolder(pointer.read_text("utf-8").removesuffix("\n"))
        if folder.trace.exists() and not folder.containers.exists():
            raise InputError(f"{bundle.folder}: has run, into {folder.path}; deploy again")
        if (out and out.resolve() != folder.path) or not folder.containers.is_dir():
            raise InputError(
                f"{bundle.folder}: has begun a run in {folder.path}. To go on, leave that folder "
                "in place and --out unchanged; for a new run, deploy again"
            )
        return folder
    folder = RunFolder.create(out, bundle.scenario.setup.name)
    with writing(folder.path):
        write_scenario(bundle.scenario, folder.path)
        folder.journal(HUB).parent.mkdir(parents=True)
    write_whole(pointer, f"{folder.path.resolve()}\n")
    return folder
