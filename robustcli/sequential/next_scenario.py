"""Under Approach 2: the scenario in which a run teaches most about a decision's statistics."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats
from robustcli.estimators.base import Linearization
from robustcli.estimators.model import Model, surfaces_of
from robustcli.metamodels.kriging import Kriging
from robustcli.problem.problem import Problem
from robustcli.problem.statistics import Statistic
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
    return replace(surface, x=np.vstack([surface.x, pending]), y=y, noise_shape=shape)


def _at(point: Floats, conditions: Floats) -> Floats:
    return np.hstack([np.tile(point, (len(conditions), 1)), conditions])


def _learnt(
    surface: Kriging, point: Floats, linearization: Linearization, options: Floats
) -> Floats:
    """The share of the statistic's variance that a run in each scenario would remove."""
    own, runs = _at(point, linearization.conditions), _at(point, options)
    white, rest = surface.whiten(
        np.vstack([linearization.weights @ surface.features(own), surface.features(runs)])
    )
    prior = linearization.weights @ surface.correlation(own, runs)
    covariances = prior - white[:, 0] @ white[:, 1:] + rest[:, 0] @ rest[:, 1:]
    variances = (1 - (white[:, 1:] ** 2).sum(axis=0) + (rest[:, 1:] ** 2).sum(axis=0)).clip(0)
    gains = covariances**2 / (variances + surface.noise + 1e-13)
    return np.asarray(gains / (gains.max() or 1))


def _feared(
    surface: Kriging, statistic: Statistic, point: Floats, options: Floats, spread: float
) -> Floats:
    """A worst case may also hide where the model has not looked."""
    runs = _at(point, options)
    errors = spread * np.sqrt(surface.relative_variance(runs))
    bounds = statistic.side * surface.predict(runs) + SequentialTuning.doubt * errors
    return np.where(bounds == bounds.max(), 1.5, 0)


def next_scenario(
    model: Model, problem: Problem, point: Floats, options: Floats, pending: Floats, failed: Floats
) -> int | None:
    """The row of `options` to run, or None if all were. `pending` and `failed` are whole runs."""
    scores, runs = np.zeros(len(options)), _at(point, options)
    for statistic in problem.statistics:
        fitted = surfaces_of(model)[statistic.output]
        surface = kriging_believer(fitted, pending)
        if statistic.measure.needs == "range":
            scores += _feared(
                surface, statistic, point, options, float(np.sqrt(fitted.error_variance))
            )
        scores += _learnt(
            surface, point, model.estimator(statistic).linearization(point).thinned(), options
        )
    to_known = cdist(runs, surface.x).min(axis=1)
    if len(failed):
        scores *= np.where(cdist(runs, failed).min(axis=1) < to_known, 1e-3, 1)
    scores[cdist(runs, np.vstack([surface.x, failed])).min(axis=1) < 1e-6] = -1
    return int(np.argmax(scores)) if scores.max() >= 0 else None
