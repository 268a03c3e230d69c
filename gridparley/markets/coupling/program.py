"""A linear program in exact numbers, whose variables have convex, piecewise linear costs.

A whole stack of orders is then one variable, and a day's auction has a few hundred of them.
Values and costs are in ticks. There are several objectives, and each only settles the ties of
those before it.

A *basis* says where each variable stands: 2k at its point k, and 2k + 1 between the points k and
k + 1, with a value that follows from the rows. It holds all of a solver's discrete choices.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

Exact = Any  # an int or a gmpy2.mpq
Basis = list[int]
UNBOUNDED = 10**45  # as a first or last point


class Variable(NamedTuple):
    """Its points rise, except that a fixed variable has one point twice."""

    entries: Sequence[tuple[int, Exact]]  # each row that it is in, with its coefficient
    points: Sequence[Exact]
    costs: Sequence[Sequence[Exact]]  # for each objective, per unit between each pair of points

    @property
    def anchor(self) -> Exact:
        """The value nearest to zero, from which its cost is counted."""
        return min(max(0, self.points[0]), self.points[-1])

    def cost(self, objective: int, value: Exact) -> Exact:
        """What it adds to an objective at this value."""
        low, high = sorted((self.anchor, value))
        area = sum(
            cost * (min(end, high) - max(start, low))
            for cost, (start, end) in zip(self.costs[objective], pairwise(self.points), strict=True)
            if end > low and start < high
        )
        return area if value == high else -area


class PiecewiseProgram(NamedTuple):
    """Minimises the objectives, with each row's terms adding up to its total.

    Its last variables are one fixed at zero for each row, so that there always is a basis.
    """

    variables: list[Variable]
    totals: list[Exact]
    objectives: int

    @classmethod
    def of(cls, variables: list[Variable], totals: list[Exact], count: int) -> "PiecewiseProgram":
        """The program of these variables, each of which has `count` objectives."""
        free = [(0,)] * count
        spare = [Variable(((row, 1),), (0, 0), free) for row in range(len(totals))]
        return cls(variables + spare, totals, count)

    def fixing(self, values: Mapping[int, Exact]) -> "PiecewiseProgram":
        """The same, with some variables of two points held at a value."""
        variables = list(self.variables)
        for index, value in values.items():
            variables[index] = variables[index]._replace(points=(value, value))
        return self._replace(variables=variables)

    def cost(self, objective: int, values: Sequence[Exact]) -> Exact:
        """An objective at these values."""
        pairs = zip(self.variables, values, strict=True)
        return sum(variable.cost(objective, value) for variable, value in pairs if value)

    def first_basis(self) -> Basis:
        """A basis to start from when there is no better one."""
        own = self.variables[: len(self.variables) - len(self.totals)]
        nearest = [min(range(len(v.points)), key=lambda k: abs(v.points[k])) for v in own]
        return [2 * k for k in nearest] + [1] * len(self.totals)
