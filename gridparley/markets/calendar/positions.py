"""What carries over from one session to the next: each agent's position, and the public prices.

Sessions are held in order of their first period. So by the time that a market holds its next
session, all periods of its last one have been delivered. Only each market's latest session need
be kept, however long the calendar is.
"""

from collections.abc import Container, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.markets.numbers import ZERO, total

IMBALANCE = "imbalance"  # in statements and traces, it counts as a market


def compact(values: Sequence[Decimal]) -> tuple[Decimal, ...]:
    """A value for each period, or just one if all are the same."""
    return tuple(values[:1] if len(set(values)) == 1 else values)


def spelled_out(values: Sequence[Decimal], periods: range) -> Sequence[Decimal]:
    """The reverse of `compact`."""
    return list(values) * len(periods) if len(values) == 1 else values


class Commitment(NamedTuple):
    """What one agent sold in one session, less what it bought."""

    periods: range
    sold: tuple[Decimal, ...]  # as `compact` gives it
    physical: bool
    contract: bool
    reference: str | None = None  # the market whose price a contract for difference replaces
    by_zone: Mapping[str, tuple[Decimal, ...]] | None = None  # `sold`, if not all in its own zone

    def in_period(self, period: int) -> Decimal:
        """The energy in one period, which is 0 outside the session's."""
        if not self.sold or period not in self.periods:
            return ZERO
        return self.sold[period - self.periods.start if len(self.sold) > 1 else 0]


class Position:
    """What an agent has sold, less what it has bought, for each period still to be delivered."""

    def __init__(self) -> None:
        self._commitments: dict[str, Commitment] = {}

    def take(self, market: str, commitment: Commitment) -> None:
        """Enter the outcome of a market's latest session."""
        self._commitments[market] = commitment

    def energy(self, period: int) -> Decimal:
        """What it must deliver, or if negative take, by its physical trades."""
        return total(h.in_period(period) for h in self._commitments.values() if h.physical)

    def cover(self, period: int, market: str) -> Decimal:
        """What it has sold at a price that this market can no longer change."""
        held = self._commitments.values()
        return total(h.in_period(period) for h in held if h.physical or h.reference == market)

    def by_zone(self, periods: range, home: str, zones: Container[str]) -> dict[str, list[Decimal]]:
        """Its `energy` by zone. Contracts count at `home`, as does any zone not among `zones`."""
        placed: dict[str, list[Decimal]] = {}
        for commitment in self._commitments.values():
            for zone, sold in (commitment.by_zone or {home: commitment.sold}).items():
                if sold and commitment.physical:
                    part = commitment._replace(sold=sold)
                    own = placed.setdefault(zone if zone in zones else home, [ZERO] * len(periods))
                    own[:] = [e + part.in_period(p) for e, p in zip(own, periods, strict=True)]
        return {zone: own for zone, own in placed.items() if any(own)}

    def committed(self, period: int, physical: bool, sign: int = 1) -> Decimal:
        """How much is spoken for when a new contract is made. A buyer's has the `sign` −1.

        Energy sold at an auction can still be covered by a contract for difference.
        """
        signed = sign * total(h.in_period(period) for h in self._commitments.values() if h.contract)
        return max(signed, sign * self.energy(period)) if physical else signed


class Session:
    """One market of a calendar, held for one span of delivery, as one agent knows it.

    A strategy has it as `self.session`, which is None in a scenario with one `[market]`.

    Attributes:
        market: The market's name.
        number: Its place among all the calendar's sessions, from 1.
        periods: The periods that it trades, as a range.
        prices: By market and period, the public price of each market's latest session, in the
            agent's zone. That of a contract market is its average.
        memory: A dictionary that the agent keeps through all its sessions, for a strategy's use.
        positions: The `Position` of each agent that is known here: all of them at the exchange.
        zones: Each party's zone, in a market that trades by period.
        buses: Each agent's bus, or None.

    Example:
        class Anchored(TraderStrategy):
            def bid(self, situation):
                earlier = self.session.prices.get("day-ahead")
                return max(earlier.values()) if earlier else situation.price
    """

    def __init__(
        self,
        market: str,
        agent: str,
        positions: Mapping[str, Position],
        prices: Mapping[str, Mapping[int, Decimal]],
        memory: dict[str, Any],
        zones: Mapping[str, str],
        buses: Mapping[str, int | None],
    ) -> None:
        self.market, self.number, self.periods, self.buses = market, 0, range(0), buses
        self.positions, self.prices, self.memory, self.zones = positions, prices, memory, zones
        self._own = positions.get(agent) or Position()

    def __repr__(self) -> str:
        return f"<Session {self.number}: {self.market}, {self.periods}>"

    @property
    def tag(self) -> str:
        """How the ids of its conversations end."""
        return tag(self.market, self.number)

    def position(self, period: int) -> Decimal:
        """The energy that the agent has sold for a period in earlier sessions, less that bought."""
        return self._own.energy(period)

    def cover(self, period: int) -> Decimal:
        """Its `position`, and its contracts for difference against this market's price."""
        return self._own.cover(period, self.market)


def tag(market: str, number: int = 0) -> str:
    """The end of a conversation's id. The calendar's own, about a market, have the number 0."""
    return f"@{market}:{number}"


def read_tag(conversation: str) -> tuple[str, int] | None:
    """The market and the session's number that a conversation's id names, if it names any."""
    _, at, end = conversation.rpartition("@")
    market, _, number = end.partition(":")
    sound = at and number.isascii() and number.isdigit() and len(number) < 10
    return (market, int(number)) if sound else None
