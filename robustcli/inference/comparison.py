"""Plausible true statistics at two decisions together, so that what their errors share cancels."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator
from robustcli.estimators.model import Model
from robustcli.inference.regions import Interval
from robustcli.problem.statistics import Statistic

_HISTORIES = 200


def paired(
    model: Model, points: Floats, first: Sequence[Interval], second: Sequence[Interval]
) -> dict[Statistic, Floats]:
    """As (draw, point), from independent draws at each of the two points.

    The second's draws are put in another order (Iman and Conover 1982). So each point keeps the
    errors of its own region, lopsided ones too, and the pair gets their correlation.
    """
    found = {}
    for one, other in zip(first, second, strict=True):
        shared = correlation(model.estimator(one.statistic), points)
        scores = shared * _scores(one.draws) + np.sqrt(1 - shared**2) * _scores(other.draws)
        found[one.statistic] = np.column_stack([one.draws, np.sort(other.draws)[_ranks(scores)]])
    return found


def _ranks(values: Floats) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable"))


def _scores(draws: Floats) -> Floats:
    return np.asarray(special.ndtri((_ranks(draws) + 0.5) / len(draws)))


def correlation(estimator: Estimator, points: Floats) -> float:
    """Of the errors at two points: the model's, and those of a short history."""
    histories = estimator.history_effects(points, _HISTORIES, 0)
    covariance = np.cov(histories, rowvar=False)
    # The scenarios that matter differ between the points, so the lower of both views counts.
    shared = min(_cosine(estimator.surrogate_root(each)) for each in (points, points[::-1]))
    sizes = estimator.standard_errors(points)
    covariance += np.outer(sizes, sizes) * np.array([[1, shared], [shared, 1]])
    scale = np.sqrt(np.diag(covariance)).prod()
    return float(np.clip(covariance[0, 1] / scale, -1, 1)) if scale > 0 else 0.0


def _cosine(root: Floats) -> float:
    scale = np.linalg.norm(root, axis=1).prod()
    return float(root[0] @ root[1] / scale) if scale > 0 else 0.0
