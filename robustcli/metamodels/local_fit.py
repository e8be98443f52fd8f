"""Kriging of noisy runs that is meant for one part of their range."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, Hyperparameters, fit_kriging
from robustcli.tuning import SelectionTuning

_MOST_REFITS = 3


def fit_locally(
    x: Floats,
    y: Floats,
    options: FitOptions,
    distances: Floats,
    variances: Floats | None = None,
    start: Hyperparameters | None = None,
) -> Kriging:
    """What the model must miss at a distance from that part counts as more noise there.

    If the far runs fit better than assumed, the near ones are taken as more exact than they are,
    and their noise is fitted as a shape. Their residuals show that, and the far runs then count
    for more.
    """
    near = distances <= np.sort(distances)[: SelectionTuning.fewest_near][-1]
    own = np.ones(len(x)) if variances is None else variances
    remoteness = SelectionTuning.remoteness
    for _ in range(1 + _MOST_REFITS):
        inflated = own * (1 + (remoteness * distances) ** 2)
        model = fit_kriging(x, y, options, variances=inflated, start=start)
        misfit = float((model.leave_one_out.standardized[near] ** 2).mean())
        if misfit <= SelectionTuning.tolerated_misfit or near.all():
            break
        remoteness /= min(misfit, 10)
        start = Hyperparameters(model.kernel, model.stretch, model.noise)
    return model
