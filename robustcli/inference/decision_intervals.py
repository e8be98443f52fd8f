"""Solving the problem again for plausible truths: where its optimum may be, and how much better.

Each resample is a plausible version of every statistic, as a function over candidate decisions.
All resamples share the candidates and one factorization, so solving them is a single arg-min. The
candidates close in on the winners over a few rounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats, Ints, distinct_points, distinct_rows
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
from robustcli.solver.functions import functions_of
from robustcli.solver.global_search import Search
from robustcli.solver.local_search import descend, next_choices
from robustcli.solver.shortlist import shortlist

_CANDIDATES = 300
_ROUNDS = 3
_MOST_RESAMPLES = 2000
_NEAREST = 1e-7
_LOOSENED = 2.5  # standard errors, by which the limits are eased to find what that would gain
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Contest:
    """Among candidate decisions, the first of which is the model's optimum."""

    points: Floats
    levels: Floats  # (resample, point, function): the objective, then each limit's excess
    winners: Ints  # of each resample. With no feasible point, the least violating

    @cached_property
    def regrets(self) -> Floats:
        """In each resample, by how much the best feasible point beats the first."""
        return regrets_of(self.levels)


def regrets_of(levels: Floats) -> Floats:
    feasible = (levels[..., 1:] <= 0).all(axis=-1)
    best = np.where(feasible, levels[..., 0], np.inf).min(axis=-1)
    return np.asarray((levels[..., 0, 0] - best).clip(0))


@dataclass(frozen=True)
class Resampled:
    model: Model  # with fixed rules
    problem: Problem  # with chances as quantiles of their margins, if they need rules of their own
    contests: list[Contest]
    # By how many standard errors each statistic is truly higher, on average, where a model has its
    # optimum than that model says: a search favours the places where errors flatter it.
    optimism: dict[Statistic, float]

    @property
    def optima(self) -> Floats:
        """As (resample, decision), in the unit box."""
        return np.asarray(self.contests[-1].points[self.contests[-1].winners])


