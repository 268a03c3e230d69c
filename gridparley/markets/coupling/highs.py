"""HiGHS, which proposes bases and bounds in floats. Replay and `verify` never import this."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import highspy
import numpy as np

from gridparley.markets.coupling.program import UNBOUNDED, Basis, Exact, PiecewiseProgram
from gridparley.markets.coupling.simplex import Vertex, optimise, worth
from gridparley.markets.coupling.terms import ClearingError
from gridparley.markets.ticks import TICKS

TIE = 2e-7  # a smaller reduced cost is none
LARGEST = 1e7  # bounds and costs are scaled down to this, where HiGHS's tolerances still work
MOST_SEARCHED = 48  # switches
# These cost more time than they save in a search this small.
_PLAIN_SEARCH = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

Pair = tuple[int, int]
Status = highspy.HighsModelStatus


class Relaxed(NamedTuple):
    """The optimum of the first objective, in the program's own units."""

    cost: float
    values: list[float]  # of the variables that were asked for
    rates: list[float]  # their reduced costs


class FloatProgram:
    """A program with one column for each piece of a variable, kept warm from solve to solve."""

    def __init__(self, program: PiecewiseProgram) -> None:
        self._program = program
        own = program.variables[: len(program.variables) - len(program.totals)]
        pieces = np.array([len(variable.points) - 1 for variable in own])
        self._first = np.concatenate([[0], np.cumsum(pieces)])
        self._owner = np.repeat(np.arange(len(own)), pieces)
        self._columns = np.arange(len(self._owner), dtype=np.int32)
        points = _floats([variable.points for variable in own])
        starts = points[self._columns + self._owner]
        ends = points[self._columns + self._owner + 1]
        # Each piece counts from the variable's anchor, so that no large sums need to cancel.
        self._anchors = np.clip(0, starts[self._first[:-1]], ends[self._first[1:] - 1])
        origins = np.clip(self._anchors[self._owner], starts, ends)
        self._unit = _unit(points)
        self._lower, self._upper = (starts - origins) / self._unit, (ends - origins) / self._unit
        costs = [_floats([v.costs[k] for v in own]) for k in range(program.objectives)]
        self._cost_unit = _unit(costs[0])
        self._costs = [cost / _unit(cost) for cost in costs]
        self._held: dict[int, Exact] = {}
        self._highs = self._load([variable.entries for variable in own])

    def estimate(self, fixed: Mapping[int, Exact], wanted: Sequence[int]) -> Relaxed | None:
        """The optimum with some variables held, or None if there is none.

        Those held and wanted have two points, of which the first is zero.
        """
        self._hold(fixed)
        status = self._run()
        if status == Status.kUnknown or max(self._unit, self._cost_unit) > TICKS:
            return self._exact_estimate(fixed, wanted)
        if status == Status.kInfeasible:
            return None
        solution = self._highs.getSolution()
        values, rates = solution.col_value, solution.col_dual
        columns = self._first[list(wanted)].tolist()
        return Relaxed(
            self._highs.getObjectiveValue() * self._unit * self._cost_unit,
            [values[column] * self._unit for column in columns],
            [rates[column] * self._cost_unit for column in columns],
        )

    def first_optimum(self, fixed: Mapping[int, Exact]) -> Vertex | None:
        """An exact optimum of the first objective alone, which is quicker to find."""
        self._hold(fixed)
        self._run()
        basis = self._basis(np.array(self._highs.getSolution().col_value))
        return optimise(self._program.fixing(fixed)._replace(objectives=1), basis)

    def propose(self, fixed: Mapping[int, Exact]) -> tuple[Basis, list[float] | None]:
        """A basis for all the objectives in turn, and its values if it seems feasible."""
        self._hold(fixed)
        highs, columns = self._highs, self._columns
        lower, upper = self._bounds()
        feasible = self._run() == Status.kOptimal
        solution = highs.getSolution()
        for cost in self._costs[1:] if feasible else ():
            # The optima so far are the solutions that keep these as they are.
            settled = np.abs(solution.col_dual) > TIE
            lower[settled] = upper[settled] = np.array(solution.col_value)[settled]
            highs.changeColsBounds(len(columns), columns, lower, upper)
            highs.changeColsCost(len(columns), columns, cost)
            highs.run()  # should it fail, the exact steps make up for it
            solution = highs.getSolution()
        values = np.array(solution.col_value)
        basis = self._basis(values)
        highs.changeColsBounds(len(columns), columns, *self._bounds())
        highs.changeColsCost(len(columns), columns, self._costs[0])
        sums = self._anchors + np.bincount(self._owner, values) * self._unit
        return basis, sums.tolist() if feasible else None

    def one_of_each(
        self, fixed: Mapping[int, Exact], groups: Sequence[Sequence[Pair]], steps: int
    ) -> tuple[list[int], float]:
        """Which variable of each pair to hold at zero, and how much another choice may save.

        A switch for each pair shares its limits between the two. A few switches are searched, but
        that takes minutes for many. Those are rounded, a group at a time.
        """
        self._hold(fixed)
        mixed = _solver(mip_max_nodes=max(steps, 1), mip_rel_gap=0.0, **_PLAIN_SEARCH)
        mixed.passModel(self._highs.getLp())
        pairs = [pair for group in groups for pair in group]
        size, count = len(self._columns), len(pairs)
        switches = np.arange(size, size + count, dtype=np.int32)
        ons, offs = self._first[np.array(pairs)].T
        mixed.addVars(count, np.zeros(count), np.ones(count))
        for switch, on, off in zip(switches, ons, offs, strict=True):
            mixed.addRow(-math.inf, 0, 2, [on, switch], [1, -self._upper[on]])
            mixed.addRow(-math.inf, self._upper[off], 2, [off, switch], [1, self._upper[off]])
        mixed.run()
        bound = mixed.getObjectiveValue()
        for group in np.split(np.arange(count), np.cumsum([len(group) for group in groups[:-1]])):
            values = np.array(mixed.getSolution().col_value)
            on, off = values[ons[group]], values[offs[group]]
            leaning = on * self._upper[offs[group]] >= off * self._upper[ons[group]]
            mixed.changeColsBounds(len(group), switches[group], 1.0 * leaning, 1.0 * leaning)
            mixed.run()
        cost, chosen = mixed.getObjectiveValue(), mixed.getLp().col_lower_[size:]
        if count <= MOST_SEARCHED and (mixed.getModelStatus() != Status.kOptimal or cost > bound):
            mixed.changeColsBounds(count, switches, np.zeros(count), np.ones(count))
            mixed.changeColsIntegrality(count, switches, np.ones(count, dtype=np.uint8))
            mixed.run()
            if (info := mixed.getInfo()).primal_solution_status == highspy.kSolutionStatusFeasible:
                cost, chosen = info.objective_function_value, mixed.getSolution().col_value[size:]
                bound = cost if mixed.getModelStatus() == Status.kOptimal else info.mip_dual_bound
        closed = [pair[int(switch > 0.5)] for pair, switch in zip(pairs, chosen, strict=True)]
        gap = cost - bound if cost - bound > 1e-9 * max(abs(cost), 1) else 0
        return closed, gap * self._unit * self._cost_unit

    def _exact_estimate(self, fixed: Mapping[int, Exact], wanted: Sequence[int]) -> Relaxed | None:
        """For numbers so far apart that a bound in floats could cut off the best choice."""
        variables = self._program.variables
        if (vertex := self.first_optimum(fixed)) is None:
            return None
        return Relaxed(
            float(self._program.cost(0, vertex.values)),
            [float(vertex.values[i]) for i in wanted],
            [float(variables[i].costs[0][0] - worth(variables[i], vertex.duals)) for i in wanted],
        )

    def _load(self, entries: list[Sequence[tuple[int, Exact]]]) -> Any:
        lengths = np.array([len(found) for found in entries])
        rows = np.array([row for found in entries for row, _ in found], dtype=np.int32)
        values = np.array([float(value) for found in entries for _, value in found])
        totals = _floats([self._program.totals])
        totals -= np.bincount(rows, values * np.repeat(self._anchors, lengths), len(totals))
        totals /= self._unit
        # Each piece repeats the entries of its variable.
        counts = lengths[self._owner]
        starts = (np.cumsum(counts) - counts).astype(np.int32)
        offsets = (np.cumsum(lengths) - lengths)[self._owner] - starts
        taken = np.arange(counts.sum()) + np.repeat(offsets, counts)
        highs = _solver(presolve="off", solver="simplex")
        highs.addRows(len(totals), totals, totals, 0, np.zeros(len(totals), np.int32), [], [])
        columns = (len(counts), self._costs[0], self._lower, self._upper)
        highs.addCols(*columns, len(taken), starts, rows[taken], values[taken])
        return highs

    def _bounds(self) -> tuple[Any, Any]:
        lower, upper = self._lower.copy(), self._upper.copy()
        held = self._first[list(self._held)]
        lower[held] = upper[held] = _floats([list(self._held.values())]) / self._unit
        return lower, upper

    def _hold(self, fixed: Mapping[int, Exact]) -> None:
        changed = sorted({index for index, _ in fixed.items() ^ self._held.items()})
        self._held = dict(fixed)
        if changed:
            columns, (lower, upper) = self._columns[self._first[changed]], self._bounds()
            self._highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])

    def _run(self) -> Any:
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus()
            # Unknown means that it ended, but that rounding spoiled its own check.
            if status in (Status.kOptimal, Status.kInfeasible, Status.kUnknown):
                return status
            self._highs.clearSolver()  # a warm start can lead it astray
        reason = self._highs.modelStatusToString(status).lower()
        raise ClearingError(f"the solver HiGHS could not clear the auction: {reason}")

    def _basis(self, values: Any) -> Basis:
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return self._program.first_basis()
        passed = np.bincount(self._owner, self._upper - values < values - self._lower)
        basis = np.concatenate([2 * passed.astype(int), np.zeros(len(basic), dtype=int)])
        columns = basic[basic >= 0]
        owners = self._owner[columns]
        basis[owners] = 2 * (columns - self._first[owners]) + 1
        basis[len(passed) - 1 - basic[basic < 0]] = 1  # HiGHS names row r as -1 - r
        return list(basis.tolist())


def _floats(lists: Sequence[Sequence[Exact]]) -> Any:
    numbers = np.array(list(map(float, chain.from_iterable(lists))))
    return np.where(np.abs(numbers) < UNBOUNDED / 2, numbers, np.copysign(math.inf, numbers))


def _unit(numbers: Any) -> float:
    return max(TICKS, float(np.abs(numbers[np.isfinite(numbers)]).max(initial=0)) / LARGEST)


def _solver(**options: Any) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs
