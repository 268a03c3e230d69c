"""Columns that a user's table has for other purposes, such as a plant's fuel or year.

They are ignored, with one warning for the table. A column that is a slip of the pen away from a
real key is an error, since ignoring it would put the key's default in place of the user's values.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Protocol

from gridparley.scenarios.document import Cell, Section

_MOST_NAMED = 12


class ColumnName(str):
    """A key that heads a data frame's column, rather than one that the user typed."""

    __slots__ = ()


class _Notes(Protocol):
    def complain(self, section: Section, key: str | None, cause: str) -> None: ...

    def warn(self, section: Section, key: str | None, cause: str) -> None: ...


def is_column(key: str, value: object) -> bool:
    """Whether a key and its value came from a table."""
    return isinstance(value, Cell) or isinstance(key, ColumnName)


def drop_spare(rows: Iterable[Section], known: Collection[str], filler: _Notes) -> None:
    """Take the columns that are not `known` out of one table's rows, and tell the user."""
    spare: dict[str, Section] = {}
    for row in rows:
        for key in [k for k, v in row.values.items() if k not in known and is_column(k, v)]:
            spare.setdefault(key, Section({key: row.values.pop(key)}, row.origin, row.label))
    report_spare(spare, known, filler)


def report_spare(spare: Mapping[str, Section], known: Collection[str], filler: _Notes) -> None:
    """Tell the user of unknown columns. Each comes with the first row that fills it."""
    ignored = []
    for column, row in spare.items():
        if meant := near_miss(column, known):
            filler.complain(row, column, f"unknown key; did you mean {meant!r}?")
        else:
            ignored.append(column)
    if not ignored:
        return
    cell = spare[ignored[0]].values[ignored[0]]
    table = Section({}, str(cell.table.path) if isinstance(cell, Cell) else "the data frame")
    names = ", ".join(repr(str(column[:40])) for column in ignored[:_MOST_NAMED])
    if len(ignored) > _MOST_NAMED:
        names += f" and {len(ignored) - _MOST_NAMED:,} more"
    said = f"the columns {names} are" if len(ignored) > 1 else f"the column {names} is"
    filler.warn(table, None, f"{said} not used by this market, and will be ignored")


def near_miss(column: str, known: Iterable[str]) -> str | None:
    """The key that is one slip away or, if it is a long one, two."""
    word = column.replace("_", "")
    for key in sorted(known):
        if _within(word, key.replace("_", ""), 1 if len(key) < 8 else 2):
            return key
    return None


def _within(a: str, b: str, slips: int) -> bool:
    """A slip is a letter too many, too few or wrong, or two that have changed places."""
    if abs(len(a) - len(b)) > slips:
        return False
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    if a == b or not slips:
        return a == b
    mended = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), (a[1:2] + a[:1] + a[2:], b)]
    return any(_within(x, y, slips - 1) for x, y in mended)
