"""Seeded synthetic auctions, the rules that every outcome keeps, and a plain model to compare."""

import itertools
import json
from collections import Counter
from decimal import Decimal, localcontext
from random import Random

import numpy as np
from scipy.optimize import linprog

from gridparley.markets.coupling.clearing import clear_auction
from gridparley.markets.coupling.terms import (
    BlockOrder,
    CoupledAuction,
    SimpleOrder,
    StorageOrder,
    ZoneLink,
)
from gridparley.markets.grid.terms import Bus, Line, Network
from gridparley.markets.numbers import ARITHMETIC, exact

TICK = Decimal("0.000001")
SIGN = {"sell": 1, "buy": -1}


def order(side, volume, price, period=1, zone="z", name="", firm=False):
    return SimpleOrder(name, period, str(zone), side, exact(price), exact(volume), firm)


def block(name, side, price, *volumes, zone="z"):
    return BlockOrder(name, zone, side, exact(price), dict(enumerate(map(exact, volumes), 1)))


def storage(*numbers, name="battery", zone="z"):
    return StorageOrder(name, zone, *map(exact, numbers))


def link(start, end, forward, reverse, period=1):
    return ZoneLink(period, start, end, exact(forward), exact(reverse))


def book(*orders, **more):
    return CoupledAuction(range(1, max(o.period for o in orders) + 1), orders, **more)


def synthetic(seed, numbers="tidy", *, zones=1, periods=3, blocks=0, stores=0, grid=False):
    """`tidy` numbers tie all the time, `uneven` ones never, and `extreme` ones span 17 digits."""
    draw = Random(seed)

    def volume():
        if numbers == "extreme":
            return exact(draw.randint(1, 9) * Decimal(10) ** draw.choice([-6, -3, 0, 5, 11]))
        return exact(10 * draw.randint(1, 4) if numbers == "tidy" else draw.uniform(5, 50))

    def price():
        if numbers == "extreme":
            return volume() * draw.choice([-1, 1, 1])
        return exact(10 * draw.randint(-2, 5) if numbers == "tidy" else draw.uniform(1, 90))

    def side():
        return draw.choice(["buy", "sell"])

    def efficiency():
        return exact(draw.uniform(0.7, 0.99) if numbers == "uneven" else draw.choice([1, 0.9, 0.5]))

    names, hours = [str(n) for n in range(1, zones + 1)], range(1, periods + 1)
    orders = [
        SimpleOrder(f"{zone}.{k}", period, zone, side(), price(), volume())
        for period, zone in itertools.product(hours, names)
        for k in range(draw.randint(0, 5))
    ]
    if numbers == "uneven":  # enough on both sides to leave no price open
        for period, zone in itertools.product(hours, names):
            orders.append(order("buy", draw.uniform(60, 90), 500, period, zone))
            orders.append(order("sell", 400, draw.uniform(90, 120), period, zone))
    ends = {(draw.choice(names[:i]), names[i]) for i in range(1, zones)}
    ends = sorted(ends | {pair for pair in itertools.combinations(names, 2) if draw.random() < 0.4})
    network = Network(
        base_mva=100,
        slack=1,
        buses=[Bus(int(name)) for name in names],
        lines=[
            Line(int(i), int(j), exact(draw.randint(1, 3) / 10), limit=volume()) for i, j in ends
        ],
    )
    links = [ZoneLink(t, *pair, volume(), volume()) for t in hours for pair in ends]
    spans = [draw.sample(hours, draw.randint(1, periods)) for _ in range(blocks)]
    sizes = [volume() for _ in range(stores)]
    return CoupledAuction(
        hours,
        orders,
        [
            BlockOrder(f"b{k}", draw.choice(names), side(), price(), {t: volume() for t in span})
            for k, span in enumerate(spans)
        ],
        [
            StorageOrder(
                f"s{k}",
                draw.choice(names),
                volume(),
                volume(),
                size,
                exact(size * draw.randint(0, 2) / 2),
                efficiency(),
                efficiency(),
            )
            for k, size in enumerate(sizes)
        ],
        () if grid else links,
        names,
        network if grid else None,
    )


