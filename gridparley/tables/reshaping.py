"""Tables that do not have a column for each series and a row for each time.

A long table has a row for each time and region, and a wide one a row for each day, with its hours
as columns. Each is made into an ordinary table, which is then read like any other.
"""

import re
from itertools import compress

from gridparley.base.errors import InputError, suggest
from gridparley.tables.numerals import is_gap, readings
from gridparley.tables.series_table import MAX_ROWS, SeriesTable
from gridparley.tables.stamps import read_stamp

VALUES = "all hours"  # the one series of a wide table

_CONDITIONS = re.compile(r" (?:where|and) (?=(?:(?! and )[^=])+=)")
_NUMBERED = re.compile(r"(?:he?|hr|hour|hora|stunde|p|period|t)?[ _]?(\d{1,3})", re.IGNORECASE)
_IN_A_DAY = (24, 25, 48, 50, 96, 100, 288)

Conditions = tuple[tuple[str, str], ...]


def split_conditions(text: str) -> tuple[str, Conditions]:
    """`price where area = DK1` is the name `price` and one condition."""
    if " where " not in text or len(text) > 1_000:
        return text, ()
    name, *conditions = _CONDITIONS.split(text)
    pairs = (condition.partition("=") for condition in conditions)
    return name.strip(), tuple((key.strip(), value.strip("= '\"")) for key, _, value in pairs)


def narrowed(table: SeriesTable, conditions: Conditions) -> SeriesTable:
    """Only the rows that meet every condition."""
    for name, value in conditions:
        if len(columns := table.matches(name)[1]) != 1:
            hint = suggest(name, list(table.titles.values()))
            raise InputError(f"{table.path}: has no column {name!r} to choose rows by; {hint}")
        cells = list(table.cells(columns[0]))
        kept = [cell.casefold() == value.casefold() for cell in cells]
        if not any(kept):
            hint = suggest(value, list(dict.fromkeys(cells))[:20])
            raise InputError(f"{table.path}: no row has {name} = {value}; {hint}")
        table = table.of_rows(list(compress(range(len(cells)), kept)), table.columns, {})
        table.chosen = (*table.chosen, f"{name} = {value}")
    return table


def telling_apart(table: SeriesTable, one: int, other: int) -> str:
    """Conditions that the first of two rows meets and the second does not, or nothing."""
    for column, title in table.titles.items():
        cells = list(table.cells(column))
        cell = cells[one]
        if title and cell != cells[other] and not (is_gap(cell) or read_stamp(cell)):
            is_label = not readings(cell) or (cell.isdecimal() and re.search("id$|bus", column))
            if is_label:
                return " and ".join([*table.chosen, f"{title} = {cell}"])
    return ""


def hour_columns(table: SeriesTable) -> dict[str, str]:
    """The columns that are a day's hours or periods, each with its number or time of day."""
    titles = table.titles.items()
    numbers = {key: int(found[1]) for key, title in titles if (found := _NUMBERED.fullmatch(title))}
    first = min(numbers.values(), default=0)
    if len(numbers) in _IN_A_DAY and first <= 1 and max(numbers.values()) - first < len(numbers):
        return {key: str(number) for key, number in numbers.items()}
    clocks = {key: title for key, title in titles if (s := read_stamp(title)) and s.day is None}
    return clocks if len(clocks) in _IN_A_DAY else {}


def lengthened(table: SeriesTable) -> SeriesTable:
    """A wide table with a row for each hour. A day's empty last cells are no rows."""
    if not (hours := hour_columns(table)):
        raise InputError(f"{table.path}: its columns are not the hours of a day, so name one")
    if len(table) * len(hours) > MAX_ROWS:
        raise InputError(f"{table.path}: has more than the limit of {MAX_ROWS:,} hours or periods")
    labels = list(hours.values())
    rows: list[int] = []
    times: list[str] = []
    values: list[str] = []
    for row, cells in enumerate(zip(*map(table.cells, hours), strict=True)):
        count = max((i for i, cell in enumerate(cells, 1) if not is_gap(cell)), default=0)
        rows += [row] * count
        times += labels[:count]
        values += cells[:count]
    name = "clock" if not labels[0].isdecimal() else "hour" if len(hours) <= 25 else "period"
    others = [column for column in table.columns if column not in hours]
    return table.of_rows(rows, others, {name: times, VALUES: values})
