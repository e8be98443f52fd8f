"""The growing ball of Moghaddam and Mahlooji (2016), section 3.3."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustcli.robust.divergences import worst_probability
from robustcli.robust.model import Model
from robustcli.robust.problem import Problem
from robustcli.robust.solver import Solution, Solver
from robustcli.robust.statistics import Statistic

_STEPS_ACROSS = 8
_MOST_STEPS = 200


@dataclass(frozen=True)
class Step:
    radius: float
    model: Model  # in which `worst_quantile` is the worst case within this radius
    solver: Solver
    solution: Solution
    cells: dict[Statistic, int]  # how many meet each statistic's level (equation 27)
    gammas: dict[Statistic, float]  # their least plausible probability (equation 28)


def grow_ball(
    model: Model, problem: Problem, step: float | None, solver_for: Callable[[Model], Solver]
) -> Iterator[Step]:
    """Widen the ball until each level holds with its probability. The last step is the answer."""
    outlook = model.outlook
    assert outlook is not None
    widest, cells = outlook.widest_range, outlook.cells
    corner = widest / 2 * np.sqrt(len(outlook.environment))
    step = max(step or widest / _STEPS_ACROSS, corner / _MOST_STEPS)
    statistics = [each for each in problem.statistics if each.kind == "worst_quantile"]
    for radius in step * np.arange(np.ceil(corner / step - 1e-9) + 1):
        within = replace(model, outlook=replace(outlook, ball_radius=float(radius)))
        solver = solver_for(within)
        solution, counts, gammas = solver.optimum(), {}, {}
        for statistic, level in within.statistics(statistics, solution.point[None]).items():
            landscape = model.views[statistic.output].response.landscape(None)
            outputs = (
                landscape.basis(cells.conditions) @ landscape.loadings(solution.point[None])[0]
            )
            excess = statistic.side * (cells.averages(outputs) - level)
            met = excess <= 1e-5 * np.ptp(outputs)
            gamma = worst_probability(
                float(cells.observed @ met), outlook.divergence, outlook.radius
            )
            counts[statistic], gammas[statistic] = int(met.sum()), 1.0 if met.all() else gamma
        yield Step(float(radius), within, solver, solution, counts, gammas)
        if all(gammas[each] >= (each.level or 0) for each in statistics):
            return
