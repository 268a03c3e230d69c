"""One cell as a date, a time of day or both, in the spellings that publishers use."""

import functools
import re
from datetime import date
from typing import Literal, NamedTuple

from gridparley.markets.timeline import DAY, HOUR, MINUTE
from gridparley.tables.zones import EPOCH, fixed_offset, iso_time

DateOrder = Literal["day-first", "month-first"]
DATE_ORDERS: tuple[DateOrder, DateOrder] = ("day-first", "month-first")

# Only those with one meaning. BST, CST and IST are each several zones.
OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
OFFSETS |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "jst": 9, "est": -5}
OFFSETS |= {"edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio",
    "february februar février febrero febbraio",
    "march märz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}|mo|di|mi|do|fr|sa|so)[.,]* ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.年]) ?(\d\d?)(?:(?:\2|月) ?(\d\d?)[日.]?|月?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_WORD = r"([^\W\d]{3,10})\.?"
_DAY_NAMED = re.compile(rf"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_WORD}[-/, ]{{0,2}}(\d{{4}}|\d\d)")
_NAMED_DAY = re.compile(rf"{_WORD}[-/ ](?:(\d\d?)(?:st|nd|rd|th)?[-/, ]{{1,2}})?(\d{{4}})")
_CLOCK = re.compile(
    r"(\d\d?)(?::(\d\d)(?::(\d\d)([.,]\d{1,9})?)?|[.h]?(\d\d)(\d\d)?|h)? ?(?:([ap])\.?m\.?|uhr)?"
    r" ?\(?([a-z]{1,4}(?:/[a-z]{3,4})?)? ?([-+]\d[\d:]{0,4})?\)?(?:\[[\w/]+\])?"
)
# Where a date ends and its clock begins.
_PARTS = re.compile(
    r"(\d{8})[t: _]?(\d.*)"
    r"|(.*?[\d日.])(?:t|,? |_|:(?=\d\d:))(\d\d?(?:[:h]|\.\d\d(?![.\d])| ?[ap]\.?m).*)"
    r"|(\d{4}-\d\d-\d\d)[t ](\d\d)"
)
_BETWEEN = re.compile(
    r" (?:-|to|bis) | ?[–—~] ?|(?<=:\d\d)-(?=\d\d?[./]\d|\d{4}-)|(?:(?<=:\d\d)|(?<=z))/(?=\d)"
)
_ALONE = re.compile(r"^\d\d?(?::|[.h]\d\d$)|[ap]\.?m|uhr|^1 day")  # 5-10 is no time of day
_CLOCKS = re.compile(r"(\d\d?[:.]\d\d(?::\d\d)?)-(\d\d?[:.]\d\d(?::\d\d)?)")
# Rarer spellings, each as a usual one.
_REWRITES = (
    (re.compile(r"^(\w{3} \w{3} \d\d?) ([\d:]{5,8}(?: [a-z]{3,4})?) (\d{4})$"), r"\1 \3 \2"),
    (re.compile(r"^(\d\d?:[\d:]+(?: ?[ap]m)?),? (\d[-\d/.]{5,9})$"), r"\2 \1"),
    (re.compile(r"^([^:]*\d),? (?:at|um|-) (\d\d?:[^-]*)$"), r"\1 \2"),
    (re.compile(r"(?<=\d[ t])(\d\d)\.(\d\d)\.(\d\d)$"), r"\1:\2:\3"),
    # The marks of the hour that comes twice. The order of rows tells the same.
    (re.compile(r"(?<=\d)[ab](?=:\d\d)|(?<=:\d\d) ?(?:dst|\*|[ab](?![.m]))"), ""),
)


class Stamp(NamedTuple):
    """What a cell or a row says of its time. Any part may be absent.

    Attributes:
        day: Days since 1970.
        clock: Seconds since that day's midnight. Hour 24 is 86,400.
        offset: Seconds ahead of UTC.
        length: An interval's seconds.
        number: The hour or period within the day, as the table counts them.
    """

    day: int | None = None
    clock: int | None = None
    offset: int | None = None
    length: int | None = None
    number: int | None = None

    @property
    def wall(self) -> int:
        """Seconds since 1970, on the table's own clock."""
        return (self.day or 0) * DAY + (self.clock or 0)

    @property
    def instant(self) -> int:
        """Seconds since 1970 in UTC, if it has an offset, and else as `wall`."""
        return self.wall - (self.offset or 0)

    @property
    def text(self) -> str:
        """In ISO 8601: a date, a time of day, or both with any offset. `number` is left out."""
        if self.day is None:
            minutes, seconds = divmod(self.clock or 0, MINUTE)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        whole = iso_time(self.instant, self.offset)
        return whole[:10] if self.clock is None else whole


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None if there is no such date."""
    try:
        return (date(year, month, day) - EPOCH.date()).days if 1800 <= year < 4200 else None
    except (ValueError, OverflowError):
        return None


def month_number(word: str) -> int | None:
    """A month by its name, or the start of its name, in five languages."""
    names = enumerate(_MONTH_NAMES, 1)
    found = [number for number, each in names if f" {word}" in f" {each}"]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 70 else 1900)


@functools.lru_cache(8192)
def _date(text: str, order: DateOrder) -> int | None:
    text = _WEEKDAY.sub("", text)
    if found := _YEAR_FIRST.fullmatch(text):
        if not found[4] and found[2] == ".":
            return None  # 2024.5 is a number
        return day_number(int(found[1]), int(found[3]), int(found[4] or 1))
    if found := _YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[3]) if order == "day-first" else (found[3], found[1])
        return day_number(_year(found[4]), int(month), int(day))
    if found := _DAY_NAMED.fullmatch(text):
        return day_number(_year(found[3]), month_number(found[2]) or 0, int(found[1]))
    if found := _NAMED_DAY.fullmatch(text):
        return day_number(int(found[3]), month_number(found[1]) or 0, int(found[2] or 1))
    if len(text) == 8 and text.isdecimal():
        return day_number(int(text[:4]), int(text[4:6]), int(text[6:]))
    return None


@functools.lru_cache(8192)
def _clock(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight, and the offset."""
    if text == "1 day, 0:00:00":  # 24:00 in a workbook
        return DAY, None
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes = int(found[1]), int(found[2] or found[5] or 0)
    seconds, half, name, shift = int(found[3] or found[6] or 0), found[7], found[8], found[9]
    if half:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if half == "p" else 0)
    clock = hours * HOUR + minutes * MINUTE + seconds
    clock += bool(found[4] and found[4][1] >= "5")  # workbooks hold 01:00 as 00:59:59.997
    if minutes > 59 or seconds > 59 or clock >= DAY + HOUR:
        return None
    if shift:
        offset = fixed_offset(shift) if name in (None, "utc", "gmt") else None
        return None if offset is None else (clock, offset)
    if name in OFFSETS:
        return clock, OFFSETS[name] * HOUR
    # CET/CEST only says that the clock is the local one.
    return (clock, None) if name in (None, "bst", "cst", "ist") or "/" in name else None


