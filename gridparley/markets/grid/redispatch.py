"""Relief by redispatch: sellers are raised and lowered at the least cost, and load is shed last.

Say a GenCo that offers at 20 has sold 259, and a line lets only 142 of that through. Another, on
the far side, offers at 60 and has sold nothing. The first is lowered by 117 and the second raised
by 117, which costs 117 × (60 − 20). Only if it could not make 117 would any load be shed.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.grid.check import Constraint, Place, SecurityCheck, impose, share_of
from gridparley.markets.grid.lp import Program
from gridparley.markets.grid.terms import Breach, ClearedOrder, Finding
from gridparley.markets.numbers import ZERO, fix, pro_rata, total
from gridparley.markets.ticks import from_ticks


class _Part(NamedTuple):
    """An order, or the part of a spread one that lies on one island."""

    position: int
    order: ClearedOrder
    island: int | None
    place: Place


class _Move(NamedTuple):
    """Parts that the LP cannot tell apart, and which way they go. They move pro rata."""

    island: int | None
    sign: int
    direction: int
    price: Decimal
    firm: bool
    shares: tuple[Decimal, ...]


class Redispatch:
    """One delivery's orders on the grid. A schedule has a volume for each of their `parts`."""

    def __init__(self, check: SecurityCheck, orders: Sequence[ClearedOrder]) -> None:
        self._check, self._count = check, len(orders)
        self.parts = [part for i, order in enumerate(orders) for part in _split(check, i, order)]
        self.cleared = [part.order.volume for part in self.parts]

    def examine(self, schedule: Sequence[Decimal]) -> Finding:
        """The flows of a schedule, and the limits that it breaks."""
        placed = list(zip(self.parts, schedule, strict=True))
        sold: dict[str, Decimal] = defaultdict(Decimal)
        for part, volume in placed:
            if part.order.side == "sell":
                sold[part.order.agent] += volume
        return self._check.examine_places([(p.place, p.order.sign * v) for p, v in placed], sold)

    def solve(self, breaches: Sequence[Breach]) -> list[Decimal]:
        """The secure schedule that sheds least; then cuts least of firm orders; then costs least.

        If none is secure, this is the one that comes closest.
        """
        return self._check.search(breaches, self._solve, self.examine).schedule

    def allows(self, schedule: Sequence[Decimal]) -> bool:
        """Whether each part is within its range, and as much is sold as bought."""
        return (
            len(schedule) == len(self.parts)
            and all(0 <= v <= p.order.most for p, v in zip(self.parts, schedule, strict=True))
            and not total(self._surpluses(schedule).values())
        )

    def by_order(self, schedule: Sequence[Decimal]) -> tuple[Decimal, ...]:
        """A schedule as one volume for each order."""
        volumes = [ZERO] * self._count
        for part, volume in zip(self.parts, schedule, strict=True):
            volumes[part.position] += volume
        return tuple(map(fix, volumes))

    def _surpluses(self, schedule: Sequence[Decimal]) -> dict[int | None, Decimal]:
        surpluses: dict[int | None, Decimal] = defaultdict(Decimal)
        for part, volume in zip(self.parts, schedule, strict=True):
            surpluses[part.island] += part.order.sign * volume
        return surpluses

    def _solve(self, constraints: Sequence[Constraint], elastic: bool) -> list[Decimal] | None:
        shares = [tuple(_share(part, limit) for limit in constraints) for part in self.parts]
        rooms: dict[_Move, dict[int, Decimal]] = defaultdict(dict)
        for i, (_, order, island, _) in enumerate(self.parts):
            for way, room in ((1, order.most - order.volume), (-1, order.volume)):
                if room:
                    rooms[_Move(island, order.sign, way, order.price, order.firm, shares[i])][i] = (
                        room
                    )
        bounds = [
            limit.bound - sum(own[k] * v for own, v in zip(shares, self.cleared, strict=True))
            for k, limit in enumerate(constraints)
        ]
        whole = {move: total(room.values()) for move, room in rooms.items()}
        moved = _cheapest(whole, self._surpluses(self.cleared), bounds, elastic)
        if moved is None:
            return None
        schedule = list(self.cleared)
        for move, each in rooms.items():
            for i, volume in zip(each, pro_rata(moved[move], list(each.values())), strict=True):
                schedule[i] += move.direction * volume
        return schedule


def _split(check: SecurityCheck, position: int, order: ClearedOrder) -> list[_Part]:
    place = check.spread if order.bus is None else [(order.bus, Decimal(1))]
    pieces: dict[int | None, Place] = defaultdict(list)
    for bus, share in place:
        pieces[check.islands.get(bus)].append((bus, share))
    if len(pieces) < 2:
        return [_Part(position, order, next(iter(pieces), None), place)]
    weights = [sum((share for _, share in piece), ZERO) for piece in pieces.values()]
    fine = [weight * 10**12 for weight in weights]  # pro_rata keeps six places of a weight
    volumes, rooms = pro_rata(order.volume, fine), pro_rata(order.most - order.volume, fine)
    parts = []
    for (island, piece), weight, volume, room in zip(
        pieces.items(), weights, volumes, rooms, strict=True
    ):
        own = order._replace(volume=volume, most=volume + room)
        parts.append(_Part(position, own, island, [(bus, share / weight) for bus, share in piece]))
    return parts


def _share(part: _Part, limit: Constraint) -> Decimal:
    """How much each unit of a part's volume counts against a limit."""
    if limit.by_bus is not None:
        return part.order.sign * share_of(part.place, limit.by_bus)
    return limit.sold.get(part.order.agent, ZERO) if part.order.side == "sell" else ZERO


def _cheapest(
    rooms: dict[_Move, Decimal],
    surpluses: dict[int | None, Decimal],
    bounds: Sequence[Decimal],
    elastic: bool,
) -> dict[_Move, Decimal] | None:
    """How far to make each move. What stays where it is never passes through a float."""
    if not rooms:
        return None
    program = Program()
    moves = {program.variable(float(room)): move for move, room in rooms.items()}
    for island, surplus in surpluses.items():
        terms = {v: float(m.sign * m.direction) for v, m in moves.items() if m.island == island}
        program.exactly(terms, -float(surplus))
    rows = [
        ({v: float(m.direction * m.shares[k]) for v, m in moves.items() if m.shares[k]}, bound)
        for k, bound in enumerate(bounds)
    ]
    shed = {v: 1.0 for v, m in moves.items() if m.sign < 0 and m.direction < 0 and not m.firm}
    firm = {v: 1.0 for v, m in moves.items() if m.firm}
    cost = {v: float(m.sign * m.direction * m.price) for v, m in moves.items()}
    aims = (shed, firm, cost, dict.fromkeys(moves, 1.0))
    objectives = [*impose(program, rows, elastic), *filter(None, aims)]
    if (ticks := program.minimise(objectives)) is None:
        return None
    moved = {move: min(from_ticks(ticks[v]), rooms[move]) for v, move in moves.items()}
    # Rounding may leave an island a tick out. Sellers that are moving anyway make up for it.
    left = dict(surpluses)
    for move, volume in moved.items():
        left[move.island] += move.sign * move.direction * volume
    for move in sorted(
        moved, key=lambda m: (m.sign < 0 or m.firm, not 0 < moved[m] < rooms[m], not moved[m])
    ):
        way = move.sign * move.direction
        volume = min(max(moved[move] - way * left[move.island], ZERO), rooms[move])
        left[move.island] += way * (volume - moved[move])
        moved[move] = volume
    return moved
