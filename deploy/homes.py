"""Where each container of a launched run lives, and where it goes when it has to leave.

A container's home is a host and an epoch. The epoch rises with each move or take-over, and names
the container's folder there. So a journal from an earlier home is never mistaken for the present
one, even if the container comes back to the same host.
"""

import contextlib
import socket
from collections import Counter
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from gridparley.agents.plan import FORMAT, HUB, Plan
from gridparley.base.errors import InputError, suggest
from gridparley.base.keys import Keys
from gridparley.deploy import bundle, prosody
from gridparley.deploy.hosts import STANDBY, Host
from gridparley.deploy.mirror import Mirror
from gridparley.deploy.nursery import Nursery
from gridparley.deploy.process import CHILD, open_nursery
from gridparley.deploy.ssh import HostLink
from gridparley.protocols.core.person import PEOPLE
from gridparley.traces.folder import EPOCH, RunFolder, write_whole
from gridparley.traces.schema import writing

LAUNCH = "launch.json"
HERE = "here"  # the launcher's own machine, as `control move` names it


class Launch(Keys):
    """What `resume` needs to know beside the bundles."""

    format: int = FORMAT
    server: Literal["embedded", "prosody", "theirs"]
    far: dict[str, Host]
    hosts: tuple[Host, ...] = ()  # all of the hosts file
    epochs: dict[str, int] = {}  # noqa: RUF012
    standby: bool = False

    @classmethod
    def read(cls, folder: RunFolder) -> Self:
        """Raises InputError if it is not there."""
        try:
            return cls.model_validate_json((folder.containers / LAUNCH).read_bytes())
        except (OSError, ValueError):
            raise InputError(f"{folder.containers / LAUNCH}: is missing or damaged") from None


class Start(NamedTuple):
    """How to start a container: a command or a nursery, and the first word for it."""

    source: list[str] | Nursery
    parcel: dict[str, Any]
    inherited: tuple[int, ...] = ()  # descriptors


def label(host: Host | None) -> str:
    """A host as the user knows it."""
    return host.ssh if host else socket.gethostname()


def bundle_folder(folder: RunFolder, container: str) -> Path:
    """A mirror has a copy of its container's bundle, which outlives the loss of the original."""
    beside = folder.mirror(container).parent
    return beside if (beside / bundle.SCENARIO).exists() else folder.containers / container


