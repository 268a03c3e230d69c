"""Finds trades in a trace, and the messages behind each, without folding the whole ledger."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gridparley.base.errors import InputError
from gridparley.markets.trades import Trade, labels_of
from gridparley.protocols.core import ledger
from gridparley.protocols.fipa.conversations import SUBSCRIBE
from gridparley.protocols.fipa.envelope import MessageKey
from gridparley.traces.sessions import of_market
from gridparley.traces.trace import Trace, TracedMessage

MAX_THREADS = 100  # conversations in the story of one trade

FIELD = {name: f"json_extract(value, '$[0][{i}]')" for i, name in enumerate(Trade._fields)}
LABEL = {name: f"json_extract(value, '$[2].{name}')" for name in ("market", "periods")}


class Entry(NamedTuple):
    """A trade as the trace holds it."""

    number: int  # its place in result.json, from 1
    trade: Trade
    causes: tuple[MessageKey, ...]
    official: str  # who booked it
    lamport: int  # and at which of its steps


def as_party(name: str) -> str:
    """A text that every trade of this agent holds, as it is stored. Few others do."""
    return f",{ledger.encode('name', name)},"


def find_deals(
    trace: Trace,
    where: str = "true",
    parameters: Iterable[Any] = (),
    limit: int = -1,
    skip: int = 0,
) -> Iterator[Entry]:
    """The condition may name a trade's fields through FIELD."""
    trades = "FROM events WHERE kind = 'trade'"
    query = f"SELECT id, agent, lamport, value {trades} AND {where} ORDER BY id LIMIT ? OFFSET ?"
    number = last = 0
    for event, official, lamport, value in trace.db.execute(query, (*parameters, limit, skip)):
        since = f"SELECT count(*) {trades} AND id > ? AND id <= ?"
        number, last = number + trace.db.execute(since, (last, event)).fetchone()[0], event
        deal = ledger.decode("trade", value)
        yield Entry(number, deal.trade, deal.causes, official, lamport)


def count_deals(trace: Trace, where: str = "true", parameters: Iterable[Any] = ()) -> int:
    """How many trades meet the condition."""
    query = f"SELECT count(*) FROM events WHERE kind = 'trade' AND {where}"
    return int(trace.db.execute(query, tuple(parameters)).fetchone()[0])


def count_before(trace: Trace, number: int, where: str, parameters: Iterable[Any]) -> int:
    """How many of the trades before the one with this number meet the condition."""
    earlier = "SELECT value FROM events WHERE kind = 'trade' ORDER BY id LIMIT ?"
    query = f"SELECT count(*) FROM ({earlier}) WHERE {where}"
    return int(trace.db.execute(query, (number - 1, *parameters)).fetchone()[0])


def find_deal(trace: Trace, number: int) -> Entry:
    """The trade with this number, counting from 1."""
    for entry in find_deals(trace, limit=1, skip=number - 1) if 0 < number < 2**63 else ():
        return entry
    raise InputError(f"there is no trade {number}: this run has {count_deals(trace):,}")


def caused_by(trace: Trace, message: TracedMessage, limit: int) -> list[Entry]:
    """The trades that name this message among their causes."""
    key = ledger.encode("trade", (message.sender, message.receiver, message.seq))
    return list(find_deals(trace, "instr(value, ?)", [key], limit))


def causes(trace: Trace, entry: Entry) -> list[TracedMessage]:
    """The messages that the official named when it booked the trade."""
    return [
        record
        for key in entry.causes[:MAX_THREADS]
        for record in trace.messages("sender = ? AND receiver = ? AND seq = ?", key)
    ]


def story(trace: Trace, entry: Entry) -> tuple[str, list[Any]]:
    """A condition for the conversations that hold a trade's causes, and for the news of it."""
    trade = entry.trade
    wanted: dict[tuple[str, str], list[tuple[Any, ...]]] = defaultdict(list)  # by channel
    for m in causes(trace, entry):
        for channel in ((m.sender, m.receiver), (m.receiver, m.sender)):
            wanted[channel].append(("conversation_id = ?", m.conversation_id))
    news = "lamport = ? AND performative IN ('inform', 'accept-proposal') AND protocol != ?"
    market, named = of_market(trace.setup, str(labels_of(trade).get("market")))
    for party, other in ((trade.buyer, trade.seller), (trade.seller, trade.buyer)):
        wanted[entry.official, party].append(
            (f"{news} AND {market}", entry.lamport, SUBSCRIBE, *named)
        )
        # In a negotiation the two talk to each other, and the exchange has only their reports.
        if entry.official not in (party, other):
            talk = f"period = ? AND round <= ? AND {market}"
            wanted[party, other].append((talk, trade.period, trade.round, *named))
    ids = []
    for channel, conditions in wanted.items():
        either = " OR ".join(where for where, *_ in conditions)
        query = f"SELECT id FROM messages WHERE sender = ? AND receiver = ? AND ({either})"
        values = [value for _, *own in conditions for value in own]
        ids += [found for (found,) in trace.db.execute(query, [*channel, *values])]
    return "id IN (SELECT value FROM json_each(?))", [json.dumps(ids)]
