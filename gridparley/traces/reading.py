"""A message's content as a person reads it, where it was sent as bare lists for a program."""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from gridparley.markets.calendar.positions import read_tag
from gridparley.markets.grid.terms import Breach, ClearedOrder
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.bids import Heard, Reading
from gridparley.protocols.core.setup import Setup
from gridparley.traces.record import HEARD, heard
from gridparley.traces.sessions import market_names, market_setup
from gridparley.traces.trace import Trace, TracedMessage

_KIND = re.compile(r'\{\s*"type":\s*"([\w-]{1,40})"')


def kind_of(body: str) -> str | None:
    """The content's `type`, if it stands first. The rest is not read."""
    found = _KIND.match(body)
    return found[1] if found else None


def _trades(setup: Setup[Any], message: Heard, asked: Any) -> Iterator[str]:
    for _, _, buyer, seller, volume, price in (
        message.content.get("trades") or message.content["contracts"]
    ):
        yield f"{seller} sells {volume} to {buyer} at {price}"


def _orders(setup: Setup[Any], message: Heard, asked: Any) -> Iterator[str]:
    for order in map(ClearedOrder._make, message.content["orders"]):
        bus = f" at bus {order.bus}" * (order.bus is not None)
        yield f"{order.agent}{bus} {order.side}s {order.volume} of {order.most} at {order.price}"


def _verdict(setup: Setup[Any], message: Heard, asked: Any) -> Iterator[str]:
    verdict = message.content
    yield verdict["outcome"] + f" by {verdict['relief']}" * bool(verdict["relief"])
    yield from (str(Breach(*breach)) for breach in verdict["before"][1] if breach[0] != "island")
    yield from (f"{name} is capped at {cap}" for name, cap in verdict["caps"].items())


_OF_ANY_MARKET: Mapping[str, Reading] = {
    "check-schedule": _trades,
    "amendment": _trades,
    "check-dispatch": _orders,
    "verdict": _verdict,
}


class ContentReader:
    """Finds the reading that a message's market has for it."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._calendar = trace, len(market_names(trace.setup)) > 1
        self._market = functools.cache(self._find_market)

    def _find_market(self, name: str) -> tuple[Setup[Any], Mapping[str, Reading]]:
        setup = market_setup(self._trace.setup, name) or self._trace.setup
        return setup, {**_OF_ANY_MARKET, **find_design(setup.rules.kind).readings}

    def lines(self, m: TracedMessage) -> Iterator[str]:
        """None of them if the content reads well as it is, or is not what its type promises."""
        tag = read_tag(m.conversation_id) if self._calendar else None
        setup, readings = self._market(tag[0] if tag else "")
        if m.refusal is None and (reading := readings.get(kind_of(m.content) or "")):
            message = heard((m.id, m.sender, m.receiver, m.performative, m.round, m.content))
            try:
                yield from reading(setup, message, lambda: self._asked(m))
            except (KeyError, IndexError, TypeError, ValueError, ArithmeticError):
                return

    def _asked(self, m: TracedMessage) -> Heard | None:
        query = f"""SELECT {HEARD} FROM messages WHERE sender = ? AND receiver = ? AND seq <= ?
            AND conversation_id = ? AND (reply_with = ?5 OR ?5 IS NULL) ORDER BY seq DESC LIMIT 1"""
        key = m.receiver, m.sender, m.ack or 2**62, m.conversation_id, m.in_reply_to
        return next(map(heard, self._trace.db.execute(query, key)), None)
