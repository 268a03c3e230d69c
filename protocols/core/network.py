"""The simulated network: how long a call and its answer would have travelled.

Nobody waits. An official gathers a round's answers as ever, however they really arrive, and then
works out when each would have come. Say that a GenCo is 400 ms away, the deadline is 1 s, and its
seventh call is lost once: 400 + 200 + 400 ms is just in time, and one more lost try is not.

A trip follows from the seed, the two agents and the call's number alone. So it is the same on every
engine and after any restart, and moving one agent leaves everyone else's trips as they were.
"""

import functools
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from gridparley.base.keys import Keys
from gridparley.markets.streams import SMALLEST_DRAW, four_draws
from gridparley.markets.trips import Trip, microseconds
from gridparley.protocols.core.ledger import Ledger

Milliseconds = Annotated[float, Field(ge=0, le=86_400_000)]
Loss = Annotated[float, Field(ge=0, le=0.99)]  # the chance that one try fails

# The topics of the officials' notes.
LATE_NOTE = "network.late"  # a row of the result's `late`
DELAY_NOTE = "network.delay"  # a message's key, its round trip, and ticks lost or None if it missed


def late_rows(ledger: Ledger) -> list[tuple[Any, ...]]:
    """Agent, period and round, and in a calendar the market, of each round that was missed."""
    return list(dict.fromkeys(map(tuple, ledger.each_note(LATE_NOTE))))


class Distance(NamedTuple):
    """One agent's way to the officials, in microseconds."""

    latency: int
    jitter: int
    loss: float
    retry: int

    def delay(self, spread: float, luck: float) -> int:
        """One message's time on the way, from two draws above 0 and up to 1."""
        latency, jitter, loss, retry = self
        if (delay := latency + round(jitter * (2 * spread - 1))) < 0:
            delay = 0
        while luck <= loss:  # what is left of the draw decides on the next try
            delay, luck = delay + retry, luck / loss
        return delay


class OwnNetwork(Keys):
    """The keys of `[network]` that an agent may have for itself."""

    latency_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    loss: Loss | None = None


class NetworkKeys(Keys):
    """The keys of `[network]`."""

    latency_ms: Milliseconds = 0
    jitter_ms: Milliseconds = 0
    loss: Loss = 0
    retry_ms: Milliseconds = 200


class SimulatedNetwork(NetworkKeys):
    """A scenario's `[network]`, with the `agents` that have keys of their own. All is public."""

    agents: dict[str, OwnNetwork] = Field(default_factory=dict)

    def keys_of(self, agent: str) -> NetworkKeys:
        """The keys that hold for one agent."""
        own = self.agents[agent].model_dump(exclude_none=True) if agent in self.agents else {}
        return NetworkKeys(**self.model_dump(exclude={"agents"}) | own)

    def trip(self, seed: int, caller: str, agent: str, number: int) -> Trip:
        """The trip of an official's call of this number."""
        distance = self._distances.get(agent) or self._distances[""]
        if not (distance.jitter or distance.loss):
            return Trip(distance.latency, distance.latency)
        a, b, c, d = four_draws(f"{seed}\n{caller}\n{agent}\n{number}")
        return Trip(distance.delay(a, b), distance.delay(c, d))

    @functools.cached_property
    def longest_trip(self) -> int:
        """No round trip takes longer, so under a longer deadline none need be drawn."""
        return 2 * max(own.delay(1, SMALLEST_DRAW) for own in set(self._distances.values()))

    @functools.cached_property
    def _distances(self) -> dict[str, Distance]:
        """By agent, and under the empty name for all others."""
        distances = {}
        for name in ("", *self.agents):
            keys = self.keys_of(name)
            latency, jitter, retry = (
                microseconds(ms / 1e3) for ms in (keys.latency_ms, keys.jitter_ms, keys.retry_ms)
            )
            distances[name] = Distance(latency, jitter, keys.loss, retry)
        return distances
