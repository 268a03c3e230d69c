"""Where two nested values differ, by dotted key."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

SHORT = 8  # items of a list that is given whole


class Change(NamedTuple):
    """A key's value in the first run and in the second, or None where it has none.

    Of a long list, `a` and `b` are the first items that differ. `at` is their place, from 1, and
    `differing` counts all such places.
    """

    key: str
    a: Any
    b: Any
    at: int | None = None
    differing: int | None = None


def changes(a: Any, b: Any, key: str = "") -> Iterator[Change]:
    """A key that is left out is like one that is off or empty, for releases add such keys."""
    if a == b or (_is_off(a) and _is_off(b)):
        return
    if _is_rows(a) and _is_rows(b):
        a, b = _by_name(a), _by_name(b)
        orders = [[name for name in own if name in a and name in b] for own in (a, b)]
        if orders[0] != orders[1]:  # the order breaks ties
            yield from changes(orders[0], orders[1], key)
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        for name in dict.fromkeys([*a, *b]):
            yield from changes(a.get(name), b.get(name), f"{key}.{name}" if key else name)
    elif _is_matrix(a) and _is_matrix(b) and len(a) == len(b):
        for number, rows in enumerate(zip(a, b, strict=True), 1):
            yield from changes(rows[0], rows[1], f"{key}.{number}" if len(a) > 1 else key)
    elif any(isinstance(side, list) and len(side) > SHORT for side in (a, b)):
        yield first_in_lists(key, a, b)
    else:
        yield Change(key, a, b)


def _is_off(value: Any) -> bool:
    return value is None or value is False or value in ([], {})


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, Mapping) for row in value)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)


def _by_name(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Or by number, unless each has a name of its own."""
    names = [row.get("name") for row in rows]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        names = list(range(1, len(rows) + 1))
    return dict(zip(map(str, names), rows, strict=True))


def first_in_lists(key: str, a: Any, b: Any) -> Change:
    """A single value stands for the same in every place, as it does in a scenario."""
    size = max(len(side) for side in (a, b) if isinstance(side, list))
    pairs = zip_longest(*(side if isinstance(side, list) else [side] * size for side in (a, b)))
    places = [(at, x, y) for at, (x, y) in enumerate(pairs, 1) if x != y]
    if not places:
        return Change(key, a, b)
    at, x, y = places[0]
    return Change(key, x, y, at, len(places))
