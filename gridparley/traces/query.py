"""Picks messages out of a trace, at once or as a live run adds them."""

import json
import re
import time
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.markets.trades import DEMAND
from gridparley.protocols.fipa.conversations import PERFORMATIVES
from gridparley.traces.deals import FIELD, LABEL, as_party, find_deal, story
from gridparley.traces.folder import RunFolder
from gridparley.traces.sessions import about_periods, market_names, of_market
from gridparley.traces.trace import Trace, TracedMessage

MAX_TEXT = 1_000
POLL_S = 0.2
GRACE_S = 1.5  # how long `follow` waits to learn what became of a message

Span = tuple[int, int]
Condition = tuple[str, list[Any]]


@dataclass(frozen=True)
class Filter:
    """A message must meet every field that is set, and any one of a field's values."""

    agents: tuple[str, ...] = ()
    performatives: tuple[str, ...] = ()
    conversations: tuple[str, ...] = ()
    periods: Span | None = None
    rounds: Span | None = None
    text: str = ""
    trouble: bool = False
    trade: int | None = None
    markets: tuple[str, ...] = ()
    ids: Span | None = None

    def condition(self, trace: Trace) -> Condition:
        """For `Trace.messages`. No index is needed: a million rows are read in a blink."""
        self.check(trace)
        parts: list[Condition] = []
        if self.agents:
            parts.append(_involving(self.agents))
        if self.performatives:
            parts.append(among("performative", self.performatives))
        if self.conversations:
            parts.append(among("conversation_id", self.conversations))
        if self.markets:
            parts.append(join("OR", [of_market(trace.setup, name) for name in self.markets]))
        if self.periods:
            parts.append(join("OR", about_periods(trace.setup, *self.periods)))
        if self.rounds:
            parts.append(("round BETWEEN ? AND ?", list(self.rounds)))
        if self.ids:
            parts.append(("id BETWEEN ? AND ?", list(self.ids)))
        if self.trouble:
            lost = _on_its_way(trace)
            parts.append(join("OR", [("refusal IS NOT NULL OR retries OR duplicates", []), lost]))
        if self.trade is not None:
            parts.append(story(trace, find_deal(trace, self.trade)))
        if self.text:
            parts.append(_mentioning(self.text, trace))
        return join("AND", parts)

    def trade_condition(self, trace: Trace) -> Condition:
        """For `find_deals`: by agent, market, period and round. A contract is in each period."""
        replace(self, agents=tuple(name for name in self.agents if name != DEMAND)).check(trace)
        parts: list[Condition] = []
        if self.agents:  # looking for the name first spares most of the JSON
            parts.append(join("OR", [("instr(value, ?)", [as_party(n)]) for n in self.agents]))
            parts.append(join("OR", [among(FIELD[s], self.agents) for s in ("buyer", "seller")]))
        if self.markets and len(market_names(trace.setup)) > 1:
            parts.append(among(LABEL["market"], self.markets))
        if self.periods:
            first, count = FIELD["period"], f"coalesce({LABEL['periods']}, 1)"
            parts.append((f"{first} + {count} > ? AND {first} <= ?", list(self.periods)))
        if self.rounds:
            parts.append((f"{FIELD['round']} BETWEEN ? AND ?", list(self.rounds)))
        return join("AND", parts)

    def check(self, trace: Trace) -> None:
        """Raises InputError if it names what the run does not have."""
        if len(self.text) > MAX_TEXT:
            raise InputError(f"search: at most {MAX_TEXT:,} characters")
        if re.search("[\ud800-\udfff]", self.text + "".join(self.agents + self.conversations)):
            raise InputError("a filter holds bytes that are not valid text")
        for name in self.markets:
            if name not in (markets := market_names(trace.setup)):
                raise InputError(f"this run has no market {name!r}; {suggest(name, markets)}")
        for label, column, values, known in (
            ("agent", "sender", self.agents, agent_names(trace)),
            ("performative", "performative", self.performatives, PERFORMATIVES),
        ):
            for value in values:
                # A stranger's message may have any sender and any performative.
                if value not in known and not (
                    value.isprintable() and any(trace.messages(f"{column} = ?", [value], 1))
                ):
                    raise InputError(f"this run has no {label} {value!r}; {suggest(value, known)}")