def resampled_optima(
    model: Model,
    problem: Problem,
    optimum: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> Floats:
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
        return closed_in(model, problem, optimum, method, count, rng)
    smooth = smoothed(model, problem, optimum)
    is_costly = any(each.quantity.is_costly for each in tails_of(model, smooth.statistics).values())
    if is_costly:
        model = roughly_around(model, smooth.statistics, [optimum])
    model = around(model, smooth.statistics, optimum)
    found = closed_in(model, smooth, optimum, method, count, rng, 0.5 if is_costly else 1.0)
    # A chance falls as its margin rises.
    chances = {own: -found.optimism[each] for own, each in stand_ins(problem, smooth).items()}
    return replace(found, optimism=found.optimism | chances)


def closed_in(
    model: Model,
    problem: Problem,
    optimum: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
    effort: float = 1.0,
) -> Resampled:
    """For a model whose rules are fixed."""
    box, many, count = model.box, int(effort * _CANDIDATES), min(count, _MOST_RESAMPLES)
    size, contests = (many, len(optimum)), []
    if box.size <= 2 * _CANDIDATES:
        every = np.vstack([optimum, box.to_unit(box.every_point())])
        contest, optimism = _contest(model, problem, every, method, count, rng)
        return Resampled(model, problem, [contest], optimism)
    radii = np.exp(rng.uniform(np.log(_NEAREST), 0, (many, 1)))
    radii[::2] **= 0.25  # half of them where a decision that matters may lie
    cloud = np.vstack([optimum + radii * rng.standard_normal(size), rng.random(size)[::2]])
    cloud = np.vstack([_other_choices(model, problem, optimum, many // 2, rng), cloud])
    allowed = model.allowed(problem)
    for _ in range(_ROUNDS if effort > 0.5 else 2):
        # No point that is drawn at random keeps an equality.
        placed = allowed.nearest if allowed.equalities else box.snap
        points = np.vstack([optimum, placed(cloud.clip(0, 1))])
        points = points[np.sort(distinct_rows(points)[0])]
        contest, optimism = _contest(model, problem, points, method, count, rng)
        contests.append(contest)
        winners = points[contest.winners]
        # Steps along differences between winners stay near the constraints that bind.
        base, first, second = winners[rng.integers(count, size=(3, many))]
        steps = (first - second) * rng.uniform(0, 1, (many, 1))
        jitter = np.maximum(0.15 * winners.std(axis=0), _NEAREST) + box.steps
        cloud = base + steps + jitter * rng.standard_normal(size) * (rng.random(size) < 0.5)
        cloud = np.vstack([cloud, rng.permutation(distinct_points(winners))[: many // 2]])
        if len(contests) == 1:
            cloud = np.vstack([cloud, _past_the_limits(model, problem, contest)])
    return Resampled(model, problem, contests, optimism)


def _other_choices(
    model: Model, problem: Problem, optimum: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Another category or size may have a close rival, far off in the continuous decisions."""
    box = model.box
    if not box.integers.any():
        return np.empty((0, len(box)))
    functions = replace(functions_of(model, problem), precision=1e-4)
    scattered = box.snap(rng.random((20, len(box))))
    goal = Search.rough_goal(functions, scattered, np.append(np.inf, problem.limits))[0]
    rivals = next_choices(functions, goal, optimum)
    if box.integers.all():
        return np.vstack([shortlist(model, problem, count, rng), rivals])
    radii = np.exp(rng.uniform(np.log(1e-3), np.log(0.2), (count, 1))) * ~box.integers
    near = rivals[rng.integers(len(rivals), size=count)] + radii * rng.standard_normal(radii.shape)
    return np.vstack([rivals, near])


def _past_the_limits(model: Model, problem: Problem, contest: Contest) -> Floats:
    """The way to the optimum under eased limits, which random points miss among many decisions."""
    optimum, errors = contest.points[0], contest.levels[:, 0, 1:].std(axis=0)
    if not (errors > 0).any() or not np.isfinite(errors).all():
        return contest.points[:0]
    limits = np.append(np.inf, problem.limits + _LOOSENED * errors)
    functions = replace(functions_of(model, problem), precision=1e-5)
    goal = Search.rough_goal(functions, contest.points[-20:], limits)[0]
    end = descend(functions, goal, optimum[None])[0]
    return np.asarray(optimum + np.linspace(-0.6, 1.2, 19)[:, None] * (end - optimum))


def _contest(
    model: Model,
    problem: Problem,
    points: Floats,
    method: str,
    count: int,
    rng: np.random.Generator,
) -> tuple[Contest, dict[Statistic, float]]:
    values = model.symbols([], points)
    resampling = Resampling(count, method, rng, int(rng.integers(2**32)))
    values.update(model.posterior(problem.statistics, points).sample_paths(resampling).items())
    levels = np.empty((count, len(points), len(problem.criteria)))
    own = dict(values)
    for each in problem.statistics if problem.objective.is_paired else ():
        own[each] = values[each] - values[each][:, :1] + values[each][:, 0].mean()
    objective = problem.objective.sign * evaluate(problem.objective.expression, own)
    levels[..., 0] = np.nan_to_num(objective, nan=1e100, posinf=1e100, neginf=-1e100)
    broken = np.zeros(levels.shape[:2])
    for at, constraint in enumerate(problem.constraints, 1):
        is_exact = not statistics_in(constraint.expression)
        excess = np.nan_to_num(constraint.excess(values), nan=1e100, posinf=1e100, neginf=-1e100)
        levels[..., at] = excess - _ROUNDING * (abs(constraint.bound) or is_exact)
        excess = levels[..., at].clip(0)
        weight = 1e6 if is_exact else 1
        broken += weight * excess / (np.median(excess[excess > 0]) if excess.any() else 1)
    least = broken <= broken.min(axis=1, keepdims=True)
    winners, optimism = np.where(least, levels[..., 0], np.inf).argmin(axis=1), {}
    for statistic in problem.statistics:  # each resample plays the model, and their mean the truth
        errors = values[statistic] - values[statistic].mean(axis=0)
        size = errors.std(axis=0)[winners].mean()
        optimism[statistic] = -float(errors[np.arange(count), winners].mean() / (size or 1))
    return Contest(points, levels, winners), optimism
