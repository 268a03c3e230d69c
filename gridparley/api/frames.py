"""Between our exact values and those of numpy and pandas, without importing either."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from gridparley.base.errors import InputError
from gridparley.markets.strategy import Strategy
from gridparley.scenarios.classes import reference_to
from gridparley.scenarios.columns import ColumnName
from gridparley.scenarios.tomltext import MAX_DEPTH, MAX_ITEMS, too_deep
from gridparley.tables.books import is_blank
from gridparley.tables.headers import column_key

Rows = list[dict[str, Any]]


def floated(value: Any) -> Any:
    """pandas keeps Decimals as objects, which it can neither plot nor mix with floats."""
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, Mapping):
        return {key: floated(item) for key, item in value.items()}
    return [floated(item) for item in value] if isinstance(value, list) else value


def priced(rows: Iterable[Mapping[str, Any]]) -> Rows:
    """Trades or prices. A whole price is a float too, so that a column has one type."""
    return [{**row, "volume": float(row["volume"]), "price": float(row["price"])} for row in rows]


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in the types that TOML has. A data frame becomes its rows, without the blanks."""
    if depth > 2 * MAX_DEPTH:
        raise too_deep("the scenario or a setting")
    if isinstance(value, list | tuple | range) and value[MAX_ITEMS : MAX_ITEMS + 1]:
        raise InputError(f"a list has more than the limit of {MAX_ITEMS:,} values")
    if isinstance(value, type):
        if not issubclass(value, Strategy):
            bases = "a subclass of one of the bases in gridparley.strategies"
            raise InputError(f"{value.__name__}: is no strategy, which is {bases}")
        return reference_to(value)
    if isinstance(value, Strategy):
        raise InputError(f"{type(value).__name__}: give the class itself, and no instance of it")
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else str(k): plain(v, depth + 1) for k, v in value.items()}
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return _records(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    return value


def _records(frame: Any) -> Rows:
    named = any(frame.index.names)  # as after read_csv(..., index_col="name")
    frame = frame.reset_index() if named else frame
    keys = {column: ColumnName(column_key(str(column))) for column in frame.columns}
    rows: Rows = [
        {keys[column]: plain(cell) for column, cell in row.items() if not is_blank(cell)}
        for row in frame.to_dict("records")
    ]
    # pandas reads the names 1, 2, 3 as numbers.
    return [row | {"name": str(row["name"])} if "name" in row else row for row in rows]
