"""Solves a sparse, square system of equations in exact fractions."""

import heapq
from collections.abc import Mapping, Sequence

from gmpy2 import mpq

from gridparley.markets.coupling.program import Exact


class Elimination:
    """Gaussian elimination, shortest column first so that the rows stay sparse.

    Raises ZeroDivisionError if the columns are not independent.
    """

    def __init__(self, columns: Mapping[int, Sequence[tuple[int, Exact]]]) -> None:
        rows: list[dict[int, Exact]] = [{} for _ in columns]
        within = {column: {row for row, _ in entries} for column, entries in columns.items()}
        for column, entries in columns.items():
            for row, value in entries:
                rows[row][column] = value
        # Each pivot's row and column, its inverse, the rest of its row, and the multiples of that
        # row which other rows lost.
        self._steps: list[tuple[int, int, Exact, dict[int, Exact], list[tuple[int, Exact]]]] = []
        queue = sorted((len(found), column) for column, found in within.items())
        while queue:
            length, column = heapq.heappop(queue)
            if column not in within or length != len(within[column]):
                continue
            others = within.pop(column)
            if not others:
                raise ZeroDivisionError
            row = min(others, key=lambda r: len(rows[r])) if length > 1 else next(iter(others))
            others.remove(row)
            rest = rows[row]
            inverse = mpq(1) / rest.pop(column)
            multiples = [(other, rows[other].pop(column) * inverse) for other in others]
            for later, value in rest.items():
                found = within[later]
                found.remove(row)
                for other, multiple in multiples:
                    if left := rows[other].get(later, 0) - multiple * value:
                        rows[other][later] = left
                        found.add(other)
                    else:
                        del rows[other][later]
                        found.remove(other)
                heapq.heappush(queue, (len(found), later))
            self._steps.append((row, column, inverse, rest, multiples))

    def solve(self, totals: Sequence[Exact]) -> dict[int, Exact]:
        """How much of each column gives these totals in the rows."""
        left = list(totals)
        for row, _, _, _, multiples in self._steps:
            if total := left[row]:
                for other, multiple in multiples:
                    left[other] -= multiple * total
        values: dict[int, Exact] = {}
        for row, column, inverse, rest, _ in reversed(self._steps):
            total = left[row]
            for later, value in rest.items():
                total -= value * values[later]
            values[column] = total * inverse
        return values

    def solve_transposed(self, costs: Mapping[int, Exact]) -> list[Exact]:
        """The worth of each row at which each column is worth its cost, or else nothing."""
        left = dict(costs)
        duals: list[Exact] = [0] * len(self._steps)
        for row, column, inverse, rest, _ in self._steps:
            if cost := left.get(column):
                dual = duals[row] = cost * inverse
                for later, value in rest.items():
                    left[later] = left.get(later, 0) - value * dual
        for row, _, _, _, multiples in reversed(self._steps):
            for other, multiple in multiples:
                duals[row] -= multiple * duals[other]
        return duals
