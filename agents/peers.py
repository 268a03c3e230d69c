"""The other containers as the hub sees them, and which of them the market can do without."""

import math
from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass
from typing import Any

from gridparley.agents.plan import HUB
from gridparley.agents.stepper import Counts
from gridparley.agents.steward import Welcome
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.setup import Setup


@dataclass
class Peer:
    """What the hub knows of another container."""

    welcome: Welcome  # what it is told
    joined: bool = False  # it has ever said hello, or traded
    state: str = ""  # from its last hello
    counts: Counts | None = None
    counted: float = -math.inf  # when those came
    waiting: str = ""  # the instance that waits for leave to go
    paused: float = 0.0  # and since when
    ticket: str = ""
    heard: float = 0.0
    silent_s: float = 0.0  # for how long it has kept the market waiting
    given_up: bool = False


def named(containers: list[str]) -> str:
    """A few containers, for a line of progress."""
    more = ", …" * (len(containers) > 5)
    return f"the container{'s' * (len(containers) > 1)} {', '.join(containers[:5])}{more}"


def lacked(
    setup: Setup[Any], placement: Mapping[str, str], there: Collection[str], absent: Set[str]
) -> str | None:
    """What the market cannot do without, and has only in containers that are not `there`."""
    for official in setup.officials:
        if placement[official] not in there:
            return official.upper()
    buying = find_design(setup.rules.kind).buying_roles
    sides: dict[str, list[str]] = {}
    for name, seat in setup.seats.items():
        sides.setdefault("buyer" if seat.role in buying else "seller", []).append(name)
    for side, names in sides.items():
        left = [name for name in names if placement.get(name, HUB) in there]
        if len(left) < len(names) and absent >= set(left):
            return side
    return None
