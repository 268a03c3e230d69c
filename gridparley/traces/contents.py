"""Long contents that several messages of a trace share, each stored once.

With the first of them, a trace goes from format 1 to format 2. Its rows move to the table
`envelopes`, where a shared `content` is a key into the table `contents`, and `messages` becomes a
view that puts the two together. So a query need not know which format it has.
"""

import hashlib
import sqlite3
from typing import Any

from gridparley.protocols.fipa.envelope import FIELDS
from gridparley.protocols.fipa.sharing import LONG, body_of, long_bodies
from gridparley.traces import schema

MANY = 10  # messages with one content, before a trace gives up its plain table

_BODY = len(FIELDS)
_TEXT = "iif(typeof(content) = 'blob', (SELECT text FROM contents WHERE key = content), content)"


def key_of_content(content: str | bytes) -> bytes:
    """A hash, so that all traces agree on it. It is a blob, which no message's own content is."""
    if isinstance(content, bytes):
        return content
    return hashlib.sha256(content.encode()).hexdigest()[:32].encode()


def allow_content_keys(db: sqlite3.Connection) -> None:
    """Give a connection the function `key_of_content`."""
    db.create_function("key_of_content", 1, key_of_content, deterministic=True)


def shares(db: sqlite3.Connection, database: str = "main") -> bool:
    """Whether a trace has shared contents."""
    query = f"SELECT 1 FROM {database}.sqlite_master WHERE name = 'contents'"
    return bool(db.execute(query).fetchall())


def stored_table(db: sqlite3.Connection, database: str = "main") -> str:
    """The table that holds the messages' rows."""
    return f"{database}.{'envelopes' if shares(db, database) else 'messages'}"


def share(db: sqlite3.Connection, rows: list[Any]) -> None:
    """Store the long contents that these new rows share, and put keys in their place."""
    keys, known = {}, "SELECT 1 FROM contents WHERE key = ?"
    for text, count in long_bodies(rows).items():
        if count >= MANY or (count > 1 and shares(db)):
            _begin_sharing(db)
            keys[text] = key_of_content(text)
            db.execute("INSERT OR IGNORE INTO contents VALUES (?, ?)", (keys[text], text))
        elif shares(db) and db.execute(known, (key := key_of_content(text),)).fetchall():
            keys[text] = key
    for index, row in enumerate(rows if keys else ()):
        if len(text := body_of(row)) >= LONG and text in keys:
            rows[index] = (*row[:_BODY], keys[text], *row[_BODY + 1 :])


def adopt(db: sqlite3.Connection, database: str) -> None:
    """Copy an attached trace's shared contents, so that its rows can follow as they are."""
    if shares(db, database):
        _begin_sharing(db)
        db.execute(f"INSERT OR IGNORE INTO main.contents SELECT * FROM {database}.contents")


def first_edited(db: sqlite3.Connection, database: str = "main") -> int | None:
    """The id of the first message that is not as it was recorded, if there is one."""
    schema.allow_checksums(db)
    allow_content_keys(db)
    edited = f"checksum IS NOT {schema.CHECKSUM}"
    if shares(db, database):
        sound = f"SELECT key FROM {database}.contents WHERE key = key_of_content('' || text)"
        edited += f" OR (typeof(content) = 'blob' AND content NOT IN ({sound}))"
    query = f"SELECT min(id) FROM {stored_table(db, database)} WHERE {edited}"
    first: int | None = db.execute(query).fetchone()[0]
    return first


def _begin_sharing(db: sqlite3.Connection) -> None:
    if shares(db):
        return
    names = [name for (name,) in db.execute("SELECT name FROM pragma_table_info('messages')")]
    columns = ", ".join(f"{_TEXT} AS content" if name == "content" else name for name in names)
    db.execute("ALTER TABLE main.messages RENAME TO envelopes")
    db.execute("CREATE TABLE main.contents (key BLOB PRIMARY KEY, text TEXT NOT NULL)")
    db.execute(f"CREATE VIEW main.messages AS SELECT {columns} FROM envelopes")
    _let_users_write(db, names)
    schema.write_meta(db, {"format": schema.FORMAT})


def _let_users_write(db: sqlite3.Connection, names: list[str]) -> None:
    """As to the table, such as to cut a copy down. A changed message gets a content of its own."""
    same = "(new.content, new.checksum) IS (old.content, old.checksum)"
    new = {name: f"new.{name}" for name in names}
    changed = new | {"content": f"iif({same}, content, new.content)"}
    added = new | {name: f"coalesce(new.{name}, 0)" for name in ("retries", "duplicates")}
    for act, statement in {
        "DELETE": "DELETE FROM envelopes WHERE id = old.id",
        "INSERT": f"INSERT INTO envelopes VALUES ({', '.join(added.values())})",
        "UPDATE": f"UPDATE envelopes SET ({', '.join(names)}) = ({', '.join(changed.values())}) "
        "WHERE id = old.id",
    }.items():
        trigger = f"main.on_{act.lower()} INSTEAD OF {act} ON messages"
        db.execute(f"CREATE TRIGGER {trigger} BEGIN {statement}; END")
