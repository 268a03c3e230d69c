"""Merges containers' journals into one trace, with each message once and in causal order.

A message between two containers stands in two journals: the sender's says when it left, and the
receiver's when it was taken and whether it was refused. These are its two halves, and they share
a key: sender, receiver and number. Merging makes one row of them. A half with no twin still
gets a row, as for a message that never arrived, and is completed if its twin comes later.

Hosts' clocks disagree, so rows are ordered by Lamport time. A bid then always stands after the
call that it answers, even if the bidder's clock was an hour behind.

The journals are read side by side, so that most halves meet in memory, and SQLite does the
sorting on disk. A trace may therefore be far larger than memory.
"""

import heapq
import itertools
import json
import logging
import math
import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError
from gridparley.protocols.fipa.envelope import (
    MessageKey,
    Packed,
    key_of,
    lamport_of,
    receiver_of,
    sender_of,
)
from gridparley.traces import contents, schema
from gridparley.traces.journal import FORMATS, Commit, commit_texts, last_commit, parse_commit

AT_ONCE = 1_000  # rows handed to SQLite, while they are still in the processor's cache
PAGE = 16_384  # bytes
UNPAIRED = 50_000  # halves kept waiting, and two for each agent; SQLite pairs any more, slowly
EARLIER = 2**62  # taken from a written row's id, it gives a position before all new ones

Mark = tuple[int, int]  # how many of a journal's commits are merged, and the last one's checksum
_Read = tuple[Commit, str, int, str]  # with its container, its number and its text
_NOTHING = Commit(0.0, [], [], [], [])

# A broadcast's messages share a Lamport time, and keep the order in which they were sent. A
# position says something only within one journal, which is the receiver's if none has the sending.
_MESSAGES = f"""
    INSERT INTO {{table}} ({schema.COLUMNS}, checksum)
    SELECT {schema.COLUMNS}, {schema.CHECKSUM} FROM new_messages WHERE true
    ORDER BY lamport, sender, iif(sent_at IS NULL, receiver, NULL), position
    ON CONFLICT (sender, receiver, seq) DO UPDATE SET
        content = {{content}},
        checksum = iif(excluded.step IS NULL, checksum, excluded.checksum),
        sent_at = coalesce(sent_at, excluded.sent_at), step = coalesce(step, excluded.step),
        received_at = coalesce(received_at, excluded.received_at),
        refusal = coalesce(refusal, excluded.refusal),
        thinking_us = coalesce(thinking_us, excluded.thinking_us)
"""
EVENT = "agent, lamport, kind, value, at"
_EVENTS = f"""
    INSERT INTO events ({EVENT}) SELECT {EVENT} FROM new_events ORDER BY lamport, agent, position
"""
_REPEATS = """
    UPDATE {table} SET retries = retries + new.sent, duplicates = duplicates + new.taken
    FROM (SELECT s, r, n, sum(sent) AS sent, sum(taken) AS taken FROM new_repeats GROUP BY 1, 2, 3)
    AS new WHERE (sender, receiver, seq) = (s, r, n)
"""
_STAGING = {
    "new_messages": f"{schema.COLUMNS}, position",
    "new_events": f"{EVENT}, position",
    "new_repeats": "s, r, n, sent, taken",
}

log = logging.getLogger("gridparley")

# None stays None. Without this, sqlite3 searches for an adapter at each, a tenth of the merging.
sqlite3.register_adapter(type(None), {None: None}.get)


