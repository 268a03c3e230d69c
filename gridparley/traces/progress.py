"""One line on how far a market has come, made from the ledger's entries as they appear."""

import time
from collections.abc import Callable, Iterable

from gridparley.protocols.core.node import Event

# Takes a line, and whether it is news to keep or a status that the next line may replace.
Reporter = Callable[[str, bool], None]

INTERVAL_S = 0.2


def silent(line: str, news: bool) -> None:
    """A report that goes nowhere."""


class Progress:
    """Reports the round now and then, and each absence at once."""

    def __init__(self, report: Reporter) -> None:
        self._report = report
        self._period = self._round = 0
        self._due = 0.0

    def watch(self, events: Iterable[Event]) -> None:
        """Take the events of one commit."""
        moved = False
        for _, _, kind, value in events:
            if kind == "trade":
                self._period, self._round, moved = value.trade.period, value.trade.round, True
            elif kind == "price":
                self._period, self._round, moved = value.period, value.round, True
            elif kind == "absence":
                self._report(f"{value[0]} is absent: {value[3]}", True)
            elif kind == "return":
                self._report(f"{value[0]} is back", True)
        if moved and time.monotonic() >= self._due:
            self._due = time.monotonic() + INTERVAL_S
            self._report(f"period {self._period}, round {self._round}", False)
