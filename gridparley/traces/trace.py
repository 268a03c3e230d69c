"""Reads the trace of a finished, live or crashed run."""

import functools
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from itertools import starmap
from pathlib import Path
from typing import Any, Self

from gridparley.base.errors import InputError
from gridparley.protocols.core import ledger
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.envelope import Envelope
from gridparley.scenarios.scenario import unpack_setup
from gridparley.traces import schema, viewing
from gridparley.traces.merging import Merger


@dataclass(slots=True)
class TracedMessage(Envelope):
    """One message of a trace, and what became of it. A stopped one has no `seq` and no `ack`."""

    content: str  # its body as sent, which may not even be JSON
    sent_at: float | None
    step: int | None
    received_at: float | None
    refusal: str | None
    retries: int
    duplicates: int
    id: int

    def as_dict(self) -> dict[str, Any]:
        """Its fields by name, `id` first."""
        return {"id": self.id} | {name: getattr(self, name) for name in _COLUMNS}


_COLUMNS = [field.name for field in fields(TracedMessage)]
SELECT = f"SELECT {', '.join(_COLUMNS)} FROM messages"


class Trace:
    """While there are journals, it merges them into a temporary file; the run is only read."""

    def __init__(self, run: str | Path) -> None:
        self.folder = folder = viewing.run_of(run)
        self._merger: Merger | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self.db = sqlite3.connect(":memory:")
        self.one_sided = viewing.holds_one_journal(folder)  # a container's folder, and not a run's
        if not (folder.trace.is_file() or folder.journals() or self.one_sided):
            self.close()
            folder.refuse_sweep()
            raise InputError(f"{run}: {viewing.why_empty(folder)}")
        try:
            self.refresh()
            self.meta = schema.read_meta(self.db)
        except InputError:
            self.close()
            raise
        except (sqlite3.DatabaseError, ValueError) as error:
            self.close()
            if folder.trace.is_file():
                raise InputError(f"{folder.trace}: is not a readable trace: {error}") from None
            raise InputError(f"{run}: a journal in it cannot be read: {error}") from None
        if "setup" not in self.meta or self.meta.get("format") not in schema.FORMATS:
            self.close()
            if self.meta.get("format", schema.FORMAT) in schema.FORMATS:
                raise InputError(f"{run}: has not recorded anything yet")
            raise InputError(
                f"{folder.trace}: has format {self.meta['format']}, and this release reads "
                f"up to {schema.FORMAT}; a newer gridparley may open it"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()
        if self._scratch:
            self._scratch.cleanup()

    def refresh(self) -> None:
        """Take in what a live run has added. Ids already seen keep their meaning."""
        if self._merger is None and hasattr(self, "meta"):
            return
        if self._merger is None and self.folder.trace.is_file():
            self.db.close()
            uri = schema.read_only(self.folder.trace)
            self.db = sqlite3.connect(uri, uri=True, check_same_thread=False)
            return
        if self._merger is None:
            self.db.close()
            self._scratch = tempfile.TemporaryDirectory(prefix="gridparley-")
            self._merger = Merger(Path(self._scratch.name, "trace.sqlite"))
            self.db = self._merger.db
        if not self.folder.trace.is_file():
            try:
                assert self._scratch
                self._merger.merge(viewing.readable_journals(self.folder, Path(self._scratch.name)))
                return
            except sqlite3.OperationalError:
                if not self.folder.trace.is_file():  # else the run has just ended and tidied up
                    raise
        self._merger.finish(self.folder.trace)
        self._merger = None

    @property
    def complete(self) -> bool:
        """False while the run is live, and if it was interrupted."""
        return self._merger is None

    @functools.cached_property
    def setup(self) -> Setup[Any]:
        """The public side of the run's scenario."""
        return unpack_setup(self.meta["setup"])

    @property
    def placement(self) -> dict[str, str]:
        """Each agent's container. Outside agents have none."""
        return dict(self.meta["placement"])

    def messages(
        self, where: str = "true", parameters: Iterable[Any] = (), limit: int = -1
    ) -> Iterator[TracedMessage]:
        """Stream the messages that meet an SQL condition, in causal order."""
        rows = self.db.execute(f"{SELECT} WHERE {where} ORDER BY id LIMIT ?", (*parameters, limit))
        return starmap(TracedMessage, rows)

    def events(self, *kinds: str) -> Iterator[tuple[str, str, Any, float]]:
        """Each event's agent or container, its kind, its value and its time."""
        marks = ",".join("?" * len(kinds))
        query = f"SELECT agent, kind, value, at FROM events WHERE kind IN ({marks}) ORDER BY id"
        for agent, kind, value, at in self.db.execute(query, kinds):
            yield agent, kind, ledger.decode(kind, value), at

    def ledger(self, empty: Ledger | None = None) -> Ledger:
        """The officials' entries, folded into a new ledger or the one given."""
        folded = empty or Ledger()
        for agent, kind, value, _ in self.events(*ledger.KINDS):
            if agent in self.setup.officials:
                folded.add(kind, value)
        return folded
