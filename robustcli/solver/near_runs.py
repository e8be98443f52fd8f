"""Keeping the answer after sequential sampling to where the runs support the model.

A model's optimum tends to lie where it errs most in its own favour, above all with many decisions.
"""

import numpy as np
from scipy import optimize

from robustcli.arrays import Floats
from robustcli.estimators.model import Model, surfaces_of
from robustcli.estimators.propagation import standard_error
from robustcli.problem.expressions import evaluate
from robustcli.problem.problem import Problem
from robustcli.solver.functions import Functions, feasible_levels, functions_of
from robustcli.tuning import SequentialTuning

_STEPS = np.linspace(0, 1, 21)[:, None]
_BACK = np.append(0, np.geomspace(1e-6, 1, 40))[:, None]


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
    end = (
        _nearest_in_hull(inside, point) if len(point) >= SequentialTuning.many_decisions else point
    )

    def best_on_the_way(start: Floats, end: Floats) -> Floats:
        way = model.box.snap(start + _STEPS * (end - start))
        errors = np.column_stack(
            [standard_error(model, c.expression, way) for c in problem.criteria]
        )
        if (errors[-1] > SequentialTuning.too_unsure * errors[0]).any():
            way = way[(errors <= SequentialTuning.sure_enough * errors[0]).all(axis=1)]
        elif np.allclose(end, point, rtol=0, atol=1e-9):
            return point
        nearer = best_of(way)
        return start if nearer is None else nearer

    found = best_on_the_way(tried, end)
    if found is point or not problem.constrained_statistics:
        return found
    # The best runs may all lie just past a limit, and the best feasible one far inside it.
    mixed = best_on_the_way(tried, _best_mix(inside, functions.values(inside), problem))
    return min(found, best_on_the_way(mixed, end), key=lambda p: functions.values(p[None])[0, 0])


def _best_mix(points: Floats, table: Floats, problem: Problem) -> Floats:
    """The best weighted mean of `points`, if the functions were linear between them."""
    usable = np.isfinite(table).all(axis=1)
    excess = table[usable] - np.append(0, problem.limits)
    excess[:, 0] -= excess[:, 0].min()
    excess /= np.abs(excess).max(axis=0).clip(1e-300)
    weights = optimize.linprog(
        excess[:, 0],
        excess[:, 1:].T,
        np.zeros(len(problem.constraints)),
        [np.ones(len(excess))],
        [1],
    ).x
    return np.asarray(points.mean(axis=0) if weights is None else weights @ points[usable])


def unless_a_run_is_as_good(
    model: Model, problem: Problem, point: Floats, functions: Functions
) -> Floats:
    """Without noise: the best run, unless a point that surely keeps the limits beats its result
    by a standard error."""
    surfaces, objective = surfaces_of(model), problem.objective
    if not surfaces or any(surfaces[name].noise for name in Problem(objective).outputs):
        return point
    runs = next(iter(surfaces.values())).x
    # Close runs differ by less than the model's rounding, so their own results rank them.
    results = model.symbols(problem.statistics, runs)
    results.update({s: model.results(s.output) for s in problem.statistics if s.is_mean})
    usable = np.isfinite(feasible_levels(functions, problem, runs))
    for each in problem.constraints:  # a smoothed model may differ from the results
        usable &= each.excess(results) <= 0
    usable &= (np.abs(runs - 0.5) <= 0.5 + 1e-9).all(axis=1)
    levels = np.where(usable, objective.sign * evaluate(objective.expression, results), np.inf)
    run = np.asarray(runs[np.argmin(levels)].clip(0, 1))
    if usable.any() and problem.constrained_statistics:
        point = _sure_of_limits(model, problem, run, point, functions)
    gain = levels.min() - functions.values(point[None])[0, 0]
    return run if gain < standard_error(model, objective.expression, point[None])[0] else point


def _sure_of_limits(
    model: Model, problem: Problem, run: Floats, point: Floats, functions: Functions
) -> Floats:
    """The best on the way from a feasible run to `point` that keeps the limits by a margin."""
    way = model.box.snap(point + _BACK * (run - point))
    table = functions.values(way)
    for at, each in enumerate(problem.constraints, 1):
        room = SequentialTuning.sure_enough * standard_error(model, each.expression, way)
        table[~(table[:, at] + room <= each.sign * each.bound), 0] = np.nan
    if not np.isfinite(table[:, 0]).any():
        return run
    return point if (row := np.nanargmin(table[:, 0])) == 0 else np.asarray(way[row])


def _nearest_in_hull(corners: Floats, point: Floats) -> Floats:
    """The last row fixes the size of the weights, which are then scaled to add up to 1."""
    system = np.vstack([(corners - point).T, np.ones(len(corners))])
    target = np.append(np.zeros(len(point)), 1)
    weights = optimize.nnls(system, target, maxiter=30 * sum(system.shape))[0]
    return np.asarray(weights @ corners / weights.sum())
