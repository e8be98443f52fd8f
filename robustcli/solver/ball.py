"""The growing ball of Moghaddam and Mahlooji (2016), section 3.3."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustcli.estimators.model import Model
from robustcli.problem.divergences import worst_probability
from robustcli.problem.problem import Problem
from robustcli.problem.statistics import Statistic
from robustcli.solver.focused import FocusedSolver
from robustcli.solver.solver import Solution, Solver

_STEPS_ACROSS = 8
_MOST_STEPS = 200


@dataclass(frozen=True)
class Step:
    radius: float
    model: Model  # in which `worst_quantile` is the worst case within this radius
    solver: Solver | FocusedSolver
    solution: Solution
    cells: dict[Statistic, int]  # how many meet each statistic's level (equation 27)
    gammas: dict[Statistic, float]  # their least plausible probability (equation 28)


def grow_ball(
    model: Model,
    problem: Problem,
    step: float | None,
    solver_for: Callable[[Model], Solver | FocusedSolver],
) -> Iterator[Step]:
    """Widen the ball until each level holds with its probability. The last step is the answer."""
    quadrature = model.quadrature
    assert quadrature is not None
    widest, cells = quadrature.widest_range, quadrature.cells
    corner = widest / 2 * np.sqrt(len(quadrature.environment))
    step = max(step or widest / _STEPS_ACROSS, corner / _MOST_STEPS)
    statistics = [each for each in problem.statistics if each.measure.has_ball]
    for radius in step * np.arange(np.ceil(corner / step - 1e-9) + 1):
        within = replace(model, quadrature=replace(quadrature, ball_radius=float(radius)))
        solver = solver_for(within)
        solution, counts, gammas = solver.optimum(), {}, {}
        for statistic, level in within.statistics(statistics, solution.point[None]).items():
            surrogate = model.response(statistic.output).surrogate(None)
            outputs = surrogate.at(cells.conditions).table(solution.point[None])[0]
            excess = statistic.side * (cells.averages(outputs) - level)
            met = excess <= 1e-5 * np.ptp(outputs)
            gamma = worst_probability(
                float(cells.observed @ met), quadrature.divergence, quadrature.ambiguity.radius
            )
            counts[statistic], gammas[statistic] = int(met.sum()), 1.0 if met.all() else gamma
        yield Step(float(radius), within, solver, solution, counts, gammas)
        if all(gammas[each] >= (each.level or 0) for each in statistics):
            return
