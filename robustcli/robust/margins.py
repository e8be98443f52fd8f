"""The error of a constraint's level, and the chance that the constraint is truly met."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats
from robustcli.robust.expressions import Expression, evaluate, statistics_in
from robustcli.robust.model import Model
from robustcli.robust.problem import Constraint, Problem

_SPARE = 0.04  # of an interpolated margin, so that it errs on the safe side


def standard_error(model: Model, expression: Expression, points: Floats) -> Floats:
    """Errors add up within an output, where they may well move together, and in squares across."""
    used = statistics_in(expression)
    values, errors = model.symbols(used, points), model.standard_errors(used, points)
    level = evaluate(expression, values)
    by_output = {statistic.output: np.zeros(len(points)) for statistic in used}
    for each in used:
        by_output[each.output] += np.abs(
            evaluate(expression, values | {each: values[each] + errors[each]}) - level
        )
    return np.sqrt(sum((error**2 for error in by_output.values()), np.zeros(len(points))))


def _freedom(model: Model, expression: Expression) -> int:
    views = (model.views[statistic.output] for statistic in statistics_in(expression))
    return min((view.response.degrees_of_freedom for view in views), default=1)


def margin(model: Model, expression: Expression, points: Floats, safety: float) -> Floats:
    """The room that a level must leave, for its constraint to hold with probability `safety`."""
    score = special.stdtrit(_freedom(model, expression), safety)
    return np.asarray(score * standard_error(model, expression, points))


def chance_met(model: Model, constraint: Constraint, point: Floats, slack: float) -> float:
    error = float(standard_error(model, constraint.expression, point[None])[0])
    if not error > 0:
        return float(slack >= -1e-12 * abs(constraint.bound))
    return float(special.stdtr(_freedom(model, constraint.expression), slack / error))


class Margins:
    """Each constraint's margin, as (point, constraint).

    Errors of tails and histories cost too much to find at every point of a search. They are found
    at its solutions only, and interpolated until `learn` sees no need for another search.
    """

    def __init__(self, model: Model, problem: Problem, safety: float) -> None:
        self._model, self._constraints, self._safety = model, problem.constraints, safety
        used = [s for each in problem.constraints for s in statistics_in(each.expression)]
        self._is_cheap = all(model.views[s.output].has_cheap_error(s) for s in used)
        self._points = np.empty((0, len(model.box)))
        self._known = np.empty((0, len(problem.constraints)))

    def _exact(self, points: Floats) -> Floats:
        rooms = [margin(self._model, c.expression, points, self._safety) for c in self._constraints]
        return np.reshape(rooms, (-1, len(points))).T

    def __call__(self, points: Floats) -> Floats:
        if self._is_cheap:
            return self._exact(points)
        if not len(self._points):
            return np.zeros((len(points), len(self._constraints)))
        weights = (cdist(points, self._points) + 1e-9) ** -4.0
        return np.asarray(weights @ self._known / weights.sum(axis=1, keepdims=True))

    def learn(self, points: Floats) -> bool:
        """Whether the margins were off at these solutions, and have been corrected."""
        if self._is_cheap:
            return False
        exact = self._exact(points)
        if (np.abs(self(points) - exact * (1 + _SPARE)) <= _SPARE * np.abs(exact)).all():
            return False
        self._points = np.vstack([self._points, points])
        self._known = np.vstack([self._known, exact * (1 + _SPARE)])
        return True
