"""Maximizing the acquisition function, by random candidates that close in on the best."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from robustcli._moved import formerly
from robustcli.arrays import Flags, Floats, distinct_rows
from robustcli.estimators.model import Model
from robustcli.problem.problem import Problem
from robustcli.sequential.acquisition import Acquisition
from robustcli.solver.functions import functions_of
from robustcli.solver.global_search import Search
from robustcli.solver.local_search import descend
from robustcli.tuning import SequentialTuning

_SCATTERED, _AROUND_BEST, _PER_ROUND, _ROUNDS, _PARENTS = 500, 400, 150, 5, 6
_MOST_ENUMERATED = 3000
_SCORED_AT_ONCE = 600
SAME_RUN = 1e-6  # a distance in the unit box

Admits: TypeAlias = Callable[[Floats], Flags]  # which points may be run


def best_so_far(
    model: Model, problem: Problem, previous: Floats, rng: np.random.Generator
) -> Floats:
    """The model's optimum, by a short search from the runs and the `previous` answers."""
    functions, box = functions_of(model, problem), model.box
    if box.size <= _MOST_ENUMERATED:
        points = box.to_unit(box.every_point())
    else:
        tried = np.vstack([previous, model.explored[-_SCATTERED:], rng.random((100, len(box)))])
        points = box.snap(tried.clip(0, 1))
    limits = np.append(np.inf, problem.limits)
    goal, table = Search.rough_goal(functions, points, limits)
    best = points[goal.order(table)[:2]]
    if box.size > _MOST_ENUMERATED:
        best = np.vstack([best, *descend(functions, goal, best[:1])])
    return np.asarray(best[goal.order(functions.values(best))[0]])


def _perturbed(
    parents: Floats, count: int, sizes: tuple[float, float], rng: np.random.Generator
) -> Floats:
    width = parents.shape[1]
    scales = np.exp(rng.uniform(np.log(sizes[0]), np.log(sizes[1]), (count, 1)))
    moved = rng.random((count, width)) < SequentialTuning.moved_at_once / width
    steps = scales * rng.standard_normal((count, width)) * moved
    return np.asarray((parents[rng.integers(len(parents), size=count)] + steps).clip(0, 1))


@formerly(judge="acquisition")
def candidates(
    acquisition: Acquisition,
    admits: Admits,
    pool: Floats,
    effort: float,
    rng: np.random.Generator,
    placed: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Admitted points and their scores, the best first. `pool` holds some that the rules allow,
    and `placed` moves a point to where it may be admitted."""
    box, anchor = acquisition.model.box, acquisition.anchor[None]
    points, scores = np.empty((0, len(box))), np.empty(0)

    def add(new: Floats) -> None:
        nonlocal points, scores
        new = (placed or box.snap)(new)
        new = new[admits(new)]
        for at in range(0, len(new), _SCORED_AT_ONCE):
            part = new[at : at + _SCORED_AT_ONCE]
            points = np.vstack([points, part])
            scores = np.append(scores, acquisition.scores(acquisition.predictions(part)))

    if box.size <= _MOST_ENUMERATED * effort:
        add(box.to_unit(box.every_point()))
    else:
        around = _perturbed(anchor, int(_AROUND_BEST * effort), (1e-3, 0.5), rng)
        add(np.vstack([anchor, pool, around, rng.random((int(_SCATTERED * effort), len(box)))]))
        for finer in range(round(_ROUNDS * effort**0.5) if len(points) else 0):
            largest = 0.2 * 0.5**finer
            add(
                _perturbed(
                    _leaders(points, scores), int(_PER_ROUND * effort), (largest / 30, largest), rng
                )
            )
    rows = np.sort(distinct_rows(points)[0])
    order = rows[np.argsort(-scores[rows], kind="stable")]
    return points[order], scores[order]


def cloud_around(centre: Floats, count: int, rng: np.random.Generator) -> Floats:
    return _perturbed(centre[None], count, SequentialTuning.cloud, rng)


def _leaders(points: Floats, scores: Floats) -> Floats:
    """The best point, twice, and the best of other neighbourhoods."""
    left, chosen = scores.copy(), [int(np.argmax(scores))]
    for _ in range(_PARENTS - 1):
        chosen.append(int(np.argmax(left)))
        left[cdist(points[chosen[-1:]], points, "chebyshev")[0] < 0.1] = -np.inf
    return np.asarray(points[chosen])


def untried(model: Model, points: Floats) -> Flags:
    return np.asarray(
        cdist(points, np.vstack([model.explored, model.failed])).min(axis=1) > SAME_RUN
    )
