"""Whether the scenarios on which a statistic rests lie beyond the runs."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator
from robustcli.surrogates.base import Surrogate
from robustcli.surrogates.crossed import ColumnSurrogate, CrossedSurrogate
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import leaves
from robustcli.surrogates.rsm import RsmResponse
from robustcli.surrogates.summed import SummedSurrogate
from robustcli.surrogates.transformed import Transformed
from robustcli.tuning import WarningThresholds


def furthest_beyond(estimator: Estimator, point: Floats) -> int | None:
    """The factor in which they lie furthest out, counting the decisions first. None if they do not.

    They may pass the runs in one factor, or along their own direction through several.
    """
    around, centre = estimator.linearization(point), estimator.response.integration.centre
    parts = leaves(estimator.surrogate, point, around.conditions, around.weights)
    leaf, weights = max(parts, key=lambda part: np.count_nonzero(part[1]))
    if not weights.any():
        return None
    runs, inputs, columns = _inputs(leaf, point, np.vstack([centre, around.conditions]))
    origin, spreads = inputs[0], runs.std(axis=0).clip(1e-300)
    runs, places = (runs - origin) / spreads, (inputs[1:] - origin) / spreads
    shares = np.abs(weights) / np.abs(weights).sum()
    direction = shares @ places
    outside = (places < runs.min(axis=0) - 1e-9) | (places > runs.max(axis=0) + 1e-9)
    beyond = outside.any(axis=1) | (places @ direction > (runs @ direction).max() + 1e-9)
    if shares @ beyond < WarningThresholds.beyond_runs:
        return None
    return columns[int(np.argmax(shares @ places**2))]


def _inputs(leaf: Surrogate, point: Floats, conditions: Floats) -> tuple[Floats, Floats, list[int]]:
    """Of its runs and of these scenarios, and the factor behind each input."""
    every = list(range(len(point) + conditions.shape[1]))
    match leaf:
        case SummedSurrogate():
            return leaf.surface.x, leaf.inputs(point, conditions), list(leaf.sums.columns)
        case JointSurrogate():
            scenarios = leaf.surface.x[:, len(point) :]
        case RsmResponse():
            scenarios = leaf.x[:, len(point) :]
        case CrossedSurrogate():
            scenarios = leaf.across.x
        case ColumnSurrogate():
            scenarios = leaf.scenarios
        case _:
            assert isinstance(leaf, Transformed)
            return _inputs(leaf.inner, point, conditions)
    return scenarios, conditions, every[len(point) :]
