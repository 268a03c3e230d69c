"""How messages are stored, in journals and in `trace.sqlite`. A change needs a new format."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gridparley.base.errors import RunError
from gridparley.protocols.fipa.acl import Message

FORMAT = 1

# In the order of Message's own fields.
ENVELOPE = (
    "sender, receiver, performative, protocol, conversation_id, period, round, reply_with, "
    "in_reply_to, deadline_s, seq, ack, lamport, content"
)
COLUMNS = f"{ENVELOPE}, sent_at, step, received_at, refusal"

Count = Annotated[int, Field(ge=-1, lt=10**18)]
Envelope = tuple[
    str, str, str, str, str, Count | None, Count | None, str | None, str | None, float | None,
    Count, Count, Count, str,
]  # fmt: skip

META = "CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);"
TRACE = f"""{META}
    CREATE TABLE messages (
        id INTEGER PRIMARY KEY,  -- in causal order
        sender TEXT NOT NULL, receiver TEXT NOT NULL, performative TEXT NOT NULL,
        protocol TEXT NOT NULL, conversation_id TEXT NOT NULL, period INTEGER, round INTEGER,
        reply_with TEXT, in_reply_to TEXT, deadline_s REAL,
        seq INTEGER,  -- null if a guard stopped it before any agent
        ack INTEGER, lamport INTEGER NOT NULL, content TEXT NOT NULL,
        sent_at REAL,  -- by the sender's clock
        step INTEGER,  -- the receiver's Lamport time on taking it
        received_at REAL,  -- by the receiver's clock
        refusal TEXT, retries INTEGER NOT NULL DEFAULT 0, duplicates INTEGER NOT NULL DEFAULT 0,
        checksum INTEGER
    );
    CREATE UNIQUE INDEX message_key ON messages (sender, receiver, seq);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, agent TEXT NOT NULL, lamport INTEGER NOT NULL,
        kind TEXT NOT NULL, value TEXT NOT NULL, at REAL NOT NULL
    );
"""

# A losing bid can be edited without changing any trade, so replay alone would never notice.
CHECKSUM = """crc32(CAST(printf(
    '%s|%s|%s|%s|%s|%s|%s|%s|%s|%s|%s|%s', sender, receiver, performative, protocol,
    conversation_id, period, round, reply_with, in_reply_to, seq, lamport, content
) AS BLOB))"""


def allow_checksums(db: sqlite3.Connection) -> None:
    db.create_function("crc32", 1, zlib.crc32, deterministic=True)


def envelope(m: Message[Any]) -> Envelope:
    return (
        m.sender, m.receiver, m.performative, m.protocol, m.conversation_id, m.period, m.round,
        m.reply_with, m.in_reply_to, m.deadline_s, m.seq, m.ack, m.lamport, m.body or m.text(),
    )  # fmt: skip


def read_only(path: Path) -> str:
    return f"{path.resolve().as_uri()}?mode=ro"


def read_meta(db: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM meta")}


def write_meta(db: sqlite3.Connection, meta: dict[str, Any]) -> None:
    rows = [(key, json.dumps(value, ensure_ascii=False)) for key, value in meta.items()]
    db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)


def write_failure(path: Path | str, error: Exception) -> RunError:
    cause = str(getattr(error, "strerror", None) or error).lower()
    if "disk is full" in cause or "no space" in cause:
        cause = "the disk is full"
    return RunError(f"{path}: cannot be written: {cause}. What was recorded so far is kept")


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turns a full disk and the like into an error that the user can act on."""
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        raise write_failure(path, error) from None
