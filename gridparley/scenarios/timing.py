"""A scenario's `[time]`: from a start, a zone and a step to the core's `Timeline`."""

from bisect import bisect_left
from datetime import date, datetime, timedelta
from typing import Any

from pydantic import ValidationInfo, field_validator

from gridparley.base.keys import Keys
from gridparley.markets.terms import Periods
from gridparley.markets.timeline import DAY, MINUTE, Timeline, read_span, span_text
from gridparley.scenarios.document import Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.validation import shown
from gridparley.tables.zones import (
    EPOCH,
    find_zone,
    first_instant,
    instants,
    offset_at,
    period_time,
)

_SECOND = timedelta(seconds=1)
_YEARS = range(1900, 3000)


class TimeKeys(Keys):
    """The keys of `[time]`. Once checked, `start` and `step` are seconds."""

    zone: str = "UTC"
    start: int | None = None
    step: int = 3_600
    periods: Periods | None = None

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        find_zone(name)
        return name

    @field_validator("step", mode="before")
    @classmethod
    def _is_a_step(cls, value: Any) -> int:
        seconds, _ = read_span(str(value))
        if not 5 * MINUTE <= seconds <= DAY or DAY % seconds:
            raise ValueError(f"must be from 5min to 1d, and divide a day, not {shown(value)}")
        return seconds

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_time(cls, value: Any, info: ValidationInfo) -> int:
        try:
            moment = datetime.fromisoformat(str(value).strip())
        except ValueError:
            raise ValueError(f'must be like "2024-05-01T00:00", not {shown(value)}') from None
        if moment.year not in _YEARS:
            raise ValueError(f"must be in the years {_YEARS[0]} to {_YEARS[-1]}")
        wall = (moment.replace(tzinfo=None) - EPOCH) // _SECOND
        if (offset := moment.utcoffset()) is not None:
            return wall - offset // _SECOND
        name = info.data.get("zone", "UTC")
        if len(str(value).strip()) > len("2024-05-01") and not instants(find_zone(name), wall):
            raise ValueError(f"{value} does not exist in {name}, where the clocks go forward then")
        return first_instant(find_zone(name), wall)


def load_time(section: Section, filler: Filler, periods: int | None = None) -> Timeline | None:
    """Check `[time]`. `periods` counts if it states none. None if it has problems."""
    keys = filler.validate(TimeKeys, section)
    if keys is None:
        return None
    if not (periods := keys.periods or periods):
        filler.complain(section, "periods", "is missing")
        return None
    return make_timeline(periods, keys.step, keys.start, keys.zone)


def time_for_market(section: Section, market: Section, filler: Filler) -> Timeline | None:
    """Check `[time]` for one market with periods. Either table may state their number."""
    stated = {"periods": market.values["periods"]} if "periods" in market.values else {}
    own = filler.validate(TimeKeys, market, stated)
    if own is None:
        return None
    if "periods" in market.replaced and "periods" not in section.replaced:
        section.values.pop("periods", None)  # --set has the last word
    time = load_time(section, filler, own.periods)
    if time and own.periods not in (None, time.periods) and "periods" not in section.replaced:
        cause = f"is {own.periods}, but [time] has {time.periods}; state it in one of them"
        filler.complain(market, "periods", cause)
    if time:
        market.values["periods"] = time.periods
    return time


def make_timeline(periods: int, step: int, start: int | None, zone_name: str) -> Timeline:
    """Work out all that depends on the zone."""
    time = Timeline(periods=periods, step=step, start=start, zone=zone_name)
    if start is None:
        return time
    zone = find_zone(zone_name)
    offsets = [(1, offset_at(zone, start))]

    def offset(period: int) -> int:
        elapsed = (period - 1) * step
        if step == DAY and period > 1:
            wall = start + offsets[0][1] + elapsed
            return wall - first_instant(zone, wall)
        return offset_at(zone, start + elapsed)

    # No zone changes twice in a day, so look once a day, and closer only after a change.
    for first in range(2, periods + 2, DAY // step):
        day = range(first, min(first + DAY // step, periods + 2))
        if (new := offset(day[-1])) != offsets[-1][1]:
            offsets.append((next(period for period in day if offset(period) == new), new))
    time = time.model_copy(update={"offsets": tuple(offsets)})
    return time.model_copy(update={"months": _months(time)})


def _months(time: Timeline) -> tuple[int, ...]:
    def month(period: int) -> int:
        day: date = EPOCH + (time.begins(period) + time.offset(period)) * _SECOND
        return day.year * 12 + day.month

    periods = range(1, time.periods + 1)
    later = range(month(1) + 1, month(time.periods) + 1)
    return tuple(periods[bisect_left(periods, each, key=month)] for each in later)


def time_table(time: Timeline) -> dict[str, Any]:
    """The `[time]` that gives this timeline again."""
    start = {} if time.start is None else {"start": period_time(time, 1)}
    return {**start, "zone": time.zone, "step": span_text(time.step), "periods": time.periods}
