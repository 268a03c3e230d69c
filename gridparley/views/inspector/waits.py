"""Who kept a round waiting: each call to a participant, and when its answer was back."""

from dataclasses import replace
from itertools import groupby
from typing import Any

from gridparley.traces import schema
from gridparley.traces.query import Filter
from gridparley.traces.thinking import is_timed
from gridparley.traces.trace import Trace

MOST_CALLS = 6_000
MOST_ROUNDS = 12  # unless the reader has chosen the span
ANSWER_WITHIN = 200  # messages on the way back

# Both times are by the caller's clock, so hosts' clocks need not agree.
_CALLS = f"""
    SELECT id, receiver, period, round, sent_at, deadline_s, {{thinking}}, (
        SELECT received_at FROM messages AS answer
        WHERE answer.sender = call.receiver AND answer.receiver = call.sender
        AND answer.seq > call.ack AND answer.seq <= call.ack + {ANSWER_WITHIN}
        AND answer.conversation_id = call.conversation_id AND answer.performative != 'agree'
        AND coalesce(answer.in_reply_to, call.reply_with) = call.reply_with LIMIT 1
    ) FROM messages AS call
    WHERE id >= ? AND performative IN ('cfp', 'request') AND round IS NOT NULL AND sent_at
    AND +sender IN ('exchange', 'iso') AND +receiver NOT IN ('exchange', 'iso', 'df')
    AND {{where}} ORDER BY id LIMIT {MOST_CALLS + 1}
"""


def waits(trace: Trace, chosen: Filter, start: int) -> dict[str, Any]:
    """The calls from message `start` on, by round. Times are milliseconds from the first call."""
    where, parameters = replace(chosen, performatives=(), text="").condition(trace)
    query = _CALLS.format(thinking=schema.thinking_column(trace.db), where=where)
    calls = trace.db.execute(query, [start, *parameters]).fetchall()
    rounds = [list(own) for _, own in groupby(calls, lambda call: call[2:4])]
    most = len(rounds) - (len(calls) > MOST_CALLS and len(rounds) > 1)
    if not (chosen.ids or chosen.rounds or chosen.periods):
        most = min(most, MOST_ROUNDS)
    timed, origin, clock, drawn = is_timed(trace), calls[0][4] if calls else 0, 0.0, []
    for own in rounds[:most]:
        bars = []
        for id_, agent, _, _, sent_at, deadline_s, thinking_us, answered_at in own[:MOST_CALLS]:
            thinking = None if thinking_us is None else thinking_us / 1e3
            began, ended = 1e3 * (sent_at - origin), answered_at and 1e3 * (answered_at - origin)
            if not timed:  # one process steps its agents in turn, and nothing travels
                began, ended = clock, (clock := clock + (thinking or 0))
            deadline = began + 1e3 * deadline_s if deadline_s else None
            bars.append([id_, agent, began, ended, thinking, deadline])
        drawn.append({"period": own[0][2], "round": own[0][3], "calls": bars})
    following = rounds[most][0][0] if most < len(rounds) else None
    return {"rounds": drawn, "timed": timed, "next": following}
