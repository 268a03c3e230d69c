"""A trace that is merged a piece at a time, and ends up just as if it had been merged at once.

Journals grow at their own pace, so a row may come after others that belong behind it. Those are
then taken out of the trace again, and sorted in with the new ones. They are seldom more than the
last round's.
"""

import sqlite3
from collections.abc import Mapping
from pathlib import Path

from gridparley.protocols.fipa.envelope import FIELDS
from gridparley.traces import schema
from gridparley.traces.contents import stored_table
from gridparley.traces.journal import commit_texts
from gridparley.traces.merging import EARLIER, EVENT, Mark, Merger, mark_of

_PROGRESS = "drafted"  # in `meta`, until the draft is finished

# The arrival of a message whose sending is written completes that row, and moves none.
_FIRST_MESSAGE = """
    SELECT lamport, sender FROM new_messages AS new WHERE sent_at IS NOT NULL OR NOT EXISTS (
        SELECT 1 FROM messages WHERE (sender, receiver, seq) = (new.sender, new.receiver, new.seq)
    ) ORDER BY 1, 2 LIMIT 1
"""
_FIRST_EVENT = "SELECT lamport, agent FROM new_events ORDER BY 1, 2 LIMIT 1"
_OURS, _THEIRS = (", ".join(prefix + name for name in FIELDS) for prefix in ("", "excluded."))


class UnfitError(Exception):
    """The draft cannot become what one merge of these journals would give."""


class Draft(Merger):
    """Each merge is one transaction, so another process can carry on after this one is killed."""

    _UNDO = "DELETE"
    # What becomes of halves that disagree depends on where they meet. The null is refused.
    _CONTENT = f"""iif(
        ({_OURS}) IS ({_THEIRS})
        AND (
            content = excluded.content OR key_of_content(content) = key_of_content(excluded.content)
        )
        AND sent_at + excluded.sent_at IS NULL AND step + excluded.step IS NULL,
        iif(excluded.step IS NULL, content, excluded.content), NULL
    )"""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        meta = schema.read_meta(self.db)
        self._taken = {name: (n, crc) for name, (n, crc) in meta.get(_PROGRESS, {}).items()}
        self._checked: set[str] = set()
        self.moved = 0  # rows that the last merge took out again

    @property
    def width(self) -> int:
        """About how many rows one round has. Merging far fewer at once would repeat much work."""
        return max(self.moved, 4 * len(self._placement))

    def complete(self, journals: Mapping[str, Path]) -> None:
        """Merge the rest, and leave a trace. Raises UnfitError or sqlite3.Error if it cannot."""
        self.db.execute("DELETE FROM meta")  # the exchange's journal may have added to its own
        self._placement, self._checked = {}, set()
        self.merge(journals.items())
        if not self._placement or self._taken.keys() - self._checked:
            raise UnfitError("a journal has gone")
        self.db.execute("DELETE FROM meta WHERE key = ?", (_PROGRESS,))

    def _open(self, container: str, journal: sqlite3.Connection) -> int:
        if mark := self._taken.get(container):
            text = next(commit_texts(journal, mark[0] - 1, mark[0]), "")
            if mark_of(mark[0], text) != mark:
                raise UnfitError(f"the journal of {container} is no longer the same")
        self._checked.add(container)
        return super()._open(container, journal)

    def _leave_out(self, what: str) -> None:
        raise UnfitError(what)  # the user is to hear of it, and nobody hears this process

    def _write(self, taken: dict[str, Mark]) -> None:
        if taken == self._taken:
            return
        kept = self._last_before("messages", "sender", _FIRST_MESSAGE)
        self.db.execute(
            "INSERT INTO new_repeats SELECT sender, receiver, seq, retries, duplicates "
            "FROM messages WHERE id > ? AND (retries OR duplicates)",
            (kept,),
        )
        self.moved = self._take_out(stored_table(self.db), "new_messages", schema.COLUMNS, kept)
        kept = self._last_before("events", "agent", _FIRST_EVENT)
        self.moved += self._take_out("events", "new_events", EVENT, kept)
        super()._write(taken)
        schema.write_meta(self.db, {_PROGRESS: taken})

    def _last_before(self, table: str, name: str, first_new: str) -> int:
        """The id of the last row that stays where it is."""
        if (first := self.db.execute(first_new).fetchone()) is None:
            return EARLIER
        query = f"SELECT id FROM {table} WHERE (lamport, {name}) < (?, ?) ORDER BY id DESC LIMIT 1"
        return int((self.db.execute(query, first).fetchone() or [0])[0])

    def _take_out(self, table: str, staging: str, columns: str, kept: int) -> int:
        later = f"FROM {table} WHERE id > {kept}"
        self.db.execute(f"INSERT INTO {staging} SELECT {columns}, id - {EARLIER} {later}")
        return self.db.execute(f"DELETE {later}").rowcount

    def _abandon(self) -> None:
        self.db.rollback()
