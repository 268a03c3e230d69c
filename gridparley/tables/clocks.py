"""Which clock a table's times are on, and the instants that they stand for.

The hard part is the two days a year on which the clock changes. A file of local times skips an
hour on one, or has an empty row for it, and gives an hour twice on the other.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import pairwise

from gridparley.markets.timeline import DAY, HOUR
from gridparley.tables.stamps import Stamp
from gridparley.tables.zones import find_zone, first_instant, fixed_offset, instants

# ENTSO-E writes (CET) all year for the clock that goes to summer time.
_LABELS = {"utc": "UTC", "gmt": "UTC", "cet": "Europe/Brussels", "mez": "Europe/Berlin"}
_LABELS |= {"eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
_LABEL = re.compile(
    rf"(?:(?<![a-z])|(?=utc|gmt))({'|'.join(_LABELS)})(?:(?![a-z])|(?=time|date))"
    r" ?([-+][0-9:]{1,5})?"
)
ZONE_COLUMN = re.compile(r"(?:time_?zone|zeitzone|tz)(?:_.*)?")
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)


def stated_zone(title: str, cell: str, notes: str, columns: Iterable[str]) -> str | None:
    """The zone in a column's name, after its first time, or in the notes above the header."""
    in_notes = re.search(rf'\b{re.escape(title)}(?: in |": ?")(UTC)\b', notes) if title else None
    # PVGIS keeps UTC, and does not say so. Its hourly files all have the height of the sun.
    if "radiation database" in notes.lower() or "h_sun" in columns:
        return "UTC"
    said = f"{title} {cell.rpartition('(')[2] if '(' in cell else ''}"
    found = _LABEL.search(f"{said} {in_notes[1] if in_notes else ''}".lower())
    if found and found[2] and _LABELS[found[1]] == "UTC":
        return found[2] if fixed_offset(found[2]) is not None else None
    return _LABELS[found[1]] if found else None


def only_utc(cells: Iterable[str]) -> str | None:
    """UTC, if a column that names each row's zone has no other."""
    return "UTC" if {cell.lower() for cell in cells if cell} in ({"utc"}, {"gmt"}) else None


def changing_zone(walls: Iterable[int], whole_day: bool = False) -> str | None:
    """A well-known zone whose clock skips or repeats one of these times, or changes that day."""
    for wall in walls:
        for name in _USUAL_ZONES:
            zone = find_zone(name)
            if (
                _day_length(zone, wall // DAY) != DAY
                if whole_day
                else len(instants(zone, wall)) != 1
            ):
                return name
    return None


def _day_length(zone: tzinfo, day: int) -> int:
    return first_instant(zone, (day + 1) * DAY) - first_instant(zone, day * DAY)


def locate(stamps: Sequence[Stamp], walls: Sequence[int], zone: tzinfo) -> list[int | None]:
    """Each row's instant, or None if the clock skips it. A repeated hour goes by row order."""
    backwards = walls[0] > walls[-1]
    seen: set[int] = set()
    located: list[int | None] = []
    for stamp, wall in zip(stamps, walls, strict=True):
        if stamp.offset is not None:
            located.append(wall - stamp.offset)
        elif len(found := instants(zone, wall)) == 1:
            located.append(found[0])
        elif found:
            located.append(found[(wall in seen) != backwards])
            seen.add(wall)
        else:
            located.append(first_instant(zone, wall) if stamp.clock is None else None)
    return located


def locate_numbered(
    stamps: Sequence[Stamp], walls: Sequence[int], step: int, zone: tzinfo
) -> list[int | None]:
    """The same for hours or periods that are numbered within their day.

    When the clock changes, some publishers count on to 23 or 25, and others follow the clock.
    """
    located = locate(stamps, walls, zone)
    days: defaultdict[int, list[int]] = defaultdict(list)
    for row, stamp in enumerate(stamps):
        days[stamp.day or 0].append(row)
    for day, rows in days.items():
        times = [walls[row] - day * DAY for row in rows]
        length, last = _day_length(zone, day), max(times) + step
        if length < DAY:
            counts_on = last <= length and None in (located[row] for row in rows)
        else:
            counts_on = length > DAY and last != DAY and len(set(times)) == len(times)
        if counts_on:
            for row, time in zip(rows, times, strict=True):
                located[row] = first_instant(zone, day * DAY) + time
        elif last > DAY:  # hour 25 of a day that has none
            for row, time in zip(rows, times, strict=True):
                located[row] = located[row] if time < DAY else None
    return located


def odd_times(walls: Sequence[int]) -> list[int]:
    """The first few times that are repeated, or missing from an even series."""
    ordered = sorted(walls)
    steps = Counter(after - before for before, after in pairwise(ordered))
    step = min(steps.keys() - {0}, default=HOUR)
    odd = (a if a == b else a + step for a, b in pairwise(ordered) if b - a != step)
    return [wall for _, wall in zip(range(100), odd, strict=False)] if step <= HOUR else []


def unwrapped(clocks: Sequence[int]) -> list[int]:
    """The day, from 0, of times that have no date: the reading that makes the series shortest."""

    def days(series: Sequence[int]) -> list[int]:
        counted = [0]
        for before, after in pairwise(series):
            counted.append(counted[-1] + (after < before))
        return counted

    def span(counted: list[int]) -> int:
        walls = [day * DAY + clock for day, clock in zip(counted, clocks, strict=True)]
        return max(walls) - min(walls)

    options = [days(clocks), days(clocks[::-1])[::-1]]
    if len(set(clocks)) == len(clocks):
        options.append([0] * len(clocks))
    return min(options, key=span)
