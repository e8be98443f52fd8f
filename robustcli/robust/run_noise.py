"""How much one more run would scatter, and whether a box varies by more than that."""

import math

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.expressions import Expression, evaluate, statistics_in
from robustcli.robust.model import Model, surfaces_of
from robustcli.robust.problem import Problem


def objective_noise(model: Model, problem: Problem, point: Floats) -> float:
    return _noise_of(model, problem.objective.expression, point)


def weakest_signal(
    model: Model, problem: Problem, best: Floats, levels: Floats, spreads: Floats
) -> float:
    """The least spread over noise, among the objective and the limits that nearly bind at `best`.

    A box too small to show a limit's slope loses track of it, and ends up on its wrong side.
    """
    limits = [levels[0], *(each.sign * each.bound for each in problem.constraints)]
    ratios = [math.inf]
    for criterion, slack, spread in zip(problem.criteria, limits - levels, spreads, strict=True):
        noise = _noise_of(model, criterion.expression, best)
        if noise and slack < max(spread, noise):
            ratios.append(spread / noise)
    return min(ratios)


def _noise_of(model: Model, expression: Expression, point: Floats) -> float:
    """Its standard deviation, as one more point's runs would show it."""
    used, surfaces = statistics_in(expression), surfaces_of(model)
    values = model.symbols(used, point[None])
    level, changes = evaluate(expression, values), [0.0]
    for each in (each for each in used if each.output in surfaces and not each.is_spread):
        surface = surfaces[each.output]
        ratio = np.median(surface.noise_ratios.clip(max=surface.noise))
        shifted = values | {each: values[each] + math.sqrt(ratio * surface.process_variance)}
        changes.append((evaluate(expression, shifted) - level).item())
    return float(np.nan_to_num(np.linalg.norm(changes), posinf=0))
