"""How a journal travels to the exchange's container over XMPP, in pages that suit the link.

It is for containers that were started by hand; a launcher has a quicker way. The copy follows the
journal all through the run, so the live trace has its messages, and little is left at the close.
"""

import math
import secrets
import zlib
from collections.abc import Iterable
from pathlib import Path

from gridparley.agents.plan import Plan
from gridparley.agents.steward import Fetch, Page
from gridparley.traces.evidence import lacking, write_trace
from gridparley.traces.folder import RunFolder
from gridparley.traces.journal import Journal

SMALLEST, FIRST, LARGEST = 2**11, 2**15, 2**21  # characters in a page
QUICK_S, SLOW_S = 1.0, 4.0  # a page should not keep a heartbeat waiting for long
FOLLOW_S = 0.4  # between two pages, once the copy is current
COURTESY = 4  # while the market trades, a slow page is followed by a pause so many times as long


def _mark(journal: Journal, after: int, rest: str) -> int:
    """Stands for all up to a place in a journal, since each commit has its own time in it."""
    last = next(journal.texts(after - 1), "") if after else ""
    return zlib.crc32(f"{last}\n{rest}".encode())


def page_of(journal: Journal, fetch: Fetch) -> Page:
    """A page is shorter than was asked for only at the journal's end."""
    lines, size, end = [], 0, fetch.skip + fetch.size
    for text in journal.texts(fetch.after):
        lines.append(f"{text}\n")
        if (size := size + len(text) + 1) >= end:
            break
    text = "".join(lines)
    if _mark(journal, fetch.after, text[: fetch.skip]) != fetch.mark:
        return Page(id=fetch.id, text="", commits=len(journal), differs=True)
    return Page(id=fetch.id, text=text[fetch.skip : end], commits=len(journal))


class Copy:
    """One container's journal as it arrives. What its commits say is checked when they are merged.

    It is marked `whole` only once the original is sealed, and it has as many commits.
    """

    def __init__(self, path: Path, run: str, now: float) -> None:
        self._path, self._run = path, run
        self._rest = ""  # the start of a commit that is longer than a page
        self._size, self._asked, self._last = FIRST, now, False
        self.due = self.moved = now
        self.fetch: Fetch | None = None  # the one that is out
        path.parent.mkdir(exist_ok=True)
        self._copy = Journal(path, {"run": run})
        self.whole = False

    def follow(self, now: float) -> bool:
        """True if it is time for another page, which `fetch` then asks for."""
        if now < self.due:
            return False
        self._ask(now)
        return True

    def finish(self, now: float, again: bool) -> None:
        """Seal the original, and fetch all the rest. `again` doubts a copy that was whole."""
        self._last, self.moved = True, now
        self.whole = bool(self._copy.meta.get("whole")) and not again
        self._ask(now)

    def take(self, served: str, page: Page | None, now: float) -> None:
        """Take a hello. One that follows a page which we never got shows that page to be lost."""
        if self.fetch is None or served != self.fetch.id:
            return
        seconds, behind = now - self._asked, True
        if page is None:
            self._size //= 2
        elif page.differs:
            self._start_over()
        else:
            *commits, self._rest = (self._rest + page.text).split("\n")
            self._copy.append(commits)
            self.moved, behind = now, len(self._copy) < page.commits
            if self._last and not behind:
                self._copy.set_meta(whole=True)
                self.whole = True
            if seconds > SLOW_S or (behind and seconds < QUICK_S):
                self._size = self._size // 2 if seconds > SLOW_S else self._size * 4
        self.fetch = None
        self.due = now + (COURTESY * seconds if seconds > QUICK_S else 0 if behind else FOLLOW_S)
        if self._last:
            self._ask(now)

    def _ask(self, now: float) -> None:
        after, self._size = len(self._copy), min(max(self._size, SMALLEST), LARGEST)
        self._asked, self.due = now, math.inf
        self.fetch = None if self.whole else Fetch(
            id=secrets.token_hex(4), after=after, skip=len(self._rest), size=self._size,
            mark=_mark(self._copy, after, self._rest), last=self._last,
        )  # fmt: skip

    def _start_over(self) -> None:
        """The original has lost an end that we hold. Ours is set aside, as evidence."""
        self.close()
        aside = f"{secrets.token_hex(4)}.earlier"
        for file in self._path.parent.glob(f"{self._path.name}*"):
            file.rename(file.with_name(f"{aside}-{file.name}-copy"))
        self._copy, self._rest = Journal(self._path, {"run": self._run}), ""

    def close(self) -> None:
        self._copy.close()


class Gatherer:
    """Keeps a copy for each container whose journal is not in the run's folder."""

    def __init__(self, plan: Plan, own: Journal) -> None:
        self._plan, self._own = plan, own
        self.folder: RunFolder | None = None  # none if a launcher does the gathering
        self.copies: dict[str, Copy] = {}

    def follow(self, name: str, now: float) -> bool:
        """True if it is time to ask this container for another page."""
        return (copy := self._copy_of(name, now)) is not None and copy.follow(now)

    def finish(self, names: Iterable[str], now: float) -> list[str]:
        """Call at the close. Returns those that are to be asked for the rest."""
        if self._has_all():
            return []
        doubted = lacking(self.folder) if self.folder and self.folder.trace.exists() else []
        far = [name for name in names if self._copy_of(name, now)]
        for name in far:
            self.copies[name].finish(now, again=name in doubted)
        return far

    def awaits(self, name: str, now: float) -> bool:
        """Whether a part of its journal is still to come."""
        copy = self.copies.get(name)
        return copy is not None and not copy.whole and now - copy.moved < self._plan.patience_s

    def secure(self) -> bool:
        """Write the trace, before any far container deletes its journal. True if it is whole."""
        return not (self.copies and self.folder and write_trace(self.folder))

    def has(self, name: str) -> bool:
        """A trace can be whole without a container none of whose messages ever arrived."""
        if not self.folder or self._has_all():
            return True
        copy = self.copies.get(name)
        return bool(copy and copy.whole) or self.folder.journal(name).exists()

    def _has_all(self) -> bool:
        """As release 0.1.0 said it, which marked no copy."""
        return bool(self._own.meta.get("gathered"))

    def _copy_of(self, name: str, now: float) -> Copy | None:
        if name not in self.copies and self.folder and not self.folder.journal(name).exists():
            self.copies[name] = Copy(self.folder.returned(name), self._plan.run, now)
        return self.copies.get(name)

    def close(self) -> None:
        for copy in self.copies.values():
            copy.close()
