"""Finds trades in a trace, and the messages behind each, without folding the whole ledger."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gridparley.markets.trades import Trade
from gridparley.protocols import ledger
from gridparley.protocols.ledger import MessageKey
from gridparley.scenarios.errors import InputError
from gridparley.traces.trace import Record, Trace

MAX_THREADS = 100  # conversations in the story of one trade

# A trade's number is its place in result.json, from 1.
_NUMBERED = """(
    SELECT row_number() OVER (ORDER BY id) AS number, agent, lamport, value
    FROM events WHERE kind = 'trade'
)"""
FIELD = {name: f"json_extract(value, '$[0][{i}]')" for i, name in enumerate(Trade._fields)}


class Entry(NamedTuple):
    number: int
    trade: Trade
    causes: tuple[MessageKey, ...]
    official: str  # who booked it
    lamport: int  # and at which of its steps


def find_deals(
    trace: Trace,
    where: str = "true",
    parameters: Iterable[Any] = (),
    limit: int = -1,
    skip: int = 0,
) -> Iterator[Entry]:
    """The condition may name `number`, and a trade's fields through FIELD."""
    query = f"SELECT * FROM {_NUMBERED} WHERE {where} LIMIT ? OFFSET ?"
    for number, official, lamport, value in trace.db.execute(query, (*parameters, limit, skip)):
        deal = ledger.decode("trade", value)
        yield Entry(number, deal.trade, deal.causes, official, lamport)


def count_deals(trace: Trace, where: str = "true", parameters: Iterable[Any] = ()) -> int:
    query = f"SELECT count(*) FROM events WHERE kind = 'trade' AND {where}"
    return int(trace.db.execute(query, tuple(parameters)).fetchone()[0])


def find_deal(trace: Trace, number: int) -> Entry:
    count = count_deals(trace)
    if not 1 <= number <= count:
        raise InputError(f"there is no trade {number}: this run has {count:,}")
    return next(find_deals(trace, limit=1, skip=number - 1))


def caused_by(trace: Trace, message: Record, limit: int) -> list[Entry]:
    key = ledger.encode("trade", [message.sender, message.receiver, message.seq])
    return list(find_deals(trace, "instr(value, ?)", [key], limit))


def causes(trace: Trace, entry: Entry) -> list[Record]:
    """The messages that the official named when it booked the trade."""
    return [
        record
        for key in entry.causes[:MAX_THREADS]
        for record in trace.messages("sender = ? AND receiver = ? AND seq = ?", key)
    ]


def story(trace: Trace, entry: Entry) -> tuple[str, list[Any]]:
    """A condition for the conversations that hold a trade's causes, and for the news of it."""
    threads = {(m.sender, m.receiver, m.conversation_id) for m in causes(trace, entry)}
    threads |= {(receiver, sender, name) for sender, receiver, name in threads}
    query = "SELECT id FROM messages WHERE sender = ? AND receiver = ? AND "
    ids = [
        found
        for thread in threads
        for (found,) in trace.db.execute(f"{query} conversation_id = ?", thread)
    ]
    news = "lamport = ? AND performative IN ('inform', 'accept-proposal') AND protocol != ?"
    for party in (entry.trade.buyer, entry.trade.seller):
        told = (entry.official, party, entry.lamport, "fipa-subscribe")
        ids += [found for (found,) in trace.db.execute(query + news, told)]
    # In a negotiation the two have talked to each other, and the exchange has only their reports.
    buyer, seller = entry.trade.buyer, entry.trade.seller
    for pair in ((buyer, seller), (seller, buyer)):
        talks = (*pair, entry.trade.period, entry.trade.round)
        ids += [found for (found,) in trace.db.execute(f"{query} period = ? AND round <= ?", talks)]
    return "id IN (SELECT value FROM json_each(?))", [json.dumps(ids)]
