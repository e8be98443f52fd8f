"""Keeping a search's answer to where its runs support the model.

A model's optimum tends to lie where it errs most in its own favour, above all with many decisions.
"""

import numpy as np
from scipy import optimize

from robustcli.arrays import Floats
from robustcli.robust.expressions import evaluate
from robustcli.robust.local_search import Functions
from robustcli.robust.margins import standard_error
from robustcli.robust.model import Model, surfaces_of
from robustcli.robust.problem import Problem
from robustcli.robust.problem_functions import feasible_levels, functions_of

_TOO_UNSURE, _SURE_ENOUGH = 3.0, 2.0  # standard errors, over that at the best tried decision
_STEPS = np.linspace(0, 1, 21)[:, None]
_MANY_DECISIONS = 5


def within_trust(
    model: Model, problem: Problem, point: Floats, functions: Functions | None = None
) -> Floats:
    """In noise: `point` if the runs support it, or else the best on the way from the best tried.

    `functions` may add margins to the problem's own.
    """
    functions = functions or functions_of(model, problem)

    def best_of(points: Floats) -> Floats | None:
        levels = feasible_levels(functions, problem, points)
        return points[np.nanargmin(levels)] if np.isfinite(levels).any() else None

    inside = model.explored_inside.clip(0, 1)
    if not any(model.scatters) or not len(inside) or (tried := best_of(inside)) is None:
        return point
    end = _nearest_in_hull(inside, point) if len(point) >= _MANY_DECISIONS else point
    way = model.box.snap(tried + _STEPS * (end - tried))
    errors = np.column_stack([standard_error(model, c.expression, way) for c in problem.criteria])
    if (errors[-1] > _TOO_UNSURE * errors[0]).any():
        way = way[(errors <= _SURE_ENOUGH * errors[0]).all(axis=1)]
    elif np.allclose(end, point, rtol=0, atol=1e-9):
        return point
    nearer = best_of(way)
    return tried if nearer is None else nearer


def unless_a_run_is_as_good(
    model: Model, problem: Problem, point: Floats, functions: Functions
) -> Floats:
    """Without noise: the best run, unless `point` beats its result by a standard error."""
    surfaces = surfaces_of(model)
    if not surfaces or any(each.noise for each in surfaces.values()):
        return point
    runs, objective = next(iter(surfaces.values())).x, problem.objective
    # Close runs differ by less than the model's rounding, so their own results rank them.
    results = model.symbols(problem.statistics, runs)
    results.update({s: surfaces[s.output].y for s in problem.statistics if s.kind == "mean"})
    usable = np.isfinite(feasible_levels(functions, problem, runs))
    usable &= (np.abs(runs - 0.5) <= 0.5 + 1e-9).all(axis=1)
    levels = np.where(usable, objective.sign * evaluate(objective.expression, results), np.inf)
    gain = levels.min() - functions.values(point[None])[0, 0]
    if gain < standard_error(model, objective.expression, point[None])[0]:
        return np.asarray(runs[np.argmin(levels)].clip(0, 1))
    return point


def _nearest_in_hull(corners: Floats, point: Floats) -> Floats:
    """The last row fixes the size of the weights, which are then scaled to add up to 1."""
    system = np.vstack([(corners - point).T, np.ones(len(corners))])
    target = np.append(np.zeros(len(point)), 1)
    weights = optimize.nnls(system, target, maxiter=30 * sum(system.shape))[0]
    return np.asarray(weights @ corners / weights.sum())
