"""Solving a problem on a fitted model: the optimum, what is attainable, and the frontier."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.expressions import differentiate, evaluate, statistics_in
from robustcli.robust.global_search import Search
from robustcli.robust.local_search import TOLERANCE, Functions
from robustcli.robust.model import Model
from robustcli.robust.problem import Problem

_STARTS_PER_THRESHOLD = 4
_TINY = 1e-4  # of a function's value
_REAL_GAIN = 1e-3  # of a function's scale


@dataclass(frozen=True)
class Solution:
    point: Floats  # in the unit box
    objective: float
    levels: tuple[float, ...]  # of each constraint's expression
    broken: tuple[int, ...]  # the constraints that do not hold

    @property
    def feasible(self) -> bool:
        return not self.broken


def _functions(model: Model, problem: Problem) -> Functions:
    """Function 0 is the objective, and function j + 1 is constraint j; lower is better for all."""
    criteria, statistics = problem.criteria, problem.statistics

    def values(points: Floats) -> Floats:
        symbols = model.symbols(statistics, points)
        zeros = np.zeros(len(points))
        return np.column_stack([zeros + c.sign * evaluate(c.expression, symbols) for c in criteria])

    def gradients(point: Floats) -> tuple[Floats, Floats]:
        known = model.symbol_gradients(statistics, point)
        levels, slopes = np.empty(len(criteria)), np.empty((len(criteria), len(point)))
        for row, criterion in enumerate(criteria):
            level, slope = differentiate(criterion.expression, *known)
            levels[row], slopes[row] = criterion.sign * level, criterion.sign * slope
        return levels, slopes

    hard = np.array([not statistics_in(criterion.expression) for criterion in criteria])
    return Functions(model.box, values, gradients, hard)


class Solver:
    def __init__(self, model: Model, problem: Problem, rng: np.random.Generator) -> None:
        self._model, self._criteria = model, problem.criteria
        self._signs = np.array([criterion.sign for criterion in problem.criteria])
        self._limits = self._signs * np.array([np.inf, *(c.bound for c in problem.constraints)])
        self._limits[0] = np.inf
        self._search = Search(_functions(model, problem), model.explored, rng)

    def _limits_with(self, function: int, limit: float) -> Floats:
        return np.where(np.arange(len(self._limits)) == function, limit, self._limits)

    def _solution(self, row: int, limits: Floats) -> Solution:
        search = self._search
        objective, *levels = (self._signs * search.table[row]).tolist()
        broken = np.flatnonzero(search.goal(0, limits).violated(search.table[row])) - 1
        return Solution(search.points[row], objective, tuple(levels), tuple(broken.tolist()))

    def judge(self, point: Floats) -> Solution:
        """How a point that was chosen some other way does on this problem."""
        return self._solution(self._search.add(point), self._limits)

    def optimum(self) -> Solution:
        """The best feasible point, or else the least-violating one."""
        return self._solution(self._search.solve(0, self._limits), self._limits)

    def attainable(self, constraint: int) -> float | None:
        """The tightest bound that a constraint can have while the others hold, if they can."""
        function = constraint + 1
        limits = self._limits_with(function, np.inf)
        solution = self._solution(self._search.solve(function, limits), limits)
        return solution.levels[constraint] if solution.feasible else None

    def frontier(
        self, constraint: int, thresholds: int | Sequence[float]
    ) -> list[tuple[float, Solution]]:
        """The optimum for each bound on one constraint, by rising threshold.

        A count is spread from the tightest attainable bound to the one where it stops binding.
        """
        function, search = constraint + 1, self._search
        sign = self._signs[function]
        safest = search.solve(function, self._limits_with(function, np.inf))
        tight = search.table[safest, function]
        loose = self._loosest(function)
        if not isinstance(thresholds, int):
            levels = sign * np.array(thresholds, dtype=float)
        elif self._differ(function, tight, loose, search.points[safest]):
            levels = np.linspace(tight, loose, thresholds)
        else:
            levels = np.array([loose])  # no trade-off: the best point is also the safest
        limits = [self._limits_with(function, level) for level in np.unique(levels)]
        for each in limits:
            search.solve(0, each, _STARTS_PER_THRESHOLD)
        # Choosing from one final pool makes the frontier monotone, with no dominated point.
        frontier = [
            (float(sign * each[function]), self._solution(search.best(0, each, function), each))
            for each in limits
        ]
        return frontier[::sign]

    def _differ(self, function: int, low: float, high: float, point: Floats) -> bool:
        """Not if the gap is both tiny and within the model's error: a constant, fitted roughly."""
        if high - low <= TOLERANCE * self._search.scales[function]:
            return False
        if high - low > _TINY * abs(high):
            return True
        expression, points = self._criteria[function].expression, point[None]
        used = statistics_in(expression)
        values = self._model.symbols(used, points)
        errors = self._model.standard_errors(used, points)
        shifted = (evaluate(expression, values | {s: values[s] + errors[s]}) for s in used)
        error = sum(abs(level - evaluate(expression, values)).item() for level in shifted)
        return bool(high - low > 4 * error)

    def _loosest(self, function: int) -> float:
        """The constraint's level at the best point when it is not imposed."""
        search = self._search
        limits = self._limits_with(function, np.inf)
        row = search.solve(0, limits)
        # The objective may be flat in a direction that lowers the risk for nothing.
        level = search.table[row, function]
        as_good = np.concatenate([search.table[row, :1], limits[1:]])
        row = search.solve(function, as_good, starts=0)
        safer = search.table[row, function]
        return float(safer if safer < level - _REAL_GAIN * search.scales[function] else level)
