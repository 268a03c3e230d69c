"""The inspector's answers about messages and trades."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import groupby, islice, starmap
from typing import Any

from gridparley.base.errors import InputError
from gridparley.tables.zones import period_time
from gridparley.traces import deals
from gridparley.traces.acts import TracedAct, operator_acts
from gridparley.traces.describing import Delivery, clip, parse
from gridparley.traces.query import Filter, last_id
from gridparley.traces.thinking import is_timed, thinking_ms
from gridparley.traces.trace import SELECT, Trace, TracedMessage
from gridparley.views.blocks import shown

ROWS = 300  # on a page
MOST_MESSAGES = 20_000  # in those rows
END = 2**53 - 1  # past any id, and exact in JavaScript
TRADES_PAGE = 100
RELATED = 30
LINES_SHOWN = 500
CONTENT_SHOWN = 50_000  # characters


def page(trace: Trace, chosen: Filter, start: int | None, end: int | None) -> dict[str, Any]:
    """The rows from message `start` on, or else the last ones up to message `end`.

    A row is its first message, with the `others` that say the same to or from other agents.
    """
    where, parameters = chosen.condition(trace)
    order = "id >= ? ORDER BY id" if end is None else "id <= ? ORDER BY id DESC"
    query = f"{SELECT} WHERE {where} AND {order} LIMIT {MOST_MESSAGES}"
    with closing(
        trace.db.execute(query, [*parameters, (start or 0) if end is None else end])
    ) as found:
        fans = list(islice(_fans(starmap(TracedMessage, found)), ROWS))
    read = sum(map(len, fans))
    whole = len(fans) < ROWS and read < MOST_MESSAGES and not start and end in (None, END)
    if len(fans) > 1 and read == MOST_MESSAGES:
        del fans[-1]  # it may have been cut short, so the next page gets it whole
    if end is not None:
        fans = [fan[::-1] for fan in reversed(fans)]
    delivery = Delivery(trace)
    rows = [
        _row(first, delivery) | {"others": [(m.id, m.sender, m.receiver) for m in others]}
        for first, *others in fans
    ]
    acts = _acts_among(trace, fans[0][0].id, fans[-1][-1].id) if fans else []
    return {"rows": rows, "acts": acts, "whole": whole}  # if so, there is no need to count


def act_rows(acts: Iterable[TracedAct]) -> list[dict[str, Any]]:
    """The operator's acts, with their words."""
    return [{**act.as_dict(), "text": act.text, "when": act.when} for act in acts]


def _acts_among(trace: Trace, first: int, last: int) -> list[dict[str, Any]]:
    last += last == last_id(trace)  # for those that nothing has followed yet
    return act_rows(act for act in operator_acts(trace) if first <= act.place.before <= last)


def _fans(messages: Iterable[TracedMessage]) -> Iterator[list[TracedMessage]]:
    """Runs of neighbours that are alike, from one agent to many or from many to one."""
    for (_, content, *_), alike in groupby(messages, _likeness):
        fan: list[TracedMessage] = []
        senders, receivers = set[str](), set[str]()
        for m in alike:
            senders.add(m.sender)
            receivers.add(m.receiver)
            if {len(senders), len(receivers)} != {1, len(fan) + 1}:
                yield fan
                fan, senders, receivers = [], {m.sender}, {m.receiver}
            fan.append(replace(m, content=content))  # one copy, for a broadcast may be large
        yield fan


def _likeness(m: TracedMessage) -> tuple[Any, ...]:
    fate = m.step is None, m.refusal, m.retries, m.duplicates
    return m.performative, m.content, m.period, m.round, fate


def count(trace: Trace, chosen: Filter, first: int) -> dict[str, Any]:
    """Asked apart from the page, which need not wait for the whole trace to be read."""
    if chosen == Filter():
        return {"total": last_id(trace), "before": max(first - 1, 0)}
    where, parameters = chosen.condition(trace)
    query = f"SELECT count(*), total(id < ?) FROM messages WHERE {where}"
    total, before = trace.db.execute(query, [first, *parameters]).fetchone()
    return {"total": total, "before": int(before)}


