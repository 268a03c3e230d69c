"""What pictures are drawn from: a run's ledger and messages, thinned to what a screen can show."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from gridparley.markets.trades import Trade
from gridparley.protocols.core.coordinator import LATE
from gridparley.traces.trace import Trace

T = TypeVar("T")

MOST_ROUNDS = 500  # on one agent's line
MOST_BIDS = 60_000  # read for one picture
MOST_CHOICES = 72

Point = tuple[float, float]
Numbered = tuple[int, Trade]  # with its number in the run


class Said(NamedTuple):
    sender: str
    period: int
    round: int
    content: dict[str, Any]


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced, the first and the last among them."""
    if len(items) <= most:
        return list(items)
    return [items[round(i * (len(items) - 1) / (most - 1))] for i in range(most)]


class Canvas:
    def __init__(self, trace: Trace) -> None:
        self.trace, self.setup, self.ledger = trace, trace.setup, trace.ledger()
        self.trades = self.ledger.trades
        self.numbered: list[Numbered] = list(enumerate(self.trades, 1))
        units = self.setup.units
        self.price_unit = (
            f"{units.currency}/{units.energy}" if units.currency else f"per {units.energy}"
        )
        self.price, self.volume = f"Price ({self.price_unit})", f"Volume ({units.energy})"
        self._late = self._late_proposals() if self.ledger.absences else set()

    def _late_proposals(self) -> set[tuple[str, str, str | None]]:
        where = "performative = 'reject-proposal' AND content = ?"
        rejections = self.trace.messages(where, [LATE.model_dump_json()])
        return {(m.receiver, m.conversation_id, m.in_reply_to) for m in rejections}

    def said(
        self, performative: str, kind: str, where: str = "true", parameters: Iterable[Any] = ()
    ) -> Iterator[Said]:
        """The messages with one type of content that were understood and came in time."""
        query = f"""
            SELECT sender, period, round, content, conversation_id, reply_with FROM messages
            WHERE performative = ? AND (step IS NOT NULL OR performative = 'cfp')
                AND refusal IS NULL AND round IS NOT NULL AND {where} ORDER BY id
        """
        rows = self.trace.db.execute(query, (performative, *parameters))
        for sender, period, round_, body, conversation, reply_with in rows:
            try:
                content = json.loads(body)
            except ValueError:
                continue  # the trace has been altered, which is for `verify` to say
            late = performative == "propose" and (sender, conversation, reply_with) in self._late
            if content.get("type") == kind and not late:
                yield Said(sender, period, round_, content)

    def said_in(self, rounds: Sequence[int], performative: str, kind: str) -> list[Said]:
        where = "round IN (SELECT value FROM json_each(?))"
        return list(self.said(performative, kind, where, [json.dumps(rounds)]))

    def rounds(self, first: int, per_round: int) -> tuple[list[int], str]:
        """The rounds whose bids to draw, and a remark for the caption if that is not all."""
        query = "SELECT max(round) FROM messages WHERE +sender = 'exchange'"
        last = self.trace.db.execute(query).fetchone()[0] or 0
        every = range(first, last + 1)
        drawn = spread(every, max(12, min(MOST_ROUNDS, MOST_BIDS // per_round)))
        remark = f" Bids are shown for {len(drawn):,} of the {len(every):,} rounds."
        return drawn, remark * (len(drawn) < len(every))

    def paths(self, bids: Iterable[Said], names: Iterable[str]) -> dict[str, list[Point]]:
        """Each of these agents' price by round: its lowest, if it named several."""
        prices: dict[str, dict[int, float]] = defaultdict(dict)
        for bid in bids:
            own = prices[bid.sender]
            own[bid.round] = min(float(bid.content["price"]), own.get(bid.round, math.inf))
        return {name: sorted(prices[name].items()) for name in names if name in prices}
