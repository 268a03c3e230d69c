"""Time zones: finding one by its name, and going between its clock and UTC.

Times are whole seconds since 1970. An `instant` counts them in UTC, and a `wall` time as a local
clock shows them.
"""

import functools
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from gridparley.markets.timeline import DAY, HOUR, MINUTE, Timeline

EPOCH = datetime(1970, 1, 1)
_FIXED = re.compile(r"(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)


def fixed_offset(text: str) -> int | None:
    """The seconds in `+01:00`, `-0500` or `UTC+1`. None for any other text."""
    if found := _FIXED.fullmatch(text):
        return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * MINUTE)
    return None


@functools.cache
def find_zone(name: str) -> tzinfo:
    """A zone such as `Europe/Berlin`, `UTC` or `+01:00`. Raises ValueError for any other name."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (offset := fixed_offset(name)) is not None:
        return timezone(timedelta(seconds=offset))
    if name != "localtime" and re.fullmatch(r"[\w+-]{1,30}(/[\w+-]{1,30}){0,2}", name):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
    zones = sorted(available_timezones() - {"localtime"})
    known = {zone.rpartition("/")[2].lower(): zone for zone in zones if "/" in zone}
    known |= {zone.lower(): zone for zone in zones}
    near = get_close_matches(name[:60].lower(), known, n=1, cutoff=0.8)
    hint = f"did you mean {known[near[0]]!r}?" if near else "try Europe/Berlin, UTC or +01:00"
    raise ValueError(f"{name[:60]!r} is not a time zone; {hint}")


def offset_at(zone: tzinfo, instant: int) -> int:
    """How many seconds the zone's clock is ahead of UTC."""
    moment = (EPOCH + timedelta(seconds=instant)).replace(tzinfo=UTC).astimezone(zone)
    return int((moment.utcoffset() or timedelta()).total_seconds())


def instants(zone: tzinfo, wall: int) -> tuple[int, ...]:
    """When the zone's clock shows this time: never if it skips it, and twice if it goes back."""
    early, late = _offsets_around(zone, wall // DAY)
    if early == late:
        return (wall - early,)
    return tuple(wall - each for each in (early, late) if offset_at(zone, wall - each) == each)


def first_instant(zone: tzinfo, wall: int) -> int:
    """When the zone's clock first shows this time, or would have if it had not skipped it."""
    return (*instants(zone, wall), wall - _offsets_around(zone, wall // DAY)[0])[0]


@functools.lru_cache(4096)
def _offsets_around(zone: tzinfo, day: int) -> tuple[int, int]:
    return offset_at(zone, (day - 1) * DAY), offset_at(zone, (day + 2) * DAY)


def iso_time(instant: int, offset: int | None) -> str:
    """ISO 8601, as in `2019-03-31T03:00:00+02:00`. With no offset, the text has none either."""
    moment = EPOCH + timedelta(seconds=instant + (offset or 0))
    if offset is not None:
        moment = moment.replace(tzinfo=timezone(timedelta(seconds=offset)))
    return moment.isoformat()


def period_time(time: Timeline | None, period: int) -> str | None:
    """When a period begins, in ISO 8601 with the offset. None if the scenario has no start."""
    if time is None or time.start is None:
        return None
    return iso_time(time.begins(period), time.offset(period))
