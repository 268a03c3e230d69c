"""How long each row of a profile table lasts, once it is known when each begins."""

import calendar
from collections.abc import Iterator
from datetime import timedelta, tzinfo
from itertools import groupby, pairwise

from gridparley.markets.timeline import DAY, HOUR, MINUTE, Timeline
from gridparley.tables.stamps import Stamp
from gridparley.tables.zones import EPOCH, first_instant

_LONG_RUN = 12  # so many equal steps are a change of resolution, and no series of gaps


def row_ends(
    starts: list[int], stamps: list[Stamp], walls: list[int], zone: tzinfo, time: Timeline | None
) -> list[int]:
    """A row lasts as long as it says, or one step, but never into the next."""
    distinct = sorted(set(starts))
    gaps = [after - before for before, after in pairwise(distinct)]
    whole_days = not stamps or stamps[0].clock is None
    step = min(gaps, default=DAY if whole_days else time.step if time else HOUR)
    if step > HOUR and len(set(walls)) > 1:
        return list(_calendar_ends(starts, stamps, walls, zone))
    lengths = dict(zip(distinct, _lengths(gaps, step), strict=False))
    room = dict(zip(distinct, gaps, strict=False))
    ends = []
    for start, stamp, wall in zip(starts, stamps, walls, strict=True):
        length = _stated_length(stamp) or lengths[start]
        if length == DAY and stamp.offset is None:
            length = first_instant(zone, wall + DAY) - start
        ends.append(start + min(length, room.get(start, length)))
    return ends


def _stated_length(stamp: Stamp) -> int:
    """An interval that ends at 00:59 lasts an hour. One of dates may or may not count its last."""
    if stamp.length is None or stamp.clock is None:
        return 0
    return (
        stamp.length + -stamp.length % (5 * MINUTE) if stamp.length % 300 >= 240 else stamp.length
    )


def _lengths(gaps: list[int], step: int) -> Iterator[int]:
    """Each row's step, which may change, as when a market goes from hours to quarter-hours."""
    runs = [(gap, len(list(run))) for gap, run in groupby(gaps)]
    if runs and runs[0][1] >= _LONG_RUN:
        step = runs[0][0]
    for gap, count in runs:
        step = gap if count >= _LONG_RUN else step
        yield from [step] * count
    yield step


def _calendar_ends(
    starts: list[int], stamps: list[Stamp], walls: list[int], zone: tzinfo
) -> Iterator[int]:
    """Rows of several hours, days or months follow the clock, so their lengths vary."""
    distinct = sorted(set(walls))
    step = min(after - before for before, after in pairwise(distinct))
    step = round(step / DAY) * DAY if step >= DAY - HOUR else step
    months = round(step / DAY / 30.4) if step >= 28 * DAY else 0
    following = dict(pairwise(sorted(set(starts))))
    slack = HOUR if step > 2 * HOUR else 0
    for start, stamp, wall in zip(starts, stamps, walls, strict=True):
        length = _stated_length(stamp) or (_months_on(wall, months) - wall if months else step)
        end = start + length if stamp.offset is not None else first_instant(zone, wall + length)
        after = following.get(start, end)
        yield after if after <= end + slack else end


def _months_on(wall: int, months: int) -> int:
    date = EPOCH + timedelta(seconds=wall)
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    at_end = date.day == calendar.monthrange(date.year, date.month)[1]
    later = date.replace(year, month + 1, last if at_end else min(date.day, last))
    return (later - EPOCH) // timedelta(seconds=1)
