"""Keeps Python's collector from looking, again and again, for cycles that are not there."""

import contextlib
import gc
from collections.abc import Iterator

USUAL, SELDOM = gc.get_threshold(), (50_000, 20, 100)


@contextlib.contextmanager
def seldom_collected() -> Iterator[None]:
    """For work that makes many small objects. The usual thresholds add a third to its time."""
    before = gc.get_threshold()
    gc.set_threshold(*SELDOM)
    try:
        yield
    finally:
        if before != SELDOM:  # or another thread got there first, and will put them back
            gc.set_threshold(*before)
