"""The best of very many discrete choices, by a quick look at them all.

Good combinations of stock parts lie far apart, so no step leads from one to the next.
"""

from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats, distinct_points, in_chunks
from robustcli.estimators.base import Resampling
from robustcli.estimators.focus import tails_of
from robustcli.estimators.model import Model
from robustcli.estimators.quantity import is_costly
from robustcli.problem.measures import is_rare
from robustcli.problem.problem import Problem
from robustcli.solver.functions import feasible_levels, functions_of
from robustcli.solver.global_search import Search

_MOST_POINTS, _MOST_COSTLY_POINTS = 20_000, 1500
_SCENARIOS = 64
_LISTED, _FINALISTS, _DRAWS = 60, 12, 400


def shortlist(model: Model, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """The best first, for a model whose rules are fixed. None if a decision is continuous."""
    box, tails = model.box, tails_of(model, problem.statistics)
    if not len(box) or not box.integers.all():
        return np.empty((0, len(box)))
    rules = {statistic: tail.rule.thinned(_SCENARIOS) for statistic, tail in tails.items()}
    others = (name for each in problem.statistics if each not in tails for name in each.outputs)
    is_slow = any(is_costly(model.response(name)) for name in others)
    if box.size <= (most := _MOST_COSTLY_POINTS if is_slow else _MOST_POINTS):
        points = box.to_unit(box.every_point())
    else:
        points = distinct_points(box.snap(rng.random((most, len(box)))))
    functions = functions_of(replace(model, rules=rules), problem)
    table = in_chunks(functions.values, points, 100)
    limits = np.append(np.inf, problem.limits)
    goal = Search.rough_goal(replace(functions, values=lambda _: table), points, limits)[0]
    return np.asarray(points[goal.order(table)[:count]])


def surest(
    model: Model, problem: Problem, smooth: Problem, best: Floats, rng: np.random.Generator
) -> Floats:
    """For an objective that is a chance: `best`, or a rival whose expected chance is better.

    Among thousands of choices, some that no run came near look good by the model's error. Near 0
    or 1, an error can only cost, so the expectation prefers a choice that runs have borne out.
    """
    chance, points = problem.objective.chance, shortlist(model, smooth, _LISTED, rng)
    if chance is None or not len(points):
        return best
    estimator = model.estimator(chance)
    if is_rare(float(estimator.values(best[None])[0])) and is_rare(
        float(estimator.draws(best[None], Resampling(_DRAWS, "auto", rng, 0)).clip(0, 1).mean())
    ):
        return best  # these rules are too small to tell it from a rival
    levels = feasible_levels(functions_of(model, problem), problem, points)
    rows = np.argsort(levels)[: min(_FINALISTS, int(np.isfinite(levels).sum()))]
    points = np.vstack([best, points[rows]])
    draws = estimator.draws(points, Resampling(_DRAWS, "auto", rng, 0)).clip(0, 1)
    chosen = points[np.argmin(problem.objective.sign * draws.mean(axis=0))]
    return best if np.allclose(chosen, best) else np.asarray(chosen)
