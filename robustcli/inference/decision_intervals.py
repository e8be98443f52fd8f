"""How far the optimal decisions may be from the reported ones.

Each resample is a plausible version of every statistic, as a function over candidate decisions.
All resamples share the candidates and one factorization, so solving them is a single arg-min. The
candidates close in on the winners over a few rounds.
"""

from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats, distinct_rows
from robustcli.estimators.base import Resampling
from robustcli.estimators.focus import (
    around,
    needs_focus,
    roughly_around,
    smoothed,
    stand_ins,
    tails_of,
)
from robustcli.estimators.model import Model
from robustcli.problem.expressions import evaluate, statistics_in
from robustcli.problem.problem import Problem
from robustcli.problem.statistics import Statistic

_CANDIDATES = 300
_ROUNDS = 3
_MOST_RESAMPLES = 2000
_NEAREST = 1e-7


@dataclass(frozen=True)
class Resampled:
    optima: Floats  # (resample, decision), in the unit box
    # By how many standard errors each statistic is truly higher, on average, where a model has its
    # optimum than that model says: a search favours the places where errors flatter it.
    optimism: dict[Statistic, float]


def resampled_optima(
    model: Model,
    problem: Problem,
    optimum: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """As (resample, decision), in the unit box. With no feasible point, the least violating."""
    return resampled(model, problem, optimum, method, count, rng).optima


def resampled(
    model: Model,
    problem: Problem,
    optimum: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Resampled:
    if not needs_focus(model, problem):
        return _closed_in(model, problem, optimum, method, count, rng)
    smooth = smoothed(model, problem, optimum)
    is_costly = any(each.quantity.is_costly for each in tails_of(model, smooth.statistics).values())
    if is_costly:
        model = roughly_around(model, smooth.statistics, [optimum])
    found = _closed_in(
        around(model, smooth.statistics, optimum), smooth, optimum, method, count, rng
    )
    # A chance falls as its margin rises.
    chances = {own: -found.optimism[each] for own, each in stand_ins(problem, smooth).items()}
    return Resampled(found.optima, found.optimism | chances)


def _closed_in(
    model: Model,
    problem: Problem,
    optimum: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Resampled:
    box, size = model.box, (_CANDIDATES, len(optimum))
    count = min(count, _MOST_RESAMPLES)
    if box.size <= 2 * _CANDIDATES:
        every = np.vstack([optimum, box.to_unit(box.every_point())])
        return _winners(model, problem, every, method, count, rng)
    radii = np.exp(rng.uniform(np.log(_NEAREST), 0, (_CANDIDATES, 1)))
    cloud = np.vstack([optimum + radii * rng.standard_normal(size), rng.random(size)[::3]])
    for _ in range(_ROUNDS):
        points = np.vstack([optimum, box.snap(cloud.clip(0, 1))])
        found = _winners(
            model, problem, points[np.sort(distinct_rows(points)[0])], method, count, rng
        )
        winners = found.optima
        # Steps along differences between winners stay near the constraints that bind.
        base, first, second = winners[rng.integers(count, size=(3, _CANDIDATES))]
        steps = (first - second) * rng.uniform(0, 1, (_CANDIDATES, 1))
        jitter = np.maximum(0.15 * winners.std(axis=0), _NEAREST) + box.steps
        cloud = base + steps + jitter * rng.standard_normal(size) * (rng.random(size) < 0.5)
        cloud = np.vstack([cloud, base[::3]])
    return found


def _winners(
    model: Model,
    problem: Problem,
    points: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Resampled:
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
    winners, optimism = scores.argmin(axis=1), {}
    for statistic in problem.statistics:  # each resample plays the model, and their mean the truth
        errors = values[statistic] - values[statistic].mean(axis=0)
        size = errors.std(axis=0)[winners].mean()
        optimism[statistic] = -float(errors[np.arange(count), winners].mean() / (size or 1))
    return Resampled(points[winners], optimism)
