"""Merges a run's journals while it goes on, in a process that uses only what time is spare.

Whoever holds the run starts that process, kills it at the close, and merges the rest itself. So a
busy machine never makes the run wait for it. Nothing depends on it either: without a draft that
fits the journals, they are merged from their beginning.
"""

import contextlib
import logging
import os
import secrets
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from gridparley.base.garbage import seldom_collected
from gridparley.traces.draft import Draft, UnfitError
from gridparley.traces.folder import RunFolder, put_in_place
from gridparley.traces.journal import stored_bytes

LOOK_S, WORTH = 1.0, 2**19  # bytes; smaller journals are merged sooner than a process starts
PAUSE_S = 0.2  # once the draft is current
AT_ONCE = 20_000  # rows in one transaction, which is what the kill may waste
NICENESS = 10
DYING_S, MERGED_PER_S = 1.0, 15e6  # the second in bytes of a trace
_PREFIX = ".trace.draft-"

log = logging.getLogger("gridparley")


class _Drafter:
    """The process, as the run's holder sees it."""

    def __init__(self, folder: RunFolder) -> None:
        self.path = folder.path.absolute() / f"{_PREFIX}{secrets.token_hex(4)}"
        self._process: subprocess.Popen[bytes] | None = None
        self._ended = threading.Event()
        self._starter = threading.Thread(target=self._start, args=(folder,), daemon=True)
        self._starter.start()

    def _start(self, folder: RunFolder) -> None:
        while not self._ended.wait(LOOK_S) and _size(folder) < WORTH:
            pass
        if self._ended.is_set():
            return
        with contextlib.suppress(OSError):
            # In a session of its own, so that Ctrl-C reaches only the holder.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self.path], start_new_session=True,
                stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            )  # fmt: skip

    def stop(self) -> bool:
        """True if it was at work until now."""
        self._ended.set()
        self._starter.join()
        process, self._process = self._process, None
        if process is None:
            return False
        working = process.poll() is None
        process.kill()
        if working:
            _hasten(process.pid)
        (reaper := threading.Thread(target=process.communicate, daemon=True)).start()
        try:
            size = self.path.stat().st_size
        except OSError:
            size = 0
        # Even dying needs an idle core. Wait about as long as merging it all again would take.
        reaper.join(DYING_S + size / MERGED_PER_S)
        return working and not reaper.is_alive() and self.path.exists()


_drafters: dict[Path, _Drafter] = {}  # by the run's folder


@contextlib.contextmanager
def drafting(folder: RunFolder) -> Iterator[None]:
    """Keep a draft of the run's trace meanwhile, for `finish_draft`."""
    _remove(folder.path / _PREFIX)  # left by a power cut
    drafter = _drafters[folder.path] = _Drafter(folder)
    try:
        yield
    finally:
        del _drafters[folder.path]
        drafter.stop()
        _remove(drafter.path)


def finish_draft(folder: RunFolder, journals: Mapping[str, Path]) -> bool:
    """Make the run's trace from its draft. False if there is none that fits these journals."""
    if (drafter := _drafters.get(folder.path)) is None:
        return False
    try:
        if not drafter.stop():
            return False
        draft = Draft(drafter.path)
        with contextlib.closing(draft.db):
            draft.complete(journals)
        put_in_place(drafter.path, folder.trace)
        return True
    except (UnfitError, sqlite3.Error) as error:
        log.debug("the draft of the trace is dropped: %s", error)
        return False
    finally:
        _remove(drafter.path)


def _size(folder: RunFolder) -> int:
    try:
        return sum(stored_bytes(path) for _, path in folder.journals())
    except (OSError, sqlite3.Error):  # one is just being made, or moved
        return 0


def _remove(draft: Path) -> None:
    for path in draft.parent.glob(f"{draft.name}*"):  # with SQLite's own beside it
        with contextlib.suppress(OSError):
            path.unlink()


@seldom_collected()
def _follow(folder: RunFolder, draft: Draft) -> None:
    while not folder.trace.exists():
        most = max(AT_ONCE, 2 * draft.width)
        try:
            count = draft.merge(folder.journals(), most)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_CANTOPEN")):
                raise
            count = 0  # a journal is just being made, or moved
        if count < most:
            time.sleep(PAUSE_S)


def _give_way() -> None:
    """Linux counts a core as free only if all on it is `SCHED_IDLE`.

    If this process were merely nice, the containers would crowd together on the other cores.
    """
    if os.getsid(0) == os.getpid():
        _weigh_session(os.getpid(), NICENESS)
    os.nice(NICENESS)
    with contextlib.suppress(OSError, AttributeError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _hasten(pid: int) -> None:
    """Undo that, as far as this user may."""
    _weigh_session(pid, 0)
    with contextlib.suppress(OSError, AttributeError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setscheduler(int(thread.name), os.SCHED_OTHER, os.sched_param(0))


def _weigh_session(pid: int, niceness: int) -> None:
    """Linux may share out the processor by session first, and heed `nice` only within each."""
    with contextlib.suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


def main(path: Path) -> None:
    """Keep the draft current. It goes with this process, unless the holder kills that first."""

    def work() -> None:
        try:
            _follow(RunFolder(path.parent), draft)
        finally:
            leave()

    def leave() -> None:
        with contextlib.suppress(OSError):
            path.unlink()  # first, for then SQLite starts no new file beside it
        _remove(path)
        os._exit(0)

    _give_way()
    draft = Draft(path)
    threading.Thread(target=work, daemon=True).start()
    sys.stdin.buffer.read()  # ends when the holder dies
    leave()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