class Homes:
    """Every change is on the disk before it takes effect, so that `resume` finds it."""

    def __init__(
        self,
        launch: Launch,
        plan: Plan,
        folder: RunFolder,
        began: float,
        listener: socket.socket | None = None,
    ) -> None:
        """`listener` is the socket of people's pages, which their container inherits."""
        self._listener = listener
        self._launch, self.plan, self._folder, self._began = launch, plan, folder, began
        self.hosts = list(dict.fromkeys([*launch.hosts, *launch.far.values()]))
        self.lost: set[str] = set()  # by label: not chosen for anyone, until heard from again
        self.mirrors: dict[str, Mirror] = {}
        self._nursery: Nursery | None = None
        self._prosody: list[str] = []  # its command, once it is configured
        self._links: dict[tuple[str, ...], HostLink] = {}
        for name in plan.stewards:
            if name in launch.far or name in launch.epochs or (name == HUB and launch.standby):
                self.mirror(name)
        if launch.standby:  # a new epoch, for its old journal may have run ahead of the mirror
            self.settle(STANDBY, self.host(STANDBY))

    @property
    def names(self) -> list[str]:
        """The containers, and the standby."""
        return [*self.plan.stewards, *[STANDBY] * self._launch.standby]

    @property
    def processes(self) -> list[str]:
        """The same, after the server if that is ours to start."""
        return [*[bundle.SERVER] * (self._launch.server != "theirs"), *self.names]

    def container(self, name: str) -> str:
        """The standby is a copy of the exchange's container."""
        return HUB if name == STANDBY and self._launch.standby else name

    def host(self, name: str) -> Host | None:
        """None for this machine."""
        return self._launch.far.get(name)

    def find(self, name: str) -> Host | None:
        """The host that a user means. Raises InputError if the run has none of that name."""
        for host in self.hosts:
            if name == host.ssh:
                return host
        if len(bare := [host for host in self.hosts if name == host.ssh.rpartition("@")[2]]) == 1:
            return bare[0]
        if name in (HERE, "localhost", label(None)):
            return None
        known = [*dict.fromkeys(map(label, self.hosts)), HERE]
        raise InputError(f"--to {name}: is no host of this run; {suggest(name, known)}")

    def refuge(self, name: str) -> Host | None:
        """The living host with the fewest containers, or else this machine.

        The exchange and its standby keep apart.
        """
        twins = (HUB, STANDBY) if self.container(name) == HUB and self._launch.standby else ()
        shunned = self.lost | {label(self.host(twin)) for twin in twins if twin != name}
        load = Counter(label(self.host(other)) for other in self.names if other != name)
        living = [host for host in self.hosts if label(host) not in shunned]
        return min(living, key=lambda host: load[label(host)], default=None)

    def settle(self, name: str, host: Host | None) -> None:
        """Give a container a new home. Its last process must no longer be writing here."""
        self.mirror(self.container(name))
        self._save({name: host}, {name: self._next_epoch()})

    def hand_over(self) -> None:
        """The standby's home becomes the exchange's, and the next standby gets another."""
        hosts = {HUB: self.host(STANDBY), STANDBY: self.host(HUB)}
        self._save(hosts, {HUB: self._launch.epochs[STANDBY], STANDBY: self._next_epoch()})
        if label(hosts[STANDBY]) in self.lost:
            self._save({STANDBY: self.refuge(STANDBY)}, {})

    def _next_epoch(self) -> int:
        return max(self._launch.epochs.values(), default=0) + 1

    def _save(self, hosts: dict[str, Host | None], epochs: dict[str, int]) -> None:
        far = {name: host for name, host in (self._launch.far | hosts).items() if host}
        changes = {"far": far, "epochs": self._launch.epochs | epochs, "hosts": tuple(self.hosts)}
        self._launch = self._launch.model_copy(update=changes)
        write_whole(self._folder.containers / LAUNCH, self._launch.model_dump_json())

    def mirror(self, container: str) -> Mirror:
        """Mirror a container from now on, beginning with whatever this machine has of it."""
        if container not in self.mirrors:
            folder, path = self._folder, self._folder.mirror(container)
            with writing(path):
                path.parent.parent.mkdir(mode=0o700, exist_ok=True)
                if bundle_folder(folder, container) != path.parent:
                    bundle.write_private(path.parent, self._files(container))
                self.mirrors[container] = mirror = Mirror(path, self.plan.run, self.plan.durable)
                if container not in self._launch.epochs:
                    mirror.adopt(folder.journal(container))
                    mirror.adopt(folder.returned(container))
        return self.mirrors[container]

    def start(self, name: str) -> Start:
        """A far container gets its bundle in the parcel, so no secret stands in a command line."""
        if name == bundle.SERVER:
            return self._start_server()
        container, epoch = self.container(name), self._launch.epochs.get(name)
        place = f"{container}{EPOCH}{epoch}" if epoch else container
        parcel: dict[str, Any] = {
            "began": self._began,
            "mirrored": container in self.mirrors,
            "standby": container != name,
            "host": label(self.host(name)),
            "listener": None,  # a far host with an earlier release looks for this key
        }
        if host := self.host(name):
            command = tuple(host.start_command())
            if command not in self._links:
                self._links[command] = HostLink(list(command))
            parcel |= {"name": f"{self.plan.run}-{place}", "files": self._files(container)}
            return Start(self._links[command].stand_in, parcel)
        own = (self._folder.containers / place).resolve()
        if container in self.mirrors:
            with writing(own):
                bundle.write_private(own, self._files(container))
        parcel["folder"] = str(own)
        if self._listener and self.is_fixed(name):
            return self._fork(name, parcel, self._listener.fileno())
        return self._fork(name, parcel)

    def _start_server(self) -> Start:
        folder = (self._folder.containers / bundle.SERVER).resolve()
        if self._launch.server == "embedded":
            return self._fork(bundle.SERVER, {"server": str(folder)})
        if not self._prosody:
            interface = prosody.listening_address(self.plan.server.host, self.plan.server.port)
            with writing(folder):
                self._prosody = prosody.configure(folder, folder / "prosody", interface)
        return Start([*CHILD, "exec", *self._prosody], {})

    def _fork(self, name: str, parcel: dict[str, Any], *inherited: int) -> Start:
        if self._nursery is None or self._nursery.ended:
            with writing(log := self._folder.logs / f"{name}.log"), log.open("ab") as errors:
                self._nursery = open_nursery(errors.fileno())
        return Start(self._nursery, parcel, inherited)

    def is_fixed(self, name: str) -> bool:
        """The people's container stays here, for their links name this host."""
        return name == PEOPLE and self._listener is not None

    def _files(self, container: str) -> bundle.Files:
        folder = bundle_folder(self._folder, container)
        # The scenario comes last, for `bundle_folder` takes it as the sign of a whole copy.
        names = (bundle.PLAN, bundle.CREDENTIALS, bundle.CA, bundle.SCENARIO)
        return {n: (folder / n).read_text("utf-8") for n in names if (folder / n).exists()}

    def close_mirrors(self) -> None:
        """Nothing more is taken from any container."""
        for mirror in self.mirrors.values():
            mirror.close()

    def close(self) -> None:
        """End the nursery and the links, and with them whatever still runs."""
        with contextlib.ExitStack() as stack:
            for link in filter(None, [self._nursery, *self._links.values()]):
                stack.callback(link.close)
            self.close_mirrors()
