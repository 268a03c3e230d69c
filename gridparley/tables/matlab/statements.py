"""Works out a file's statements, and gives the variables that they leave.

An assignment that cannot be worked out does not stop the rest. What it assigns to is spoilt: it
holds the refusal, as does all that is calculated from it. So `mpc.author = getenv('USER')` troubles
nobody, and `mpc = scale_load(2, mpc)` is refused, with its line, by whoever asks for the buses.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

from gridparley.tables.matlab import matrices
from gridparley.tables.matlab.functions import CONSTANTS, FUNCTIONS, each, table_of
from gridparley.tables.matlab.matrices import Budget, Index, Matrix, OverworkError, vector
from gridparley.tables.matlab.syntax import Script, Term
from gridparley.tables.matlab.tokens import RefusalError

MAX_STEPS = 10_000_000  # numbers handled, besides those that the file spells out
TERM_STEPS = 10  # what a statement or a part of an expression counts for
# These only print, so they are passed over.
_QUIET = ("disp", "display", "fprintf", "printf", "warning", "format", "more", "clc", "close")
_UNARY = {"-": each(operator.neg), "+": each(float)}
_UNARY |= dict.fromkeys("~!", each(operator.not_, logical=True))

# A value is a Matrix, a text, a tuple of texts, a struct like this one, or a RefusalError.
Struct = dict[str, Any]


def work_out(script: Script, length: int) -> Struct:
    """The variables at the end. `length` is the file's. Raises RefusalError."""
    worker = _Worker(script.helpers, Budget(MAX_STEPS + length))
    try:
        worker.block(script.statements)
    except OverworkError:
        cause = f"working out the case takes more than the limit of {MAX_STEPS:,} steps"
        raise RefusalError(cause, worker.line) from None
    except RecursionError:
        raise RefusalError("the statement is too long or too deeply nested", worker.line) from None
    except RefusalError as error:
        raise RefusalError(error.cause, error.line or worker.line) from None
    return worker.variables


def sound(value: Any) -> Any:
    """The value, unless it is spoilt."""
    if isinstance(value, RefusalError):
        raise RefusalError(value.cause, value.line)
    return value


