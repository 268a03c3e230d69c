"""The ISO's check of a zonal auction, period by period, and what its verdicts do to the trades.

A plant that is lowered sells less, and one that is raised sells more, at its offer. Blocks, storage
and minimum outputs are firm: they are never raised, and are cut only to spare load.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from gridparley.authoring import EXCHANGE, ClearedOrder, DispatchingExchange, Flow, Message
from gridparley.markets.coupling.terms import SimpleOrder
from gridparley.markets.numbers import ZERO, total
from gridparley.markets.spot.auction import AssetRegister, ClearedSheets
from gridparley.markets.spot.pricing import Sale
from gridparley.markets.spot.quantities import Ticks, as_ticks
from gridparley.markets.ticks import from_ticks, to_ticks


class Secured(NamedTuple):
    """An auction after the ISO's check. `raised` is the part of `filled` that is paid its offer."""

    cleared: ClearedSheets
    made: list[Sale]
    verdicts: Mapping[tuple[int, str], Message[Any]]  # by period and agent, where one moved it
    raised: Ticks


class Kept(NamedTuple):
    """The position of an agent that did not bid: its order, what that got, and where it lies."""

    order: SimpleOrder
    volume: Decimal
    bus: int | None


_Sales = dict[tuple[str, str, int], int]  # one period's, in ticks, by zone, agent and price
_Raises = Counter[tuple[str, str]]  # one period's, in ticks, by zone and agent


class _Entry(NamedTuple):
    """An order for the ISO. Its `row` is of the book, with the stored assets below; or none."""

    row: int | None
    zone: str
    order: ClearedOrder


def secure(
    exchange: DispatchingExchange[Any],
    register: AssetRegister,
    cleared: ClearedSheets,
    made: Sequence[Sale],
    kept: Sequence[Kept],
) -> Flow[Secured]:
    """Have the ISO check each period, and move what it says."""
    horizon, count = cleared.horizon, len(cleared.filled)
    net = np.concatenate([cleared.filled * _signs(cleared), cleared.scheduled])
    final, raised, verdicts, shed = net.copy(), np.zeros_like(cleared.filled), {}, []
    sales: dict[int, _Sales] = {period: defaultdict(int) for period in horizon.periods}
    for period, zone, agent, volume, price in made:
        sales[period][zone, agent, price] += volume
    paid = _raises_paid(exchange, horizon.periods)
    for column, period in enumerate(horizon.periods):
        before, paid[period] = paid.get(period, Counter()), Counter()
        entries = list(_entries(register, cleared, column, net[:, column].tolist(), sales[period]))
        entries += [_firm(own, cleared) for own in kept if own.order.period == period]
        if not any(entry.order.volume for entry in entries):
            continue
        exchange.period, hours = period, horizon.market.timeline.hours(period)
        verdict = yield from exchange.redispatch(
            [entry.order for entry in entries], Decimal(hours.numerator) / hours.denominator
        )
        for (row, zone, order), new in zip(entries, verdict.content.volumes, strict=False):
            if change := to_ticks(new - order.volume):
                again = 0
                if change > 0:
                    again = _keep_sold(sales[period], zone, order.agent, change, before)
                    paid[period][zone, order.agent] += change
                if change != again:
                    _amend(sales[period], zone, order, change - again)
                verdicts[period, order.agent] = verdict
                shed += [order.volume - new] * order.is_load
                if row is not None:
                    final[row, column] += order.sign * change
                    if change > 0:
                        raised[row, column] += change
    exchange.period = horizon.periods[0]
    after = _with_volumes(register, cleared, final[:count] * _signs(cleared), final[count:])
    moved = {period for period, _ in verdicts}
    standing = [sale for sale in made if sale.period not in moved]
    standing += [
        Sale(period, zone, agent, volume, price)
        for period in moved
        for (zone, agent, price), volume in sales[period].items()
        if volume and agent != EXCHANGE
    ]
    standing.sort(key=lambda sale: sale.period)
    return Secured(
        after._replace(unserved=total([after.unserved, *shed])), standing, verdicts, raised
    )


def _raises_paid(exchange: DispatchingExchange[Any], periods: range) -> dict[int, _Raises]:
    """By period still to be delivered, what a calendar's latest auction for it has raised."""
    paid = exchange.session.memory.setdefault("raised", {}) if exchange.session else {}
    for period in [period for period in paid if period < periods.start]:
        del paid[period]
    return paid


