"""A container's record of all that its agents take in and send out.

The rule is: record, then send. A container steps its agents on what has arrived, writes those
inputs and all that came of them as one commit, and only then lets the replies leave. So a crash
finds a step in one of two states. If it is not in the journal, nobody has seen anything of it, and
its sender will send the input again. If it is, the restarted container replays it, and sends again
whatever did not get through.

For example, the exchange takes the last bid of a round, books a trade and awards it. The bid, the
trade and the award are one commit. No crash can leave an award without its trade, or book the
trade a second time.
"""

import functools
import os
import socket
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from isal import isal_zlib

from gridparley.base.errors import RunError
from gridparley.protocols.core import ledger
from gridparley.protocols.core.node import Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.envelope import PACKED_TYPE, Count, Packed
from gridparley.protocols.fipa.rows import as_json, checker
from gridparley.protocols.fipa.sharing import FOLDED_TYPE, folded, shared_bodies, unfolded
from gridparley.traces import schema

FORMAT = 3  # a commit is compressed. In format 2 it may share contents, and in 1 it does neither
FORMATS = (1, 2, FORMAT)
LOCKED_S = 60.0  # after a kill, a reader of low priority may be the one that mends the log

# A row per message would cost more than all the rest of a round, so a commit is one row of JSON.
_TABLES = f"{schema.META} CREATE TABLE IF NOT EXISTS commits (id INTEGER PRIMARY KEY, data BLOB);"

# With the step and any refusal. There is no step if a guard stopped it before any agent.
_Received = list[tuple[Packed, Count | None, str | None]]
_Events = list[tuple[str, Count, str, str]]  # agent, Lamport time, kind, value
_Repeats = list[tuple[str, str, Count, Count, Count]]  # a message's key, retries, duplicates


class Commit(NamedTuple):
    """All that a container's agents took in and did between two writes."""

    at: float
    received: _Received
    sent: list[Packed]
    events: _Events
    repeats: _Repeats
    both_ends: bool = False  # from the local engine: what was received was also sent just now
    thinking: Sequence[int | None] = ()  # microseconds, for each of `received`; 0.1.0 kept none


@functools.cache
def _reader(sharing: bool, timed: bool = True) -> Callable[[str], Any]:
    row = FOLDED_TYPE if sharing else PACKED_TYPE
    received = list[tuple[row, Count | None, str | None]]  # type: ignore[valid-type]
    parts: Any = float, received, list[row], _Events, _Repeats, bool  # type: ignore[valid-type]
    commit: Any = tuple.__class_getitem__((*parts, list[Count | None]) if timed else parts)
    return checker(tuple[list[str], commit] if sharing else commit)


def parse_commit(data: str) -> Commit:
    """Raises ValueError if it is none."""
    if not data.startswith("[["):
        return Commit(*_reader(False, timed=not data.endswith(("true]", "false]")))(data))
    contents, parts = _reader(True)(data)
    return _with_rows(Commit(*parts), unfolded, contents)


def _commit_text(commit: Commit) -> str:
    """A commit whose messages share contents stands in a pair, after a list of those."""
    shared = shared_bodies(chain(map(itemgetter(0), commit.received), commit.sent))
    return as_json(
        (list(shared), _with_rows(commit, folded, shared)) if shared else commit
    ).decode()


def _with_rows(commit: Commit, change: Callable[[Packed, Any], Packed], contents: Any) -> Commit:
    return commit._replace(
        received=[(change(m, contents), step, why) for m, step, why in commit.received],
        sent=[change(m, contents) for m in commit.sent],
    )


