"""What is on its way between the exchange and its members, on a simulated network.

Tick t opens at (t - 1) × `tick_s`, when its market data leave for each member in a parcel, together
with the reports since the last one. A member acts in the tick in which a parcel reaches it, and its
instructions are taken in the tick in which they arrive, in order of arrival.

With ticks of 500 ms, a member 600 ms away gets the data of tick 1 in tick 2, and acts on them. Its
order lands in tick 3. The report leaves with the data of tick 4 and reaches it in tick 5. Until
then it has no turn, for it does not know what became of its order.
"""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gridparley.authoring import Message
from gridparley.markets.trips import Trip
from gridparley.protocols.continuous.content import MarketData, Stamped
from gridparley.protocols.continuous.feed import BEFORE_OPENING

Post = Callable[[], object]  # sends a message that was held back


@dataclass(slots=True, eq=False)
class Parcel:
    """One tick's news for one member. Times are microseconds since the market opened."""

    tick: int
    arrives: int
    trip: Trip
    late: bool  # what the member does on it misses the deadline
    snapshot: MarketData
    posts: list[Post]


class Flight(NamedTuple):
    """The instructions of one turn, which travel together."""

    arrives: int
    order: int  # decides between equal arrivals
    sent_in: int  # the tick
    parcel: Parcel  # on which the member acted
    messages: list[Message[Stamped]]


_NOTHING_YET = Parcel(0, 0, Trip(), False, BEFORE_OPENING, [])


@dataclass(slots=True)
class _Way:
    """Between the exchange and one member. In neither direction does anything overtake."""

    held: list[Post] = field(default_factory=list)  # for the next parcel
    parcels: deque[Parcel] = field(default_factory=deque)
    seen: Parcel = _NOTHING_YET  # the latest to have arrived
    last_arrival: int = 0  # of its instructions
    answered_with: int = 0  # the tick whose parcel has the answers to all of them


class Transit:
    """Holds messages back until their simulated arrival. Members not named get theirs at once."""

    def __init__(self, members: Iterable[str], tick_us: int) -> None:
        self.ways = {name: _Way() for name in members}
        self._tick_us = tick_us
        self._flights: list[Flight] = []
        self._order = itertools.count()

    def send_parcel(
        self, name: str, tick: int, trip: Trip, late: bool, snapshot: MarketData
    ) -> bool:
        """Send what is held, and deliver what arrives in this tick. True if the member may act."""
        way, closes = self.ways[name], tick * self._tick_us
        parcels, before = way.parcels, way.seen
        arrives = max(closes - self._tick_us + trip.out, parcels[-1].arrives if parcels else 0)
        parcels.append(Parcel(tick, arrives, trip, late, snapshot, way.held))
        way.held = []
        while parcels and parcels[0].arrives < closes:
            way.seen = parcels.popleft()
            for post in way.seen.posts:
                post()
        return way.seen is not before and way.seen.tick >= way.answered_with

    def send_instructions(self, tick: int, messages: list[Message[Stamped]]) -> None:
        """One member's turn in this tick."""
        way = self.ways[messages[0].sender]
        parcel = way.seen if way.seen.tick else way.parcels[0]
        leaves = max(way.seen.arrives, (tick - 1) * self._tick_us)
        way.last_arrival = arrives = max(leaves + parcel.trip.back, way.last_arrival)
        way.answered_with = max(tick, -(-arrives // self._tick_us)) + 1
        heapq.heappush(self._flights, Flight(arrives, next(self._order), tick, parcel, messages))

    def arrivals(self, tick: int | None) -> Iterator[Flight]:
        """The turns that have arrived by the end of this tick, or with None all, in that order."""
        flights = self._flights
        while flights and (tick is None or flights[0].arrives <= tick * self._tick_us):
            yield heapq.heappop(flights)

    def release(self, names: Iterable[str]) -> None:
        """These members take no more turns, so nothing need be kept from them any longer."""
        for name in list(names):
            if way := self.ways.pop(name, None):
                for post in itertools.chain(*(parcel.posts for parcel in way.parcels), way.held):
                    post()
