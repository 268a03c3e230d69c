"""TOML text, measured before it is parsed.

A small file can cost the parser gigabytes: its memory grows with the square of a dotted key's
length, and by about a kilobyte for each table. Counting marks in the text takes a moment.
"""

import re
import tomllib
from collections import Counter
from decimal import Decimal
from itertools import accumulate
from typing import Any

from gridparley.base.errors import InputError

MAX_DEPTH = 16  # parts of a dotted key, and brackets within brackets
MAX_WORD = 1_000  # characters of a number or an unquoted key
MAX_LINES = 2_000_000
MAX_KEYS = 1_200_000
MAX_TABLES = 400_000  # lists too
MAX_ITEMS = 3_000_000  # of all lists together
MAX_REPEATS = 100_000  # of one [[table]]
_MAX_EXPONENT = 10_000

# The closing quotes are optional, so that an unclosed text is passed over only once.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"{1,2}+(?!"))*+"{0,5}'
    r"|'''(?:[^']++|'{1,2}+(?!'))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_TOO_LONG = {
    rf"(?:\.[\w-]++){{{MAX_DEPTH}}}": f"a dotted key has more than the limit of {MAX_DEPTH} parts",
    rf"(?<![\w.-])[\w.-]{{{MAX_WORD + 1}}}": (
        f"a key or a number has more than the limit of {MAX_WORD:,} characters"
    ),
}


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables of a text. Raises InputError past a limit, and ValueError if it is not TOML."""
    _check_count(source, text.count("\n"), MAX_LINES, "lines")
    bare = _TEXT_OR_COMMENT.sub(_blank, text).replace(" ", "").replace("\t", "")
    _check_count(source, bare.count("="), MAX_KEYS, "keys")
    _check_count(source, bare.count(","), MAX_ITEMS, "values in lists")
    for pattern, cause in _TOO_LONG.items():
        if found := re.search(pattern, bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(
                f"{source}, line {line}: {cause}" if "\n" in text else f"{source}: {cause}"
            )
    if re.search(rf"[\[{{]{{{MAX_DEPTH + 1}}}", bare):
        raise too_deep(source)
    tables = bare.count("[") - bare.count("[[") + bare.count("{")
    _check_count(source, tables, MAX_TABLES, "tables and lists")
    for name, count in Counter(re.findall(r"\[\[([\w.-]++)\]\]", bare)).most_common(1):
        _check_count(source, count, MAX_REPEATS, f"[[{name}]] tables")
    dotted = re.subn(r"\.(?=[\w.-]*+[=\]])", "", bare)[1]  # each such dot makes a table
    _check_count(source, tables + dotted, MAX_TABLES, "tables and lists")
    steps = (1 if mark in "[{" else -1 for mark in re.sub(r"[^\[\]{}]++", "", bare))
    if max(accumulate(steps), default=0) > MAX_DEPTH:
        raise too_deep(source)
    return tomllib.loads(text, parse_float=_decimal)


def too_deep(source: str) -> InputError:
    """The refusal of values that are nested too deeply."""
    return InputError(f"{source}: lists and tables are nested beyond the limit of {MAX_DEPTH} deep")


def _blank(found: re.Match[str]) -> str:
    """A word in place of a text, on as many lines."""
    return "" if found[0][0] == "#" else "t" + "\n" * found[0].count("\n")


def _check_count(source: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{source}: has {count:,} {what}, and the limit is {limit:,}")


def _decimal(text: str) -> Decimal:
    """As a whole number, 1e999999999 would take hours to spell out."""
    exponent = text.lower().partition("e")[2]
    if exponent and abs(int(exponent)) > _MAX_EXPONENT:
        raise ValueError(f"the number {text[:40]} is out of range")
    return Decimal(text)
