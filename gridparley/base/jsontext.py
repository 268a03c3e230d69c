"""JSON in which decimals are written and read as exact numbers."""

import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from itertools import chain
from json.encoder import encode_basestring as _text
from typing import Any

_plain = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
_SIMPLE = frozenset([int, float, str])
_decoder = json.JSONDecoder(parse_float=Decimal)


def dumps(value: Any) -> str:
    """JSON text, in which a Decimal keeps every digit."""
    if type(value) is dict:  # first, for a result has a million rows
        return _object(value)
    if isinstance(value, Decimal):
        return _decimal(value)
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        cells = map(type, chain.from_iterable(value)) if kinds == {list} else kinds
        if _SIMPLE.issuperset(cells):  # the same text, many times sooner
            return _plain(value)
        return f"[{', '.join(map(dumps, value))}]"
    if isinstance(value, Mapping):
        return _object(value)
    return _plain(value)


def _object(value: Mapping[Any, Any]) -> str:
    writer = _WRITERS.get
    pairs = [f"{_text(str(key))}: {writer(type(v), dumps)(v)}" for key, v in value.items()]
    return f"{{{', '.join(pairs)}}}"


def _decimal(value: Decimal) -> str:
    text = str(value)  # quicker, and the same unless it has an exponent
    return f"{value:f}" if "E" in text or "e" in text else text


_WRITERS: dict[type, Callable[[Any], str]] = {str: _text, int: str, Decimal: _decimal}


def loads(text: str) -> Any:
    """The value of a JSON text, with Decimals in place of floats."""
    return _decoder.decode(text)
