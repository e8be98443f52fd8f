"""From the errors of statistics to that of an expression in them: the delta method."""

from collections.abc import Mapping

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.model import Model
from robustcli.problem.expressions import Expression, Symbol, evaluate, statistics_in
from robustcli.problem.statistics import Statistic


def propagate(
    expression: Expression, values: Mapping[Symbol, Floats], errors: Mapping[Statistic, Floats]
) -> dict[Statistic, Floats]:
    """How the expression changes as each of its statistics is raised by its error.

    A whole step, unlike a derivative, still sees the error of a square at its minimum.
    """
    level = evaluate(expression, values)
    return {
        each: evaluate(expression, {**values, each: values[each] + errors[each]}) - level
        for each in statistics_in(expression)
    }


def total_error(changes: Mapping[Statistic, Floats], count: int) -> Floats:
    """Changes add up within an output, where they may well move together, and in squares across."""
    by_output = {statistic.output: np.zeros(count) for statistic in changes}
    for statistic, change in changes.items():
        by_output[statistic.output] += np.abs(change)
    return np.sqrt(sum((error**2 for error in by_output.values()), np.zeros(count)))


def standard_error(model: Model, expression: Expression, points: Floats) -> Floats:
    posterior = model.posterior(statistics_in(expression), points)
    return total_error(propagate(expression, posterior.mean, posterior.std), len(points))


def error_root(
    expression: Expression,
    values: Mapping[Symbol, Floats],
    roots: Mapping[Statistic, Floats],
    scale: float = 1.0,
) -> Floats:
    """A root of the expression's covariance over the points, from those of its statistics.

    A root needs signed correlations, so here the statistics count as independent.
    """
    sizes = {statistic: np.linalg.norm(root, axis=1) for statistic, root in roots.items()}
    parts = [np.zeros((len(next(iter(values.values()))), 1))]
    for each, change in propagate(expression, values, sizes).items():
        slopes = np.nan_to_num(change / sizes[each].clip(1e-300), posinf=0, neginf=0)
        parts.append(scale * slopes[:, None] * roots[each])
    return np.hstack(parts)
