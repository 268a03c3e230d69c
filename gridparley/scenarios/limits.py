"""Limits on a scenario's size, each checked before the work that it would make too dear."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError
from gridparley.scenarios.document import Section
from gridparley.tables.limits import count_rows, is_workbook, require_memory
from gridparley.tables.reader import Row

MAX_AGENTS = 100_000  # assets too
MAX_ROWS = 500_000  # of any other table that a key names
MAX_CELLS = 4_000_000  # that are filled, in one such table
MAX_KEYS = 10_000  # of one section
MAX_VALUES = 1_200_000  # in one section's lists and tables
MAX_DEFAULT_VALUES = 20_000_000  # in the lists of [defaults], counted once for each agent
MAX_AGENT_PERIODS = 100_000_000
MAX_PROBLEMS = 300

# The memory that these take while a scenario is checked, as measured.
_ROW_BYTES, _CELL_BYTES, _VALUE_BYTES = 1_000, 230, 112


def check_rows_ahead(path: Path, most: int) -> None:
    """A workbook is slow even to open, so count its rows first. Some may be titles or notes."""
    if is_workbook(path) and count_rows(path) > most + 1_000:
        raise _too_many_rows(path, most)


def limited_rows(path: Path, rows: Iterable[Row], most: int) -> list[Row]:
    """A table's rows. It stops reading as soon as they are too many."""
    kept, cells = list[Row](), 0
    for row in rows:
        kept.append(row)
        cells += len(row.cells)
        if len(kept) > most:
            raise _too_many_rows(path, most)
        if cells > MAX_CELLS:
            raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} filled cells")
    require_memory(f"{path}: its {len(kept):,} rows", len(kept) * _ROW_BYTES + cells * _CELL_BYTES)
    return kept


def _too_many_rows(path: Path, most: int) -> InputError:
    what = "agents or assets" if most == MAX_AGENTS else "rows"
    return InputError(f"{path}: has more than the limit of {most:,} {what}")


def check_section(section: Section, values: Mapping[str, Any]) -> None:
    """Each unknown key and each wrong value would be worded as a problem of its own."""
    if len(values) > MAX_KEYS:
        raise InputError(f"{section.place()}: has more than the limit of {MAX_KEYS:,} keys")
    count = 0
    for key, value in values.items():
        if isinstance(value, list | tuple | dict) and (count := count + _size(value)) > MAX_VALUES:
            cause = f"has more than the limit of {MAX_VALUES:,} values in lists and tables"
            raise InputError(f"{section.place(key)}: {cause}")


def _size(value: Any) -> int:
    """A list that begins with a plain value is taken to hold only such."""
    if isinstance(value, dict):
        return sum(map(_size, value.values())) or 1
    if not isinstance(value, list | tuple) or not value:
        return 1
    return sum(map(_size, value)) if isinstance(value[0], list | tuple | dict) else len(value)


def check_totals(defaults: Section, agents: Collection[Section], periods: int | None) -> None:
    """A short scenario can stand for a great many values."""
    check_section(defaults, defaults.values)
    copies = len(agents) * sum(len(v) for v in defaults.values.values() if isinstance(v, list))
    what = f"{defaults.place()}: its lists, once for each of {len(agents):,} agents,"
    if copies > MAX_DEFAULT_VALUES:
        cause = f"pass the limit of {MAX_DEFAULT_VALUES:,} values; name a column of `profiles`"
        raise InputError(f"{what} {cause}")
    require_memory(what, copies * _VALUE_BYTES)
    owned = (agent.values.get("assets") for agent in agents)
    count = sum(len(assets) if isinstance(assets, list) else 1 for assets in owned)
    if count * (periods or 1) > MAX_AGENT_PERIODS:
        raise InputError(
            f"{defaults.origin.partition(', line')[0]}: {count:,} agents or assets times "
            f"{periods:,} periods pass the limit of {MAX_AGENT_PERIODS:,}"
        )
