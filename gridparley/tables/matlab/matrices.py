"""MATLAB's tables of numbers: joining, indexing and arithmetic, each charged to a budget."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

from gridparley.tables.matlab.tokens import RefusalError

# A number keeps its spelling until it is calculated with. Then it is a float, as in MATLAB.
Entry = str | float


class OverworkError(Exception):
    """The budget is spent."""


class Budget:
    """How many more numbers may be handled. It is charged before the work, so it bounds memory."""

    def __init__(self, steps: int) -> None:
        self._left = steps

    def spend(self, steps: int) -> None:
        """Raises OverworkError if there are not so many left."""
        self._left -= steps
        if self._left < 0:
            raise OverworkError


@dataclass(slots=True)
class Matrix:
    """`entries` run down each column in turn. `lines` has the line that wrote each row."""

    height: int
    width: int
    entries: list[Entry]
    logical: bool = False
    lines: list[int] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def floats(self) -> list[float]:
        """The entries, to calculate with."""
        return list(map(float, self.entries))

    def number(self) -> float:
        """The one entry of a table that must have no other."""
        if len(self.entries) != 1:
            raise RefusalError(f"one number is needed, not {self.height}×{self.width}")
        return float(self.entries[0])

    def row(self, index: int) -> list[Entry]:
        """One row, counted from 0."""
        return self.entries[index :: self.height]

    def column(self, index: int) -> list[Entry]:
        """One column, counted from 0."""
        return self.entries[index * self.height : (index + 1) * self.height]

    def transposed(self) -> "Matrix":
        """Its rows as columns."""
        entries = list(chain.from_iterable(map(self.row, range(self.height))))
        return Matrix(self.width, self.height, entries, self.logical)


Index = Matrix | None  # None is a lone colon: all of them


def vector(entries: Iterable[Entry], logical: bool = False) -> Matrix:
    """A single row."""
    row = list(entries)
    return Matrix(1, len(row), row, logical)


def reserve(budget: Budget, height: int, width: int) -> None:
    """Charge for a table. One with no entry may still have a long side, which takes time."""
    budget.spend(max(height, 1) * max(width, 1))


def whole(value: float, least: int, what: str) -> int:
    """The value, which must be a whole number."""
    if not (value >= least and value.is_integer()):
        raise RefusalError(f"{what} must be a whole number from {least}, not {value:g}")
    return int(value)


def beside(budget: Budget, parts: Sequence[Matrix]) -> Matrix:
    """As `[a, b]`."""
    if not (parts := [part for part in parts if part.entries] or parts[:1]):
        return Matrix(0, 0, [])
    if len({part.height for part in parts}) > 1:
        raise RefusalError("tables side by side must have the same number of rows")
    height, width = parts[0].height, sum(part.width for part in parts)
    reserve(budget, height, width)
    entries = list(chain.from_iterable(part.entries for part in parts))
    return Matrix(height, width, entries, all(part.logical for part in parts), parts[0].lines)


def stacked(budget: Budget, parts: Sequence[Matrix], lines: Sequence[int]) -> Matrix:
    """As `[a; b]`, where `lines` says where each part stands."""
    filled = [(part, line) for part, line in zip(parts, lines, strict=True) if part.entries]
    if not filled:
        return beside(budget, parts)
    # A lost value or a decimal comma would otherwise shift every column after it.
    ((width, _),) = Counter(part.width for part, _ in filled).most_common(1)
    for part, line in filled:
        if part.width != width:
            raise RefusalError(f"has {part.width} columns, other rows {width}", line)
    height = sum(part.height for part, _ in filled)
    reserve(budget, height, width)
    rows = (part.row(i) for part, _ in filled for i in range(part.height))
    entries = list(chain.from_iterable(zip(*rows, strict=True)))
    written = [n for part, line in filled for n in part.lines or [line] * part.height]
    return Matrix(height, width, entries, all(part.logical for part, _ in filled), written)


def _places(budget: Budget, index: Index, size: int, grow: bool = False) -> Sequence[int]:
    """The positions, from 0, that an index names along a side of this size."""
    budget.spend(size if index is None else len(index.entries))
    if index is None:
        return range(size)
    if index.logical:
        places = [place for place, flag in enumerate(index.floats()) if flag]
    else:
        places = [whole(value, 1, "an index") - 1 for value in index.floats()]
    if not grow and (last := max(places, default=-1)) >= size:
        raise RefusalError(f"the index {last + 1:g} is past the end, which is {size}")
    return places


def _sides(indices: Sequence[Index]) -> None:
    if not 0 < len(indices) < 3:
        raise RefusalError("a table takes one index or two")


def select(budget: Budget, table: Matrix, indices: Sequence[Index]) -> Matrix:
    """As `a(i)` or `a(i, j)`."""
    _sides(indices)
    if len(indices) == 1:
        index = indices[0]
        entries = [table.entries[p] for p in _places(budget, index, len(table.entries))]
        flat, upright = (1, len(entries)), (len(entries), 1)
        if index is None:
            shape = upright
        elif table.shape.count(1) == 1 and (index.logical or 1 in index.shape):
            shape = flat if table.height == 1 else upright
        else:
            shape = index.shape if not index.logical else flat if index.height == 1 else upright
        return Matrix(*shape, entries, table.logical)
    rows, columns = (_places(budget, i, size) for i, size in zip(indices, table.shape, strict=True))
    reserve(budget, len(rows), len(columns))
    entries = [table.entries[c * table.height + r] for c in columns for r in rows]
    lines = [table.lines[r] for r in rows] if table.lines else None
    return Matrix(len(rows), len(columns), entries, table.logical, lines)


def remove(budget: Budget, table: Matrix, indices: Sequence[Index]) -> Matrix:
    """The table after `a(i, :) = []`, `a(:, j) = []` or, in one row or column, `a(i) = []`."""
    _sides(indices)
    if len(indices) == 1 and 1 in table.shape:
        indices = [None, indices[0]] if table.height == 1 else [indices[0], None]
    if len(indices) == 1 or None not in indices:
        raise RefusalError("only whole rows or columns can be deleted, as in a(k, :) = []")
    side = 0 if indices[1] is None else 1
    gone = set(_places(budget, indices[side], table.shape[side]))
    budget.spend(table.shape[side])
    kept = vector(p + 1.0 for p in range(table.shape[side]) if p not in gone)
    return select(budget, table, [None, kept] if side else [kept, None])


def store(budget: Budget, table: Matrix, indices: Sequence[Index], new: Matrix, line: int) -> None:
    """As `a(i) = new` or `a(i, j) = new`. The table grows if it must."""
    _sides(indices)
    single, blank = len(new.entries) == 1, table.shape == (0, 0)
    if len(indices) == 1:
        places = _places(budget, indices[0], len(table.entries), grow=True)
        if (size := max(places, default=-1) + 1) > len(table.entries):
            if not blank and 1 not in table.shape:
                raise RefusalError(f"the index {size:g} is past the end of the table")
            _grow(budget, table, *((1, size) if table.height <= 1 else (size, 1)), line)
        fits, shape = len(places) == len(new.entries), (len(places), 1)
    else:
        sizes = zip(indices, new.shape if blank else table.shape, strict=True)
        rows, columns = (_places(budget, index, size, grow=True) for index, size in sizes)
        shape = len(rows), len(columns)
        fits = [n for n in shape if n != 1] == [n for n in new.shape if n != 1]
        reserve(budget, *shape)
        height, width = max(rows, default=-1) + 1, max(columns, default=-1) + 1
        if rows and columns:
            _grow(budget, table, max(height, table.height), max(width, table.width), line)
        places = [c * table.height + r for c in columns for r in rows]
    if not (single or fits or not (places or new.entries)):
        raise RefusalError(
            f"{new.height}×{new.width} values do not fit {shape[0]}×{shape[1]} places"
        )
    table.logical = new.logical if blank else table.logical
    entries = [float(bool(x)) for x in new.floats()] if table.logical else list(new.entries)
    for position, place in enumerate(places):
        table.entries[place] = entries[0 if single else position]


def _grow(budget: Budget, table: Matrix, height: int, width: int, line: int) -> None:
    if (height, width) == table.shape:
        return
    reserve(budget, height, width)
    entries: list[Entry] = ["0"] * (height * width)
    for c in range(table.width):
        entries[c * height : c * height + table.height] = table.column(c)
    if table.lines:
        table.lines = table.lines + [line] * (height - table.height)
    table.height, table.width, table.entries = height, width, entries


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(math.inf, b)


ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    ".*": operator.mul,
    "./": _divide,
    ".^": math.pow,
}
TESTS: dict[str, Callable[[float, float], bool]] = {
    "==": operator.eq,
    "~=": operator.ne,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&": lambda a, b: bool(a and b),
    "|": lambda a, b: bool(a or b),
}


def pairwise(
    budget: Budget,
    how: Callable[[float, float], float],
    a: Matrix,
    b: Matrix,
    logical: bool = False,
) -> Matrix:
    """Entry by entry. A single row or column is repeated to the other table's size."""
    sides = list(zip(a.shape, b.shape, strict=True))
    if any(m != n and 1 not in (m, n) for m, n in sides):
        raise RefusalError(f"the sizes {a.height}×{a.width} and {b.height}×{b.width} do not agree")
    height, width = (n if m == 1 else m for m, n in sides)
    reserve(budget, height, width)

    def spread(table: Matrix) -> list[float]:
        values = table.floats()
        if table.height != height:
            values = [value for value in values for _ in range(height)]
        return values if table.width == width else values * width

    entries: list[Entry] = [float(how(x, y)) for x, y in zip(spread(a), spread(b), strict=True)]
    return Matrix(height, width, entries, logical, a.lines if a.height == height else None)


def calculate(budget: Budget, sign: str, a: Matrix, b: Matrix) -> Matrix:
    """As `a + b`, for any sign that stands between two tables."""
    if sign in TESTS:
        return pairwise(budget, TESTS[sign], a, b, logical=True)
    single = len(a.entries) == 1, len(b.entries) == 1
    if sign == "*" and not any(single) and a.width == b.height:
        reserve(budget, a.height, b.width * max(a.width, 1))
        rows = [list(map(float, a.row(r))) for r in range(a.height)]
        columns = [list(map(float, b.column(c))) for c in range(b.width)]
        sums = (math.fsum(map(operator.mul, row, column)) for column in columns for row in rows)
        return Matrix(a.height, b.width, list(sums))
    if sign not in ARITHMETIC:
        if not {"*": any(single), "/": single[1], "^": all(single)}[sign]:
            raise RefusalError(f"{sign} does not fit these tables; entry by entry, it is .{sign}")
        sign = f".{sign}"
    return pairwise(budget, ARITHMETIC[sign], a, b)