def parse_span(label: str, text: str | None) -> Span | None:
    """`7`, or `3-5`."""
    if not text:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,15})\s*(?:[-–]\s*([0-9]{1,15})\s*)?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise InputError(f"{label}: {text!r} is not a number or a rising range, such as 7 or 3-5")
    return int(match[1]), int(match[2] or match[1])


def agent_names(trace: Trace) -> list[str]:
    """The officials, and then the participants."""
    return [*trace.setup.officials, *trace.setup.seats]


def unobserved(trace: Trace) -> list[str]:
    """The agents of whom the trace cannot tell whether a message reached them.

    An outside agent keeps no journal, and that of another host comes only when the run ends.
    """
    seen, placement = {container for container, *_ in trace.events("boot")}, trace.placement
    return [name for name in agent_names(trace) if placement.get(name) not in seen]


def _on_its_way(trace: Trace) -> Condition:
    where, names = among("receiver", unobserved(trace))
    return f"step IS NULL AND refusal IS NULL AND NOT {where}", names


def among(column: str, values: Collection[Any]) -> Condition:
    """A condition that a column has one of these values."""
    # The plus keeps SQLite off the index, whose order is not the causal one.
    return f"+{column} IN (SELECT value FROM json_each(?))", [json.dumps(list(values))]


def join(word: str, parts: list[Condition]) -> Condition:
    """Conditions joined by AND or OR."""
    text = f" {word} ".join(f"({where})" for where, _ in parts)
    return f"({text or 'true'})", [value for _, values in parts for value in values]


def _involving(names: Collection[str]) -> Condition:
    return join("OR", [among("sender", names), among("receiver", names)])


def _mentioning(text: str, trace: Trace) -> Condition:
    """Names and performatives are few, so they are searched here and not row by row."""
    pattern = "%" + re.sub(r"[%_\\]", r"\\\g<0>", text) + "%"
    parts: list[Condition] = [
        (f"{column} LIKE ? ESCAPE '\\'", [pattern])
        for column in ("content", "conversation_id", "refusal")
    ]
    parts.append(("seq IS NULL AND sender LIKE ? ESCAPE '\\'", [pattern]))
    if names := [name for name in agent_names(trace) if text.lower() in name.lower()]:
        parts.append(_involving(names))
    if performatives := [name for name in PERFORMATIVES if text.lower() in name]:
        parts.append(among("performative", performatives))
    return join("OR", parts)


def last_id(trace: Trace) -> int:
    """The id of the trace's last message, which is also their number."""
    return int(trace.db.execute("SELECT max(id) FROM messages").fetchone()[0] or 0)


def open_trace(run: str | Path) -> Trace:
    """A run that has only just started is given time to record something."""
    while True:
        running = RunFolder(run).is_running()
        try:
            return Trace(run)
        except InputError:
            if not running:
                raise
        time.sleep(POLL_S)


def follow(trace: Trace, chosen: Filter) -> Iterator[Iterator[TracedMessage]]:
    """Batches of new messages, until the run ends or dies. Use up each before the next.

    A message on its way holds back the later ones for a moment, so that it can show its refusal.
    """
    seen: deque[tuple[float, int]] = deque()
    done = overdue = 0
    while True:
        running = trace.folder.is_running()  # asked first, or its last messages could be missed
        trace.refresh()
        ended = trace.complete or not running
        until = last_id(trace)
        seen.append((time.monotonic(), until))
        while seen and seen[0][0] < time.monotonic() - GRACE_S:
            overdue = seen.popleft()[1]
        if not ended:
            pending = join("AND", [("id > ?", [max(done, overdue)]), _on_its_way(trace)])
            for waiting in trace.messages(*pending, 1):
                until = waiting.id - 1
        where, parameters = chosen.condition(trace)
        yield trace.messages(f"id > ? AND id <= ? AND {where}", [done, until, *parameters])
        if ended:
            return
        done = until
        time.sleep(POLL_S)
