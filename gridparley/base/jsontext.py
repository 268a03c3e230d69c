"""JSON in which decimals are written and read as exact numbers."""

import json
from collections.abc import Mapping
from decimal import Decimal
from itertools import chain
from typing import Any

_plain = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
_SIMPLE = frozenset([int, float, str])
_decoder = json.JSONDecoder(parse_float=Decimal)


def dumps(value: Any) -> str:
    """JSON text, in which a Decimal keeps every digit."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        cells = map(type, chain.from_iterable(value)) if kinds == {list} else kinds
        if _SIMPLE.issuperset(cells):  # the same text, many times sooner
            return _plain(value)
        return f"[{', '.join(map(dumps, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{_plain(str(key))}: {dumps(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    return _plain(value)


def loads(text: str) -> Any:
    """The value of a JSON text, with Decimals in place of floats."""
    return _decoder.decode(text)