def _row(m: TracedMessage, delivery: Delivery) -> dict[str, Any]:
    return {
        "id": m.id,
        "sender": m.sender,
        "receiver": m.receiver,
        "performative": clip(m.performative, 40),
        "period": m.period,
        "round": m.round,
        "gist": delivery.gist(m),
        "state": delivery.state(m),
        "remarks": delivery.remarks(m),
    }


def detail(trace: Trace, number: int) -> dict[str, Any]:
    m = next(trace.messages("id = ?", [number]), None)
    if m is None:
        raise InputError(f"this run has no message {number}")
    delivery = Delivery(trace)
    # The other way on the same channel, in the same conversation.
    back, key = "sender = ? AND receiver = ? AND conversation_id = ?", [m.receiver, m.sender]
    key.append(m.conversation_id)
    asked = list(trace.messages(f"{back} AND reply_with = ?", [*key, m.in_reply_to], 1))
    replies = list(trace.messages(f"{back} AND in_reply_to = ?", [*key, m.reply_with], RELATED))
    timed = replies and m.sent_at and replies[0].received_at and is_timed(trace)
    return {
        **m.as_dict(),
        **_row(m, delivery),
        "content": clip(_indented(m.content), CONTENT_SHOWN),
        "reading": _reading(m, delivery),
        "sender_container": delivery.container(m.sender),
        "receiver_container": delivery.container(m.receiver),
        "answered_ms": 1e3 * ((replies[0].received_at or 0) - (m.sent_at or 0)) if timed else None,
        "thinking_ms": thinking_ms(trace, m.id),
        "asked": [_row(other, delivery) for other in asked],
        "replies": [_row(other, delivery) for other in replies],
        "trades": [_trade(trace, entry) for entry in deals.caused_by(trace, m, RELATED)],
    }


def _reading(m: TracedMessage, delivery: Delivery) -> list[str]:
    lines = [clip(line, 500) for line in islice(delivery.reader.lines(m), LINES_SHOWN + 1)]
    return lines[:LINES_SHOWN] + ["…"] * (len(lines) > LINES_SHOWN)


def _indented(body: str) -> str:
    """Indented only if that changes no digit and drops no repeated key."""
    if len(body) > CONTENT_SHOWN or parse(body) is None:
        return body
    try:
        content = json.loads(body)
        compact = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
        if compact != body:
            return body
        text = json.dumps(content, ensure_ascii=False, indent=2)
    except (ValueError, RecursionError):
        return body
    # A list of plain values goes on one line.
    return re.sub(r"\[\n[^][{}]*\n *\]", lambda found: _unfolded(found[0]), text)


def _unfolded(text: str) -> str:
    return re.sub(r"\n *", "", text.replace(",\n", ", \n"))


def _trade(trace: Trace, entry: deals.Entry) -> dict[str, Any]:
    trade = entry.trade
    numbers = {"number": entry.number, "volume": shown(trade.volume), "price": shown(trade.price)}
    time = period_time(trace.setup.time, trade.period)
    return trade._asdict() | numbers | ({"time": time} if time else {})


def trades(trace: Trace, chosen: Filter, skip: int | None, around: int | None) -> dict[str, Any]:
    """A page of trades. With no `skip`, it is the one that holds the trade `around`."""
    where, parameters = chosen.trade_condition(trace)
    total = deals.count_deals(trace, where, parameters)
    if skip is None:
        before = deals.count_before(trace, around, where, parameters) if around else 0
        skip = before // TRADES_PAGE * TRADES_PAGE
    skip = min(skip, max(total - 1, 0) // TRADES_PAGE * TRADES_PAGE)
    found = deals.find_deals(trace, where, parameters, min(TRADES_PAGE, total - skip), skip)
    listed = [_trade(trace, entry) for entry in found]
    return {"trades": listed, "before": skip, "total": total, "size": TRADES_PAGE}


def explanation(trace: Trace, number: int) -> dict[str, Any]:
    """A trade, the messages that it rests on, and their conversations' latest part."""
    entry, delivery = deals.find_deal(trace, number), Delivery(trace)
    causes = deals.causes(trace, entry)
    story = page(trace, Filter(trade=number), None, END)
    return {
        "trade": _trade(trace, entry),
        "causes": [_row(message, delivery) for message in causes],
        **story,
    }
