"""Solving a problem whose tails need a rule of their own at each decision.

A global search runs on small rules that see the tails at a few decisions, and takes each chance as
a quantile of its margin, which has a slope everywhere. Where the answer's own, fine rules disagree,
it joins those decisions and the search is repeated. A last descent holds the fine rules fixed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.estimators.focus import around, roughly_around, smoothed, stand_ins, tails_of
from robustcli.estimators.model import Model
from robustcli.estimators.rare import may_be_rare, rough_rule
from robustcli.problem.expressions import statistics_in
from robustcli.problem.problem import Constraint, Criterion, Problem
from robustcli.problem.statistics import Statistic
from robustcli.solver.frontier import spread_between, tightest_worth_showing
from robustcli.solver.functions import Functions, Goal, functions_of
from robustcli.solver.global_search import Search
from robustcli.solver.kkt import Optimality, check_optimality
from robustcli.solver.local_search import descend
from robustcli.solver.safety import margin
from robustcli.solver.shortlist import shortlist, surest
from robustcli.solver.solver import Solution
from robustcli.tuning import RareTuning

_MOST_ROUNDS = 5
_STARTS, _LISTED = 4, 100
_FIRST_ANCHORS, _MOST_ANCHORS = 2, 6
_AGREEMENT = 0.2  # in normal scores, or in stds of a quantity over the environment
_NEAR = 0.02  # in the unit box: a rule serves this far from its decision
_SPARE = 0.04  # of the room that `safety` asks
_GLOBAL_THRESHOLDS = 4


class FocusedSolver:
    """It answers as `Solver` does."""

    def __init__(
        self, model: Model, problem: Problem, rng: np.random.Generator, safety: float | None = None
    ) -> None:
        self._model, self._problem, self._rng, self._safety = model, problem, rng, safety
        self._anchors = list(model.box.snap(rng.random((_FIRST_ANCHORS, len(model.box)))))
        self._small = model.quadrature and replace(model.quadrature, is_rough=True)
        self._found: list[Floats] = []
        self._safest: dict[int, Solution] = {}
        self._scales = np.ones(len(problem.criteria))

    def optimum(self) -> Solution:
        found, problem = self._solve(self._problem), self._problem
        if problem.objective.chance is None or not found.feasible or self._safety:
            return found
        small = replace(self._model, quadrature=self._small, adapts_rules=False)
        point = surest(
            small, problem, smoothed(small, problem, found.point), found.point, self._rng
        )
        return (
            other if point is not found.point and (other := self.judge(point)).feasible else found
        )

    def near(self, point: Floats) -> Solution:
        """The local optimum from a point that is close to it."""
        self._anchors, self._found = [point], [point]
        return self._solve(self._problem, is_global=False)

    def judge(self, point: Floats) -> Solution:
        return self._solution(self._problem, self._model, point)

    def optimality(self, solution: Solution) -> Optimality:
        model, point, problem = solution.model or self._model, solution.point, self._problem
        model = around(model, problem.statistics, point)
        functions, rooms = functions_of(model, problem), self._rooms(model, problem, point)
        levels = functions.values(point[None])[0, 1:]
        # A limit that is met within its spare room binds.
        limits = np.where(problem.limits - levels < 1.5 * rooms, levels, problem.limits)
        return check_optimality(functions, np.append(np.inf, limits), self._scales[0], point)

    def attainable(self, constraint: int) -> float | None:
        solution = self._tightest(constraint)
        return solution.objective if solution.feasible else None

    def frontier(
        self, constraint: int, thresholds: int | Sequence[float]
    ) -> list[tuple[float, Solution]]:
        varied, pool = self._problem.constraints[constraint], list[Solution]()
        if isinstance(thresholds, int):
            levels, pool = self._spread(constraint, thresholds)
        else:
            levels = np.unique(varied.sign * np.array(thresholds, dtype=float))
        problems = [self._problem.with_bound(constraint, float(varied.sign * t)) for t in levels]
        is_known = [any(varied.sign * s.levels[constraint] == t for s in pool) for t in levels]
        searched = set(np.linspace(0, len(levels) - 1, _GLOBAL_THRESHOLDS).round().astype(int))
        for at in sorted(range(len(levels)), key=lambda at: at not in searched):
            if not is_known[at]:
                pool.append(self._solve(problems[at], at in searched))
        # Choosing from one pool makes the frontier monotone, with no dominated point.
        return [
            (problem.constraints[constraint].bound, self._best_of(pool, problem, constraint))
            for problem in problems
        ][:: varied.sign]

    def _without(self, constraint: int, objective: Criterion) -> Problem:
        kept = (c for at, c in enumerate(self._problem.constraints) if at != constraint)
        return Problem(objective, tuple(kept))

    def _tightest(self, constraint: int) -> Solution:
        if constraint not in self._safest:
            own = self._problem.constraints[constraint]
            found = self._solve(self._without(constraint, Criterion(own.expression, "", own.sign)))
            whole = self._solution(self._problem, found.model or self._model, found.point)
            self._safest[constraint] = replace(found, objective=whole.levels[constraint])
        return self._safest[constraint]

    def _spread(self, constraint: int, count: int) -> tuple[Floats, list[Solution]]:
        """The levels, and the solutions at their two ends."""
        varied, free = self._problem.constraints[constraint], self._problem.objective
        ends = [self._tightest(constraint), self._solve(self._without(constraint, free))]
        ends = [self._solution(self._problem, e.model or self._model, e.point) for e in ends]
        tight, loose = (varied.sign * each.levels[constraint] for each in ends)
        tight = max(tight, tightest_worth_showing(varied))
        if loose - tight <= 1e-3 * abs(tight + (varied.sign < 0 and varied.chance is not None)):
            return np.array([max(tight, loose)]), ends  # no trade-off
        return spread_between(varied, tight, loose, count), ends

    def _best_of(self, pool: list[Solution], problem: Problem, varied: int) -> Solution:
        signs = np.array([each.sign for each in problem.criteria])
        table = signs * np.array([[each.objective, *each.levels] for each in pool])
        goal = _goal(problem, self._scales)
        by_risk = np.argsort(table[:, varied + 1], kind="stable")
        row = int(by_risk[goal.order(table[by_risk])[0]])
        return replace(pool[row], broken=_broken(goal, table[row]))

    def _solve(self, problem: Problem, is_global: bool = True) -> Solution:
        model = replace(self._model)  # each level has work arrays, which must not pile up
        point, scales = self._roughly(replace(model, quadrature=self._small), problem, is_global)
        if _is_as_good_as_sure(small := replace(model, quadrature=self._small), problem, point):
            rough = self._solution(problem, small, point)
            if rough.feasible:
                return rough
        for _ in range(_MOST_ROUNDS):
            smooth = smoothed(model, problem, start := point)
            fine, rooms = around(model, smooth.statistics, point), self._rooms(model, smooth, point)
            quantiles = stand_ins(problem, smooth)
            shared = {own: fine.rules[q] for own, q in quantiles.items() if q in fine.rules}
            fine = replace(fine, rules={**fine.rules, **shared})
            # These rules resolve the chances themselves, so the answer meets their limits exactly.
            last = (
                _tightened(smooth, rooms)
                if self._safety
                else replace(problem, objective=smooth.objective)
            )
            functions, goal = _functions(fine, last), _goal(last, scales)
            point = descend(functions, goal, point[None], is_near=True)[0]
            is_near = np.abs(point - start).max(initial=0) < _NEAR
            if is_near and not _differ(rooms, self._rooms(fine, smooth, point)):
                break
        broken = _broken(goal, functions.values(point[None])[0])
        self._found.append(point)
        if problem.objective == self._problem.objective and len(scales) == len(self._scales):
            self._scales = scales
        found = self._solution(problem, _where_sharp(fine, quantiles, point), point)
        levels = [
            level if at in broken else each.sign * min(each.sign * level, each.sign * each.bound)
            for at, (each, level) in enumerate(zip(problem.constraints, found.levels, strict=True))
        ]
        return replace(found, levels=tuple(levels), broken=broken)

    def _roughly(self, model: Model, problem: Problem, is_global: bool) -> tuple[Floats, Floats]:
        """The optimum by small rules, and the scale of each function."""
        starts, rooms = self._found, np.zeros(len(problem.constraints))
        smooth = smoothed(model, problem, (starts or self._anchors)[-1])
        for _ in range(_MOST_ROUNDS):
            rough = roughly_around(model, smooth.statistics, self._anchors[-_MOST_ANCHORS:])
            point, scales = self._rough_optimum(rough, _tightened(smooth, rooms), starts, is_global)
            if _is_as_good_as_sure(model, problem, point) and not self._safety:
                break
            before, starts, is_global = (smooth, rooms), [point], False
            smooth = smoothed(model, problem, point)
            rooms = self._rooms(model, smooth, point)
            if not _agree(rough, model, before[0], point):
                self._anchors.append(point)
                is_global = True
            elif not (_differ(before[1], rooms) or _deepened(before[0], smooth)):
                break
        return point, scales

    def _rough_optimum(
        self, model: Model, problem: Problem, starts: list[Floats], is_global: bool
    ) -> tuple[Floats, Floats]:
        """With the scale of each function."""
        functions, limits = _functions(model, problem), np.append(np.inf, problem.limits)
        if is_global or not starts:
            known = [*starts, shortlist(model, problem, _LISTED, self._rng), model.explored[:50]]
            search = Search(functions, np.vstack(known), self._rng, True)
            row = search.solve(0, limits, _STARTS)
            return search.points[row], search.scales
        goal = Search.rough_goal(functions, self._rng.random((16, len(model.box))), limits)[0]
        found = np.array(starts)
        ends = np.array(descend(functions, goal, found[goal.order(functions.values(found))[:1]]))
        return ends[goal.order(functions.values(ends))[0]], goal.scales

    def _rooms(self, model: Model, problem: Problem, point: Floats) -> Floats:
        """What `safety` asks of each constraint."""
        if (safety := self._safety) is None:
            return np.zeros(len(problem.constraints))
        return np.array([_room(model, each, point, safety) for each in problem.constraints])

    def _solution(self, problem: Problem, model: Model, point: Floats) -> Solution:
        row = functions_of(model, problem).values(point[None])[0]
        row[1:] += self._rooms(model, problem, point)
        scales = np.append(1, np.abs(problem.limits) + (problem.limits == 0))
        objective, *levels = (row * [each.sign for each in problem.criteria]).tolist()
        broken = _broken(_goal(problem, scales), row)
        return Solution(point, objective, tuple(levels), broken, replace(model))


def _is_as_good_as_sure(model: Model, problem: Problem, point: Floats) -> bool:
    """The objective is a chance, and no figure could show a better one."""
    if (chance := problem.objective.chance) is None:
        return False
    value = _value(model, chance, point)
    return (value if problem.objective.sign > 0 else 1 - value) < RareTuning.least_chance


def _functions(model: Model, problem: Problem) -> Functions:
    return replace(functions_of(model, problem), precision=1e-6)


def _goal(problem: Problem, scales: Floats) -> Goal:
    own = scales.copy()
    for at, each in enumerate(problem.constraints, 1):
        if each.chance is not None:
            own[at] = max(min(each.bound, 1 - each.bound), RareTuning.least_chance)
    hard = np.array([not statistics_in(each.expression) for each in problem.criteria])
    return Goal(0, np.append(np.inf, problem.limits), own, hard)


def _broken(goal: Goal, row: Floats) -> tuple[int, ...]:
    return tuple((np.flatnonzero(goal.violated(row)) - 1).tolist())


def _room(model: Model, constraint: Constraint, point: Floats, safety: float) -> float:
    """A chance's errors are lopsided, so its room is the effect of that of its margin."""
    if constraint.chance is None:
        return float(np.nan_to_num(margin(model, constraint.expression, point[None], safety)[0]))
    estimator = model.estimator(constraint.chance)
    score = special.stdtrit(estimator.response.degrees_of_freedom, safety)
    shift = score * np.linalg.norm(estimator.surrogate_root(point[None]))
    effects = estimator.effect_of_shifts(point[None], np.array([[shift], [-shift]]))
    return float((constraint.sign * effects).max())


