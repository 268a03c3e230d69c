"""What a kind of market consists of, and how the engines find it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple, cast

from gridparley.base.errors import RunError
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared, Problem, Rules
from gridparley.protocols.core.coordinator import Coordinator
from gridparley.protocols.core.directory import Directory
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.core.participant import Participant
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE, ISO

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
}


class Table(NamedTuple):
    path: str  # inside the run's folder
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


@dataclass(frozen=True, kw_only=True)
class MarketDesign:
    rules: type[Rules]
    terms: Mapping[str, type[Declared]]  # an agent's keys, by role
    declared: type[Declared] = Declared  # those of its keys that are public
    strategy: type[Strategy[Any, Any]]  # the base of users' strategies
    strategies: Mapping[str, type[Strategy[Any, Any]]]  # the default first
    exchange: type[Exchange[Any]]
    participants: Mapping[str, type[Participant[Any, Any]]]  # by role
    # For a market that the ISO coordinates. Otherwise there is an ISO only with a grid.
    iso: Callable[[Setup[Any]], Coordinator[Any]] | None = None
    # Faults of the scenario as a whole. An outside agent comes with its public keys only.
    check: Callable[[Any, Sequence[Any]], Iterable[Problem]] = lambda rules, agents: ()
    # Keys for the summary, from public knowledge: `verify` derives them again.
    summarize: Callable[[Setup[Any], Ledger], dict[str, Any]] = lambda setup, ledger: {}
    # Keys that need everyone's private terms, such as welfare. Left out when any are unknown.
    appraise: Callable[[Setup[Any], Sequence[Any], Ledger], dict[str, Any]] | None = None
    # More CSV files for the run's folder.
    tables: Callable[[Setup[Any], Ledger], Iterable[Table]] = lambda setup, ledger: ()

    def officials(self, has_grid: bool) -> tuple[str, ...]:
        return (DIRECTORY, EXCHANGE, ISO) if has_grid or self.iso else (DIRECTORY, EXCHANGE)

    def official(self, name: str, setup: Setup[Any]) -> Machine:
        if name == DIRECTORY:
            return Directory(setup)
        if name == EXCHANGE:
            return self.exchange(setup)
        if self.iso:
            return self.iso(setup)
        from gridparley.protocols.core.iso import Iso

        return Iso(setup)


def kinds() -> list[str]:
    from importlib.metadata import entry_points

    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=ENTRY_POINTS).names)]))


@functools.cache
def find_design(kind: str) -> MarketDesign:
    """Raises KeyError if no such market is installed, and RunError if it is broken."""
    if kind in BUILT_IN:
        design = import_module(BUILT_IN[kind]).DESIGN
    else:
        from importlib.metadata import entry_points

        entry = entry_points(group=ENTRY_POINTS)[kind]
        try:
            design = entry.load()
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise RunError(f"the installed market {kind!r} does not load: {cause}") from None
    if fault := _fault(design):
        raise RunError(f"the installed market {kind!r} {fault}")
    return cast(MarketDesign, design)


def _fault(design: Any) -> str | None:
    if not isinstance(design, MarketDesign):
        return "is no MarketDesign; its entry point must name one, as in my_market:DESIGN"
    if not design.strategies:
        return "has no strategy; the first in `strategies` is the default"
    if design.terms.keys() != design.participants.keys():
        return "must have the same roles in `terms` and `participants`"
    return None
