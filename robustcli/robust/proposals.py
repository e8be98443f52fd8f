"""Choosing the next decisions: a search for the most promising, then a batch that differs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Flags, Floats, distinct_points, distinct_rows
from robustcli.robust.global_search import Search
from robustcli.robust.improvement import Judge
from robustcli.robust.local_search import descend
from robustcli.robust.model import Model
from robustcli.robust.problem import Problem
from robustcli.robust.problem_functions import functions_of

_SCATTERED, _AROUND_BEST, _PER_ROUND, _ROUNDS, _PARENTS = 500, 400, 150, 5, 6
_MOST_ENUMERATED = 3000
_MOVED_AT_ONCE = 8  # with dozens of decisions, moving all of them at once seldom helps
_SHORTLIST = 300
_TRIED = 1e-6
_AIMED = 2  # the points of a spread batch that stay as they were chosen
_CENTRES = (1.0, 0.4)  # of the way from the best decisions to the most promising
_CLOUD = (0.25, 0.375)  # the least and the most std of a move, in widths of the box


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
    limits = np.array([np.inf, *(each.sign * each.bound for each in problem.constraints)])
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
    moved = rng.random((count, width)) < _MOVED_AT_ONCE / width
    steps = scales * rng.standard_normal((count, width)) * moved
    return np.asarray((parents[rng.integers(len(parents), size=count)] + steps).clip(0, 1))


def candidates(
    judge: Judge,
    admits: Callable[[Floats], Flags],
    pool: Floats,
    effort: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Admitted points and their scores, the best first. `pool` holds some that the rules allow."""
    box, anchor = judge.model.box, judge.anchor[None]
    points, scores = np.empty((0, len(box))), np.empty(0)

    def add(new: Floats) -> None:
        nonlocal points, scores
        new = box.snap(new)
        new = new[admits(new)]
        for at in range(0, len(new), 2 * _SHORTLIST):
            part = new[at : at + 2 * _SHORTLIST]
            points = np.vstack([points, part])
            scores = np.append(scores, judge.scores(judge.prospects(part)))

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
    return _perturbed(centre[None], count, _CLOUD, rng)


def _leaders(points: Floats, scores: Floats) -> Floats:
    """The best point, twice, and the best of other neighbourhoods."""
    left, chosen = scores.copy(), [int(np.argmax(scores))]
    for _ in range(_PARENTS - 1):
        chosen.append(int(np.argmax(left)))
        left[cdist(points[chosen[-1:]], points, "chebyshev")[0] < 0.1] = -np.inf
    return np.asarray(points[chosen])


def untried(model: Model, points: Floats) -> Flags:
    return np.asarray(cdist(points, np.vstack([model.explored, model.failed])).min(axis=1) > _TRIED)


def batch_of(judge: Judge, points: Floats, criteria: Sequence[str], is_partial: bool) -> Floats:
    """One of the sorted `points` for each criterion. Each choice is taken as already made, with
    the predicted result, which lowers the errors near it.

    If `is_partial`, a run sees one scenario only, so the same decisions may be worth another.
    """
    if list(criteria) == [judge.criterion]:
        return points[:1]
    size = max(_SHORTLIST, 4 * len(criteria))
    if len(points) > size:  # the best, and a sample of the rest
        rest = np.linspace(size // 2, len(points) - 1, size // 2).astype(int)
        points = points[np.append(np.arange(size // 2), rest)]
    roots = judge.roots(points, jointly=True)
    prospects, chosen = judge.prospects(points, roots), list[int]()
    for criterion in criteria[: len(criteria) if is_partial else len(points)]:
        scores = replace(judge, criterion=criterion).scores(prospects)
        scores = np.maximum(scores, -1e300)
        scores[[] if is_partial else chosen] = -np.inf
        chosen.append(best := int(np.argmax(scores)))
        for at, root in enumerate(roots):
            own = root[best] @ root[best]
            noise = own * is_partial + judge.noise**2 * (at == 0)
            if own:
                kept = np.sqrt(noise / (own + noise))
                root -= (1 - kept) / own * np.outer(root @ root[best], root[best])
        prospects = replace(
            prospects, errors=np.column_stack([np.linalg.norm(r, axis=1) for r in roots])
        )
        if judge.incumbent is not None and (prospects.levels[best, 1:] <= judge.limits).all():
            judge = replace(judge, incumbent=min(judge.incumbent, float(prospects.levels[best, 0])))
    return np.asarray(points[chosen])


def spread_out(
    judge: Judge, batch: Floats, admits: Callable[[Floats], Flags], rng: np.random.Generator
) -> Floats:
    """The batch's first points, and in place of the others the best of two wide clouds.

    A model that is sure of a gain puts a whole batch in one spot, which teaches it no slope. The
    cloud nearer to the best decisions still serves if the model was wrong.
    """
    kept = batch[:_AIMED]

    def new(points: Floats) -> Floats:
        return np.asarray(points[cdist(points, kept).min(axis=1) > _TRIED])

    for turn, share in enumerate(_CENTRES):
        if not (count := len(batch[_AIMED + turn :: len(_CENTRES)])):
            break
        centre = judge.anchor + share * (batch[0] - judge.anchor)
        cloud = judge.model.box.snap(cloud_around(centre, max(_SHORTLIST, 4 * count), rng))
        cloud = new(distinct_points(cloud[admits(cloud)]))
        if len(cloud):
            cloud = cloud[np.argsort(-judge.scores(judge.prospects(cloud)), kind="stable")]
            kept = np.vstack([kept, batch_of(judge, cloud, [judge.criterion] * count, False)])
    return np.vstack([kept, new(batch)])[: len(batch)]
