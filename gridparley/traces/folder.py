"""A run's folder: where things are, and the rule that a run is never overwritten."""

import fcntl
import itertools
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.protocols.fipa.acl import EXCHANGE
from gridparley.traces.schema import writing

JOURNAL = "journal.sqlite"
SWEEP_PLAN = "sweep.json"  # marks a folder as a sweep's
EPOCH = "@"  # in a container's folder after a move or a take-over: `gencos@2`
RETURNED = "returned"  # beside the exchange's journal: the copies that came back over XMPP


class RunFolder:
    """The paths inside a run's folder."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.result = self.path / "result.json"
        self.trace = self.path / "trace.sqlite"
        self.scenario = self.path / "scenario.toml"
        self.processes = self.path / "processes.json"
        self.logs = self.path / "logs"
        self.seats = self.path / "seats"  # outside agents' credentials, until the run ends
        self.containers = self.path / "containers"  # bundles and journals, until the run ends
        self.mirrors = self.path / "mirrors"  # the launcher's copies of some of those
        self.control = self.path / "control"  # the status, the secret and requests

    @classmethod
    def create(cls, path: str | Path | None, scenario: str) -> "RunFolder":
        """Claim a new or empty folder. Making `logs` is the claim, so two runs cannot both win."""
        try:
            if path is not None:
                if not cls._claim(Path(path)):
                    raise InputError(
                        f"{path}: already exists, and a run is never overwritten; "
                        "give --out a new folder"
                    )
                return cls(path)
            stem = re.sub(r"[^\w-]+", "-", scenario).strip("-") + time.strftime("-%Y%m%d-%H%M%S")
            names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
            return cls(next(p for name in names if cls._claim(p := Path("runs", name))))
        except OSError as error:
            raise InputError(f"{error.filename}: cannot hold the run: {error.strerror}") from None

    @staticmethod
    def _claim(path: Path) -> bool:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            return False
        path.mkdir(parents=True, exist_ok=True)
        try:
            (path / "logs").mkdir()
        except FileExistsError:
            return False
        return True

    def refuse_sweep(self) -> None:
        """Raises InputError if the folder is a sweep's."""
        if (self.path / SWEEP_PLAN).exists():
            raise InputError(
                f"{self.path}: is a sweep, and keeps no traces. Its page is comparison.html; "
                "if it is unfinished, give its command again"
            )

    def journal(self, container: str) -> Path:
        """Where a container on this machine keeps its journal."""
        return self.containers / container / JOURNAL

    def mirror(self, container: str) -> Path:
        """Where the launcher keeps its copy of a container's journal."""
        return self.mirrors / container / JOURNAL

    def returned(self, container: str) -> Path:
        """Where the copy of a far container's journal goes."""
        return self.containers / EXCHANGE / RETURNED / f"{container}.sqlite"

    def journals(self) -> list[tuple[str, Path]]:
        """Each container's journal, the exchange's last.

        A mirror beats its original, which may have moved. An original beats a returned copy.
        """
        found = {
            p.stem: p for p in sorted((self.containers / EXCHANGE / RETURNED).glob("*.sqlite"))
        }
        for folder in (self.containers, self.mirrors):
            paths = sorted(folder.glob(f"*/{JOURNAL}"))
            found |= {p.parent.name: p for p in paths if EPOCH not in p.parent.name}
        return sorted(found.items(), key=lambda item: item[0] == EXCHANGE)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Held by whoever is running it. The kernel lets go when that process dies."""
        with hold(self.logs, f"{self.path}: is still running"):
            yield

    def is_running(self) -> bool:
        """Whether a living process is running it."""
        if not self.logs.is_dir():
            return False
        descriptor = os.open(self.logs, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
        return False


@contextmanager
def hold(folder: Path, taken: str, patience_s: float = 1.0) -> Iterator[None]:
    """Lock a folder. Some patience lets a process that was just killed, or a reader, let go."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        give_up = time.monotonic() + patience_s
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > give_up:
                    raise InputError(taken) from None
                time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def put_in_place(partial: Path, path: Path) -> None:
    """Readers see the old file or the new one and never a part, even after a power cut."""
    with partial.open("rb") as file:
        os.fsync(file.fileno())
    partial.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # not every file system can
            os.fsync(folder)  # or a later deletion could reach the disk before the new name
    finally:
        os.close(folder)


def write_whole(path: Path, text: str) -> None:
    """Write a text file whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        partial.write_text(text, "utf-8")
        put_in_place(partial, path)