class Journal:
    """Only ever appended to, and each commit is recorded whole or not at all.

    A commit survives the death of the process. It survives a power cut only if `durable`, which
    waits for the disk each time; without that the journal stays readable but may lose its end.
    """

    def __init__(self, path: Path | None, meta: dict[str, Any], durable: bool = False) -> None:
        self.path = path or ":memory:"
        self.host = socket.gethostname()  # or as the hosts file names it
        with schema.writing(self.path):
            self._db = sqlite3.connect(self.path, timeout=LOCKED_S)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._db.executescript(f"BEGIN; {_TABLES} COMMIT;")
            self.meta = schema.read_meta(self._db)
            if not self.meta:
                self.set_meta(format=FORMAT, **meta)
        if self.meta["format"] not in FORMATS or self.meta.get("run") != meta.get("run"):
            self.close()
            raise RunError(f"{path}: this is the journal of another run, or of a newer release")
        if self.meta["format"] != FORMAT:
            self.set_meta(format=FORMAT)  # that of the commits to come

    def set_meta(self, **meta: Any) -> None:
        """Record facts about the journal itself, such as that its run has finished."""
        with schema.writing(self.path), self._db:
            schema.write_meta(self._db, meta)
        self.meta.update(meta)

    def write(self, outputs: Outputs, both_ends: bool = False) -> None:
        """Commit what the nodes have done. Only afterwards may their messages leave."""
        received: _Received = [(m.packed(), step, why) for m, step, why in outputs.received]
        sent = [message.packed() for message in outputs.sent]
        events = [(a, t, kind, ledger.encode(kind, v)) for a, t, kind, v in outputs.events]
        repeats = [(*m.key, 1, 0) for m in outputs.resent]
        repeats += [(*m.key, 0, 1) for m in outputs.duplicates]
        if received or sent or events or repeats:
            thinking = [message.thinking_us for message, _, _ in outputs.received]
            self._commit(Commit(time.time(), received, sent, events, repeats, both_ends, thinking))

    def write_stopped(self, message: Message[Any], lamport: int, refusal: str) -> None:
        """Record a message that a guard kept from its receiver."""
        message.lamport = lamport
        self._commit(Commit(time.time(), [(message.packed(), None, refusal)], [], [], []))

    def write_event(self, container: str, lamport: int, kind: str, value: Any) -> None:
        """Record something that befell the container itself, such as a lost link."""
        event = container, lamport, kind, ledger.encode(kind, value)
        self._commit(Commit(time.time(), [], [], [event], []))

    def write_boot(self, container: str, lamport: int) -> None:
        """Record that the container has started, and where."""
        where = {"host": self.host, "pid": os.getpid()}
        self.write_event(container, lamport, "boot", where)

    def _commit(self, commit: Commit) -> None:
        self.append([_commit_text(commit)])

    def append(self, commits: Sequence[str]) -> None:
        """Add commits as JSON texts, in one transaction."""
        # To a tenth of their size, which saves far more time on the disk than it takes.
        rows = [(isal_zlib.compress(text.encode(), 1),) for text in commits]
        try:
            with self._db:
                self._db.executemany("INSERT INTO commits (data) VALUES (?)", rows)
        except sqlite3.DatabaseError as error:
            raise schema.write_failure(self.path, error) from None

    def age_s(self) -> float:
        """How long ago its run began, by this host's clock."""
        return max(time.time() - float(self.meta.get("began", time.time())), 0)

    def __len__(self) -> int:
        return last_commit(self._db)

    def texts(self, after: int = 0) -> Iterator[str]:
        """The commits after this many, as JSON texts."""
        return commit_texts(self._db, after, len(self))

    def commits(self, after: int = 0) -> Iterator[Commit]:
        """The commits after this many, in order."""
        return map(parse_commit, self.texts(after))

    def copy_to(self, path: Path) -> None:
        """Write all of it to a new file."""
        path.unlink(missing_ok=True)
        self._db.execute("VACUUM INTO ?", (str(path),))

    def close(self) -> None:
        self._db.close()


def last_commit(db: sqlite3.Connection) -> int:
    """Commits count from 1 without a gap, so this is also their number."""
    return int(db.execute("SELECT max(id) FROM commits").fetchone()[0] or 0)


def stored_bytes(path: Path) -> int:
    """The size of a journal, whose newest pages are not in its own file yet."""
    with closing(sqlite3.connect(schema.read_only(path), uri=True)) as db:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(db.execute(query).fetchone()[0])


def commit_texts(db: sqlite3.Connection, after: int, last: int) -> Iterator[str]:
    """The commits after `after`, up to and including `last`.

    Each is fetched alone: while a slow reader holds a query open, the writer's log keeps growing.
    """
    query = "SELECT id, data FROM commits WHERE id > ? AND id <= ? ORDER BY id LIMIT 1"
    while rows := db.execute(query, (after, last)).fetchall():
        after, data = rows[0]
        yield data if isinstance(data, str) else _inflated(data)


def _inflated(data: bytes) -> str:
    try:
        return zlib.decompress(data).decode()
    except (zlib.error, ValueError, TypeError):
        return ""  # which `parse_commit` refuses, as it does any damaged commit
