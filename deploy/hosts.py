"""`--hosts FILE`: which machines run the containers, and how ssh starts them there."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

from pydantic import Field

from gridparley.agents.plan import HUB
from gridparley.base.errors import InputError, RunError, suggest
from gridparley.base.keys import Keys
from gridparley.scenarios.document import Document
from gridparley.scenarios.filling import Filler

STANDBY = "standby"


class Host(Keys):
    """One entry of a hosts file: a machine, and how to start gridparley there."""

    ssh: Annotated[str, Field(pattern=r"^[^\s-]\S*$")]
    containers: tuple[str, ...] = ()
    command: str = "gridparley"
    options: tuple[str, ...] = ()

    def start_command(self) -> list[str]:
        """The ssh command that starts the keeper of its containers."""
        if not (ssh := shutil.which("ssh")):
            raise RunError("--hosts needs the program ssh, which is not installed")
        # The far shell expands a leading ~/ and takes all the rest as it is.
        home, program = ("~/", self.command[2:]) if self.command[:2] == "~/" else ("", self.command)
        remote = f"exec {home}{shlex.quote(program)} container --keeper -"
        batch = ["-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=10"]
        return [ssh, *self.options, *batch, "--", self.ssh, remote]


class HostsFile(Keys):
    """The keys of a hosts file."""

    address: str | None = None
    hosts: Annotated[tuple[Host, ...], Field(min_length=1)]


def read_hosts(path: Path) -> HostsFile:
    """Raises InputError with every problem of the file."""
    filler = Filler(path.parent)
    file = filler.validate(HostsFile, Document.read(path, str(path)).top)
    if file is None:
        raise InputError(*filler.problems)
    return file


def assign_hosts(file: HostsFile, containers: list[str], path: Path) -> dict[str, Host]:
    """Hosts with no list share the other containers in turn.

    What is left stays here, as do the exchange and the standby unless they are listed.
    """
    assigned: dict[str, Host] = {}
    for number, host in enumerate(file.hosts, 1):
        for name in host.containers:
            place = f"{path}, hosts[{number}].containers"
            if name == STANDBY and name not in containers:  # one file may serve with and without
                continue
            if name not in containers:
                raise InputError(f"{place}: no container {name!r}; {suggest(name, containers)}")
            if name in assigned:
                raise InputError(f"{place}: {name!r} is listed twice")
            assigned[name] = host
    free = [host for host in file.hosts if not host.containers]
    rest = [name for name in containers if name not in (HUB, STANDBY, *assigned)]
    return assigned | {name: free[i % len(free)] for i, name in enumerate(rest) if free}
