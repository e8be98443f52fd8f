"""The best of very many discrete choices, by a quick look at them all.

Good combinations of stock parts lie far apart, so no step leads from one to the next.
"""

from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats, distinct_points, in_chunks
from robustcli.estimators.focus import tails_of
from robustcli.estimators.model import Model
from robustcli.estimators.quantity import is_costly
from robustcli.problem.problem import Problem
from robustcli.solver.functions import functions_of
from robustcli.solver.global_search import Search

_MOST_POINTS, _MOST_COSTLY_POINTS = 20_000, 1500
_SCENARIOS = 64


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
