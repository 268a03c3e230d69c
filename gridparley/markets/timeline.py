"""When the periods are, as plain numbers: the core reads no clock and no table of time zones.

The loader works out once what depends on the zone, and the run keeps it. So a run still replays
after a country has changed its rules for summer time.
"""

import re
from bisect import bisect_right
from decimal import Decimal
from fractions import Fraction
from itertools import groupby, pairwise

from gridparley.base.keys import Keys
from gridparley.markets.numbers import ARITHMETIC, fix

MINUTE, HOUR, DAY = 60, 3_600, 86_400

_SPAN = re.compile(r"([0-9]{1,6}) ?(min|mo|h|d|w)(?:ute|nth|our|ay|eek)?s?")
_SECONDS = {"min": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}


def read_span(text: str) -> tuple[int, int]:
    """A span such as `15min`, `6h`, `7d` or `1mo`, as seconds and months. One of them is 0."""
    found = _SPAN.fullmatch(text.strip().lower())
    if not found or not int(found[1]):
        raise ValueError(f"{text[:40]!r} is not a span of time, such as 15min, 6h, 1d or 1mo")
    count, unit = int(found[1]), found[2]
    return (0, count) if unit == "mo" else (count * _SECONDS[unit], 0)


def span_text(seconds: int) -> str:
    """A number of seconds in the largest unit that fits: 900 is `15min`."""
    for unit in ("d", "h", "min"):
        if seconds % _SECONDS[unit] == 0:
            return f"{seconds // _SECONDS[unit]}{unit}"
    return f"{seconds}s"


class Timeline(Keys):
    """A scenario's `[time]`: how many periods there are, how long, and from when.

    Attributes:
        periods: How many there are. The first is period 1.
        step: A period's length in seconds. A step of a day follows the local clock.
        start: When period 1 begins, in seconds since 1970 in UTC. None if it is not stated.
        zone: The time zone's name.
        offsets: The zone's offset from UTC in seconds, each with the first period that has it.
        months: The first period of each local month but the first.

    Example:
        >>> Timeline(periods=60).spans("1d")
        [range(1, 25), range(25, 49), range(49, 61)]
    """

    periods: int
    step: int = HOUR
    start: int | None = None
    zone: str = "UTC"
    offsets: tuple[tuple[int, int], ...] = ((1, 0),)
    months: tuple[int, ...] = ()

    @property
    def step_hours(self) -> Fraction:
        """The step in hours, exactly: 1/12 for five minutes."""
        return Fraction(self.step, HOUR)

    def hours(self, period: int) -> Fraction:
        """One period's length. It differs from the step only for a day of 23 or 25 hours."""
        return Fraction(self._length(period), HOUR)

    def energy(self, power: Decimal, period: int) -> Decimal:
        """The energy of a power held for one period, to six places."""
        if self.step == HOUR:
            return fix(power)
        return fix(ARITHMETIC.divide(ARITHMETIC.multiply(power, self._length(period)), HOUR))

    def offset(self, period: int) -> int:
        """How many seconds the local clock is ahead of UTC when a period begins."""
        index = bisect_right(self.offsets, period, key=lambda change: change[0])
        return self.offsets[max(index - 1, 0)][1]

    def begins(self, period: int) -> int:
        """When a period begins, in seconds since 1970 in UTC. It ends as the next begins."""
        instant = (self.start or 0) + (period - 1) * self.step
        return instant + self.offset(1) - self.offset(period) if self.step == DAY else instant

    def spans(self, delivery: str | int) -> list[range]:
        """The periods in groups, one for each auction or contract. The last may be short.

        `delivery` is `"all"`, a number of periods, or a span. `"1d"`, `"7d"` and `"1mo"` count
        local days and months, and a period belongs to the one in which it begins. `"6h"` counts
        from the start. Raises ValueError, with words for the user, if it does not fit.
        """
        bounds = [*self._firsts(delivery), self.periods + 1]
        return [range(first, stop) for first, stop in pairwise(bounds)]

    def _firsts(self, delivery: str | int) -> list[int]:
        periods = range(1, self.periods + 1)
        text = str(delivery).strip().lower()
        if text == "all":
            return [1]
        if re.fullmatch(r"-?[0-9]{1,18}", text):
            if int(text) < 1:
                raise ValueError(f"must be at least one period, not {text}")
            return list(periods[:: int(text)])
        seconds, months = read_span(text)
        if months:
            if self.start is None:
                raise ValueError(f"{text!r} counts months, so [time] needs a start")
            return [1, *self.months][::months]
        if seconds % DAY == 0 and not text.endswith(("h", "hour", "hours")):
            days = groupby(periods, lambda p: (self.begins(p) + self.offset(p)) // DAY)
            return [next(day) for _, day in days][:: seconds // DAY]
        if seconds % self.step:
            raise ValueError(f"{text!r} is not a whole number of steps of {span_text(self.step)}")
        return list(periods[:: seconds // self.step])

    def _length(self, period: int) -> int:
        return self.begins(period + 1) - self.begins(period) if self.step == DAY else self.step
