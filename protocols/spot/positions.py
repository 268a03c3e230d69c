"""The spot auction in a calendar, where agents come to it with positions.

They bid their whole schedules all the same, and each then trades its award less its position. A
GenCo that has sold 60 ahead sells 40 more if it is awarded 100, and buys its 60 back if it is
awarded nothing. That is what bidding the difference would give, and links, blocks, storage and
capacities count all markets together without knowing of them.
"""

from collections.abc import Container, Sequence
from decimal import Decimal
from typing import Any

from gridparley.authoring import EXCHANGE, ByPeriod, Session, Setup
from gridparley.markets.coupling.terms import SimpleOrder
from gridparley.markets.numbers import total
from gridparley.markets.spot.auction import AssetRegister
from gridparley.markets.spot.terms import SpotRules
from gridparley.markets.ticks import to_ticks

Place = tuple[str, str]  # an agent and a zone


class Standing:
    """The positions with which an auction begins. `bidders` are those whose orders have come."""

    def __init__(self, session: Session, register: AssetRegister, bidders: Container[str]) -> None:
        self._periods, self._held = session.periods, dict[Place, list[Decimal]]()
        for name, position in session.positions.items():
            home = session.zones.get(name, register.zones[0])
            zones = {register.assets[place].zone for place in register.of.get(name, ())}
            for zone, energies in position.by_zone(self._periods, home, zones).items():
                self._held[name, zone] = energies
        self._buses, self._register = session.buses, register
        self._silent = [place for place in self._held if place[0] not in bidders]

    def orders(self, rules: SpotRules, firm: bool) -> list[SimpleOrder]:
        """Those that keep the positions of agents who are absent or sit the market out.

        Where they cannot all be `firm`, they are bid at the limit, and what is left is traded back.
        """
        return [
            SimpleOrder(name, period, zone, "sell", rules.price_min, energy, firm)
            if energy > 0
            else SimpleOrder(name, period, zone, "buy", rules.price_max, -energy, firm)
            for name, zone in self._silent
            for period, energy in zip(self._periods, self._held[name, zone], strict=True)
            if energy
        ]

    def bus(self, agent: str, zone: str) -> int | None:
        """Where an agent's position in a zone meets the network."""
        assets = (self._register.assets[place] for place in self._register.of.get(agent, ()))
        return next((a.holding.bus for a in assets if a.zone == zone), self._buses.get(agent))

    def to_deduct(
        self, orders: Sequence[SimpleOrder], filled: Sequence[Decimal]
    ) -> dict[Place, list[int]]:
        """In ticks, what comes off each award. `filled` is what became of these `orders`."""
        ticks = {place: list(map(to_ticks, own)) for place, own in self._held.items()}
        for order, volume in zip(orders, filled, strict=True):
            sold = to_ticks(volume if order.side == "sell" else -volume)
            ticks[order.id, order.zone][order.period - self._periods[0]] -= sold
        return {place: own for place, own in ticks.items() if place[0] != EXCHANGE and any(own)}


def _zone(rules: SpotRules, seat: Any) -> str:
    """An agent's own, if it has an asset there or none at all. Or else that of its first asset."""
    zones = [rules.zone_of(holding) for holding in getattr(seat, "holdings", ())]
    return zones[0] if zones and rules.zone_of(seat) not in zones else rules.zone_of(seat)


def _capacity(setup: Setup[SpotRules], seat: Any, period: int) -> Decimal:
    """That of its plants. A storage makes nothing, so it can deliver no flat contract."""
    powers = (holding.capacity.at(period) for holding in seat.holdings if holding.capacity)
    return total(setup.rules.timeline.energy(power, period) for power in powers)


BY_PERIOD = ByPeriod(
    keys=(
        *("assets", "capacity", "cost", "fuel_price", "demand"),
        *("charge_power", "discharge_power", "energy_capacity"),
    ),
    deliveries=lambda setup: setup.rules.auctions(),
    zone=_zone,
    capacity=_capacity,
    deliver=lambda participant, periods, due: participant.deliver(periods, due),
)
