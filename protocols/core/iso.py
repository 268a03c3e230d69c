"""The ISO: it checks each delivery that the exchange asks about, and relieves it if it must."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from gridparley.markets.grid.check import SecurityCheck, Transfer
from gridparley.markets.grid.curtail import curtail
from gridparley.markets.numbers import ZERO, fix
from gridparley.protocols.core.machine import Machine, on
from gridparley.protocols.core.security import CheckSchedule, Verdict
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
        self.reply(message, "inform", _judge(self._check, transfers, request))


def _judge(check: SecurityCheck, transfers: list[Transfer], request: CheckSchedule) -> Verdict:
    before = check.examine(transfers)
    if not before.breaches:
        return Verdict(outcome="approved", before=before)
    by_seller = request.cutting == "caps"
    kept, after = curtail(check, transfers, before.breaches, by_seller)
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
