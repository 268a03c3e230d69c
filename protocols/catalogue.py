"""The markets that can be run: the built-in ones, and any that installed packages add.

This is the only generic module that names a market. A built-in one is a plug-in like any other,
whose entry point stands here so that finding it costs no search of the installed packages.
"""

import functools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from gridparley.base.errors import RunError, describe_fault
from gridparley.base.labels import Labels
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.vetting import vetted

ENTRY_POINTS = "gridparley.markets"

# Each module holds a `DESIGN`, and is imported only when its market is used.
BUILT_IN = {
    "two-stage": "gridparley.protocols.two_stage",
    "microgrid": "gridparley.protocols.microgrid",
    "pool": "gridparley.protocols.pool",
    "continuous": "gridparley.protocols.continuous",
    "bilateral": "gridparley.protocols.bilateral",
    "negotiation": "gridparley.protocols.negotiation",
    "listing": "gridparley.protocols.listing",
    "spot": "gridparley.protocols.spot",
}

CALENDAR = "calendar"  # the kind that the loader gives to `[[markets]]`

# The values of a sweep's key `design`. All take the same table of participants.
DESIGNS: dict[str, dict[str, Any]] = {
    "two-stage": {"market.kind": "two-stage", "market.stages": "both"},
    "two-stage/centralized": {"market.kind": "two-stage", "market.stages": "centralized"},
    "two-stage/continuous": {"market.kind": "two-stage", "market.stages": "continuous"},
    "negotiation": {"market.kind": "negotiation"},
    "listing": {"market.kind": "listing"},
    "continuous": {"market.kind": "continuous"},
}


def kinds() -> list[str]:
    """Every name that `[market]` takes as its `kind`."""
    from importlib.metadata import entry_points

    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=ENTRY_POINTS).names)]))


def labels_for(units: Mapping[str, str], markets: Iterable[str]) -> Labels:
    """How people read the figures of these kinds of market. One not installed here adds nothing."""
    own = []
    for kind in markets:
        with suppress(KeyError, RunError):
            own.append(find_design(kind).labels)
    return Labels(units, *own)


def kinds_in(rules: Any) -> list[str]:
    """A scenario's kind of market and, before it, those of a calendar's markets."""
    return [*(market.rules.kind for market in getattr(rules, "markets", ())), rules.kind]


@functools.cache
def find_design(kind: str) -> MarketDesign:
    """Raises KeyError if no such market is installed, and RunError if it is broken."""
    if kind == CALENDAR:
        return vetted(kind, import_module("gridparley.protocols.calendar.design").DESIGN)
    if kind in BUILT_IN:
        return vetted(kind, import_module(BUILT_IN[kind]).DESIGN)
    from importlib.metadata import entry_points

    entry = entry_points(group=ENTRY_POINTS)[kind]
    try:
        design = entry.load()
    except (Exception, SystemExit) as error:
        cause = describe_fault(error)
        raise RunError(f"the installed market {kind!r} does not load: {cause}") from None
    return vetted(kind, design)
