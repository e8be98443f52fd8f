"""The error of a constraint's level, and the chance that the constraint is truly met."""

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.robust.expressions import Expression, evaluate, statistics_in
from robustcli.robust.model import Model
from robustcli.robust.problem import Constraint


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
