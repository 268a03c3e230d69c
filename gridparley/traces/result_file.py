"""`result.json` as a file: written a trade to a line, and read whole or as a stream."""

import codecs
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import ijson

from gridparley.base import jsontext
from gridparley.base.errors import InputError
from gridparley.traces.folder import RunFolder

FORMAT = 1
LISTS = ("trades", "prices")  # the parts that grow with a run
MAX_DEPTH = 64


def as_json(result: Mapping[str, Any]) -> str:
    """One line per key, and one per trade."""
    lines = []
    for key, value in result.items():
        text = jsontext.dumps(value) if not (value and isinstance(value, list)) else None
        text = text or "[\n  " + ",\n  ".join(map(jsontext.dumps, value)) + "\n ]"
        lines.append(f' "{key}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_result(folder: RunFolder) -> dict[str, Any]:
    """Numbers come back exact, as int or Decimal."""
    with _opened(folder) as file:
        return _checked(folder, jsontext.loads(file.read().decode()))


def read_outline(folder: RunFolder) -> dict[str, Any]:
    """The result with its `LISTS` left empty. `read_items` streams them."""
    builder, depth, key = ijson.ObjectBuilder(), 0, None
    with _opened(folder) as file:
        for event, value in ijson.basic_parse(file):
            if event in ("end_map", "end_array"):
                depth -= 1
            elif depth == 1 and event == "map_key":
                key = value
            if depth < 2 or key not in LISTS:
                builder.event(event, value)
            if event in ("start_map", "start_array") and (depth := depth + 1) > MAX_DEPTH:
                raise ValueError(f"more than {MAX_DEPTH} levels deep")
    return _checked(folder, builder.value)


def read_items(folder: RunFolder, key: str) -> Iterator[Any]:
    """The entries of one of the result's `LISTS`, one at a time."""
    with _opened(folder) as file:
        yield from ijson.items(file, f"{key}.item")


@dataclass
class Streamed:
    """One of a stored result's `LISTS`, which is read anew each time that it is gone through."""

    folder: RunFolder
    key: str

    def __iter__(self) -> Iterator[Any]:
        return read_items(self.folder, self.key)


@contextmanager
def _opened(folder: RunFolder) -> Iterator[IO[bytes]]:
    try:
        with folder.result.open("rb") as file:
            if file.read(3) != codecs.BOM_UTF8:
                file.seek(0)
            yield file
    except OSError as error:
        raise InputError(f"{folder.result}: {error.strerror}; has the run finished?") from None
    except (ValueError, ArithmeticError, RecursionError, ijson.JSONError) as error:
        if isinstance(error, ijson.JSONError):
            read_result(folder)  # raises an error that names the line, which ijson's does not
        cause = " ".join(str(error).split()).removesuffix(" (right here) ------^")
        raise InputError(f"{folder.result}: not valid JSON: {cause}") from None


def _checked(folder: RunFolder, result: Any) -> dict[str, Any]:
    if not isinstance(result, dict) or result.get("format") != FORMAT:
        raise InputError(
            f"{folder.result}: not a result of format {FORMAT}, which this release reads"
        )
    return result
