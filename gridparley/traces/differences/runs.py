"""Two runs side by side: what `gridparley diff` finds."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal, localcontext
from itertools import zip_longest
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError
from gridparley.markets.numbers import ARITHMETIC, ZERO
from gridparley.markets.payments import AGENTS
from gridparley.tables.zones import period_time
from gridparley.traces.differences.messages import Compared, first_difference
from gridparley.traces.differences.settings import differing_settings
from gridparley.traces.differences.values import Change, changes
from gridparley.traces.reading import ContentReader
from gridparley.traces.result_file import Streamed, read_items, read_outline
from gridparley.traces.statements import with_statements
from gridparley.traces.trace import Trace

FIGURES = AGENTS[2:]
_NEEDED = ("status", "digest", "summary", "market", "units")


class RunDifference:
    """How the second run differs from the first. Each pair is in that order."""

    def __init__(self, a: str | Path, b: str | Path) -> None:
        self.names = str(a), str(b)
        with Trace(a) as first, Trace(b) as second:
            traces = first, second
            self.results = [_result(trace) for trace in traces]
            self.setups = [trace.setup for trace in traces]
            self._folders = [trace.folder for trace in traces]
            self.settings, self._whole = differing_settings(*traces)
            try:
                self.messages = first_difference(*traces)
                self._readings = list(map(_reading, traces, self.messages or ()))
            except sqlite3.DatabaseError as error:
                raise InputError(f"{a} or {b}: its trace is damaged: {error}") from None
        self.same_trades: bool = self.results[0]["digest"] == self.results[1]["digest"]

    def first(self) -> dict[str, Any] | None:
        """The first message whose content differs, and what it says in each run."""
        if not self.messages:
            return None
        side, lead = next((side, m) for side, m in enumerate(self.messages) if m)
        place = {key: getattr(lead, key) for key in ("sender", "receiver", "period", "round")}
        time = period_time(self.setups[side].time, lead.period) if lead.period else None
        more = {"market": lead.session[0], "time": time}
        said = dict(zip("ab", map(_said, self.messages), strict=True))
        return place | {key: value for key, value in more.items() if value} | said

    def fields(self) -> list[Change]:
        """Where that message's content differs, if it is of one type in both runs."""
        contents = [message.content for message in self.messages or () if message]
        types = [content.get("type") for content in contents if isinstance(content, dict)]
        return list(changes(*contents)) if len(types) == 2 and types[0] == types[1] else []

    def lines(self) -> list[tuple[str, str]]:
        """The lines of that message that differ, if its market spells its bare lists out."""
        if not (self._readings and all(self._readings)):
            return []
        shared = set(self._readings[0]) & set(self._readings[1])
        a, b = ([line for line in own if line not in shared] for own in self._readings)
        return list(zip_longest(a, b, fillvalue=""))

    def agents(self) -> list[dict[str, Any]]:
        """Each agent's figures in the second run, less those in the first."""
        a, b = ({row["agent"]: row for row in result["agents"]} for result in self.results)
        rows = []
        for name, row in (a | b).items():
            own = [side.get(name, dict.fromkeys(FIGURES, ZERO)) for side in (a, b)]
            moved = {key: change(own[0][key], own[1][key]) for key in FIGURES}
            rows.append({"agent": name, "role": row["role"], **moved})
        return rows

    def prices(self, side: int) -> dict[tuple[str, int, int], float]:
        """A run's public price by market, period and round. Of several zones it is the mean."""
        sums: dict[tuple[str, int, int], list[float]] = defaultdict(lambda: [0, 0])
        for row in read_items(self._folders[side], "prices"):
            own = sums[row.get("market", ""), row["period"], row["round"]]
            own[:] = own[0] + float(row["price"]), own[1] + 1
        return {moment: total / count for moment, (total, count) in sums.items()}

    def notes(self) -> Iterator[str]:
        """What a reader must know before trusting the comparison."""
        for name, result in zip(self.names, self.results, strict=True):
            if result["status"] == "failed":
                yield f"{name} failed: {result.get('error', 'see its logs')}"
            elif result.get("missing_journals"):
                yield f"The trace of {name} lacks a journal, and so some messages."
            elif result["status"] == "degraded":
                yield f"{name} had absent agents."
        if not self._whole:
            yield "Only public settings are compared, for a run's folder lacks the private ones."
        if self.results[0]["units"] != self.results[1]["units"]:
            yield "The runs name different units. Numbers are compared as they stand."
        if self.messages and self.setups[0].revision != self.setups[1].revision:
            yield "Different releases made these runs, and a market's rules may have been mended."

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        settings = {
            key: {"a": a, "b": b} | ({"at": at, "differing": differing} if at else {})
            for key, a, b, at, differing in self.settings
        }
        return {
            "runs": dict(zip("ab", self.names, strict=True)),
            "same_trades": self.same_trades,
            "settings": settings,
            "first": self.first(),
            "agents": self.agents(),
            "notes": list(self.notes()),
        }


def change(a: Decimal | int | None, b: Decimal | int | None) -> Decimal | None:
    """The second less the first, exactly. It is unknown if either is."""
    with localcontext(ARITHMETIC):
        return None if a is None or b is None else (Decimal(b) - a).normalize() + 0


def _reading(trace: Trace, message: Compared | None) -> list[str]:
    found = trace.messages("id = ?", [message.id]) if message else ()
    return [line for each in found for line in ContentReader(trace).lines(each)]


def _said(message: Compared | None) -> dict[str, Any] | None:
    if message is None:
        return None
    return {"id": message.id, "performative": message.performative, "content": message.content}


def _result(trace: Trace) -> dict[str, Any]:
    folder = trace.folder
    if folder.is_running():
        raise InputError(f"{folder.path}: is still running; compare it when it has ended")
    if not (trace.complete or folder.result.is_file()):
        raise InputError(f"{folder.path}: did not finish; gridparley resume finishes it")
    result = read_outline(folder)
    if lacking := [key for key in _NEEDED if key not in result]:
        raise InputError(f"{folder.result}: lacks the key {lacking[0]}")
    return with_statements(folder, result | {"trades": Streamed(folder, "trades")})
