"""How far the optimal decisions may be from the reported ones.

Each resample is a plausible version of every statistic, as a function over candidate decisions.
All resamples share the candidates and one factorization, so solving them is a single arg-min. The
candidates close in on the winners over a few rounds.
"""

import numpy as np

from robustcli.arrays import Floats, distinct_rows
from robustcli.estimators.base import Resampling
from robustcli.estimators.model import Model
from robustcli.problem.expressions import evaluate, statistics_in
from robustcli.problem.problem import Problem

_CANDIDATES = 300
_ROUNDS = 3
_MOST_RESAMPLES = 2000
_NEAREST = 1e-7


def resampled_optima(
    model: Model,
    problem: Problem,
    optimum: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """As (resample, decision), in the unit box. With no feasible point, the least violating."""
    box, size = model.box, (_CANDIDATES, len(optimum))
    count = min(count, _MOST_RESAMPLES)
    if box.size <= 2 * _CANDIDATES:
        every = np.vstack([optimum, box.to_unit(box.every_point())])
        return _winners(model, problem, every, method, count, rng)
    radii = np.exp(rng.uniform(np.log(_NEAREST), 0, (_CANDIDATES, 1)))
    cloud = np.vstack([optimum + radii * rng.standard_normal(size), rng.random(size)[::3]])
    for _ in range(_ROUNDS):
        points = np.vstack([optimum, box.snap(cloud.clip(0, 1))])
        winners = _winners(
            model, problem, points[np.sort(distinct_rows(points)[0])], method, count, rng
        )
        # Steps along differences between winners stay near the constraints that bind.
        base, first, second = winners[rng.integers(count, size=(3, _CANDIDATES))]
        steps = (first - second) * rng.uniform(0, 1, (_CANDIDATES, 1))
        jitter = np.maximum(0.15 * winners.std(axis=0), _NEAREST) + box.steps
        cloud = base + steps + jitter * rng.standard_normal(size) * (rng.random(size) < 0.5)
        cloud = np.vstack([cloud, base[::3]])
    return winners


def _winners(
    model: Model,
    problem: Problem,
    points: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    values = model.symbols([], points)
    resampling = Resampling(count, method, rng, int(rng.integers(2**32)))
    values.update(model.posterior(problem.statistics, points).sample_paths(resampling).items())
    shape = (count, len(points))
    broken = np.zeros(shape)
    for constraint in problem.constraints:
        excess = np.nan_to_num(constraint.excess(values), nan=1e100, posinf=1e100)
        excess = np.where(excess > 1e-12 * abs(constraint.bound), excess, 0)
        weight = 1 if statistics_in(constraint.expression) else 1e6
        broken += weight * excess / (np.median(excess[excess > 0]) if excess.any() else 1)
    objective = problem.objective.sign * evaluate(problem.objective.expression, values)
    least = broken <= broken.min(axis=1, keepdims=True)
    scores = np.where(least, np.nan_to_num(np.broadcast_to(objective, shape), nan=1e300), np.inf)
    return np.asarray(points[scores.argmin(axis=1)])
