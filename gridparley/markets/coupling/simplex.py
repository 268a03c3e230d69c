"""Turns a basis into exact values, proves that it is optimal, and mends it if it is not.

A solver that works in floats takes 0.000001 beside 100,000,000,000 for nothing. So its basis is
only a start, from which the simplex method goes on in fractions. There is usually no step to take.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

from gridparley.markets.coupling.elimination import Elimination
from gridparley.markets.coupling.program import Basis, Exact, PiecewiseProgram, Variable
from gridparley.markets.coupling.terms import ClearingError

MOST_PIVOTS = 20_000

Move = tuple[int, int]  # a variable, and 1 for up or -1 for down


def worth(variable: Variable, duals: Sequence[Exact]) -> Exact:
    """What a unit of a variable is worth to its rows."""
    total = 0
    for row, coefficient in variable.entries:
        total += coefficient * duals[row]
    return total


class Vertex:
    """The exact values at one basis. Raises ZeroDivisionError if it is none."""

    def __init__(self, program: PiecewiseProgram, basis: Basis) -> None:
        self.program, self.basis = program, list(basis)
        variables, left = program.variables, list(program.totals)
        self.values: list[Exact] = [v.points[p >> 1] for v, p in zip(variables, basis, strict=True)]
        basic = {}
        for index, position in enumerate(basis):
            if position & 1:
                basic[index] = variables[index].entries
            elif value := self.values[index]:
                for row, coefficient in variables[index].entries:
                    left[row] -= coefficient * value
        if len(basic) != len(left):
            raise ZeroDivisionError
        self.basic = list(basic)
        self.equations = Elimination(basic)
        self.outside: dict[int, int] = {}  # 1 for a value above its last point, -1 below its first
        for index, value in self.equations.solve(left).items():
            self.values[index] = value
            points, piece = variables[index].points, basis[index] >> 1
            if points[piece] <= value <= points[piece + 1]:
                continue
            if points[0] <= value <= points[-1]:
                self.basis[index] = 2 * min(bisect_right(points, value), len(points) - 1) - 1
            else:
                self.outside[index] = 1 if value > points[-1] else -1

    @cached_property
    def duals(self) -> list[Exact]:
        """What one more unit in each row's total adds to the first objective."""
        return self._duals(0)

    def better(self, lowest_index: bool = False) -> Move | None:
        """A move that brings values within their points, or else one that lowers the cost."""
        variables, basis = self.program.variables, self.basis
        moves = []
        for index, position in enumerate(basis):
            points = variables[index].points
            if not position & 1 and points[0] != points[-1]:
                if position:
                    moves.append((index, -1))
                if position < 2 * len(points) - 2:
                    moves.append((index, 1))
        if self.outside:
            duals = self.equations.solve_transposed(self.outside)
            rates = [-way * worth(variables[index], duals) for index, way in moves]
            return _steepest(moves, rates, lowest_index)
        for objective in range(self.program.objectives):
            duals = self._duals(objective) if objective else self.duals
            rates = []
            for index, way in moves:
                cost = variables[index].costs[objective][(basis[index] + way) >> 1]
                rates.append(way * (cost - worth(variables[index], duals)))
            if move := _steepest(moves, rates, lowest_index):
                return move
            moves = [move for move, rate in zip(moves, rates, strict=True) if not rate]
            if not moves:
                break
        return None

    def after(self, move: Move) -> Basis:
        """The basis at which a move first brings some variable to a point."""
        (entering, way), variables = move, self.program.variables
        totals: list[Exact] = [0] * len(self.program.totals)
        for row, coefficient in variables[entering].entries:
            totals[row] = -way * coefficient
        basis = list(self.basis)
        basis[entering] += way
        stops = []
        for index, rate in (self.equations.solve(totals) | {entering: way}).items():
            side, points = self.outside.get(index, 0), variables[index].points
            if not rate or side * rate > 0:
                continue
            if self.outside:  # costs do not count yet, so only the ends stop a variable
                point = len(points) - 1 if (side or rate) > 0 else 0
            else:
                point = (basis[index] >> 1) + (rate > 0)
            distance = points[point] - self.values[index]
            stops.append((distance * way if index == entering else distance / rate, index, point))
        _, leaving, point = min(stops)
        basis[leaving] = 2 * point
        return basis

    def _duals(self, objective: int) -> list[Exact]:
        variables, basis = self.program.variables, self.basis
        return self.equations.solve_transposed(
            {index: variables[index].costs[objective][basis[index] >> 1] for index in self.basic}
        )


def _steepest(moves: list[Move], rates: list[Exact], lowest_index: bool) -> Move | None:
    gains = [(rate, move) for move, rate in zip(moves, rates, strict=True) if rate < 0]
    return None if not gains else (gains[0] if lowest_index else min(gains))[1]


def optimise(program: PiecewiseProgram, basis: Basis) -> Vertex | None:
    """The optimum, reached from a basis near it, or None if the rows cannot be met."""
    try:
        vertex = Vertex(program, basis)
    except ZeroDivisionError:
        vertex = Vertex(program, program.first_basis())
    stalled = False  # then Bland's rule chooses, which cannot go round in a circle
    for _ in range(MOST_PIVOTS):
        move = vertex.better(stalled)
        if move is None:
            return None if vertex.outside else vertex
        before, vertex = vertex.values, Vertex(program, vertex.after(move))
        stalled = vertex.values == before
    raise ClearingError(f"the solver's answer was no optimum, even after {MOST_PIVOTS:,} steps")


def proven(program: PiecewiseProgram, basis: object) -> Vertex | None:
    """The optimum, if this is its basis."""
    if not isinstance(basis, list) or len(basis) != len(program.variables):
        return None
    for position, variable in zip(basis, program.variables, strict=True):
        if type(position) is not int or not 0 <= position <= 2 * len(variable.points) - 2:
            return None
    try:
        vertex = Vertex(program, basis)
    except ZeroDivisionError:
        return None
    return None if vertex.outside or vertex.basis != basis or vertex.better() else vertex
