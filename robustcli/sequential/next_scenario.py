"""Under Approach 2: the scenario in which a run teaches most about a decision's statistics."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats
from robustcli.estimators.base import Linearization
from robustcli.estimators.model import Model
from robustcli.metamodels.kriging import Kriging
from robustcli.problem.problem import Problem
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import leaves
from robustcli.surrogates.summed import SummedSurrogate
from robustcli.tuning import SequentialTuning


def kriging_believer(surface: Kriging, pending: Floats) -> Kriging:
    """The surface with runs that are under way taken as made, and their results as predicted."""
    if not len(pending):
        return surface
    shape = (
        None
        if surface.noise_shape is None
        else np.append(surface.noise_shape, np.ones(len(pending)))
    )
    y = np.append(surface.y, surface.predict(pending))
    slack = None if surface.slack is None else np.append(surface.slack, np.zeros(len(pending)))
    return replace(surface, x=np.vstack([surface.x, pending]), y=y, noise_shape=shape, slack=slack)


def _learnt(surface: Kriging, own: Floats, weights: Floats, runs: Floats) -> Floats:
    """What each run would remove of the variance of a weighted sum, over the process variance."""
    white, rest = surface.whiten(
        np.vstack([weights @ surface.features(own), surface.features(runs)])
    )
    prior = weights @ surface.correlation(own, runs)
    covariances = prior - white[:, 0] @ white[:, 1:] + rest[:, 0] @ rest[:, 1:]
    variances = (1 - (white[:, 1:] ** 2).sum(axis=0) + (rest[:, 1:] ** 2).sum(axis=0)).clip(0)
    return np.asarray(covariances**2 / (variances + surface.noise + 1e-13))


def _feared(surface: Kriging, side: int, runs: Floats, spread: float) -> Floats:
    """A worst case may also hide where the model has not looked."""
    errors = spread * np.sqrt(surface.relative_variance(runs))
    bounds = side * surface.predict(runs) + SequentialTuning.doubt * errors
    return np.where(bounds == bounds.max(), 1.5, 0)


def next_scenario(
    model: Model, problem: Problem, point: Floats, options: Floats, pending: Floats, failed: Floats
) -> int | None:
    """The row of `options` to run, or None if all were. `pending` and `failed` are whole runs."""
    scores, to_known = np.zeros(len(options)), np.full(len(options), np.inf)
    for statistic in problem.statistics:
        estimator, gains = model.estimator(statistic), np.zeros(len(options))
        around = estimator.linearization(point)
        for leaf, weights in leaves(estimator.surrogate, point, around.conditions, around.weights):
            assert isinstance(leaf, JointSurrogate | SummedSurrogate)
            surface = kriging_believer(leaf.surface, leaf.inputs(*np.hsplit(pending, [len(point)])))
            runs, own = (
                leaf.inputs(point, options),
                Linearization(around.conditions, weights).thinned(),
            )
            variance = float(leaf.surface.error_variance)
            if statistic.measure.needs == "range" and weights.any():
                scores += _feared(surface, statistic.side, runs, variance**0.5)
            gains += variance * _learnt(
                surface, leaf.inputs(point, own.conditions), own.weights, runs
            )
            to_known = np.minimum(to_known, cdist(runs, surface.x).min(axis=1))
            to_failed = cdist(runs, leaf.inputs(*np.hsplit(failed, [len(point)]))).min(
                axis=1, initial=np.inf
            )
        scores += gains / (gains.max() or 1)
    scores *= np.where(to_failed < to_known, 1e-3, 1)
    scores[np.minimum(to_known, to_failed) < 1e-6] = -1
    return int(np.argmax(scores)) if scores.max() >= 0 else None