def _keep_sold(sales: _Sales, zone: str, agent: str, change: int, before: _Raises) -> int:
    """How much of a raise only undoes the buying back of an earlier one, and is not paid twice."""
    kept = 0
    for key in [key for key in sales if key[:2] == (zone, agent)] if before[zone, agent] else ():
        part = max(min(change - kept, before[zone, agent], -sales[key]), 0)
        sales[key] += part
        before[zone, agent] -= part
        kept += part
    return kept


def _amend(sales: _Sales, zone: str, order: ClearedOrder, change: int) -> None:
    """What an order gains is at its own price, and what it loses at the price that it had."""
    price = to_ticks(order.price if change > 0 else order.refund)
    sales[zone, order.agent, price] += order.sign * change
    # Under pay-as-bid, some of a buyer's units may have cost a millionth more or less.
    for other in (price - 1, price + 1) if order.side == "buy" else ():
        if (
            over := min(sales[zone, order.agent, price], -sales.get((zone, order.agent, other), 0))
        ) > 0:
            sales[zone, order.agent, price] -= over
            sales[zone, order.agent, other] += over


def _with_volumes(
    register: AssetRegister, cleared: ClearedSheets, filled: Ticks, scheduled: Ticks
) -> ClearedSheets:
    """A storage that was cut no longer has the levels that the auction planned for it."""
    rows = zip(cleared.book.stored, (scheduled == cleared.scheduled).all(axis=1), strict=True)
    planned = [register.assets[asset].label for asset, same in rows if same]
    outcome = cleared.outcome._replace(storage={n: cleared.outcome.storage[n] for n in planned})
    return cleared._replace(filled=filled, scheduled=scheduled, outcome=outcome)


def _firm(kept: Kept, cleared: ClearedSheets) -> _Entry:
    order, volume, bus = kept
    price = cleared.outcome.prices[order.period, order.zone]
    firm = ClearedOrder(order.id, bus, order.side, price, volume, volume, price, firm=True)
    return _Entry(None, order.zone, firm)


def _signs(cleared: ClearedSheets) -> Ticks:
    return np.where(cleared.book.sells, 1, -1)[:, None]


def _entries(
    register: AssetRegister,
    cleared: ClearedSheets,
    column: int,
    net: Sequence[int],
    sales: _Sales,
) -> Iterator[_Entry]:
    """One period's orders. `net` is what each row sold, less what it bought."""
    book, horizon = cleared.book, cleared.horizon
    places, prices = [*book.assets, *book.stored], book.prices[:, column].tolist()
    as_bid = horizon.market.pricing == "pay-as-bid"
    # Under pay-as-bid a buyer pays less than its zone's price: here, what most of its units cost.
    paid = {key[:2]: key[2] for key in sorted(sales, key=lambda k: -sales[k]) if sales[key] < 0}
    output, needed = defaultdict[int, int](int), {}
    for place, volume in zip(places, net, strict=True):
        output[place] += volume
        if least := register.assets[place].holding.min_power:
            needed[place] = int(as_ticks(horizon.energy(least))[column])
    off = {place for place, least in needed.items() if output[place] < least}
    # A plant's minimum is made of its blocks first, and then of its cheapest offers.
    by_price = sorted(range(len(prices)), key=lambda row: (not book.blocks[row], prices[row]))
    for row in (*by_price, *range(len(prices), len(places))):
        agent, _, zone, holding = register.assets[place := places[row]]
        marginal = cleared.outcome.prices[horizon.periods[column], zone]
        stored, volume = row >= len(prices), abs(net[row])
        sells = net[row] > 0 if stored else bool(book.sells[row])
        price = marginal if stored else from_ticks(prices[row])
        refund = price if as_bid else marginal
        if as_bid and not sells:
            refund = from_ticks(paid[zone, agent]) if (zone, agent) in paid else marginal
        free = holding.role == ("genco" if sells else "consumer") and place not in off
        free = free and not stored and not book.blocks[row]
        firm = min(volume, needed.get(place, 0)) if free else volume
        if place in needed:
            needed[place] = max(needed[place] - firm, 0)
        most = int(book.volumes[row, column]) if free and sells else volume
        order = ClearedOrder(
            agent, holding.bus, "sell" if sells else "buy", price, ZERO, ZERO, refund
        )
        if firm:
            fixed = from_ticks(firm)
            yield _Entry(row, zone, order._replace(volume=fixed, most=fixed, firm=True))
        if most > firm:
            rest, room = from_ticks(volume - firm), from_ticks(most - firm)
            yield _Entry(row, zone, order._replace(volume=rest, most=room))
