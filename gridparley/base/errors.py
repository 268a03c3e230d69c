"""The two errors that reach a user: bad input, and a run that cannot go on."""

import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from types import FrameType

_MOST_COMPARED = 1_000  # each takes a while, and a table may hold many unknown words
_OUR_LIBRARIES = (
    "gridparley",
    "pydantic",
    "plotly",
    "_plotly_utils",
    "numpy",
    "scipy",
    "click",
    "uvloop",
    "spade",
    "__main__",
)


class InputError(Exception):
    """One or more problems, each naming the file, the place and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(Exception):
    """The run cannot go on, for a reason that the user can read and act on."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    choices = list(islice(known, _MOST_COMPARED))
    nearest = get_close_matches(word[:100].lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}"


def describe_fault(error: BaseException) -> str:
    """An exception on one line, with the last place on its way that is a user's own code."""
    place = "".join(f"{place}: " for place in own_code(traceback.walk_tb(error.__traceback__))[-1:])
    return f"{place}{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def own_code(stack: Iterable[tuple[FrameType, int]]) -> list[str]:
    """The file and line of each frame that is neither ours nor a library's."""
    return [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in stack
        if not _is_library(str(frame.f_globals.get("__name__")))
    ]


def _is_library(module: str) -> bool:
    package = module.partition(".")[0]
    return package in sys.stdlib_module_names or package in _OUR_LIBRARIES


def market_failure(kind: str, error: BaseException) -> RunError:
    """An exception in a market's own agents, as the user sees it."""
    return RunError(f"the market {kind!r} failed: {describe_fault(error)}")
