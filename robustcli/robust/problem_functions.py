"""A problem on a fitted model, as the plain functions that a search takes."""

from collections.abc import Mapping

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.expressions import Symbol, differentiate, evaluate, statistics_in, symbols
from robustcli.robust.local_search import Functions
from robustcli.robust.model import Model
from robustcli.robust.problem import Problem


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
    limits = [each.sign * each.bound for each in problem.constraints]
    return np.where((table[:, 1:] <= limits).all(axis=1), table[:, 0], np.nan)
