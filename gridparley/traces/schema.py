"""How messages are stored, in journals and in `trace.sqlite`. A change needs a new format."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import starmap
from pathlib import Path
from typing import Any, get_args

from gridparley.base.errors import RunError
from gridparley.protocols.fipa.envelope import FIELDS

FORMAT = 2  # a long content that several messages have is stored once
PLAIN = 1  # each message has its own. A trace that shares none is still written so
FORMATS = (PLAIN, FORMAT)

MESSAGE_FIELDS = (*FIELDS, "content")  # of a packed message
MESSAGE = ", ".join(MESSAGE_FIELDS)
COLUMNS = f"{MESSAGE}, sent_at, step, received_at, refusal, thinking_us"
UNNUMBERED = ("seq", "ack")  # null if a guard stopped the message before any agent


def _column(name: str, kind: Any) -> str:
    inner, *rest = get_args(kind) or (kind,)
    optional = type(None) in rest or name in UNNUMBERED
    affinity = {str: "TEXT", float: "REAL"}.get(inner, "INTEGER")
    return f"{name} {affinity}" if optional else f"{name} {affinity} NOT NULL"


META = "CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);"
TRACE = f"""{META}
    CREATE TABLE messages (
        id INTEGER PRIMARY KEY,  -- in causal order
        {", ".join(starmap(_column, FIELDS.items()))}, content TEXT NOT NULL,
        sent_at REAL,  -- by the sender's clock
        step INTEGER,  -- the receiver's Lamport time on taking it
        received_at REAL,  -- by the receiver's clock
        refusal TEXT, retries INTEGER NOT NULL DEFAULT 0, duplicates INTEGER NOT NULL DEFAULT 0,
        checksum INTEGER,
        thinking_us INTEGER  -- how long the receiver's step took. Older traces lack this column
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
    """Give a connection the function that `CHECKSUM` calls."""
    db.create_function("crc32", 1, zlib.crc32, deterministic=True)


def thinking_column(db: sqlite3.Connection, database: str = "main") -> str:
    """What to select for `thinking_us`, which a trace of release 0.1.0 lacks."""
    query = "SELECT name FROM pragma_table_info('messages', ?) WHERE name = 'thinking_us'"
    return str((db.execute(query, (database,)).fetchone() or ["NULL"])[0])


def stored_columns(db: sqlite3.Connection, database: str) -> str:
    """`COLUMNS`, to select from an attached trace of any release."""
    return COLUMNS.replace("thinking_us", thinking_column(db, database))


def read_only(path: Path) -> str:
    """The URI that opens a database for reading alone."""
    return f"{path.resolve().as_uri()}?mode=ro"


def read_meta(db: sqlite3.Connection) -> dict[str, Any]:
    """A journal's or a trace's facts about itself."""
    return {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM meta")}


def write_meta(db: sqlite3.Connection, meta: dict[str, Any]) -> None:
    """Add to those facts, or replace them."""
    rows = [(key, json.dumps(value, ensure_ascii=False)) for key, value in meta.items()]
    db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)


def write_failure(path: Path | str, error: Exception) -> RunError:
    """The error for a file that cannot be written."""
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
