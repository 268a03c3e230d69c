"""Linear programs, solved by HiGHS to one optimum that does not depend on the solver's path."""

import math
from collections.abc import Mapping, Sequence
from random import Random

from gridparley.base.errors import RunError
from gridparley.markets.ticks import TICKS

TIE = 0.4 / TICKS  # a reduced cost below this is none: costs differ by whole ticks
INFEASIBLE = 2

Terms = Mapping[int, float]  # coefficients by variable


def solver_failure(cause: str) -> RunError:
    """What the user is told when HiGHS gives no answer, or one that does not hold."""
    return RunError(
        f"the solver HiGHS failed on a linear program: {cause.rstrip('.')}. This mostly comes of "
        "numbers of very different sizes: try larger units for huge volumes or prices, and look "
        "for reactances or limits near zero"
    )


class Program:
    """Variables from zero up to a bound, under linear constraints."""

    def __init__(self) -> None:
        self._upper: list[float] = []
        self._rows: list[tuple[Terms, float, bool]] = []

    def variable(self, upper: float = math.inf) -> int:
        """Add a variable, and give its index."""
        self._upper.append(upper)
        return len(self._upper) - 1

    def at_most(self, terms: Terms, bound: float) -> None:
        """Add the constraint that the terms sum to no more than the bound."""
        self._rows.append((terms, bound, False))

    def exactly(self, terms: Terms, bound: float) -> None:
        """Add the constraint that the terms sum to the bound."""
        self._rows.append((terms, bound, True))

    def minimise(self, objectives: Sequence[Terms]) -> list[int] | None:
        """The variables in whole ticks, or None if there is no solution.

        Each objective only settles the ties of those before it. A fixed draw settles what is left,
        since which of several optima HiGHS returns may change with its version or the processor.
        """
        import numpy as np
        from scipy.optimize import linprog
        from scipy.sparse import csr_array

        size, draw = len(self._upper), Random(0).random
        if not size:
            return []
        matrix = csr_array(
            (
                [value for terms, _, _ in self._rows for value in terms.values()],
                [variable for terms, _, _ in self._rows for variable in terms],
                np.cumsum([0, *(len(terms) for terms, _, _ in self._rows)]),
            ),
            shape=(len(self._rows), size),
            dtype=float,
        )
        bounds = np.array([bound for _, bound, _ in self._rows], dtype=float)
        tight = np.array([exact for _, _, exact in self._rows], dtype=bool)
        upper, values = np.array(self._upper, dtype=float), np.zeros(size)
        free = np.arange(size)
        for stage, objective in enumerate([*objectives, {i: draw() for i in range(size)}]):
            columns = matrix[:, free]
            result = linprog(
                [objective.get(i, 0) for i in free.tolist()],
                A_ub=columns[~tight],
                b_ub=bounds[~tight],
                A_eq=columns[tight],
                b_eq=bounds[tight],
                bounds=np.column_stack([np.zeros(len(free)), upper[free]]),
                method="highs-ds",
            )
            if not result.success:
                if stage:
                    break  # rounding error hid the last optimum, which still stands
                if result.status == INFEASIBLE:
                    return None
                raise solver_failure(result.message)
            values[free] = result.x
            # By complementary slackness, the optima are the solutions that keep these as they are.
            tight[np.flatnonzero(~tight)[result.ineqlin.marginals < -TIE]] = True
            settled = (result.lower.marginals > TIE) | (result.upper.marginals < -TIE)
            bounds -= columns[:, np.flatnonzero(settled)] @ result.x[settled]
            free = free[~settled]
            if not len(free):
                break
        # Not 0.5: optima often lie exactly on a half tick, where the last bit would decide.
        return [max(0, math.floor(value * TICKS + 0.4721)) for value in values.tolist()]
