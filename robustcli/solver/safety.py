"""Safety margins: the chance that a constraint is truly met, and the room that assures it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats
from robustcli.estimators.focus import tails_of
from robustcli.estimators.model import Model
from robustcli.estimators.propagation import standard_error
from robustcli.problem.expressions import Expression, statistics_in
from robustcli.problem.problem import Constraint, Problem, on_margin
from robustcli.problem.statistics import Statistic
from robustcli.solver.functions import Functions

_DIFFERENCE = 1e-4
_SPARE = 0.04  # of an interpolated margin, so that it errs on the safe side


def margin(model: Model, expression: Expression, points: Floats, safety: float) -> Floats:
    """The room that a level must leave, for its constraint to hold with probability `safety`."""
    score = special.stdtrit(model.posterior(statistics_in(expression), points).freedom, safety)
    return np.asarray(score * standard_error(model, expression, points))


def chance_met(model: Model, constraint: Constraint, point: Floats, slack: float) -> float:
    if (chance := constraint.chance) is not None and tails_of(model, [chance]):
        # A chance's errors are lopsided, and those of its margin are not.
        smooth = on_margin(constraint)
        if chance in model.rules and isinstance(smooth.expression, Statistic):
            model = replace(model, rules={smooth.expression: model.rules[chance]})
        known = model.symbols(statistics_in(smooth.expression), point[None])
        constraint, slack = smooth, -float(smooth.excess(known).item())
    error = float(standard_error(model, constraint.expression, point[None])[0])
    if not error > 0:
        return float(slack >= -1e-12 * abs(constraint.bound))
    freedom = model.posterior(statistics_in(constraint.expression), point[None]).freedom
    return float(special.stdtr(freedom, slack / error))


class Margins:
    """Each constraint's margin, as (point, constraint).

    Errors of tails and histories cost too much to find at every point of a search. They are found
    at its solutions only, and interpolated until `learn` sees no need for another search.
    """

    def __init__(self, model: Model, problem: Problem, safety: float) -> None:
        self._model, self._constraints, self._safety = model, problem.constraints, safety
        used = map(model.estimator, problem.constrained_statistics)
        self._is_cheap = all(estimator.has_cheap_error for estimator in used)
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


def with_margins(functions: Functions, rooms_at: Callable[[Floats], Floats]) -> Functions:
    """Each constraint's level is raised by the room that it must leave for the model's error."""

    def margins(points: Floats) -> Floats:
        return np.column_stack([np.zeros(len(points)), rooms_at(points)])

    def gradients(point: Floats) -> tuple[Floats, Floats]:
        levels, slopes = functions.gradients(point)
        steps = np.where(point > 0.5, -_DIFFERENCE, _DIFFERENCE)
        rooms = margins(np.vstack([point, point + np.diag(steps)]))
        return levels + rooms[0], slopes + (rooms[1:] - rooms[0]).T / steps

    return replace(
        functions, values=lambda p: functions.values(p) + margins(p), gradients=gradients
    )
