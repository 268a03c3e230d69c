"""Merges containers' journals into one trace, with each message once and in causal order."""

import sqlite3
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from gridparley.traces import schema

_TABLES = schema.JOURNAL_TABLES

# A broadcast's messages share a Lamport time. The sender's rows come first and keep its order.
_MESSAGES = f"""
    INSERT INTO messages ({schema.COLUMNS}, checksum)
    SELECT {schema.COLUMNS}, {schema.CHECKSUM} FROM new_messages WHERE true
    ORDER BY lamport, sender, sent_at IS NULL, rowid
    ON CONFLICT (sender, receiver, seq) DO UPDATE SET
        content = iif(excluded.step IS NULL, content, excluded.content),
        checksum = iif(excluded.step IS NULL, checksum, excluded.checksum),
        sent_at = coalesce(sent_at, excluded.sent_at), step = coalesce(step, excluded.step),
        received_at = coalesce(received_at, excluded.received_at),
        refusal = coalesce(refusal, excluded.refusal)
"""
_EVENTS = f"""
    INSERT INTO events ({_TABLES["events"]})
    SELECT {_TABLES["events"]} FROM new_events ORDER BY lamport, agent, rowid
"""
_REPEATS = """
    UPDATE messages SET retries = retries + new.sent, duplicates = duplicates + new.received
    FROM (
        SELECT sender AS s, receiver AS r, seq AS n, sum(retries) AS sent,
            sum(duplicates) AS received
        FROM new_repeats GROUP BY 1, 2, 3
    ) AS new WHERE (sender, receiver, seq) = (s, r, n)
"""


class Merger:
    """Can be called again and again on journals that are still growing."""

    def __init__(self, path: Path) -> None:
        self.db = sqlite3.connect(
            path.resolve().as_uri(), uri=True, isolation_level=None, check_same_thread=False
        )
        self.db.executescript(
            f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {schema.TRACE}"
        )
        schema.allow_checksums(self.db)
        for table, columns in _TABLES.items():
            self.db.execute(f"CREATE TEMP TABLE new_{table} ({columns})")
        self._taken: Counter[tuple[str, str]] = Counter()

    def merge(self, journals: Iterable[tuple[str, Path]]) -> None:
        """Give each container's name and journal, the exchange's last.

        Then whatever led to a message in any of the others is there too.
        """
        for container, path in journals:
            self.db.execute("ATTACH ? AS journal", (schema.read_only(path),))
            try:
                self._take(container)
            finally:
                self.db.execute("DETACH journal")
        clear = "".join(f"DELETE FROM new_{table};" for table in _TABLES)
        self.db.executescript(f"BEGIN; {_MESSAGES}; {_EVENTS}; {_REPEATS}; {clear} COMMIT;")

    def _take(self, container: str) -> None:
        self.db.execute("BEGIN")  # one snapshot of all three tables
        try:
            if not self.db.execute("SELECT count(*) FROM journal.sqlite_master").fetchone()[0]:
                return  # it has only just been created
            self.db.execute("INSERT OR REPLACE INTO main.meta SELECT * FROM journal.meta")
            for table, columns in _TABLES.items():
                self._taken[container, table] += self.db.execute(
                    f"INSERT INTO new_{table} SELECT {columns} FROM journal.{table} "
                    "WHERE id > ? ORDER BY id",
                    (self._taken[container, table],),
                ).rowcount
        finally:
            if self.db.in_transaction:
                self.db.execute("COMMIT")

    def finish(self, trace: Path) -> None:
        """Take the rest from the final trace, since a run's journals go when it ends."""
        columns, events = f"{schema.COLUMNS}, retries, duplicates, checksum", _TABLES["events"]
        updates = ", ".join(f"{name} = excluded.{name}" for name in columns.split(", ")[-7:])
        self.db.execute("ATTACH ? AS final", (schema.read_only(trace),))
        self.db.executescript(f"""
            INSERT INTO messages ({columns}) SELECT {columns} FROM final.messages AS m
            WHERE seq IS NOT NULL OR received_at NOT IN (
                SELECT received_at FROM main.messages WHERE seq IS NULL
            ) ORDER BY id ON CONFLICT (sender, receiver, seq) DO UPDATE SET {updates};
            DELETE FROM main.events;
            INSERT INTO main.events ({events}) SELECT {events} FROM final.events ORDER BY id;
            DETACH final;
        """)