def cleared(auction):
    """The outcome, once it has kept every rule and has been derived again from its record."""
    record = []
    outcome = clear_auction(auction, lambda compute: record.append(compute()) or record[0])
    assert clear_auction(auction, lambda _: json.loads(json.dumps(record[0]))) == outcome
    with localcontext(ARITHMETIC):
        _check_orders(auction, outcome)
        _check_balance(auction, outcome)
        for each in auction.storage:
            _check_storage(each, outcome.storage[each.id])
    return outcome


def _check_orders(auction, outcome):
    shares = {}
    for each, filled in zip(auction.orders, outcome.filled, strict=True):
        margin = SIGN[each.side] * (outcome.prices[each.period, each.zone] - each.price)
        assert 0 <= filled <= each.volume
        if each.firm or margin:
            assert filled == (each.volume if each.firm or margin > 0 else 0)
        elif each.volume:
            shares.setdefault((each.period, each.zone, each.side), []).append((filled, each.volume))
    for tied in shares.values():
        share = sum(filled for filled, _ in tied) / sum(volume for _, volume in tied)
        assert all(abs(filled - share * volume) < TICK for filled, volume in tied)
    for each in auction.blocks:
        margins = [(outcome.prices[t, each.zone] - each.price) * v for t, v in each.volumes.items()]
        gain, status = SIGN[each.side] * sum(margins), outcome.blocks[each.id]
        assert {"accepted": gain >= 0, "rejected": gain <= 0}.get(status, gain > 0)


def _check_balance(auction, outcome):
    trades = [
        (each.period, each.zone, SIGN[each.side] * filled, each.price)
        for each, filled in zip(auction.orders, outcome.filled, strict=True)
    ]
    for each in auction.blocks:
        if outcome.blocks[each.id] == "accepted":
            trades += [
                (t, each.zone, SIGN[each.side] * v, each.price) for t, v in each.volumes.items()
            ]
    for each in auction.storage:
        bought, sold, _ = outcome.storage[each.id]
        trades += [(t, each.zone, sold[i] - bought[i], 0) for i, t in enumerate(auction.periods)]
    assert outcome.declared_welfare == -sum(volume * price for _, _, volume, price in trades)
    assert outcome.congestion_rent == -sum(v * outcome.prices[t, zone] for t, zone, v, _ in trades)
    net, rent = Counter(), 0
    for period, zone, volume, _ in trades:
        net[period, zone] += volume
    assert all(net[at] == outcome.sold[at] - outcome.bought[at] for at in outcome.prices)
    for period, start, end, flow in outcome.flows:
        net[period, start] -= flow
        net[period, end] += flow
        rent += flow * (outcome.prices[period, end] - outcome.prices[period, start])
    if auction.network:
        for period, (bus, _, shunt) in itertools.product(auction.periods, auction.network.buses):
            assert abs(net[period, str(bus)] - shunt * auction.volume_per_mw) < 10 * TICK
        lines = itertools.cycle(auction.network.lines)
        for line, (*_, flow) in zip(lines, outcome.flows, strict=False):
            assert line.limit is None or abs(flow) <= line.limit * auction.volume_per_mw
        return
    assert not any(net.values())
    assert outcome.congestion_rent == rent
    for each, (period, start, end, flow) in zip(sorted(auction.links), outcome.flows, strict=True):
        rise = outcome.prices[period, end] - outcome.prices[period, start]
        assert -each.reverse <= flow <= each.forward
        assert not rise or flow == (each.forward if rise > 0 else -each.reverse)


def _check_storage(each, schedule):
    """Each volume is rounded by under a tick, so the level may be out by about that much."""
    level, slack = each.level, 0
    for bought, sold, reported in zip(*schedule, strict=True):
        assert 0 <= bought <= each.charge_limit
        assert 0 <= sold <= each.discharge_limit
        assert not (bought and sold)
        level += bought * each.charge_efficiency - sold / each.discharge_efficiency
        slack += TICK / each.discharge_efficiency
        assert abs(level - reported) <= slack + TICK
        assert 0 <= reported <= each.capacity
    assert schedule.levels[-1] == each.level


