"""What goes into a coupled auction, and what comes out.

Every quantity is energy in one period, and every number is spelled as `numbers.fix` spells it.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from gridparley.markets.clearing.orders import Side
from gridparley.markets.grid.terms import Network
from gridparley.markets.numbers import ZERO

ONE = Decimal(1)
SEARCH_STEPS = 2000

Place = tuple[int, str]  # a period and a zone
PerPeriod = Decimal | Sequence[Decimal]  # one for all of the auction's periods, or one for each
BlockStatus = Literal["accepted", "rejected", "paradoxically-rejected"]


class ClearingError(ValueError):
    """An auction that cannot be cleared, for a reason that the user can read."""


class SimpleOrder(NamedTuple):
    """An order for one period, which may be partly filled.

    A `firm` one is filled whatever the price, as a plant's minimum output is. It never sets the
    price, and its own price counts only toward the welfare.
    """

    id: str  # need not be unique: it only says who gets the odd millionth of a tie
    period: int
    zone: str
    side: Side
    price: Decimal
    volume: Decimal
    firm: bool = False


class BlockOrder(NamedTuple):
    """An order for several periods at one price: all or nothing."""

    id: str
    zone: str
    side: Side
    price: Decimal
    volumes: Mapping[int, Decimal]  # by period


class StorageOrder(NamedTuple):
    """A storage that the auction schedules, and leaves at `level`.

    Its limits are on what it buys and sells. Buying 1 adds `charge_efficiency` to its level, and
    selling 1 takes 1 / `discharge_efficiency`. If it is `planned` to sell so much in each period
    already, less what it buys, it is left at the level that this would give.
    """

    id: str
    zone: str
    charge_limit: PerPeriod
    discharge_limit: PerPeriod
    capacity: PerPeriod
    level: Decimal = ZERO
    charge_efficiency: PerPeriod = ONE
    discharge_efficiency: PerPeriod = ONE
    planned: Sequence[Decimal] = ()


class ZoneLink(NamedTuple):
    """The most that may flow between two zones in one period. A negative limit forces a flow."""

    period: int
    from_zone: str
    to_zone: str
    forward: Decimal
    reverse: Decimal


class CoupledAuction(NamedTuple):
    """All that one auction clears.

    With a `network`, the zones are its buses' numbers as text, and there are no `links`.
    `price_min` and `price_max` bound a price that the orders leave open, as in a zone with no
    buyer. They default to the lowest and highest price of any order.
    """

    periods: Sequence[int]  # in the order of time
    orders: Sequence[SimpleOrder]
    blocks: Sequence[BlockOrder] = ()
    storage: Sequence[StorageOrder] = ()
    links: Sequence[ZoneLink] = ()
    zones: Sequence[str] = ()  # any that no order or link names
    network: Network | None = None
    volume_per_mw: Decimal = ONE  # turns the network's MW into a period's energy
    price_min: Decimal | None = None
    price_max: Decimal | None = None
    steps: int = SEARCH_STEPS  # bounds the search among blocks


class ZoneFlow(NamedTuple):
    """The energy on a link or a line in one period. It is negative toward `from_zone`."""

    period: int
    from_zone: str
    to_zone: str
    flow: Decimal


class StorageSchedule(NamedTuple):
    """What a storage does in each of the auction's periods, in their order."""

    bought: list[Decimal]
    sold: list[Decimal]
    levels: list[Decimal]  # at the end of each


class AuctionOutcome(NamedTuple):
    """A cleared auction. Its sums of money are exact, so they may have twelve places."""

    prices: dict[Place, Decimal]  # for every zone in every period, by period and then by zone
    filled: list[Decimal]  # of each simple order, in the order given
    blocks: dict[str, BlockStatus]
    storage: dict[str, StorageSchedule]
    flows: list[ZoneFlow]  # by period; links by their zones, and lines in the network's order
    sold: dict[Place, Decimal]  # by orders of all three kinds
    bought: dict[Place, Decimal]
    unserved: dict[int, Decimal]  # what bids lack for want of supply, by their index in `orders`
    declared_welfare: Decimal
    congestion_rent: Decimal  # what buyers pay less what sellers get, at their zones' prices
    gap: Decimal = ZERO  # the most welfare that a search which ran out of steps may have missed
