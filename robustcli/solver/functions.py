"""A problem on a fitted model, as the plain functions and goal that a search takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Flags, Floats, Ints
from robustcli.estimators.model import Model
from robustcli.problem.expressions import Symbol, differentiate, evaluate, statistics_in, symbols
from robustcli.problem.problem import Problem
from robustcli.sampling.axes import Box

TOLERANCE = 1e-7  # of a function's scale


HUGE = 1e12  # stands in for a value that is undefined
_LEANING_COST = 1e4


@dataclass(frozen=True)
class Functions:
    """Several functions on the unit box. For each, lower is better."""

    box: Box
    values: Callable[[Floats], Floats]  # points -> (point, function)
    gradients: Callable[[Floats], tuple[Floats, Floats]]  # point -> values, (function, input)
    hard: Flags  # limits that even a least-violating point keeps if it can
    precision: float = 1e-9  # the least move in the unit box that is worth a step


@dataclass(frozen=True)
class Goal:
    """Minimize function `target` while each function stays at or below its limit."""

    target: int
    limits: Floats  # infinite where there is none
    scales: Floats
    hard: Flags

    def excess(self, table: Floats) -> Floats:
        """By how many scales each function passes its limit. Undefined values pass any."""
        with np.errstate(invalid="ignore"):
            excess = np.where(np.isfinite(table), (table - self.limits) / self.scales, HUGE)
        return np.where(np.isfinite(self.limits), excess, -np.inf)

    def violated(self, table: Floats) -> Flags:
        rounding = 4 * np.spacing(np.abs(np.nan_to_num(self.limits, posinf=0))) / self.scales
        return np.asarray(self.excess(table) > TOLERANCE + rounding)

    def order(self, table: Floats) -> Ints:
        """Rows from best to worst: feasible ones by the target, the others by their violation."""
        excess = self.excess(table)
        broken = np.where(self.violated(table), excess, 0)
        target = np.where(np.isfinite(table[:, self.target]), table[:, self.target], np.inf)
        # The tolerance is for limits that leave no inside; it must not pay to lean on it.
        target = target + _LEANING_COST * self.scales[self.target] * excess.max(axis=1).clip(0)
        return np.lexsort((target, broken.max(axis=1), (broken * self.hard).max(axis=1)))


def levels_of(problem: Problem, known: Mapping[Symbol, Floats], count: int) -> Floats:
    """As (point, function), from the statistics and decisions at `count` points."""
    levels = [np.zeros(count) + c.sign * evaluate(c.expression, known) for c in problem.criteria]
    return np.column_stack(levels)


def functions_of(model: Model, problem: Problem) -> Functions:
    """Function 0 is the objective, and function j + 1 is constraint j; lower is better for all."""
    criteria, statistics = problem.criteria, problem.statistics
    names_decisions = any(isinstance(s, str) for c in criteria for s in symbols(c.expression))

    def values(points: Floats) -> Floats:
        known = model.symbols(statistics, points, decisions=names_decisions)
        return levels_of(problem, known, len(points))

    def gradients(point: Floats) -> tuple[Floats, Floats]:
        known = model.symbol_gradients(statistics, point)
        levels, slopes = np.empty(len(criteria)), np.empty((len(criteria), len(point)))
        for row, criterion in enumerate(criteria):
            level, slope = differentiate(criterion.expression, *known)
            levels[row], slopes[row] = criterion.sign * level, criterion.sign * slope
        return levels, slopes

    hard = np.array([not statistics_in(criterion.expression) for criterion in criteria])
    return Functions(model.box, values, gradients, hard)


def feasible_levels(functions: Functions, problem: Problem, points: Floats) -> Floats:
    """Of the objective, and NaN where a constraint is broken."""
    table = functions.values(points)
    return np.where((table[:, 1:] <= problem.limits).all(axis=1), table[:, 0], np.nan)
