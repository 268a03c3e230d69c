"""Clears an auction of simple, block and storage orders, across zones or on a grid."""

from collections.abc import Callable
from decimal import localcontext
from typing import Any

from gridparley.markets.coupling.layout import AuctionLayout
from gridparley.markets.coupling.outcome import Allocation, share_out
from gridparley.markets.coupling.terms import (
    AuctionOutcome,
    ClearingError,
    CoupledAuction,
    ZoneFlow,
)
from gridparley.markets.numbers import ARITHMETIC, ZERO, fix

Recorded = Callable[[Callable[[], Any]], Any]


def clear_auction(
    auction: CoupledAuction, recorded: Recorded = lambda compute: compute()
) -> AuctionOutcome:
    """Find the volumes with the most declared welfare, and the lowest prices that fit them.

    Args:
        auction: The orders, and what joins their zones.
        recorded: Gets a function that runs the solver, and gives its answer, or one from an
            earlier run, as `Machine.recorded` does. It is called once if anything couples the
            orders, and otherwise not at all.

    Raises:
        ClearingError: If the input is wrong, if firm orders or forced flows cannot be met, if the
            solver fails, or if a recorded answer does not fit the auction.
    """
    with localcontext(ARITHMETIC):
        layout = AuctionLayout(auction)
        if not layout.coupled:
            return share_out(layout, _merit_order(layout))
        return _coupled(layout, recorded)


def _coupled(layout: AuctionLayout, recorded: Recorded) -> AuctionOutcome:
    from gridparley.markets.coupling.answers import Solved, check_answer

    fresh: list[Solved] = []

    def solve() -> dict[str, Any]:
        from gridparley.markets.coupling.search import BlockSearch

        try:
            with localcontext(ARITHMETIC):
                fresh.append(BlockSearch(layout).run())
        except ClearingError as error:  # on record too, so that a replay ends the same way
            return {"error": str(error)}
        return fresh[0].answer.plain()

    plain = recorded(solve)
    if isinstance(plain, dict) and "error" in plain:
        raise ClearingError(str(plain["error"]))
    # The search has just proved its own answer, by the same steps as the check.
    proved = fresh and fresh[0].answer.plain() == plain
    answer, allocation = fresh[0] if proved else check_answer(layout, plain)
    return share_out(layout, allocation, answer.gap)


def _merit_order(layout: AuctionLayout) -> Allocation:
    """Each zone and period by itself."""
    prices = {}
    for (period, zone), stack in layout.stacks.items():
        if not stack.least <= 0 <= stack.most:
            problem = "sold than anyone buys" if stack.least > 0 else "bought than anyone sells"
            raise ClearingError(f"in period {period}, more must be {problem} in zone {zone!r}")
        low, high = stack.prices_at(ZERO)
        price = layout.floor if low is None else max(low, layout.floor)
        prices[period, zone] = fix(price if high is None else min(price, high))
    flows = [ZoneFlow(link.period, link.from_zone, link.to_zone, ZERO) for link in layout.links]
    return Allocation(dict.fromkeys(prices, ZERO), prices, flows, (), {})
