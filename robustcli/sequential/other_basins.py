"""Other valleys than the best one, for sampling that has little left to gain where it is.

A model that has learnt one valley well takes its shape for the whole box, and so is too sure that
no other goes deeper. Expected improvement alone then polishes one optimum for ever.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli._moved import formerly
from robustcli.arrays import Flags, Floats, distinct_points
from robustcli.sequential.acquisition import Acquisition
from robustcli.sequential.candidates import Admits, candidates
from robustcli.solver.functions import feasible_levels, functions_of
from robustcli.tuning import SequentialTuning

_MOST_RIVALS = 4
_EFFORT = 0.3
_SCATTERED, _FURTHEST = 500, 50
_ON_THE_WAY = np.linspace(0.05, 0.8, 6)[:, None, None]


@formerly(judge="acquisition")
def in_rival_valley(
    acquisition: Acquisition,
    gain: float,
    admits: Admits,
    rng: np.random.Generator,
) -> tuple[Acquisition, Floats] | None:
    """An acquisition function for the deepest other valley with gains, and its candidates.

    None while `gain`, the criterion's best value, is still of note. With no such valley and next to
    no gain, the candidates lie in the gaps between the runs.
    """
    model, best = acquisition.model, acquisition.incumbent
    points = model.explored_inside.clip(0, 1)
    if best is None or len(points) < 2:
        return None
    levels = feasible_levels(functions_of(model, acquisition.problem), acquisition.problem, points)
    usable = np.isfinite(levels)
    if usable.sum() < 2 or gain > SequentialTuning.settled * (spread := levels[usable].std()):
        return None
    for bottom, level, reach in _valleys(acquisition, points[usable], levels[usable]):

        def is_near(new: Floats, bottom: Floats = bottom, reach: float = reach) -> Flags:
            return np.asarray(admits(new) & (np.linalg.norm(new - bottom, axis=1) < reach))

        rival = replace(acquisition, anchor=bottom, incumbent=level)
        found, scores = candidates(rival, is_near, points[:0], _EFFORT, rng)
        if len(found) and np.exp(scores[0]) > max(SequentialTuning.hopeful * (level - best), gain):
            return rival, found
    if gain < SequentialTuning.exhausted * spread and len(
        found := _in_gaps(acquisition, admits, rng)
    ):
        return acquisition, found
    return None


def _in_gaps(acquisition: Acquisition, admits: Admits, rng: np.random.Generator) -> Floats:
    """Points far from all runs and nearest to one that succeeded, the most promising first."""
    model = acquisition.model
    points = distinct_points(model.box.snap(rng.random((_SCATTERED, len(model.box)))))
    points = points[admits(points)]
    distances = cdist(points, model.explored).min(axis=1)
    is_safe = distances < cdist(points, model.failed).min(axis=1, initial=np.inf)
    far: Floats = points[is_safe][np.argsort(-distances[is_safe])[:_FURTHEST]]
    return (
        np.asarray(far[np.argsort(-acquisition.scores(acquisition.predictions(far)))])
        if len(far)
        else far
    )


def _valleys(
    acquisition: Acquisition, points: Floats, levels: Floats
) -> Iterator[tuple[Floats, float, float]]:
    """The runs that a ridge parts from the nearest better one, deepest first, with their levels
    and half that distance."""
    order = np.argsort(levels, kind="stable")
    points, levels = points[order], levels[order]
    distances = np.where(np.tri(len(points), k=-1, dtype=bool), cdist(points, points), np.inf)[1:]
    way = points[1:] + _ON_THE_WAY * (points[distances.argmin(axis=1)] - points[1:])
    heights = functions_of(acquisition.model, acquisition.problem).values(np.vstack(way))[:, 0]
    ridges = heights.reshape(way.shape[:2]).max(axis=0) - levels[1:]
    for row in np.flatnonzero(ridges > SequentialTuning.settled * levels.std())[:_MOST_RIVALS]:
        yield points[row + 1], float(levels[row + 1]), float(distances[row].min()) / 2
