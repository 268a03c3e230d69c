"""Whether a trace holds every container's journal, and the one way that journals get into it.

A message stands in its sender's journal before anyone can take it. So if the trace has a message
that was taken and never sent, the sender's journal is missing, or has lost its end. That test
needs no list of what should be there, and works on the runs of every release.
"""

import contextlib
import shlex
import shutil
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from gridparley.base.errors import InputError
from gridparley.base.garbage import seldom_collected
from gridparley.protocols.fipa.acl import EXCHANGE
from gridparley.traces import schema
from gridparley.traces.drafting import finish_draft
from gridparley.traces.folder import JOURNAL, RunFolder, put_in_place
from gridparley.traces.journal import commit_texts, last_commit, parse_commit
from gridparley.traces.merging import Merger


def lost_journal(container: str, witness: str, path: Path | str = "") -> str:
    """What to tell the user when one container remembers more than another's journal holds."""
    where = f", {path}," if path else ""
    return (
        f"the journal of {container}{where} is lost or out of date: {witness} remembers messages "
        "that are not in it. Going on could settle a trade twice. Put the journal back, or start "
        "a new run. If this is a second copy of the container, leave it stopped"
    )


def lack(missing: Sequence[str], folder: RunFolder) -> str:
    """What to tell the user about a trace that lacks journals."""
    which = f"journal{'s' * (len(missing) > 1)} of {', '.join(missing)}"
    return (
        f"the trace is incomplete: it lacks the {which}. Bring each one's folder here, and give: "
        f"gridparley gather {shlex.quote(str(folder.path))} FOLDER..."
    )


def missing_journals(db: sqlite3.Connection) -> list[str]:
    """The containers whose journals a trace lacks, in whole or in part."""
    placement = schema.read_meta(db).get("placement", {})
    query = "SELECT DISTINCT +sender FROM messages WHERE sent_at IS NULL AND seq IS NOT NULL"
    return sorted({placement[name] for (name,) in db.execute(query) if name in placement})


def lacking(folder: RunFolder) -> list[str]:
    """The same, for a run's `trace.sqlite`."""
    with contextlib.closing(sqlite3.connect(schema.read_only(folder.trace), uri=True)) as db:
        return missing_journals(db)


def is_whole(folder: RunFolder) -> bool:
    """Whether the run has its trace, with every journal in it. Only then may journals go."""
    return folder.trace.is_file() and not lacking(folder)


@seldom_collected()
def write_trace(folder: RunFolder, brought: Mapping[str, Path] | None = None) -> list[str]:
    """Make the trace, or add to it what it lacks and is now at hand. Returns what it still lacks.

    The trace that is there stays untouched until its successor is whole on the disk.
    """
    journals = {name: path for name, path in folder.journals() if _is_final(folder, name, path)}
    journals |= brought or {}
    before = lacking(folder) if folder.trace.is_file() else None
    if before is not None:
        journals = {name: path for name, path in journals.items() if name in before}
        if not journals:
            return before
    partial = folder.path / f".{folder.trace.name}.partial"
    with schema.writing(folder.trace):
        if before is None and finish_draft(folder, journals):
            return lacking(folder)
        partial.unlink(missing_ok=True)
        merger = Merger(partial)
        try:
            if before:
                merger.begin_with(folder.trace, without=journals)
            merger.merge(journals.items())
            missing = missing_journals(merger.db)
            merger.db.close()
            if missing != before:
                put_in_place(partial, folder.trace)
        finally:
            merger.db.close()
            partial.unlink(missing_ok=True)
    return missing


def _is_final(folder: RunFolder, container: str, path: Path) -> bool:
    """A copy that was cut short on its way is left out, so that the whole one can follow."""
    if path != folder.returned(container) or journal_meta(path).get("whole"):
        return True
    return bool(journal_meta(folder.journal(EXCHANGE)).get("gathered"))  # as release 0.1.0 said it


def journal_meta(path: Path) -> dict[str, object]:
    """A journal's facts about itself. Raises InputError if the file is no journal."""
    try:
        with contextlib.closing(sqlite3.connect(schema.read_only(path), uri=True)) as db:
            if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                return {}
            return schema.read_meta(db)
    except (sqlite3.DatabaseError, ValueError) as error:
        raise InputError(f"{path}: is not a readable journal: {error}") from None


def find_journals(folder: RunFolder, places: Iterable[Path]) -> dict[str, Path]:
    """The run's journals by container, from containers' folders or folders that hold them."""
    with contextlib.closing(sqlite3.connect(schema.read_only(folder.trace), uri=True)) as db:
        meta = schema.read_meta(db)
    found: dict[str, Path] = {}
    for place in places:
        if not place.exists():
            raise InputError(f"{place}: no such folder")
        inside = [*place.glob(JOURNAL), *place.glob(f"*/{JOURNAL}")]
        paths = [place] if place.is_file() else sorted(inside)
        own = [path for path in paths if journal_meta(path).get("run") == meta.get("run")]
        if not own:
            cause = "holds the journal of another run" if paths else f"has no {JOURNAL}"
            raise InputError(f"{place}: {cause}")
        found |= {name: path for path in own if (name := owner_of(path))}
    return found


def owner_of(path: Path) -> str | None:
    """The container that a journal says it is from, or None if it has never started."""
    if not journal_meta(path):
        return None
    with contextlib.closing(sqlite3.connect(schema.read_only(path), uri=True)) as db:
        for commit in map(parse_commit, commit_texts(db, 0, last_commit(db))):
            for container, _, kind, _ in commit.events:
                if kind == "boot":
                    return container
    return None


def discard_journals(folder: RunFolder) -> None:
    """Remove a run's bundles, seats and journals. Its trace must be whole, with a result."""
    for needless in (folder.seats, folder.control, folder.mirrors, folder.containers):
        shutil.rmtree(needless, ignore_errors=True)