class _Worker:
    def __init__(self, helpers: set[str], budget: Budget) -> None:
        self.variables: Struct = {}
        self.line = 0
        self._budget = budget
        self._functions = {name: f for name, f in FUNCTIONS.items() if name not in helpers}
        self._quiet = set(_QUIET) - helpers
        self._end: int | None = None  # what `end` means in the index at hand

    def block(self, statements: Sequence[Term]) -> str | None:
        """Gives `break`, `continue` or `return` if one of them cut it short."""
        self._budget.spend(TERM_STEPS)
        for kind, self.line, parts in statements:
            self._budget.spend(TERM_STEPS)
            if kind in ("break", "continue", "return"):
                return kind
            if jump := getattr(self, f"_do_{kind}")(*parts):
                return str(jump)
        return None

    def _do_if(self, *branches: tuple[Term, list[Term]]) -> str | None:
        return next((self.block(body) for test, body in branches if self._holds(test)), None)

    def _do_while(self, test: Term, body: list[Term]) -> str | None:
        while self._holds(test):
            if (jump := self.block(body)) in ("break", "return"):
                return jump if jump == "return" else None
        return None

    def _do_for(self, name: str, values: Term, body: list[Term]) -> str | None:
        table = self._copy(self._table(values))
        for column in range(table.width if table.entries else 0):
            self.variables[name] = Matrix(table.height, 1, table.column(column), table.logical)
            if (jump := self.block(body)) in ("break", "return"):
                return jump if jump == "return" else None
        return None

    def _do_command(self, name: str, *words: str) -> None:
        self._budget.spend(len(words))
        if name.startswith("clear"):
            if not all(word.isidentifier() for word in words):
                raise RefusalError(f"gridparley knows {name} only with whole names")
            for word in list(self.variables) if words in ((), ("all",)) else words:
                self.variables.pop(word, None)

    def _do_show(self, term: Term) -> None:
        name, steps = term.parts if term.kind == "name" else ("", [])
        if name in self.variables or name in self._quiet:
            return
        if name == "define_constants":
            self._budget.spend(TERM_STEPS * len(CONSTANTS))
            self.variables |= {key: vector([float(n)]) for key, n in CONSTANTS.items()}
        elif name in ("clear", "clearvars") and not steps:
            self._do_command(name)
        else:
            self._value(term)  # a script or an unknown function could change anything

    def _do_assign(self, left: Term, right: Term) -> None:
        several = left.kind == "matrix" and [row.kind for row in left.parts] == ["values"]
        targets = left.parts[0].parts if several else (left,)
        if any(target.kind not in ("name", "skip") for target in targets):
            raise RefusalError("only a name can be assigned to")
        self._budget.spend(TERM_STEPS * len(targets))
        try:
            values = self._values(right, len(targets))
            if len(values) < len(targets):
                raise RefusalError(f"gridparley does not know this with {len(targets)} results")
            values = [self._copy(value) for value in values[: len(targets)]]
        except RefusalError as error:
            values = [RefusalError(error.cause, error.line or self.line)] * len(targets)
        for target, value in zip(targets, values, strict=True):
            if target.kind == "name":
                name, steps = target.parts
                self._assign(name, steps, value, right.kind == "matrix" and not right.parts)

    def _assign(self, name: str, steps: list[tuple[str, Any]], value: Any, erase: bool) -> None:
        self._budget.spend(len(steps))
        holder, depth = self.variables, 0
        while depth < len(steps) and steps[depth][0] == ".":
            inner = holder.get(name)
            if inner is None or (isinstance(inner, Matrix) and not inner.entries):
                inner = holder[name] = {}
            if not isinstance(inner, dict):
                break
            holder, name, depth = inner, steps[depth][1], depth + 1
        if depth < len(steps):
            try:
                table = sound(holder.get(name, Matrix(0, 0, [])))
                if [kind for kind, _ in steps[depth:]] != ["("]:
                    raise RefusalError(f"gridparley does not carry out this way of changing {name}")
                indices = self._indices(table_of(table), steps[depth][1])
                if erase:
                    table = matrices.remove(self._budget, table, indices)
                else:
                    matrices.store(self._budget, table, indices, table_of(sound(value)), self.line)
                value = table
            except RefusalError as error:
                value = RefusalError(error.cause, error.line or self.line)
        elif isinstance(value, Matrix) and value.height == 1 and not value.lines:
            value.lines = [self.line]
        holder[name] = value

    def _copy(self, value: Any) -> Any:
        """No two variables share a table, so that an entry can be changed in place."""
        if isinstance(value, dict):
            self._budget.spend(TERM_STEPS * len(value))
            return {name: self._copy(field) for name, field in value.items()}
        if isinstance(value, Matrix):
            self._budget.spend(len(value.entries))
            return Matrix(*value.shape, list(value.entries), value.logical, value.lines)
        return value

    def _holds(self, test: Term) -> bool:
        table = self._table(test)
        self._budget.spend(len(table.entries))
        if any(map(math.isnan, values := table.floats())):
            raise RefusalError("NaN is neither true nor false", test.line)
        return bool(values) and all(values)

    def _table(self, term: Term) -> Matrix:
        return table_of(self._value(term))

    def _value(self, term: Term) -> Any:
        return self._values(term, 1)[0]

    def _values(self, term: Term, wanted: int) -> list[Any]:
        self._budget.spend(TERM_STEPS)
        kind, line, parts = term
        try:
            if kind == "name":
                return self._named(parts[0], parts[1], wanted)
            if kind in ("skip", "handle", ":"):
                raise RefusalError("gridparley does not know this kind of value")
            return [getattr(self, f"_of_{kind}")(*parts)]
        except (ValueError, OverflowError):
            raise RefusalError("the result is complex, undefined or too large", line) from None
        except RefusalError as error:
            error.line = error.line or line
            raise

    def _named(self, name: str, steps: list[tuple[str, Any]], wanted: int) -> list[Any]:
        self._budget.spend(len(steps))
        if name == "end" and self._end is not None:
            value = vector([float(self._end)])
        elif name in self.variables:
            value = sound(self.variables[name])
        elif name in self._functions and [kind for kind, _ in steps] in ([], ["("]):
            arguments = [self._value(term) for _, terms in steps for term in terms]
            return self._functions[name](self._budget, arguments, wanted)
        elif name in CONSTANTS:
            raise RefusalError(f"{name} is not defined; write define_constants above this line")
        else:
            raise RefusalError(f"{name} is neither a variable nor a function that gridparley knows")
        for kind, step in steps:
            if kind == "(":
                indices = self._indices(table_of(value), step)
                value = matrices.select(self._budget, value, indices)
            elif kind != ".":
                raise RefusalError(f"gridparley does not carry out this way of reading {name}")
            elif isinstance(value, dict) and step in value:
                value = sound(value[step])
            else:
                raise RefusalError(f"{name} has no field {step}")
        return [value]

    def _indices(self, table: Matrix, terms: Sequence[Term]) -> list[Index]:
        outer, indices = self._end, []
        try:
            for side, term in enumerate(terms):
                self._end = len(table.entries) if len(terms) == 1 else table.shape[min(side, 1)]
                indices.append(None if term.kind == ":" else self._table(term))
        finally:
            self._end = outer
        return indices

    def _of_number(self, text: str) -> Matrix:
        return Matrix(1, 1, [text])

    def _of_text(self, text: str) -> str:
        return text

    def _of_numbers(self, *texts: str) -> Matrix:
        return vector(texts)

    def _of_values(self, *terms: Term) -> Matrix:
        return matrices.beside(self._budget, [self._table(term) for term in terms])

    def _of_matrix(self, *rows: Term) -> Matrix:
        parts = [self._table(row) for row in rows]
        return matrices.stacked(self._budget, parts, [row.line for row in rows])

    def _of_cells(self, *rows: Term) -> tuple[str, ...]:
        """Only the first text of each row is kept: a case uses them for names and fuels."""
        self._budget.spend(sum(len(row.parts) for row in rows))
        items = rows[0].parts if len(rows) == 1 else [row.parts[0] for row in rows]
        return tuple(item.parts[0] if item.kind == "text" else "" for item in items)

    def _of_range(self, *terms: Term) -> Matrix:
        first, step, last = (self._table(term).number() for term in terms)
        count = max(math.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self._budget.spend(count)
        return vector(first + n * step for n in range(count))

    def _of_unary(self, sign: str, term: Term) -> Any:
        table = self._table(term)
        if sign == "'":
            matrices.reserve(self._budget, *table.shape)
            return table.transposed()
        if term.kind == "number" and sign in "+-":
            return Matrix(1, 1, [sign + term.parts[0]])
        return _UNARY[sign](self._budget, [table], 1)[0]

    def _of_binary(self, sign: str, left: Term, right: Term) -> Matrix:
        if sign == "&&":
            return vector([float(self._holds(left) and self._holds(right))], logical=True)
        if sign == "||":
            return vector([float(self._holds(left) or self._holds(right))], logical=True)
        return matrices.calculate(self._budget, sign, self._table(left), self._table(right))
