"""How long each agent takes by itself, apart from how long its messages queue and travel.

A container steps its agents one after another, and their answers leave together. So a round trip
says little of the agent that answers: beside one strategy that takes a second, all take a second.
The engines therefore time each step, and the trace has that as `thinking_us` on the message that
was taken. What is left of a round trip is waiting, for which the agent is not to blame.
"""

import statistics
from collections import Counter, defaultdict
from typing import NamedTuple

from gridparley.traces import schema
from gridparley.traces.trace import Trace

SAMPLE = 200  # the latest messages on each channel, from which times are taken

_LATEST = f"""(SELECT sender, receiver, max(seq) AS last FROM messages GROUP BY 1, 2) AS channel
    CROSS JOIN messages AS latest ON latest.sender = channel.sender
        AND latest.receiver = channel.receiver AND latest.seq > channel.last - {SAMPLE}
"""
_STEPS = f"""
    SELECT latest.receiver, period, round, id, {{thinking}} FROM {_LATEST}
    WHERE {{thinking}} IS NOT NULL
"""
# Both times are from the asker's clock. Our own agents' `reply_with` is "m" and the `seq`, which
# lets the index find the question. A proposal waits for the whole round, so it is left out.
_ROUND_TRIPS = f"""
    SELECT latest.sender, min(latest.received_at) - question.sent_at, {{thinking}} FROM {_LATEST}
    CROSS JOIN messages AS question ON question.sender = latest.receiver
        AND question.receiver = latest.sender
        AND question.seq = CAST(substr(latest.in_reply_to, 2) AS INTEGER)
    WHERE question.reply_with = latest.in_reply_to AND question.sent_at AND latest.received_at
        AND question.performative IN ('request', 'cfp', 'accept-proposal')
    GROUP BY question.id
"""


class Pace(NamedTuple):
    """One agent's times in its latest rounds.

    `median_ms` and `slowest_ms` are its thinking in one round. Where that is not on record, as for
    an outside agent, they are whole round trips and `waiting_ms` is None.
    """

    median_ms: float | None = None
    slowest_ms: float | None = None
    waiting_ms: float | None = None  # the median of a round trip less the thinking


def is_timed(trace: Trace) -> bool:
    """The local engine stamps messages in batches, so it has no round trips."""
    return bool(trace.meta.get("engine") != "local")


def thinking_ms(trace: Trace, message: int) -> float | None:
    """How long the receiver's step on the message with this id took, if that is on record."""
    query = f"SELECT {schema.thinking_column(trace.db)} / 1e3 FROM messages WHERE id = ?"
    return trace.db.execute(query, (message,)).fetchone()[0]  # type: ignore[no-any-return]


def paces(trace: Trace) -> dict[str, Pace]:
    """The times of each agent that has any."""
    column = schema.thinking_column(trace.db)
    trips, waits = defaultdict(list), defaultdict(list)
    query = _ROUND_TRIPS.format(thinking=column if column == "NULL" else f"question.{column}")
    for name, seconds, thinking in trace.db.execute(query) if is_timed(trace) else ():
        trips[name].append(1e3 * seconds)
        if thinking is not None:
            waits[name].append(max(1e3 * seconds - thinking / 1e3, 0))
    found = {name: Pace(statistics.median(own), max(own)) for name, own in trips.items()}
    for name, sums in _by_round(trace, column).items():
        # The higher middle, for in a calendar every other round may be a mere meter reading.
        median, slowest = statistics.median_high(sums.values()), max(sums.values())
        waiting = statistics.median(waits[name]) if waits[name] else None
        found[name] = Pace(median / 1e3, slowest / 1e3, waiting)
    return found


def _by_round(trace: Trace, column: str) -> dict[str, Counter[object]]:
    """Each agent's microseconds by round. One without any, as the directory, has them by step."""
    rounds: dict[str, Counter[object]] = defaultdict(Counter)
    steps: dict[str, Counter[object]] = defaultdict(Counter)
    for name, period, round_, id_, thinking in trace.db.execute(_STEPS.format(thinking=column)):
        if round_ is None:
            steps[name][id_] = thinking
        else:
            rounds[name][period, round_] += thinking
    return steps | rounds
