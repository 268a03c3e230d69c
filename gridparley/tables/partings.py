"""Ignored columns that seem to hold several books, which would then be cleared as one.

A column that describes orders, such as `fuel`, has values that only buy or only sell. One that
parts books, such as `product`, has bids and offers under nearly every value.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

# These match a column's key without its underscores.
PRODUCT = re.compile(
    r"(?:produ[ck]t[eo]?|produit|contract|kontrakt|instrument|delivery|auction|session|week|year)"
    r"(?:id|name|code|no|number)?|产品"
)
_PARTY = re.compile(r"trader|owner|participant|agent|firm|company|member|account|user|portfolio")
_BOTH = {"buy", "sell"}
_NEARLY_ALL = 0.9
_MOST_VALUES = 20_000  # of one column; with more, it names orders


class Partings:
    """Watches a book's ignored columns. `place` leads each message."""

    def __init__(self, place: str) -> None:
        self._place = place
        self.lines: dict[str, int] = {}  # by watched column, where it is first filled
        self._sides: dict[str, dict[tuple[Hashable, str], set[str]]] = {}

    def watch(self, columns: Iterable[str], line: int) -> None:
        """Begin to watch these columns, unless they say whose an order is."""
        for column in columns:
            if not _PARTY.search(column):
                self.lines[column], self._sides[column] = line, defaultdict(set)

    def note(self, period: Hashable, cells: Mapping[str, str]) -> None:
        """Take one order."""
        for column, sides in self._sides.items():
            if column in cells and len(sides) <= _MOST_VALUES:
                sides[period, cells[column]].add(cells.get("side", "").lower())

    def findings(self) -> tuple[list[str], list[str]]:
        """Faults, for columns whose names say that they part the book, and warnings for others."""
        faults, warnings = [], []
        for column, line in self.lines.items():
            named = PRODUCT.fullmatch(column.replace("_", ""))
            if not (values := self._books(column, 0.5 if named else _NEARLY_ALL)):
                continue
            lead = f"{self._place} {line}: the column {column!r}"
            both = f"{values[0][:40]!r} and {values[1][:40]!r}"
            if named:
                faults.append(
                    f"{lead} would be ignored, and {both} cleared as one; give periods as whole "
                    "numbers under 'period', or as dates or times, or else call the column 'notes'"
                )
            else:
                warnings.append(
                    f"{lead} is ignored, so {both} are cleared as one, though each has bids and "
                    "offers; to clear them apart, call it 'period' or 'zone'"
                )
        return faults, warnings

    def _books(self, column: str, share: float) -> list[str]:
        """Values with bids and offers in one period, if at least this share of all have both."""
        sides, whole = self._sides[column], defaultdict(list)
        for (period, value), own in sides.items():
            if own == _BOTH:
                whole[period].append(value)
        if sum(map(len, whole.values())) < share * len(sides):
            return []
        return next((values for values in whole.values() if len(values) > 1), [])
