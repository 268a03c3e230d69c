"""A storage has one level, however many of a calendar's auctions trade its periods.

Each auction takes it at the level that the delivered periods left. One that schedules it leaves it
where the earlier auctions' plan would have. So an intraday auction for one hour cannot undo the
morning's charging, on which the evening's sale rests.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from gridparley.authoring import Session
from gridparley.markets.numbers import ZERO
from gridparley.markets.spot.auction import AssetRegister
from gridparley.markets.ticks import from_ticks


@dataclass
class _Plan:
    """By period, in ticks, as the latest auction for each left it."""

    sold: dict[int, int] = field(default_factory=dict)  # less what it bought
    levels: dict[int, int] = field(default_factory=dict)  # at the period's end


class StoragePlans:
    """One market's view of the plans that all share. A storage is its place in the `register`."""

    def __init__(self, session: Session, register: AssetRegister) -> None:
        self._periods, shared = session.periods, session.memory.setdefault("storage", {})
        self._plans: dict[int, _Plan] = {
            place: shared.setdefault((asset.agent, asset.holding.name), _Plan())
            for place, asset in enumerate(register.assets)
            if asset.holding.role == "storage"
        }

    def opening_levels(self, own: Mapping[int, Decimal]) -> dict[int, Decimal]:
        """The levels as the session begins. This market's `own` serve where none is planned."""
        before = self._periods.start - 1
        return {
            place: from_ticks(plan.levels[before]) if before in plan.levels else own[place]
            for place, plan in self._plans.items()
        }

    def planned(self, levels: Mapping[int, Decimal]) -> dict[int, list[Decimal]]:
        """What each is to sell in the session's periods, if that would change its level."""
        planned = {}
        for place, plan in self._plans.items():
            sold = [from_ticks(plan.sold[p]) if p in plan.sold else ZERO for p in self._periods]
            last = plan.levels.get(self._periods[-1])
            if any(sold) and (last is None or from_ticks(last) != levels[place]):
                planned[place] = sold
        return planned

    def enter(self, place: int, sold: Sequence[int], levels: Sequence[int]) -> None:
        """Replace a storage's plan for the session's periods, and forget the delivered ones."""
        plan, first = self._plans[place], self._periods.start
        for by_period, new in ((plan.sold, sold), (plan.levels, levels)):
            for period in [period for period in by_period if period < first - 1]:
                del by_period[period]
            by_period.update(zip(self._periods, new, strict=True))
