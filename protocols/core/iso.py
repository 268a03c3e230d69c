"""The ISO: it checks each delivery that the exchange asks about, and relieves it if it must."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from gridparley.markets.grid.check import SecurityCheck, Transfer
from gridparley.markets.grid.curtail import curtail
from gridparley.markets.grid.lp import solver_failure
from gridparley.markets.grid.redispatch import Redispatch
from gridparley.markets.grid.terms import Finding
from gridparley.markets.numbers import RESOLUTION, ZERO, fix
from gridparley.markets.ticks import from_ticks, to_ticks
from gridparley.protocols.core.machine import Machine, on
from gridparley.protocols.core.security import CheckDispatch, CheckSchedule, Verdict
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import EXCHANGE, ISO, Fault, Message


class Iso(Machine):
    """The ISO of any market that has a grid and brings no ISO of its own."""

    def __init__(self, setup: Setup[Any]) -> None:
        super().__init__(ISO, setup)
        assert setup.grid, "without a grid, a scenario has no such ISO"
        self._grid = setup.grid
        self._buses = {name: seat.bus for name, seat in setup.seats.items()}
        self._standing = [Transfer(t.seller, t.buyer, t.volume) for t in setup.rules.outstanding()]
        self._check: SecurityCheck | None = None
        self._by_hours: dict[Decimal, SecurityCheck] = {}

    @on("failure", Fault)
    def _fault(self, message: Message[Fault]) -> None:
        """Every official is told, but only one that calls on participants need act."""

    @on("request", CheckSchedule, EXCHANGE)
    def _asked(self, message: Message[CheckSchedule]) -> None:
        request = message.content
        transfers = [Transfer(t.seller, t.buyer, t.volume) for t in request.trades]
        # A party that is no agent, such as a pool's demand, has no bus.
        parties = (name for t in (*self._standing, *transfers) for name in t[:2])
        unplaced = {name: None for name in parties if name not in self._buses}
        if self._check is None or unplaced:
            self._buses |= unplaced
            self._check = SecurityCheck(self._grid, self._buses, self._standing)
        self.reply(message, "inform", self._verdict(self._check, transfers, request))

    def _verdict(
        self, check: SecurityCheck, transfers: list[Transfer], request: CheckSchedule
    ) -> Verdict:
        if not (before := check.examine(transfers)).breaches:
            return Verdict(outcome="approved", before=before)
        kept = self._curtail(check, transfers, before, request.cutting == "caps")
        return _judge(check, transfers, kept, before, request)

    def _curtail(
        self, check: SecurityCheck, transfers: list[Transfer], before: Finding, by_seller: bool
    ) -> list[Transfer]:
        if self.setup.revision == 1:
            return curtail(check, transfers, before.breaches, by_seller).schedule
        tick = getattr(self.setup.rules, "volume_tick", RESOLUTION)

        def solve() -> list[Decimal]:
            relief = curtail(check, transfers, before.breaches, by_seller, tick)
            return [transfer.volume for transfer in relief.schedule]

        def allows(volumes: Sequence[Decimal]) -> bool:
            pairs = zip(volumes, transfers, strict=False)
            return len(volumes) == len(transfers) and all(0 <= v <= t.volume for v, t in pairs)

        volumes = self._solved(solve, allows)
        return [t._replace(volume=v) for t, v in zip(transfers, volumes, strict=True)]

    @on("request", CheckDispatch, EXCHANGE)
    def _asked_with_orders(self, message: Message[CheckDispatch]) -> None:
        orders, hours = message.content.orders, message.content.hours or self._grid.hours
        if hours not in self._by_hours:
            grid = self._grid.model_copy(update={"hours": hours})
            self._by_hours[hours] = SecurityCheck(grid, self._buses, self._standing)
        check = self._by_hours[hours]
        redispatch = Redispatch(check, orders)
        before = redispatch.examine(redispatch.cleared)
        if not before.breaches:
            self.reply(message, "inform", Verdict(outcome="approved", before=before))
            return
        schedule = self._solved(lambda: redispatch.solve(before.breaches), redispatch.allows)
        after = redispatch.examine(schedule)
        refused = bool(after.breaches)
        verdict = Verdict(
            outcome="refused" if refused else "relieved",
            before=before,
            after=check.refuse(after) if refused else after,
            relief="redispatch",
            volumes=(ZERO,) * len(orders) if refused else redispatch.by_order(schedule),
        )
        self.reply(message, "inform", verdict)

    def _solved(
        self, solve: Callable[[], list[Decimal]], allows: Callable[[Sequence[Decimal]], bool]
    ) -> list[Decimal]:
        """The solver's volumes, which go on record so that a replay never calls it again."""
        ticks = self.recorded(lambda: [to_ticks(volume) for volume in solve()])
        if isinstance(ticks, list) and all(type(tick) is int for tick in ticks):
            volumes = [from_ticks(tick) for tick in ticks]
            if allows(volumes):
                return volumes
        raise solver_failure("its answer does not fit the orders")


def _judge(
    check: SecurityCheck,
    transfers: list[Transfer],
    kept: list[Transfer],
    before: Finding,
    request: CheckSchedule,
) -> Verdict:
    by_seller, after = request.cutting == "caps", check.examine(kept)
    if after.breaches:
        return Verdict(
            outcome="refused",
            before=before,
            after=check.refuse(after),
            relief=request.cutting,
            volumes=(ZERO,) * len(transfers),
        )
    sold: dict[str, Decimal] = defaultdict(Decimal)
    for transfer in kept:
        sold[transfer.seller] += transfer.volume
    cut = [old.seller for old, new in zip(transfers, kept, strict=True) if by_seller and old != new]
    return Verdict(
        outcome="relieved",
        before=before,
        after=after,
        relief=request.cutting,
        volumes=tuple(transfer.volume for transfer in kept),
        caps={seller: fix(sold[seller]) for seller in cut},
    )
