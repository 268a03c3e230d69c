"""Derives a run's trades again from its trace alone, and names the first thing that differs."""

import itertools
import sqlite3
from collections import Counter
from collections.abc import Iterator
from decimal import localcontext
from pathlib import Path
from typing import Any, NamedTuple

from gridparley.base import jsontext
from gridparley.base.errors import RunError
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core import ledger
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD, Conversation, advance, ends_call
from gridparley.protocols.fipa.envelope import key_of
from gridparley.protocols.fipa.errors import NotUnderstoodError
from gridparley.traces import schema
from gridparley.traces.contents import first_edited, stored_table
from gridparley.traces.evidence import lack, missing_journals
from gridparley.traces.files import scenario_differences, table_differences
from gridparley.traces.replay import Input, feed
from gridparley.traces.result_file import LISTS, Streamed, read_items, read_outline
from gridparley.traces.results import csv_tables, public_result
from gridparley.traces.spool import Spool
from gridparley.traces.statements import statement_tables
from gridparley.traces.trace import Trace

_FIELDS = schema.MESSAGE_FIELDS


class Verification(NamedTuple):
    """What `verify` found: the first difference or None, and how much it checked."""

    difference: str | None
    messages: int
    trades: int

    @property
    def ok(self) -> bool:
        return self.difference is None


class _DifferenceError(Exception):
    pass


def verify(run: str | Path) -> Verification:
    """Only the officials are replayed, so it needs no private parameter and runs no user's code."""
    with Trace(run) as trace, localcontext(ARITHMETIC):
        stated, messages = read_outline(trace.folder), 0
        try:
            _check_checksums(trace)
            if missing := missing_journals(trace.db):
                raise _DifferenceError(lack(missing, trace.folder))
            messages = _check_conversations(trace)
            derived = _Replay(trace, failed=stated.get("status") == "failed").run()
            _compare(trace, public_result(trace.setup, derived), stated, messages)
            _compare_statements(trace, derived, stated)
            _compare_files(trace, derived, stated)
        except _DifferenceError as difference:
            return Verification(str(difference), messages, 0)
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            return Verification(f"{trace.folder.trace} is damaged: {error}", messages, 0)
    return Verification(None, messages, len(derived.deals))


def _name(trace: Trace, id_: int) -> str:
    m = next(trace.messages("id = ?", [id_]))
    when = f", period {m.period}, round {m.round}" if m.round is not None else ""
    return f"message {m.id} ({m.performative} from {m.sender} to {m.receiver}{when})"


def _check_checksums(trace: Trace) -> None:
    if (edited := first_edited(trace.db)) is not None:
        raise _DifferenceError(f"{_name(trace, edited)} has changed since it was recorded")


def _check_conversations(trace: Trace) -> int:
    """Between any two agents, officials or not: no message is missing, and none out of turn."""
    last: Counter[tuple[str, str]] = Counter()
    turns: dict[tuple[str, str, str], Conversation] = {}
    count, revision = 0, trace.setup.revision
    outside = {name for name, seat in trace.setup.seats.items() if seat.external}
    query = f"SELECT id, refusal, {schema.MESSAGE} FROM {stored_table(trace.db)} ORDER BY id"
    for count, (id_, refusal, *row) in enumerate(trace.db.execute(query), 1):
        if id_ != count:
            raise _DifferenceError(f"message {count} is missing, just before {_name(trace, id_)}")
        message: Message[Any] = Message(*row)
        if message.seq is None:  # a guard stopped it
            continue
        pair = message.sender, message.receiver
        last[pair] += 1
        if message.seq != last[pair]:
            raise _DifferenceError(
                f"{_name(trace, id_)} has the number {message.seq}, so {last[pair]} is missing"
            )
        key = min(pair), max(pair), message.conversation_id
        if refusal is None and (
            message.performative != NOT_UNDERSTOOD
            or (message.sender in outside and ends_call(turns.get(key), message, revision))
        ):
            try:
                if turn := advance(turns.pop(key, None), message, revision):
                    turns[key] = turn
            except NotUnderstoodError as error:
                raise _DifferenceError(
                    f"{_name(trace, id_)} breaks its protocol: {error}"
                ) from None
    return count


