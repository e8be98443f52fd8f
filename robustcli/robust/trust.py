"""Keeping a noisy search's answer to where its runs support the model."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.margins import standard_error
from robustcli.robust.model import Model
from robustcli.robust.problem import Problem
from robustcli.robust.solver import functions_of

_TOO_UNSURE, _SURE_ENOUGH = 3.0, 2.0  # standard errors, over that at the best tried decision
_STEPS = np.linspace(0, 1, 21)[:, None]


def within_trust(model: Model, problem: Problem, point: Floats) -> Floats:
    """`point`, or if the model knows far less there, the best on the way from the best tried.

    With many decisions, a model's optimum tends to lie where it errs most in its own favour.
    """
    functions = functions_of(model, problem)
    limits = [each.sign * each.bound for each in problem.constraints]

    def best_of(points: Floats) -> Floats | None:
        table = functions.values(points)
        levels = np.where((table[:, 1:] <= limits).all(axis=1), table[:, 0], np.nan)
        return points[np.nanargmin(levels)] if np.isfinite(levels).any() else None

    inside = model.explored_inside.clip(0, 1)
    if not any(model.scatters) or not len(inside) or (tried := best_of(inside)) is None:
        return point
    way = model.box.snap(tried + _STEPS * (point - tried))
    errors = standard_error(model, problem.objective.expression, way)
    if not errors[-1] > _TOO_UNSURE * errors[0]:
        return point
    nearer = best_of(way[errors <= _SURE_ENOUGH * errors[0]])
    return tried if nearer is None else nearer
