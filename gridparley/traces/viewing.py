"""Finds the journals that a reader is to merge, in a run's folder or in one container's.

Nothing is written where they lie, which may be a read-only mount or somebody else's folder.
"""

import contextlib
import json
import os
import shutil
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.traces.folder import JOURNAL, RunFolder
from gridparley.traces.journal import Journal

POINTER = "run-folder"  # in the exchange's bundle: the path of the run that it writes


def run_of(path: str | Path) -> RunFolder:
    """The exchange's bundle stands for its run, and a journal for its folder."""
    path = Path(path)
    if path.name == JOURNAL and path.is_file():
        return RunFolder(path.parent)
    with contextlib.suppress(OSError, ValueError):
        run = Path((path / POINTER).read_text("utf-8").removesuffix("\n"))
        if not run.is_dir():
            raise InputError(
                f"{path}: its run was written to {run}; give that folder, wherever it is now"
            )
        return RunFolder(run)
    return RunFolder(path)


def holds_one_journal(folder: RunFolder) -> bool:
    """Whether it is a container's folder, and so has only that container's side of a run."""
    return (folder.path / JOURNAL).is_file()


def why_empty(folder: RunFolder) -> str:
    """What to say of a folder that has neither a trace nor a journal."""
    if (folder.path / "plan.json").exists():
        return "is the bundle of a container that has not run here, so it has no messages"
    if any(folder.path.glob("*/plan.json")):
        return "holds bundles; give the run that the exchange wrote, or one container's folder"
    return "has no trace.sqlite and no journal" if folder.path.is_dir() else "no such run"


def readable_journals(folder: RunFolder, scratch: Path) -> list[tuple[str, Path]]:
    """Each container's name and journal, as `Merger.merge` takes them."""
    journals = (
        _one_container(folder.path, scratch) if holds_one_journal(folder) else folder.journals()
    )
    return [(name, _readable(path, scratch / f"{name}.copy")) for name, path in journals]


def _one_container(folder: Path, scratch: Path) -> list[tuple[str, Path]]:
    """Only the exchange's journal says what the run is. For any other, its bundle does."""

    def read(name: str, key: str) -> object:
        try:
            return json.loads((folder / name).read_text("utf-8-sig"))[key]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder / name}: is missing or damaged, and a journal cannot be read without the "
                "bundle beside it. Give the whole folder, or the run's own"
            ) from None

    if (folder.parent.parent / "scenario.toml").exists() and not (folder / "plan.json").exists():
        return [(folder.resolve().name, folder / JOURNAL)]  # the exchange's, which needs no bundle
    facts = scratch / "facts"
    if not facts.exists():
        meta = {
            "setup": read("scenario.json", "setup"),
            "placement": read("plan.json", "placement"),
        }
        Journal(facts, meta | {"engine": "xmpp"}).close()
    return [(str(read("credentials.json", "container")), folder / JOURNAL), ("", facts)]


def _readable(journal: Path, copy: Path) -> Path:
    """SQLite must make two files beside a journal to read it, unless a writer has left them."""
    log, index = (journal.with_name(f"{journal.name}-{end}") for end in ("wal", "shm"))
    if os.access(journal.parent, os.W_OK) or (log.exists() and index.exists()):
        return journal
    if not copy.exists():  # no process is writing it, so one copy will do
        try:
            shutil.copyfile(journal, copy)
            if log.exists():
                shutil.copyfile(log, f"{copy}-wal")
        except OSError as error:
            raise InputError(f"{error.filename or copy}: {error.strerror}") from None
    return copy