class _Replay:
    def __init__(self, trace: Trace, failed: bool) -> None:
        setup = trace.setup
        design = find_design(setup.rules.kind)
        self._trace, self._failed = trace, failed
        self._outputs = Outputs()
        self._nodes = {n: Node(design.official(n, setup), self._outputs) for n in setup.officials}
        self._entries = {name: self._recorded_entries(name) for name in self._nodes}
        self._ledger = ledger.Ledger(Spool)
        query = "SELECT value FROM events WHERE agent = ? AND kind = 'answer' ORDER BY id"
        for name, node in self._nodes.items():
            node.recalled = (value for (value,) in trace.db.execute(query, (name,)))

    def run(self) -> ledger.Ledger:
        for recorded in self._inputs():
            try:
                feed(self._nodes[recorded.agent], recorded)
            except RunError as error:
                if not self._failed:
                    raise self._at(recorded, f"the market fails: {error}") from None
            self._check_step(recorded)
            self._outputs.clear()
        for name, node in self._nodes.items():
            if extra := next(self._entries[name], None):
                raise _DifferenceError(f"no message explains this entry by {name}: {extra}")
            query = "SELECT receiver, max(seq), id FROM messages WHERE sender = ? GROUP BY 1"
            for receiver, seq, id_ in self._trace.db.execute(query, (name,)).fetchall():
                if seq and seq > getattr(node.channels.get(receiver), "sent", 0):
                    raise _DifferenceError(f"nothing led to {_name(self._trace, id_)}")
        return self._ledger

    def _inputs(self) -> Iterator[Input]:
        """In the order that each official took them. SQLite sorts on disk."""
        among = f"IN ({','.join('?' * len(self._nodes))})"
        query = f"""
            SELECT step, receiver, 'message', refusal, {schema.MESSAGE} FROM messages
            WHERE step IS NOT NULL AND receiver {among}
            UNION ALL SELECT lamport, agent, kind, NULL, value{", NULL" * (len(_FIELDS) - 1)}
            FROM events WHERE kind IN ('start', 'timer', 'operator') AND agent {among}
            ORDER BY 1, 2
        """
        for step, agent, kind, refusal, *value in self._trace.db.execute(query, [*self._nodes] * 2):
            yield Input(step, agent, kind, value, refusal)

    def _recorded_entries(self, official: str) -> Iterator[tuple[str, str]]:
        query = "SELECT kind, value FROM events WHERE agent = ? ORDER BY id"
        return (row for row in self._trace.db.execute(query, (official,)) if row[0] in ledger.KINDS)

    def _check_step(self, recorded: Input) -> None:
        outputs = self._outputs
        if self._nodes[recorded.agent].clock != recorded.step:
            raise self._at(recorded, f"{recorded.agent} is out of step: an input is missing")
        for _, _, refusal in outputs.received:
            if (refusal is None) != (recorded.refusal is None):
                raise self._at(recorded, f"it is {f'refused ({refusal})' if refusal else 'taken'}")
        for message in outputs.sent:
            self._check_sent(recorded, message)
        for _, _, kind, value in outputs.events:
            if kind in ledger.KINDS:
                self._ledger.add(kind, value)
                entry, stored = (
                    (kind, ledger.encode(kind, value)),
                    next(self._entries[recorded.agent], None),
                )
                if entry != stored:
                    raise self._at(recorded, f"the ledger gains {entry}, but it holds {stored}")

    def _check_sent(self, recorded: Input, message: Message[Any]) -> None:
        query = (
            f"SELECT id, {schema.MESSAGE} FROM messages WHERE (sender, receiver, seq) = (?, ?, ?)"
        )
        row, derived = self._trace.db.execute(query, message.key).fetchone(), message.packed()
        if row is None and not self._failed:
            what = f"{message.performative} to {message.receiver}"
            raise self._at(recorded, f"{message.sender} sends {what}, which the trace lacks")
        if row is None or row[1:] == derived:
            return
        for field, stored, expected in zip(_FIELDS, row[1:], derived, strict=True):
            # The wording of a complaint about bad JSON belongs to pydantic, and may change.
            if stored != expected and (field, message.performative) != ("content", NOT_UNDERSTOOD):
                raise _DifferenceError(
                    f"{_name(self._trace, row[0])} does not follow from the messages before it: "
                    f"its {field} is {str(stored)[:200]}, and replay gives {str(expected)[:200]}"
                )

    def _at(self, recorded: Input, what: str) -> _DifferenceError:
        where = f"the {recorded.kind} of {recorded.agent} at step {recorded.step}"
        if recorded.kind == "message":
            key = key_of(recorded.value)
            found = next(self._trace.messages("(sender, receiver, seq) = (?, ?, ?)", key))
            where = _name(self._trace, found.id)
        return _DifferenceError(f"on replaying {where}, {what}"[:800])


