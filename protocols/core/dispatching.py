"""The base of an exchange whose unsold offers give the ISO something to choose from."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from gridparley.markets.grid.terms import ClearedOrder
from gridparley.markets.trades import Trade
from gridparley.protocols.core.coordinator import Flow
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.ledger import Deal
from gridparley.protocols.core.security import Verdict, review_orders, tell
from gridparley.protocols.core.setup import R
from gridparley.protocols.fipa.acl import ISO, Message


class DispatchingExchange(Exchange[R]):
    """With a grid, it calls `redispatch` and then `confirm`, in place of `settle`."""

    @property
    def booked(self) -> Sequence[Deal]:
        """The deals that are still provisional."""
        return self._booked

    def redispatch(
        self, orders: Sequence[ClearedOrder], hours: Decimal | None = None
    ) -> Flow[Message[Verdict]]:
        """Have the ISO check one delivery. Unless it approves, it gives each order a new volume."""
        return review_orders(self, orders, hours)

    def confirm(self, deals: Iterable[Deal]) -> list[Trade]:
        """Make these deals final, in place of those booked. One with no volume is dropped.

        A deal that the ISO changed has the verdict as its last cause, and its parties are told.
        """
        final, self._booked = list(deals), []
        tell(self, [trade for trade, causes in final if causes and causes[-1][0] == ISO])
        for deal in (final := [deal for deal in final if deal.trade.volume]):
            self.node.record("trade", deal)
        return [deal.trade for deal in final]
