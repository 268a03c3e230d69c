"""The whole run on one axis, on which every round is as wide as any other."""

from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, groupby
from operator import attrgetter
from typing import Any

from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core import ledger
from gridparley.tables.zones import period_time
from gridparley.traces.acts import operator_acts
from gridparley.traces.query import last_id
from gridparley.traces.rounds import Rounds
from gridparley.traces.sessions import last_periods, market_names, market_setup

COLUMNS = 600  # that can be chosen; a longer run has several rounds in each
POINTS = 900
MARKS = 300

_ROWS = """SELECT lamport, json_extract(value, '{}'), json_extract(value, '{}') + 0.0,
    json_extract(value, '{}') + 0.0 FROM events WHERE kind = '{}' ORDER BY id"""
_PRICES = _ROWS.format("$[0]", "$[2]", "$[3]", "price")
_TRADES = _ROWS.format("$[0][0]", "$[0][5]", "$[0][4]", "trade")


class RunTimeline:
    """A place on it counts rounds from 0. A calendar's talk between sessions has no width."""

    def __init__(self, rounds: Rounds) -> None:
        self._rounds, self._trace = rounds, rounds.trace
        self._places = list(accumulate((r.session != 0 for r in rounds), initial=0))
        self._held = [place for place, round_ in enumerate(rounds) if round_.session != 0]
        self._lasts = last_periods(self._trace.setup)

    def as_dict(self) -> dict[str, Any]:
        """All that the page draws."""
        return {
            "length": len(self._held),
            "columns": list(self._columns()),
            "bands": self._bands(),
            "points": self._points(),
            "marks": self._marks(),
        }

    def _columns(self) -> Iterator[dict[str, Any]]:
        rounds, held = self._rounds, self._held
        size, end = -(-len(held) // COLUMNS) or 1, last_id(self._trace)
        for start in range(0, len(held), size):
            own = held[start : start + size]
            first, last = rounds[own[0]], rounds[own[-1]]
            after = held[start + size] if start + size < len(held) else None
            yield {
                "x": start,
                "width": len(own),
                "ids": [first.first, end if after is None else rounds[after].first - 1],
                "market": first.market,
                "periods": [first.period, self._lasts.get((last.market, last.period), last.period)],
                "rounds": [first.round, last.round],
                "time": period_time(self._trace.setup.time, first.period),
            }

    def _bands(self) -> list[dict[str, Any]]:
        """A calendar's sessions, or else the periods that have several rounds."""
        held = [self._rounds[place] for place in self._held]
        markets, bands, x = market_names(self._trace.setup), [], 0
        key = attrgetter("session", "period", "market")
        for (session, period, market), own in groupby(held, key):
            width = sum(1 for _ in own)
            label = market if session else f"period {period}"
            shade = markets.index(market) if session else None
            bands.append({"x": x, "width": width, "label": label, "shade": shade})
            x += width
        telling = len(markets) > 1 or 1 < len(bands) < len(held)
        return bands if telling and len(bands) <= 4 * COLUMNS else []

    def _points(self) -> list[list[Any]]:
        """Each a stretch, its lowest, mean and highest price, its volume, and its session."""
        db, rounds, length = self._trace.db, self._rounds, len(self._held)
        rows = db.execute(_PRICES).fetchall() or db.execute(_TRADES).fetchall()
        lamports, place = [round_.lamport for round_ in rounds], 0
        setups = ((m, market_setup(self._trace.setup, m)) for m in market_names(self._trace.setup))
        by_period = {m for m, setup in setups if setup and find_design(setup.rules.kind).by_period}
        cells: dict[float, list[Any]] = {}
        for lamport, period, price, volume in rows if length else ():
            while place + 1 < len(lamports) and lamports[place + 1] < lamport:
                place += 1
            at, x, width = rounds[place], float(self._places[place]), 1.0
            periods = self._lasts.get((at.market, at.period), 0) - at.period + 1
            if periods > 1 and at.market in by_period:
                x, width = x + (period - at.period) / periods, 1 / periods
            if width < (least := length / POINTS):
                x, width = (x + 1e-9) // least * least, least
            if cell := cells.get(x):
                cell[2:7] = (
                    min(cell[2], price), cell[3] + price, max(cell[4], price), cell[5] + volume,
                    cell[6] + 1,
                )  # fmt: skip
            else:
                cells[x] = [x, width, price, price, price, volume, 1, at.session]
        return [
            [x, width, low, summed / count, high, volume, session if len(cells) < POINTS else None]
            for x, width, low, summed, high, volume, count, session in sorted(cells.values())
        ]

    def _marks(self) -> list[dict[str, Any]]:
        """Those of one kind that fall close together make one."""
        size, marks = max(len(self._held) / MARKS, 1), dict[tuple[str, int], dict[str, Any]]()
        for kind, place, text in self._happenings() if self._held else ():
            x = min(self._places[place], len(self._held) - 1)
            mark = marks.setdefault(
                (kind, int(x / size)), {"x": x, "kind": kind, "count": 0, "texts": []}
            )
            mark["count"] += 1
            mark["texts"] += [text[:200]] * (mark["count"] <= 5)
        return list(marks.values())

    def _happenings(self) -> Iterator[tuple[str, int, str]]:
        starts, rounds = Counter[str](), self._rounds
        query = "SELECT agent, lamport, kind, value FROM events WHERE kind IN ('boot', 'absence')"
        for name, lamport, kind, text in self._trace.db.execute(f"{query} ORDER BY id").fetchall():
            value = ledger.decode(kind, text)
            if kind == "absence":
                yield kind, rounds.at(lamport), f"{value[0]} became absent: {value[3]}"
            elif starts[name]:
                yield "restart", rounds.at(lamport + 1), f"{name} started again on {value['host']}"
            starts[name] += kind == "boot"
        for act in operator_acts(self._trace):
            yield "act", rounds.holding(act.place.before), act.text
