"""Names an agent whose step does not end, which would otherwise hold its process without a word."""

import contextlib
import logging
import sys
import threading
import traceback
from collections.abc import Iterator

from gridparley.base.errors import own_code
from gridparley.protocols.core.node import Node

LONGEST_S = 10.0
_STEPS = (Node.start.__code__, Node.receive.__code__, Node.fire.__code__)

log = logging.getLogger("gridparley")


@contextlib.contextmanager
def watching(deadline_s: float) -> Iterator[None]:
    """Watch this thread from another. It looks at the stack, so that steps pay nothing for it."""
    ended = threading.Event()
    arguments = threading.get_ident(), min(max(deadline_s, 1), LONGEST_S), ended
    threading.Thread(target=_watch, args=arguments, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _watch(thread: int, seconds: float, ended: threading.Event) -> None:
    last, looks, named = None, 0, set()
    while not ended.wait(seconds / 4):
        stack = list(traceback.walk_stack(sys._current_frames().get(thread)))
        node = next((f.f_locals.get("self") for f, _ in stack if f.f_code in _STEPS), None)
        debugging = any(frame.f_globals.get("__name__") in ("pdb", "bdb") for frame, _ in stack)
        step = (node.name, node.clock) if node and not debugging else None
        last, looks = step, looks + 1 if step == last else 0
        if step and looks >= 4 and step[0] not in named:
            named.add(step[0])
            place = "".join(f", at {place}" for place in own_code(stack)[:1])
            log.warning("%s has been busy with one step for %g s%s", step[0], seconds, place)
