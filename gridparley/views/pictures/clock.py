"""Real times in pictures and tables that were made with period numbers.

It goes by their words, such as an axis titled "Period", so a plug-in's pictures get times too.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

from gridparley.markets.timeline import DAY, Timeline
from gridparley.tables.zones import iso_time
from gridparley.views.blocks import Block, PageTable, Picture
from gridparley.views.pictures.charts import time_title

_NUMBER_FORMAT = re.compile(r"%\{x:[^}]*\}")


def with_times(block: Block, time: Timeline | None, period_name: str = "Period") -> Block:
    """The block as it is, or with times if it speaks of periods and the run has a start."""
    if time is None or time.start is None:
        return block
    word = re.compile(rf"(?:Period|{re.escape(period_name)})\b")
    if isinstance(block, PageTable):
        return _table(block, time, word)
    if not isinstance(block, Picture):
        return block
    if block.choices is None:
        return block._replace(plot=_plot(block.plot, time, word))
    choices = {
        _choice(name, time, word): _plot(plot, time, word) for name, plot in block.choices.items()
    }
    return block._replace(
        choices=choices, chosen=block.chosen and _choice(block.chosen, time, word)
    )


def _clock(time: Timeline, place: float, digits: int = 16) -> str:
    """The local time of a place on an axis of periods, where a period's number is its beginning."""
    period = min(max(math.floor(place + 0.5), 1), time.periods)
    instant = time.begins(period) + round((place - period) * time.step)
    return iso_time(instant, time.offset(period))[:digits].replace("T", " ")


def _name(time: Timeline, period: int) -> str:
    return _clock(time, period, 10 if time.step == DAY else 16)


def _choice(name: str, time: Timeline, word: re.Pattern[str]) -> str:
    found = re.match(rf"{word.pattern} ([0-9]+)", name)
    return f"{_name(time, int(found[1]))}, period {name[found.start(1) :]}" if found else name


def _table(table: PageTable, time: Timeline, word: re.Pattern[str]) -> PageTable:
    at = next((i for i, title in enumerate(table.columns) if word.fullmatch(title)), None)
    if at is None or "Time" in table.columns:
        return table
    rows = [
        [*row[: at + 1], _name(time, row[at]) if type(row[at]) is int else None, *row[at + 1 :]]
        for row in table.rows
    ]
    columns = [*table.columns[:at], "Period", "Time", *table.columns[at + 1 :]]
    return table._replace(columns=columns, rows=rows)


def _plot(plot: Any, time: Timeline, word: re.Pattern[str]) -> Any:
    layout = plot.get("layout", {}) if isinstance(plot, Mapping) else {}
    title = layout.get("xaxis", {}).get("title")
    title = title.get("text") if isinstance(title, Mapping) else title
    found = re.fullmatch(rf"{word.pattern}( \(.*\))?", title or "")
    if not found or layout.get("shapes") or layout.get("annotations"):
        return plot
    if not all(_is_numbered(part.get("x")) for part in plot["data"]):
        return plot
    axis = {
        "title": {"text": time_title(time.zone) + (found[1] or "")},
        "type": "date",
        "showgrid": False,
        "hoverformat": "%a %-d %b %Y %H:%M",
    }
    return {
        "data": [_part(part, time) for part in plot["data"]],
        "layout": layout | {"xaxis": axis},
    }


def _is_numbered(places: Any) -> bool:
    return isinstance(places, list | tuple) and not any(isinstance(x, str) for x in places)


def _part(part: Mapping[str, Any], time: Timeline) -> dict[str, Any]:
    timed = {**part, "x": [None if x is None else _clock(time, float(x), 19) for x in part["x"]]}
    if "hovertemplate" in part:
        timed["hovertemplate"] = _NUMBER_FORMAT.sub("%{x}", part["hovertemplate"])
    period_ms = time.step * 1000
    for key in {"width", "offset"} & part.keys() if part.get("type") == "bar" else ():
        many = isinstance(size := part[key], list | tuple)
        timed[key] = [each * period_ms for each in size] if many else size * period_ms
    return timed
