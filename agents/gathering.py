"""How a journal travels to the exchange's container, in pages that suit the link's speed."""

import contextlib
import secrets
from pathlib import Path

from gridparley.agents.steward import Fetch, Page
from gridparley.traces.journal import Journal

SMALLEST, FIRST, LARGEST = 2**11, 2**15, 2**21  # characters in a page
QUICK_S, SLOW_S = 1.0, 4.0  # a page should not keep a heartbeat waiting for long


def page_of(journal: Journal, fetch: Fetch) -> Page:
    """A page is shorter than was asked for only at the journal's end."""
    lines, size, end = [], 0, fetch.skip + fetch.size
    for text in journal.texts(fetch.after):
        lines.append(f"{text}\n")
        if (size := size + len(text) + 1) >= end:
            break
    return Page(id=fetch.id, text="".join(lines)[fetch.skip : end], commits=len(journal))


class Copy:
    """One container's journal as it arrives. What its commits say is checked when they are merged.

    It is marked `whole` only once it has as many commits as the original.
    """

    def __init__(self, path: Path, run: str, now: float) -> None:
        self._path, self._run = path, run
        self._rest = ""  # the start of a commit that is longer than a page
        self.moved = now
        self.short = False  # the original has lost commits that we hold already
        path.parent.mkdir(exist_ok=True)
        with self._opened() as copy:
            self.whole = bool(copy.meta.get("whole"))
            self._ask(len(copy), FIRST, now)

    def take(self, served: str, page: Page | None, now: float) -> None:
        """Take a hello. One that follows a page which we never got shows that page to be lost."""
        fetch = self.fetch
        if self.whole or served != fetch.id:
            return
        if page is None:
            self._ask(fetch.after, fetch.size // 2, now)
            return
        *commits, self._rest = (self._rest + page.text).split("\n")
        with self._opened() as copy:
            copy.append(commits)
            count = len(copy)
            if count == page.commits:
                copy.set_meta(whole=True)
                self.whole = True
        seconds = now - self._asked
        factor = 4 if seconds < QUICK_S else 0.5 if seconds > SLOW_S else 1
        self._ask(count, int(fetch.size * factor), now)
        self.moved = now
        self.short = page.commits < count

    def _ask(self, after: int, size: int, now: float) -> None:
        size = min(max(size, SMALLEST), LARGEST)
        self.fetch = Fetch(id=secrets.token_hex(4), after=after, skip=len(self._rest), size=size)
        self._asked = now

    def _opened(self) -> contextlib.closing[Journal]:
        return contextlib.closing(Journal(self._path, {"run": self._run}))