def plain_optimum(auction, accepted=(), charging=None, extra=None):
    """An LP with a column for each order, link and storage's step: its result and the places.

    `charging` gives each storage's direction in each period, and `extra` is free supply.
    """
    places = list(itertools.product(auction.periods, auction.zones))
    columns, totals = [], Counter({place: -volume for place, volume in (extra or {}).items()})
    for each in auction.orders:
        sign = SIGN[each.side]
        columns.append((sign * each.price, 0, each.volume, {(each.period, each.zone): sign}))
    for period, start, end, forward, reverse in auction.links:
        columns.append((0, -reverse, forward, {(period, start): -1, (period, end): 1}))
    for each in accepted:
        rows = {(t, each.zone): SIGN[each.side] * v for t, v in each.volumes.items()}
        columns.append((each.price * sum(rows.values()), 1, 1, rows))
    ways = iter(charging or itertools.repeat(None))
    for each, t in itertools.product(auction.storage, auction.periods):
        row, way, last = (each.id, t), next(ways), t == auction.periods[-1]
        buys = {(t, each.zone): -1, row: -each.charge_efficiency}
        sells = {(t, each.zone): 1, row: 1 / each.discharge_efficiency}
        columns.append((0, 0, each.charge_limit * (way is not False), buys))
        columns.append((0, 0, each.discharge_limit * (way is not True), sells))
        if last:
            columns.append((0, each.level, each.level, {row: 1}))
        else:
            columns.append((0, 0, each.capacity, {row: 1, (each.id, t + 1): -1}))
        totals[each.id, 1] = each.level
    columns.append((0, 0, 0, {}))
    rows = [*places, *itertools.product([each.id for each in auction.storage], auction.periods)]
    result = linprog(
        [float(column[0]) for column in columns],
        A_eq=[[float(column[3].get(row, 0)) for column in columns] for row in rows],
        b_eq=[float(totals[row]) for row in rows],
        bounds=[(float(low), float(high)) for _, low, high, _ in columns],
    )
    return result, places


def best_of_all_choices(auction):
    """The most welfare of any choice of blocks that some prices let stand."""
    choices = []
    for size in range(len(auction.blocks) + 1):
        for accepted in itertools.combinations(auction.blocks, size):
            result, places = plain_optimum(auction, accepted)
            if result.success:
                choices.append((-result.fun, accepted, result.x))
    choices.sort(key=lambda choice: -choice[0])
    return next(welfare for welfare, *rest in choices if _has_prices(auction, places, *rest))


def _has_prices(auction, places, accepted, values):
    rows, limits = [np.zeros(len(places))], [0]

    def at_most(limit, *terms):
        rows.append(sum(float(k) * (np.arange(len(places)) == places.index(at)) for at, k in terms))
        limits.append(float(limit))

    for each, filled in zip(auction.orders, values, strict=False):
        at, sign = (each.period, each.zone), SIGN[each.side]
        if filled > 1e-7:
            at_most(-sign * each.price, (at, -sign))
        if filled < float(each.volume) - 1e-7:
            at_most(sign * each.price, (at, sign))
    for each, flow in zip(auction.links, values[len(auction.orders) :], strict=False):
        start, end = (each.period, each.from_zone), (each.period, each.to_zone)
        if flow < float(each.forward) - 1e-7:
            at_most(0, (end, 1), (start, -1))
        if -flow < float(each.reverse) - 1e-7:
            at_most(0, (end, -1), (start, 1))
    for each in accepted:
        terms = [((t, each.zone), -SIGN[each.side] * v) for t, v in each.volumes.items()]
        at_most(each.price * sum(k for _, k in terms), *terms)
    return linprog(np.zeros(len(places)), A_ub=rows, b_ub=limits, bounds=(None, None)).success
