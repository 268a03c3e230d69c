"""The trading floor: members' accounts, the form and business checks, and both stages' matching."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, NamedTuple

from gridparley.markets.clearing.auctions import Crossing, cross
from gridparley.markets.clearing.book import Fill, OrderBook
from gridparley.markets.clearing.orders import Order, Side
from gridparley.markets.continuous.terms import ContinuousRules, Member
from gridparley.markets.numbers import ZERO, fix, midpoint

Check = Literal["integrity", "form", "business"]


class Refused(Exception):
    """An instruction failed a check, and changed nothing."""

    def __init__(self, check: Check, reason: str) -> None:
        super().__init__(check, reason)
        self.check = check
        self.reason = reason


@dataclass(slots=True, eq=False)
class Ticket:
    """One order through its life. `id` is its owner's name for it, and means nothing to others."""

    key: str
    owner: str
    id: str
    side: Side
    price: Decimal
    open: Decimal
    filled: Decimal = ZERO

    def order(self) -> Order:
        return Order(self.key, self.side, self.price, self.open)


class Match(NamedTuple):
    """A bid and an offer that have traded."""

    bid: Ticket
    offer: Ticket
    volume: Decimal
    price: Decimal


@dataclass(slots=True)
class _Account:
    seat: int
    side: Side
    free: Decimal  # the cap, less what has traded or is open
    segments: int = 0
    tickets: dict[str, Ticket] = field(default_factory=dict)


class Floor:
    """Holds the only count of what each member has committed, so no late news can oversell it."""

    def __init__(self, rules: ContinuousRules, members: Sequence[Member]) -> None:
        self.rules = rules
        self.book = OrderBook(rules.volume_tick)
        self._accounts = {m.name: _Account(i, m.side, m.volume) for i, m in enumerate(members)}
        self._open: dict[str, Ticket] = {}  # in order of time
        self._sealed = True

    def check_form(self, price: Decimal, volume: Decimal | None) -> None:
        """Call before `place` and `reprice`, which make the business checks."""
        rules = self.rules
        if price % rules.price_tick:
            cause = f"the price {price} is not a multiple of the tick, {rules.price_tick}"
        elif (limit := rules.within_limits(price)) != price:
            where = "below the floor" if price < limit else "above the ceiling"
            cause = f"the price {price} is {where}, {limit}"
        elif volume is not None and (volume <= 0 or volume % rules.volume_tick):
            cause = f"the volume {volume} is not a positive multiple of {rules.volume_tick}"
        else:
            return
        raise Refused("form", cause)

    def place(
        self, owner: str, name: str, side: Side, price: Decimal, volume: Decimal
    ) -> tuple[Ticket, list[Match]]:
        account, rules = self._accounts[owner], self.rules
        if name in account.tickets:
            raise Refused("business", f"you have already placed an order {name!r}")
        if side != account.side:
            raise Refused("business", f"you may only {account.side}")
        if account.segments >= rules.max_segments:
            raise Refused("business", f"you have {account.segments} orders open, the most allowed")
        if volume > account.free:
            cause = f"exceeds the {fix(account.free)} left of your cap"
            raise Refused("business", f"the volume {volume} {cause}")
        ticket = Ticket(f"{account.seat:07}/{name}", owner, name, side, fix(price), fix(volume))
        account.tickets[name] = ticket
        account.free -= volume
        account.segments += 1
        return ticket, self._enter(ticket)

    def reprice(self, owner: str, name: str, price: Decimal) -> tuple[Ticket, list[Match]]:
        """Move what is left of an order to a new price, and to the back of the queue."""
        ticket = self._take_out(owner, name)
        ticket.price = fix(price)
        return ticket, self._enter(ticket)

    def cancel(self, owner: str, name: str) -> tuple[Ticket, Decimal]:
        """Withdraw what is left of an order, and say how much that was."""
        ticket = self._take_out(owner, name)
        withdrawn, ticket.open = ticket.open, ZERO
        self._accounts[owner].free += withdrawn
        self._accounts[owner].segments -= 1
        return ticket, withdrawn

    def curve(self, side: Side) -> list[tuple[Decimal, Decimal]]:
        """The open volume at each price, best first."""
        levels: dict[Decimal, Decimal] = {}
        for ticket in self._open.values():
            if ticket.side == side:
                levels[ticket.price] = fix(levels.get(ticket.price, ZERO) + ticket.open)
        return sorted(levels.items(), reverse=side == "buy")

    def crossing(self) -> Crossing | None:
        """What the call auction would accept if it closed now."""
        return cross([ticket.order() for ticket in self._open.values()], self.rules.volume_tick)

    def end_call(self) -> list[Match]:
        """Clear the sealed orders, and carry what is left of them into the book."""
        crossing = self.crossing()
        pairs = crossing.pairs() if crossing else ()
        deals = self._settle(Fill(b.id, o.id, v, midpoint(b.price, o.price)) for b, o, v in pairs)
        self.book.carry(ticket.order() for ticket in self._open.values())
        self._sealed = False
        return deals

    def _take_out(self, owner: str, name: str) -> Ticket:
        ticket = self._accounts[owner].tickets.get(name)
        if ticket is None:
            raise Refused("business", f"you have no order {name!r}")
        if not ticket.open:
            cause = f"is no longer open; {ticket.filled} of it was filled"
            raise Refused("business", f"order {name!r} {cause}")
        del self._open[ticket.key]
        self.book.cancel(ticket.key)
        return ticket

    def _enter(self, ticket: Ticket) -> list[Match]:
        self._open[ticket.key] = ticket
        return [] if self._sealed else self._settle(self.book.place(ticket.order()))

    def _settle(self, fills: Iterable[Fill]) -> list[Match]:
        deals = []
        for bid, offer, volume, price in fills:
            deal = Match(self._open[bid], self._open[offer], volume, price)
            for ticket in (deal.bid, deal.offer):
                ticket.open, ticket.filled = fix(ticket.open - volume), fix(ticket.filled + volume)
                if not ticket.open:
                    del self._open[ticket.key]
                    self._accounts[ticket.owner].segments -= 1
            deals.append(deal)
        return deals
