"""Runs one container from its bundle."""

import contextlib
import socket
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from gridparley.agents.hub import Hub
from gridparley.agents.plan import HUB
from gridparley.agents.stepper import Stepper
from gridparley.agents.steward import Steward
from gridparley.base.errors import InputError
from gridparley.deploy.bundle import ContainerBundle
from gridparley.deploy.limits import allow_connections
from gridparley.deploy.mirror import MirroredJournal
from gridparley.deploy.tether import Tether
from gridparley.protocols.core.holding import Headway
from gridparley.scenarios.scenario import pack_setup
from gridparley.scenarios.writing import write_scenario
from gridparley.traces.console import Console
from gridparley.traces.folder import JOURNAL, RunFolder, hold, write_whole
from gridparley.traces.mounts import warn_if_on_network
from gridparley.traces.progress import Reporter
from gridparley.traces.schema import writing
from gridparley.traces.viewing import POINTER

FOLDER_FREE_S = 30.0  # for the folder's last process to notice that its launcher has gone
OVERVIEW_S = 0.25
FOLLOW_S = 0.05  # a standby lets commits gather for so long, which is cheaper for all


class Launched(NamedTuple):
    """What a launcher tells a container, beside its bundle."""

    tether: Tether
    listener: int | None  # the descriptor of the socket for people's pages
    began: float
    mirrored: bool
    standby: bool
    host: str


class Hosting(NamedTuple):
    """The run that an exchange's container writes, if it was started by hand."""

    folder: RunFolder
    console: Console


def run_bundle(
    bundle: ContainerBundle,
    report: Reporter,
    launched: Launched | None = None,
    hosting: Hosting | None = None,
) -> Literal["safe", "keep", "over"]:
    """Start, or carry on from the journal.

    Says whether the journal is now `safe` to delete, or the run was `over` already.
    """
    plan = bundle.plan
    folder = hosting.folder.journal(HUB).parent if hosting else bundle.folder
    meta: dict[str, object] = {"run": plan.run}
    if bundle.name == HUB:
        meta |= {
            "setup": pack_setup(bundle.scenario.setup),
            "placement": plan.placement,
            "engine": "xmpp",
            "began": launched.began if launched else time.time(),
        }
    allow_connections(len(bundle.passwords))
    warn_if_on_network(folder)
    patience_s = FOLDER_FREE_S if launched else 1.0
    with (
        hold(bundle.folder, f"{bundle.folder}: this container is running already", patience_s),
        contextlib.closing(MirroredJournal(folder / JOURNAL, meta, plan.durable)) as journal,
    ):
        if launched:
            journal.host = launched.host
            if launched.mirrored and not launched.standby:
                journal.agree(launched.tether)
        if journal.meta.get("finished"):
            return "over"
        from gridparley.agents.connection import tls_context
        from gridparley.agents.container import Container, run_container
        from gridparley.agents.knock import refuse_a_second_copy

        tls = tls_context(plan.server, bundle.ca)
        # The lock rules out a copy in the same place, so a restart there need not ask.
        home = [socket.gethostname(), str(folder.resolve())]
        if not launched and journal.meta.get("home") != home:
            refuse_a_second_copy(plan, bundle.name, bundle.passwords, tls, report)
            journal.set_meta(home=home)

        def make() -> Container:
            attend = _Reporting(launched.tether) if launched else partial(_serve_console, hosting)
            kind: Callable[..., Container] = Container
            if launched and launched.listener is not None:
                from gridparley.people.attending import AttendedContainer

                listener = socket.socket(fileno=launched.listener)
                kind = partial(AttendedContainer, listener, bundle.folder)
            made = kind(
                bundle.name, plan, bundle.scenario, bundle.passwords, tls, journal, report, attend
            )
            if hosting and isinstance(made.steward, Hub):
                made.steward.gatherer.folder = hosting.folder
            if launched and launched.standby:
                journal.agree(launched.tether, follow=partial(_follow, made.stepper))
            if launched:
                launched.tether.wait_for_lease()
            return made

        run_container(make)
        return "safe" if journal.meta.get("finished") else "keep"


def _follow(stepper: Stepper) -> None:
    stepper.replay()
    time.sleep(FOLLOW_S)


def _serve_console(hosting: Hosting | None, steward: Steward) -> None:
    if hosting and isinstance(steward, Hub):
        hosting.console.attend(steward.headway, steward.overview)
        steward.acts = hosting.console.acts


class _Reporting:
    """Passes the operator's acts from the launcher to the hub, and its overview back."""

    def __init__(self, tether: Tether) -> None:
        self._tether, self._running, self._due = tether, False, 0.0
        self._said = Headway()

    def __call__(self, steward: Steward) -> None:
        tether = self._tether
        tether.wait_for_lease()
        if steward.stepper.running and not self._running:
            self._running = True
            tether.say(state="running")
        if isinstance(steward, Hub):
            steward.acts, headway, now = tether.acts, steward.headway, time.monotonic()
            news = headway.acted != self._said.acted or headway.held != self._said.held
            # What the steps so far have done is no news before it is in the journal.
            if (news or now >= self._due) and not steward.stepper.outputs.received:
                self._said, self._due = headway, now + OVERVIEW_S
                tether.say(headway=headway, containers=steward.overview())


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
