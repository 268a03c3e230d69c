"""The two errors that reach a user: bad input, and a run that cannot go on."""

from collections.abc import Iterable
from difflib import get_close_matches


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
    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}"
