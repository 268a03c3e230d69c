"""Warnings that many agents may earn, and that the user should read once."""

import re

PREFIX = "warning: "
_FIRST = " (first: "


def from_agent(text: str, agent: str) -> str:
    """A line for the log. Other agents' lines with the same `text` count as repeats of it."""
    return f"{PREFIX}{text}{_FIRST}{agent})"


def from_agents(log: str) -> list[str]:
    """The lines of a log that `from_agent` made, each kind once."""
    lines = re.findall(rf"{PREFIX}.*{re.escape(_FIRST)}.*", log)
    return list(filter(Once(), lines))


def gist(line: str) -> str:
    """What a warning says, whoever earned it."""
    return line.partition(_FIRST)[0]


class Once:
    """Tells whether a warning is new."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, line: str) -> bool:
        known = len(self._said)
        self._said.add(gist(line))
        return len(self._said) > known
