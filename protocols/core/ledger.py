"""The officials' entries, folded into a run's outcome."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.base import jsontext
from gridparley.markets.trades import PublicPrice, Trade, labelled, labels_of
from gridparley.protocols.fipa.envelope import MessageKey
from gridparley.protocols.fipa.rows import as_json

KINDS = (
    "opened",
    "trade",
    "provisional",
    "price",
    "note",
    "absence",
    "return",
    "closed",
    "session",
)


class Deal(NamedTuple):
    """A trade, with the keys of the messages that led to it."""

    trade: Trade
    causes: tuple[MessageKey, ...]


class Said(NamedTuple):
    """One message. Its content is plain JSON, in which exact numbers are texts."""

    sender: str
    period: int
    round: int
    content: dict[str, Any]


_Mark = tuple[dict[str, int], dict[str, int]]  # the number of entries by kind, and notes by topic


class Ledger:
    """A run's outcome so far: its `trades`, its public `prices` and what officials noted.

    `deals` are the trades with their causes, and `provisional` those before the ISO's check.
    `store` makes the sequences that grow with a run, which need not be in memory.
    """

    def __init__(self, store: Callable[[], Any] = list) -> None:
        self._entries: dict[str, Any] = defaultdict(store)
        self._notes: dict[str, Any] = defaultdict(store)
        self._away: dict[str, dict[str, Any]] = {}
        self.deals: Sequence[Deal] = self._entries["deal"]
        self.trades: Sequence[Trade] = self._entries["trade"]
        self.provisional: Sequence[Deal] = self._entries["provisional"]  # before the ISO's check
        self.prices: Sequence[PublicPrice] = self._entries["price"]
        self.absences: list[dict[str, Any]] = []
        self.closed = False
        self.sessions: list[dict[str, Any]] = []  # of a calendar
        self._marks: list[_Mark] = []  # how far the ledger had come when each opened

    def notes(self, topic: str) -> list[Any]:
        """What officials noted. Whole decimals come back as int, and tuples as lists."""
        return list(self.each_note(topic))

    def each_note(self, topic: str) -> Iterator[Any]:
        """As `notes`, one at a time, for a topic that is too large to hold at once."""
        return map(jsontext.loads, self._notes.get(topic, ()))

    def part(self, sessions: Iterable[int]) -> "Ledger":
        """A ledger of only these sessions of a calendar, which count from 1."""
        part = Ledger()
        part.closed = self.closed
        for number in sessions:
            for own, whole, starts, stops in zip(
                (part._entries, part._notes), (self._entries, self._notes),
                *self._bounds(number), strict=True,
            ):  # fmt: skip
                for key, stop in stops.items():
                    own[key].extend(whole[key][starts.get(key, 0) : stop])
        return part

    def trades_of(self, session: int) -> range:
        """Where a session's trades stand in `trades`."""
        start, stop = self._bounds(session)
        return range(start[0]["trade"], stop[0]["trade"])

    def _bounds(self, session: int) -> tuple[_Mark, _Mark]:
        marks = self._marks
        return marks[session - 1], marks[session] if session < len(marks) else self._mark()

    def _mark(self) -> _Mark:
        entries = {kind: len(items) for kind, items in self._entries.items()}
        return entries, {topic: len(texts) for topic, texts in self._notes.items()}

    def add(self, kind: str, value: Any) -> None:
        """Fold in one entry."""
        if kind == "trade":
            self._entries["deal"].append(value)
            self._entries["trade"].append(value.trade)
        elif kind in ("price", "provisional"):
            self._entries[kind].append(value)
        elif kind == "note":
            self._notes[value[0]].append(value[1])
        elif kind == "absence" and value[0] not in self._away:  # both officials may report it
            absence = dict(zip(("agent", "period", "round", "reason"), value, strict=True))
            absence["returned"] = None
            self.absences.append(absence)
            self._away[value[0]] = absence
        elif kind == "return" and value[0] in self._away:
            self._away.pop(value[0])["returned"] = {"period": value[1], "round": value[2]}
        elif kind == "session":
            self.sessions.append(value)
            self._marks.append(self._mark())
        elif kind == "closed":
            self.closed = True


_ROWS = Deal, PublicPrice
_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=str).encode


def encode(kind: str, value: Any) -> str:
    """An event's value as a journal stores it."""
    if kind == "note":
        return f"[{_encode(value[0])},{value[1]}]"
    if isinstance(value, _ROWS):  # as `_encode` would write it, in a fifth of the time
        labels = labels_of(value.trade if isinstance(value, Deal) else value)
        return as_json([*value, labels] if labels else value).decode()
    return _encode(value)


def decode(kind: str, text: str) -> Any:
    """The reverse of `encode`."""
    if kind == "note":
        topic, end = json.JSONDecoder().raw_decode(text, 1)
        return topic, text[end + 1 : -1]
    value = json.loads(text)
    if kind in ("trade", "provisional"):
        (period, round_, buyer, seller, volume, price), causes, *labels = value
        trade = Trade(period, round_, buyer, seller, Decimal(volume), Decimal(price))
        return Deal(labelled(trade, *labels) if labels else trade, tuple(map(tuple, causes)))
    if kind == "price":
        public = PublicPrice(value[0], value[1], Decimal(value[2]), Decimal(value[3]))
        return labelled(public, value[4]) if value[4:] else public
    return value
