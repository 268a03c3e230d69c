"""A container's record of all that its agents take in and send out."""

import os
import socket
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridparley.protocols import ledger
from gridparley.protocols.acl import Message
from gridparley.protocols.errors import RunError
from gridparley.protocols.node import Outputs
from gridparley.traces import schema
from gridparley.traces.schema import envelope

_INSERT = {
    table: f"INSERT INTO {table} ({columns}) VALUES ({','.join('?' * len(columns.split(',')))})"
    for table, columns in schema.JOURNAL_TABLES.items()
}
# Binding a null costs as much as any value, so the busy paths leave those columns out.
_SENT = f"INSERT INTO messages ({schema.ENVELOPE}, sent_at) VALUES ({','.join('?' * 15)})"


class Journal:
    """Each `write` is one transaction, so a step is recorded whole or not at all.

    A commit survives the death of the process. It survives a power cut only if `durable`, which
    waits for the disk each time; without that the journal stays readable but may lose its end.
    """

    def __init__(self, path: Path | None, meta: dict[str, Any], durable: bool = False) -> None:
        self.path = path or ":memory:"
        with schema.writing(self.path):
            self.db = sqlite3.connect(self.path)
            self.db.execute("PRAGMA journal_mode = WAL")
            self.db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self.db.executescript(f"BEGIN; {schema.JOURNAL} COMMIT;")
            self.meta = schema.read_meta(self.db)
            if not self.meta:
                self.set_meta(format=schema.FORMAT, **meta)
        if (self.meta["format"], self.meta.get("run")) != (schema.FORMAT, meta.get("run")):
            self.close()
            raise RunError(f"{path}: this is the journal of another run, or of a newer release")

    def set_meta(self, **meta: Any) -> None:
        with schema.writing(self.path), self.db:
            schema.write_meta(self.db, meta)
        self.meta.update(meta)

    def write(self, outputs: Outputs, both_ends: bool = False) -> None:
        """With `both_ends`, each message has already arrived, and one row tells its story."""
        db, now = self.db, time.time()
        sent_at = now if both_ends else None
        try:
            with db:
                db.executemany(
                    _INSERT["messages"],
                    [(*envelope(m), sent_at, step, now, why) for m, step, why in outputs.received],
                )
                if not both_ends:
                    db.executemany(_SENT, [(*envelope(m), now) for m in outputs.sent])
                if outputs.events:
                    db.executemany(
                        _INSERT["events"],
                        [(a, t, k, ledger.encode(k, v), now) for a, t, k, v in outputs.events],
                    )
                if outputs.resent or outputs.duplicates:
                    repeats = [(m.sender, m.receiver, m.seq, 1, 0) for m in outputs.resent]
                    repeats += [(m.sender, m.receiver, m.seq, 0, 1) for m in outputs.duplicates]
                    db.executemany(_INSERT["repeats"], repeats)
        except sqlite3.DatabaseError as error:
            raise schema.write_failure(self.path, error) from None

    def write_stopped(self, message: Message[Any], lamport: int, refusal: str) -> None:
        """Record a message that a guard kept from its receiver."""
        row = (*envelope(message)[:10], None, None, lamport, message.body)
        self.append("messages", [(*row, None, None, time.time(), refusal)])

    def write_event(self, container: str, lamport: int, kind: str, value: Any) -> None:
        """Record something that befell the container itself, such as a restart."""
        self.append("events", [(container, lamport, kind, ledger.encode(kind, value), time.time())])

    def write_boot(self, container: str, lamport: int) -> None:
        where = {"host": socket.gethostname(), "pid": os.getpid()}
        self.write_event(container, lamport, "boot", where)

    def append(self, table: str, rows: Sequence[Sequence[Any]]) -> None:
        with schema.writing(self.path), self.db:
            self.db.executemany(_INSERT[table], rows)

    def rows(self, table: str, after: int, limit: int) -> list[Any]:
        """A page of a table. Rows count from 1 without a gap, so `after` is also a count."""
        columns = schema.JOURNAL_TABLES[table]
        query = f"SELECT {columns} FROM {table} WHERE id > ? ORDER BY id LIMIT ?"
        return self.db.execute(query, (after, limit)).fetchall()

    def count(self, table: str) -> int:
        return int(self.db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0)

    def has_event(self, kind: str) -> bool:
        return bool(self.db.execute("SELECT 1 FROM events WHERE kind = ?", (kind,)).fetchone())

    def close(self) -> None:
        self.db.close()