def _point(text: str, order: DateOrder) -> Stamp | None:
    if (day := _date(text, order)) is not None:
        return Stamp(day)
    if found := _PARTS.fullmatch(text):
        first, second = filter(None, found.groups())
        day, clock = _date(first, order), _clock(second)
        if day is not None and clock:
            return Stamp(day, *clock)
    clock = _clock(text) if _ALONE.search(text) else None
    return Stamp(None, *clock) if clock else None


def read_stamp(cell: str, order: DateOrder = "day-first") -> Stamp | None:
    """A cell's time, or None. Digits alone are read too, so ask first if it may be a number."""
    if len(cell) > 100:
        return None
    # Most cells begin with a date of ten characters, and both halves come again and again.
    if cell[10:11] in ("T", " ") and len(cell) < 30 and cell[13:14] == ":" and " - " not in cell:
        day, clock = _date(cell[:10], order), _clock(cell[11:].lower())
        if day is not None and clock:
            return Stamp(day, *clock)
    text = " ".join(cell.lower().replace("：", ":").split())
    if not any(map(str.isdigit, text)):
        return None
    for pattern, usual in _REWRITES:
        text = pattern.sub(usual, text)
    clocks = _CLOCKS.fullmatch(text)
    ends = list(clocks.groups()) if clocks else _BETWEEN.split(text)
    if len(ends) != 2:
        return _point(text, order)
    start, end = (_point(each, order) for each in ends)
    return start and end and between(start, end)


def between(start: Stamp, end: Stamp) -> Stamp:
    """The interval from one to the other. It has no length if the end is not later."""
    if start.offset is None and end.offset is not None and start.clock is not None:
        start = start._replace(offset=end.offset)  # written once, for both
    if end.day is None or start.day is None:
        length = ((end.clock or 0) - (start.clock or 0)) % DAY
    else:
        length = end.wall - start.wall
    if start.offset is not None and end.offset is not None:
        length += start.offset - end.offset
    return Stamp(start.day, start.clock, start.offset, length if length > 0 else None)
