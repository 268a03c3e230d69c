"""What a person is shown and asked, as plain data. One page draws it for every market."""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.markets.numbers import LIMIT, fix

Answer = Mapping[str, Any]  # by field: a Decimal, a tuple of them, or None for one left empty

_NUMBER = re.compile(r"[+-]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")  # 1,500 has two readings


class FormError(Exception):
    """What a person sent cannot be taken. The text tells them why, and nothing has changed."""


class NumberField(NamedTuple):
    """One box of a form. `name` is its key in the answer, and `value` what it holds at first.

    With `periods`, it takes one number or so many, and the answer is a tuple.
    """

    name: str
    label: str
    value: Decimal | None = None
    least: Decimal | int | None = None
    most: Decimal | int | None = None
    tick: Decimal | None = None
    optional: bool = False
    periods: int | None = None

    def read(self, text: str) -> Any:
        """What a person typed, as exact numbers. Raises FormError."""
        words = text.replace(";", " ").split()
        if not words and self.optional:
            return None
        if len(words) not in (1, self.periods):
            each = f", or {self.periods} with spaces between" * ((self.periods or 1) > 1)
            raise FormError(f"give one number{each}")
        numbers = tuple(map(self._number, words))
        return numbers if self.periods else numbers[0]

    def _number(self, word: str) -> Decimal:
        if _GROUPED.fullmatch(word):
            raise FormError(f"write {word.replace(',', '')} or {word.replace(',', '.')}")
        # A phone's keypad may have only a comma.
        if not _NUMBER.fullmatch(plain := word.replace(",", ".").replace("−", "-")):
            raise FormError("give a number, such as 41.5")
        number = Decimal(plain)
        if abs(number) >= LIMIT or fix(number) != number:
            raise FormError("give at most 12 digits before the point, and 6 after it")
        if self.least is not None and number < self.least:
            raise FormError(f"the least is {shown(self.least)}")
        if self.most is not None and number > self.most:
            raise FormError(f"the most is {shown(self.most)}")
        if self.tick and number % self.tick:
            raise FormError(f"give a multiple of {shown(self.tick)}")
        return fix(number)


class FormRow(NamedTuple):
    """Fields that stand side by side, such as a price and its volume."""

    fields: Sequence[NumberField]
    label: str = ""


class Form(NamedTuple):
    """One decision. Enter presses the first of its `buttons`.

    `name` tells a desk's tickets apart. In a `curve` each row is a step, with a price and then a
    volume, and the page draws them in that order: `rising` for offers and `falling` for bids.
    """

    title: str
    rows: Sequence[FormRow] = ()
    note: str = ""
    buttons: Sequence[str] = ("Send",)
    name: str = ""
    curve: str = ""

    def fields(self) -> Iterator[tuple[str, NumberField]]:
        """Each field, with the words that name it in a complaint."""
        for row in self.rows:
            for field in row.fields:
                yield ", ".join(filter(None, (row.label, field.label))), field

    def read(self, texts: Mapping[str, str]) -> Answer:
        """Raises FormError, which names the first field that is at fault."""
        answer = {}
        for place, field in self.fields():
            try:
                answer[field.name] = field.read(texts.get(field.name, ""))
            except FormError as error:
                raise FormError(f"{place}: {error}.") from None
        return answer

    def as_json(self) -> dict[str, Any]:
        """As the page takes it."""

        def typed(field: NumberField) -> dict[str, Any]:
            keys = field._asdict().items()
            return {k: f"{fix(v):f}" if isinstance(v, Decimal) else v for k, v in keys}

        rows = [{"label": row.label, "fields": list(map(typed, row.fields))} for row in self.rows]
        return self._asdict() | {"rows": rows}


class Panel(NamedTuple):
    """A table on a person's page.

    Its `kind` may be `book`, whose rows are a bid's volume and price and an offer's price and
    volume. Or it may be `candles`, whose rows are a number from 0 for the span of time, its first
    round, and the open, high, low, close and volume.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    empty: str = "None yet."
    kind: str = "table"

    def as_json(self) -> dict[str, Any]:
        """As the page takes it."""
        rows = self.rows if self.kind == "candles" else [list(map(shown, r)) for r in self.rows]
        return self._asdict() | {"rows": rows}


def shown(value: Any) -> str:
    """A value as a person reads it: 1,250.5."""
    if isinstance(value, float):
        value = Decimal(repr(round(value, 4)))
    if isinstance(value, Decimal):
        return f"{fix(value):,f}"
    return "" if value is None else str(value)