def _compare_files(trace: Trace, derived: ledger.Ledger, stated: dict[str, Any]) -> None:
    """The result is known to be right by now, so the tables may be made from it."""
    result = stated | {key: Streamed(trace.folder, key) for key in LISTS}
    for difference in itertools.chain(
        table_differences(trace.folder, csv_tables(trace.setup, derived, result)),
        scenario_differences(trace.folder, trace.setup),
    ):
        raise _DifferenceError(difference)


def _compare_statements(trace: Trace, derived: ledger.Ledger, stated: dict[str, Any]) -> None:
    """All but the profit, which needs private terms. Release 0.1.0 wrote neither table."""
    if trace.setup.revision == 1 and "statements" not in stated and "agents" not in stated:
        return
    for table, rows in statement_tables(trace.setup, derived).items():
        claims = stated[table] if isinstance(stated.get(table), list) else []
        for number, (claimed, row) in enumerate(itertools.zip_longest(claims, rows), 1):
            if row and "profit" in row and isinstance(claimed, dict):
                row["profit"] = claimed.get("profit")
            if claimed != row:
                raise _DifferenceError(
                    f"row {number} of {table} in result.json is {jsontext.dumps(claimed)[:300]}, "
                    f"but the trace gives {jsontext.dumps(row)[:300]}"
                )


def _compare(trace: Trace, result: dict[str, Any], stated: dict[str, Any], messages: int) -> None:
    def check(what: str, claimed: Any, derived: Any) -> None:
        if claimed != derived and claimed != jsontext.loads(jsontext.dumps(derived)):
            raise _DifferenceError(
                f"{what} in result.json is {jsontext.dumps(claimed)[:300]}, "
                f"but the trace gives {jsontext.dumps(derived)[:300]}"
            )

    def part(key: str) -> Any:
        return stated[key] if isinstance(stated.get(key), dict) else {}

    for key in LISTS:
        pairs = itertools.zip_longest(read_items(trace.folder, key), result.pop(key))
        for number, (claimed, entry) in enumerate(pairs, 1):
            check(f"{key[:-1]} {number}", claimed, entry and entry._asdict())
    for key, derived in result.pop("summary").items():
        check(f"summary.{key}", part("summary").get(key), derived)
    if "late" in stated:  # empty without a network, and not in a result of release 0.1.0
        result.setdefault("late", [])
    for key, derived in result.items():
        if isinstance(derived, list) and isinstance(stated.get(key), list):
            for number, pair in enumerate(itertools.zip_longest(stated[key], derived), 1):
                check(f"row {number} of {key}", *pair)
        check(key, stated.get(key), derived)
    if stated["status"] != "failed":
        check("the number of messages", part("timing").get("messages"), messages)
