"""The column `time` of a result. It follows from a row's period, so it is in no digest."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from gridparley.markets.timeline import Timeline
from gridparley.markets.trades import Row, labelled
from gridparley.tables.zones import period_time


def timed(entries: Iterable[Row], time: Timeline | None) -> Iterable[Row]:
    """Trades or prices, each with the time at which its period begins, if the run has a start."""
    if time is None or time.start is None:
        return entries
    label = functools.cache(lambda period: {"time": str(period_time(time, period))})
    return (labelled(entry, label(entry.period)) for entry in entries)


def timed_rows(rows: Iterable[dict[str, Any]], time: Timeline | None) -> Iterator[dict[str, Any]]:
    """The same for the rows of any table that has a column `period`."""
    text = functools.cache(lambda period: period_time(time, period))
    for row in rows:
        if isinstance(period := row.get("period"), int) and text(period):
            row.setdefault("time", text(period))
        yield row
