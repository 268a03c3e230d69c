"""Keeps a container's journal at the launcher too, commit by commit.

A container is mirrored if it is on another host, or is an exchange with a standby. Each commit
reaches the mirror before any message of it leaves. So the mirror holds all that anyone has seen of
the container, and is enough to start it anywhere. It also feeds the live trace, and the standby.

A container begins by saying how many commits it has. Whichever side has more sends the rest, a
page at a time, until the launcher says go. A standby is simply one that is not told to go yet.
"""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from gridparley.deploy.tether import TAKEN, Tether, as_line, as_lines
from gridparley.traces.evidence import journal_meta
from gridparley.traces.journal import Journal

_OWN = ("format", "finished", "home", "whole", "gathered")  # facts about one file, not the run


def _shared(meta: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in meta.items() if key not in _OWN}


class MirroredJournal(Journal):
    """The container's side."""

    tether: Tether | None = None  # set once the two sides agree

    def agree(self, tether: Tether, follow: Callable[[], object] | None = None) -> None:
        """Returns when the launcher says go. A standby gives `follow`, to replay each page."""
        meta: dict[str, Any] | None = _shared(self.meta)
        while True:
            tether.say(has=len(self), meta=meta)
            commits, meta = [], None
            for answer in tether.answers():
                if isinstance(answer, dict):
                    break
                if answer != TAKEN:
                    commits.append(answer[1:-1].decode())
            assert isinstance(answer, dict)
            self.append(commits)
            if answer["journal"] == "go":
                self.tether = tether
                return
            if answer["journal"] == "short":
                tether.send(self.texts(answer["has"]))
            elif follow:
                follow()

    def append(self, commits: Sequence[str]) -> None:
        """The two sides write at the same time."""
        if not self.tether:
            return super().append(commits)
        for commit in commits:
            self.tether.send([commit])
        super().append(commits)
        for _ in zip(commits, self.tether.answers(), strict=False):
            pass


class Mirror:
    """The launcher's side. Its file is made when there is something to put in it."""

    def __init__(self, path: Path, run: str, durable: bool) -> None:
        self._path, self._run, self._durable = path, run, durable
        self._journal: Journal | None = None
        self.commits = 0
        if path.exists():
            self._open({})

    def adopt(self, path: Path) -> None:
        """Begin with a journal that was kept on this machine so far."""
        if not self.commits and path.exists() and (meta := journal_meta(path)):
            with contextlib.closing(Journal(path, {"run": self._run})) as earlier:
                partial = self._path.with_name(f".{self._path.name}.partial")
                self.close()
                earlier.copy_to(partial)
                partial.replace(self._path)
            self._open(meta)

    def take(self, commits: Sequence[str]) -> None:
        """Add commits, which the container has sent."""
        assert self._journal is not None
        self._journal.append(commits)
        self.commits += len(commits)

    def answer(self, has: int, meta: dict[str, Any] | None) -> bytes | None:
        """What to tell a container with so many commits. None if it has just ours."""
        if meta and self._journal is None:
            self._open(meta)
        assert self._journal is not None
        if has > self.commits:
            return as_line({"journal": "short", "has": self.commits})
        if has < self.commits:
            return as_lines(self._journal.texts(has)) + as_line({"journal": "more"})
        return None

    def _open(self, meta: dict[str, Any]) -> None:
        self._journal = Journal(self._path, _shared(meta) | {"run": self._run}, self._durable)
        self.commits = len(self._journal)

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()
            self._journal = None
