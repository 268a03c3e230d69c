"""Numbers as spreadsheets show them: 1,234.5, 1.234,5, 1 234,5, (12), 5% and €3."""

import re
from decimal import Decimal
from typing import Literal

Mark = Literal[".", ","]
MARKS: tuple[Mark, Mark] = (".", ",")

# The usual cell, which needs none of the slower work below. `doubt` marks 1.234 and 1,234.
simple = re.compile(
    r"(?P<doubt>(?=-?[1-9][0-9]{0,2}[.,][0-9]{3}\Z))?-?[0-9]{1,30}(?:(?P<mark>[.,])[0-9]{1,30})?"
).fullmatch

_TYPED = str.maketrans(
    "０１２３４５６７８９．，＋－（）％−–\xa0\u202f\u2009\u3000’", "0123456789.,+-()%--    '"
)
_CURRENCY = re.compile(r"^([-+(]?) *[$€£¥￥] *| *[$€£¥￥元](?=[-)]?$)")
_GAPS = {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "n/a", "#n/a", "#nv", "na", "n.a."}
_GAPS |= {"n/e", "nan", "null", "none", "missing"}


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    # Groups of two are India's lakhs and crores.
    grouped = r"[1-9][0-9]{0,2}(?P<gap>[" + separators + r"])(?:[0-9]{2,3}(?P=gap))*[0-9]{3}"
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?=[{mark}]?[0-9])(?P<whole>[0-9]*|{grouped})"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?P<exponent>[eE][-+]?[0-9]{{1,3}})? ?(?P<percent>%)?"
    )


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


class Stored(str):
    """A number that a workbook holds as a number, so that no convention applies to it."""

    __slots__ = ()


def readings(cell: str) -> dict[Mark, Decimal]:
    """The cell's value under each decimal mark that makes it a number."""
    if len(cell) > 100:
        return {}
    text = _CURRENCY.sub(r"\1", cell.translate(_TYPED))
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].strip()}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    values = {}
    for mark in MARKS:
        if found := _PATTERNS[mark].fullmatch(text):
            whole = found["whole"].replace(found["gap"], "") if found["gap"] else found["whole"]
            digits = f"{found['sign']}{whole}.{found['fraction'] or ''}{found['exponent'] or ''}"
            values[mark] = percent(Decimal(digits)) if found["percent"] else Decimal(digits)
    if isinstance(cell, Stored) and "." in values:
        values[","] = values["."]
    return values


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the marks that publishers put for "no value"."""
    return cell.lower() in _GAPS


def percent(number: Decimal) -> Decimal:
    """A hundredth, exactly, whatever the caller's decimal context."""
    sign, digits, exponent = number.as_tuple()
    return Decimal((sign, digits, int(exponent) - 2))