class _Pairing:
    """Makes one row of a message's two halves. Where they differ, the receiver's counts."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.rows: list[tuple[Any, ...]] = []
        self._departed: dict[MessageKey, tuple[Any, ...]] = {}
        self._arrived: dict[MessageKey, tuple[Any, ...]] = {}
        self._positions = itertools.count()

    def take(self, commit: Commit) -> None:
        at, rows, departed, arrived = commit.at, self.rows, self._departed, self._arrived
        times = itertools.chain(commit.thinking, itertools.repeat(None))
        for (m, step, refusal), took, position in zip(
            commit.received, times, self._positions, strict=False
        ):
            if step is None:
                rows.append((*_unnumbered(m), None, None, at, refusal, None, position))
            elif commit.both_ends:
                rows.append(m + (at, step, at, refusal, took, position))  # noqa: RUF005 - quicker
            elif sent := departed.pop(key := key_of(m), None):
                rows.append(m + (sent[1], step, at, refusal, took, sent[2]))  # noqa: RUF005
            else:
                arrived[key] = m, step, at, refusal, took, position
        for m, position in zip(commit.sent, self._positions, strict=False):
            if got := arrived.pop(key := key_of(m), None):
                rows.append((*got[0], at, *got[1:5], position))
            else:
                departed[key] = m, at, position
        if len(departed) + len(arrived) > self._patience:
            self.give_up()

    def give_up(self) -> None:
        self.rows += [(*m, at, *[None] * 4, p) for m, at, p in self._departed.values()]
        self.rows += [(*m, None, *rest) for m, *rest in self._arrived.values()]
        self._departed.clear()
        self._arrived.clear()


class Merger:
    """Can be called again and again on journals that are still growing.

    A row keeps its id, so one that comes late stands at the end. `Draft` puts it in its place.
    """

    _UNDO = "OFF"  # SQLite's journal mode
    _CONTENT = "iif(excluded.step IS NULL, content, excluded.content)"  # when halves meet in SQL

    def __init__(self, path: Path) -> None:
        self.db = sqlite3.connect(
            path.resolve().as_uri(), uri=True, isolation_level=None, check_same_thread=False
        )
        self.db.executescript(f"""
            PRAGMA page_size = {PAGE}; PRAGMA temp.page_size = {PAGE};
            PRAGMA journal_mode = {self._UNDO}; PRAGMA synchronous = OFF
        """)
        if not self.db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            self.db.executescript(f"BEGIN; {schema.TRACE} COMMIT;")
        schema.allow_checksums(self.db)
        contents.allow_content_keys(self.db)
        for table, columns in _STAGING.items():
            self.db.execute(f"CREATE TEMP TABLE {table} ({columns})")
        self._taken: dict[str, Mark] = {}
        self._placement: dict[str, str] = {}

    def begin_with(self, trace: Path, without: Collection[str]) -> None:
        """Start from an earlier trace, less what these containers' journals will bring again."""
        self.db.execute("ATTACH ? AS earlier", (schema.read_only(trace),))
        self.db.execute("INSERT INTO main.meta SELECT * FROM earlier.meta")
        self._placement = schema.read_meta(self.db)["placement"]
        names = [*without, *(a for a, home in self._placement.items() if home in without)]
        theirs, named = "IN (SELECT value FROM json_each(?))", [json.dumps(names)]
        # Merging would give an edited message a checksum that fits.
        if contents.first_edited(self.db, "earlier") is not None:
            raise InputError(f"{trace}: a message has changed since it was recorded")
        contents.adopt(self.db, "earlier")
        stored = contents.stored_table(self.db, "earlier")
        self.db.execute(
            f"INSERT INTO new_messages SELECT {schema.stored_columns(self.db, 'earlier')}, id "
            f"FROM {stored} WHERE NOT (seq IS NULL AND receiver {theirs})",
            named,
        )
        self.db.execute(
            f"INSERT INTO new_events SELECT {EVENT}, id - {EARLIER} FROM earlier.events "
            f"WHERE NOT agent {theirs}",
            named,
        )
        self.db.execute(
            "INSERT INTO new_repeats SELECT sender, receiver, seq, retries, duplicates "
            "FROM earlier.messages WHERE retries OR duplicates"
        )
        self.db.execute("DETACH earlier")

    def merge(self, journals: Iterable[tuple[str, Path]], most: float = math.inf) -> int:
        """Give each container's name and journal, the exchange's last.

        Then whatever led to a message in any of the others is there too. It stops at the commit
        that brings `most` rows, and returns their number.
        """
        with ExitStack() as stack:
            streams = []
            for container, path in journals:
                db = stack.enter_context(closing(sqlite3.connect(schema.read_only(path), uri=True)))
                if db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:  # else too new
                    streams.append(self._commits(container, db, self._open(container, db)))
            if not self._placement:
                return 0
            self.db.execute("BEGIN")
            try:
                # In step with each other, so that few halves wait for their twins.
                count, taken = self._stage(heapq.merge(*streams, key=_lamport_time), most)
                stack.close()
                self._write(self._taken | taken)
            except BaseException:
                self._abandon()
                raise
        self.db.execute("COMMIT")
        return count

    def _open(self, container: str, journal: sqlite3.Connection) -> int:
        """Learn what the run is, if this journal says. Returns its last commit."""
        if not self._placement and "placement" in (meta := schema.read_meta(journal)):
            if meta["format"] in FORMATS:  # else the trace is to be refused, as too new
                meta["format"] = schema.FORMAT if contents.shares(self.db) else schema.PLAIN
            schema.write_meta(self.db, meta)
            self._placement = meta["placement"]
        return last_commit(journal)

    def _commits(self, container: str, journal: sqlite3.Connection, last: int) -> Iterator[_Read]:
        """A container may tell the trace only what its own agents sent, received and did."""
        own = {agent for agent, home in self._placement.items() if home == container}
        after = self._taken.get(container, (0, 0))[0]
        for number, text in enumerate(commit_texts(journal, after, last), after + 1):
            try:
                commit = parse_commit(text)
            except ValueError:
                self._leave_out(f"the journal of {container} has a damaged commit, which is")
                commit = _NOTHING
            agents = {receiver_of(m) for m, step, _ in commit.received if step is not None}
            agents.update(map(sender_of, commit.sent))
            agents.update(
                agent for agent, _, kind, _ in commit.events if kind not in ("boot", "link")
            )
            if not agents <= own:
                self._leave_out(f"the journal of {container} speaks for others; that is")
                commit = _NOTHING
            yield commit, container, number, text

    def _leave_out(self, what: str) -> None:
        log.warning("%s left out", what)

    def _stage(self, commits: Iterable[_Read], most: float) -> tuple[int, dict[str, Mark]]:
        pairing, count, last = _Pairing(UNPAIRED + 2 * len(self._placement)), 0, {}
        events: list[tuple[Any, ...]] = []
        for commit, container, number, text in commits:
            last[container] = number, text
            pairing.take(commit)
            events += [(*event, commit.at, n) for n, event in enumerate(commit.events, count)]
            if commit.repeats:
                self._insert("new_repeats", list(commit.repeats))
            if len(pairing.rows) + len(events) > AT_ONCE:
                self._insert("new_messages", pairing.rows)
                self._insert("new_events", events)
            count += len(commit.received) + len(commit.sent) + len(commit.events)
            if count >= most:
                break
        pairing.give_up()
        self._insert("new_messages", pairing.rows)
        self._insert("new_events", events)
        return count, {name: mark_of(*commit) for name, commit in last.items()}

    def _write(self, taken: dict[str, Mark]) -> None:
        table = contents.stored_table(self.db)
        for statement in (_MESSAGES, _EVENTS, _REPEATS):
            self.db.execute(statement.format(table=table, content=self._CONTENT))
        self._clear()
        self._taken = taken

    def _abandon(self) -> None:
        """What was staged is dropped, for the next call reads those commits again."""
        if self.db.in_transaction:
            self._clear()
            self.db.execute("COMMIT")

    def _clear(self) -> None:
        for table in _STAGING:
            self.db.execute(f"DELETE FROM {table}")

    def _insert(self, table: str, rows: list[Any]) -> None:
        if table == "new_messages":
            contents.share(self.db, rows)
        marks = ",".join("?" * len(_STAGING[table].split(",")))
        self.db.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
        rows.clear()

    def finish(self, trace: Path) -> None:
        """Take the rest from the final trace, since a run's journals go when it ends."""
        columns = f"{schema.COLUMNS}, retries, duplicates, checksum"
        updates = ", ".join(f"{name} = excluded.{name}" for name in columns.split(", ")[-9:])
        self.db.execute("ATTACH ? AS final", (schema.read_only(trace),))
        stored = columns.replace(schema.COLUMNS, schema.stored_columns(self.db, "final"))
        contents.adopt(self.db, "final")
        ours, theirs = (contents.stored_table(self.db, name) for name in ("main", "final"))
        self.db.executescript(f"""
            INSERT INTO {ours} ({columns}) SELECT {stored} FROM {theirs}
            WHERE seq IS NOT NULL OR received_at NOT IN (
                SELECT received_at FROM main.messages WHERE seq IS NULL
            ) ORDER BY id ON CONFLICT (sender, receiver, seq) DO UPDATE SET {updates};
            DELETE FROM main.events;
            INSERT INTO main.events ({EVENT}) SELECT {EVENT} FROM final.events ORDER BY id;
            INSERT OR REPLACE INTO main.meta SELECT * FROM final.meta;
            DETACH final;
        """)


def _unnumbered(message: Packed) -> Iterator[Any]:
    for name, value in zip(schema.MESSAGE_FIELDS, message, strict=True):
        yield None if name in schema.UNNUMBERED else value


def mark_of(number: int, text: str) -> Mark:
    """Stands for a journal up to this commit, since each commit has its own time in it."""
    return number, zlib.crc32(text.encode())


def _lamport_time(read: _Read) -> int:
    commit = read[0]
    message = commit.sent[0] if commit.sent else commit.received[0][0] if commit.received else None
    return lamport_of(message) if message else 0
