"""Solving a problem on a fitted model: the optimum, what is attainable, and the frontier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.model import Model
from robustcli.estimators.propagation import standard_error
from robustcli.problem.problem import Problem
from robustcli.solver.frontier import spread_between, tightest_worth_showing
from robustcli.solver.functions import TOLERANCE, functions_of
from robustcli.solver.global_search import Search
from robustcli.solver.kkt import Optimality, check_optimality
from robustcli.solver.local_search import sharpened
from robustcli.solver.near_runs import unless_a_run_is_as_good, within_trust
from robustcli.solver.safety import Margins, with_margins

_STARTS_PER_THRESHOLD = 4
_MOST_REPEATS, _MOST_FRONTIER_REPEATS = 8, 2
_TINY = 1e-4  # of a function's value
_REAL_GAIN = 1e-3  # of a function's scale


@dataclass(frozen=True)
class Solution:
    point: Floats  # in the unit box
    objective: float
    levels: tuple[float, ...]  # of each constraint's expression
    broken: tuple[int, ...]  # the constraints that do not hold
    model: Model | None = None  # with the rules that it was found by, if they are its own

    @property
    def feasible(self) -> bool:
        return not self.broken


class Solver:
    """With `safety`, constraints must hold with that probability, and their levels include it.

    With `near_runs`, solutions keep to where a search's runs support the model.
    """

    def __init__(
        self,
        model: Model,
        problem: Problem,
        rng: np.random.Generator,
        safety: float | None = None,
        near_runs: bool = False,
    ) -> None:
        self._keeps_near_runs, model = near_runs, replace(model, adapts_rules=False)
        self._model, self._problem, self._criteria = model, problem, problem.criteria
        self._signs = np.array([criterion.sign for criterion in problem.criteria])
        self._limits = np.append(np.inf, problem.limits)
        self._functions = functions_of(model, problem)
        self._margins = None if safety is None else Margins(model, problem, safety)
        if self._margins is not None:
            self._functions = with_margins(self._functions, self._margins)
        self._search, self._rng = Search(self._functions, model.explored, rng), rng
        self._minimized: set[int] = set()

    def _problem_with(self, limits: Floats) -> Problem:
        problem = self._problem
        for at, limit in enumerate(self._signs[1:] * limits[1:]):
            problem = problem.with_bound(at, float(limit))
        return problem

    def _supported(self, row: int, limits: Floats) -> int:
        search, point = self._search, self._search.points[row]
        if not self._keeps_near_runs or not search.is_feasible(row, limits):
            return row
        rule = within_trust if any(self._model.scatters) else unless_a_run_is_as_good
        nearer = rule(self._model, self._problem_with(limits), point, self._functions)
        if nearer is point:
            return row
        return other if search.is_feasible(other := search.add(nearer), limits) else row

    def _solve(self, limits: Floats, starts: int = 10) -> int:
        """Over a few scenarios a probability has steps, and no slope that leads to their edge."""
        problem, quadrature = self._problem_with(limits), self._model.quadrature
        if (
            (smooth := problem.with_quantiles()) != problem
            and quadrature
            and quadrature.dense.is_exact
        ):
            self._search.add(Solver(self._model, smooth, self._rng).optimum().point)
        return self._search.solve(0, limits, starts)

    def optimality(self, solution: Solution) -> Optimality:
        scale = float(self._search.scales[0])
        return check_optimality(self._functions, self._limits, scale, solution.point)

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

    def _must_repeat(self, solutions: Sequence[Solution]) -> bool:
        """If the margins were off at these solutions, the search starts afresh."""
        points = np.array([solution.point for solution in solutions])
        if self._margins is None or not self._margins.learn(points):
            return False
        self._search = Search(self._functions, self._model.explored, self._rng)
        self._search.add(points[0])
        self._minimized.clear()
        return True

    def optimum(self) -> Solution:
        """The best feasible point, or else the least-violating one."""
        for _ in range(_MOST_REPEATS):
            if not self._must_repeat([solution := self._optimum()]):
                return solution
        return self._optimum()

    def _optimum(self) -> Solution:
        search, row = self._search, self._solve(self._limits)
        point = sharpened(self._functions, search.goal(0, self._limits), search.points[row])
        row = row if np.array_equal(point, search.points[row]) else search.add(point)
        return self._solution(self._supported(row, self._limits), self._limits)

    def _safest(self, function: int) -> int:
        limits = self._limits_with(function, np.inf)
        if function not in self._minimized:
            self._minimized.add(function)
            self._search.solve(function, limits)
        return self._search.best(function, limits)

    def attainable(self, constraint: int) -> float | None:
        """The tightest bound that a constraint can have while the others hold, if they can."""
        function = constraint + 1
        limits = self._limits_with(function, np.inf)
        solution = self._solution(self._safest(function), limits)
        return solution.levels[constraint] if solution.feasible else None

    def frontier(
        self, constraint: int, thresholds: int | Sequence[float]
    ) -> list[tuple[float, Solution]]:
        """The optimum for each bound on one constraint, by rising threshold.

        A count is spread from the tightest attainable bound to the one where it stops binding.
        """
        for _ in range(_MOST_FRONTIER_REPEATS):
            frontier = self._frontier(constraint, thresholds)
            if not self._must_repeat([solution for _, solution in frontier]):
                return frontier
        return self._frontier(constraint, thresholds)

    def _frontier(
        self, constraint: int, thresholds: int | Sequence[float]
    ) -> list[tuple[float, Solution]]:
        function, search = constraint + 1, self._search
        sign = self._signs[function]
        safest = self._safest(function)
        tight = search.table[safest, function]
        loose = self._loosest(function) if isinstance(thresholds, int) else tight
        varied = self._problem.constraints[constraint]
        if varied.chance is not None and (quadrature := self._model.quadrature):
            weights = quadrature.dense.scenarios.weights
            least = weights[weights > 0].min() / 2 if quadrature.dense.is_exact else 0
            tight = max(tight, tightest_worth_showing(varied, min(least, 0.01)))
            loose = max(tight, loose)
        if not isinstance(thresholds, int):
            levels = sign * np.array(thresholds, dtype=float)
        elif self._differ(function, tight, loose, search.points[safest]):
            levels = spread_between(varied, tight, loose, thresholds)
        else:
            levels = np.array([loose])  # no trade-off: the best point is also the safest
        limits = [self._limits_with(function, level) for level in np.unique(levels)]
        for each in limits:
            self._solve(each, _STARTS_PER_THRESHOLD)
        # Choosing from one final pool makes the frontier monotone, with no dominated point.
        rows = [search.best(0, each, function) for each in limits]
        if self._keeps_near_runs:  # these make a pool of their own
            pool = np.array([self._supported(*pair) for pair in zip(rows, limits, strict=True)])
            rows = [int(pool[search.goal(0, each).order(search.table[pool])[0]]) for each in limits]
        frontier = [
            (float(sign * each[function]), self._solution(row, each))
            for row, each in zip(rows, limits, strict=True)
        ]
        return frontier[::sign]

    def _differ(self, function: int, low: float, high: float, point: Floats) -> bool:
        """Not if the gap is both tiny and within the model's error: a constant, fitted roughly."""
        if high - low <= TOLERANCE * self._search.scales[function]:
            return False
        if high - low > _TINY * abs(high):
            return True
        error = standard_error(self._model, self._criteria[function].expression, point[None])[0]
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