def _tightened(problem: Problem, rooms: Floats) -> Problem:
    for at, (each, room) in enumerate(zip(problem.constraints, rooms, strict=True)):
        problem = problem.with_bound(at, each.bound - each.sign * float(room) * (1 + _SPARE))
    return problem


def _differ(rooms: Floats, others: Floats) -> bool:
    return bool((np.abs(rooms - others) > _SPARE * np.abs(others)).any())


def _score(chance: float) -> float:
    return float(special.ndtri(np.clip(chance, RareTuning.least_shown, 1 - RareTuning.least_shown)))


def _value(model: Model, statistic: Statistic, point: Floats) -> float:
    return float(model.statistics([statistic], point[None])[statistic][0])


def _where_sharp(fine: Model, quantiles: Mapping[Statistic, Statistic], point: Floats) -> Model:
    """A chance keeps its quantile's rule only if it is near that quantile's level."""
    rules = dict(fine.rules)
    for chance, quantile in quantiles.items():
        value, level = _value(fine, chance, point), quantile.level or 0.5
        if not 0 < value < 1 or abs(special.ndtri(value) - special.ndtri(level)) > _AGREEMENT:
            rules.pop(chance, None)
    return replace(fine, rules=rules)


def _agree(rough: Model, model: Model, problem: Problem, point: Floats) -> bool:
    for statistic, dense in tails_of(model, problem.statistics).items():
        if not may_be_rare(dense):
            continue
        seen, true = (_value(each, statistic, point) for each in (rough, model))
        if statistic.measure.is_probability:
            gap = abs(_score(seen) - _score(true))
        else:  # a far quantile lies some four stds out, or further if the tail is heavy
            row = dense.over(rough_rule(dense, [])).table(point[None])[0]
            gap = abs(seen - true) / (max(row.std(), abs(true - np.median(row)) / 4) or 1)
        if gap > _AGREEMENT:
            return False
    return True


def _deepened(before: Problem, after: Problem) -> bool:
    """Whether the level of an objective that stands for a chance has changed much."""
    if before.objective == after.objective:
        return False
    levels = [statistics_in(each.objective.expression)[0].level or 0.5 for each in (before, after)]
    return bool(np.ptp(special.ndtri(levels)) > _AGREEMENT)
