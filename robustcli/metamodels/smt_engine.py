"""Hyperparameters estimated by SMT, for a model that is then stored and evaluated as ours."""

import contextlib
import io
import math
import warnings
from typing import Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.errors import own_warning_filters
from robustcli.metamodels.kernels import KERNELS, Kernel, PowerExponential
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.trends import DEGREES

_CORRELATIONS = {"gaussian": "squar_exp", "power-exponential": "pow_exp"}
_POWER = 1.9  # SMT takes it as given
_MOST_COMPONENTS = 3


def from_smt(model: Any, kernel: str) -> tuple[Kernel, Stretch, float]:
    """The kernel, stretch and noise ratio of a trained KRG or KPLS."""
    ours = PowerExponential(_POWER) if kernel == "power-exponential" else KERNELS[kernel]
    power = {"gaussian": 2, "power-exponential": _POWER}.get(kernel, 1)
    theta = np.asarray(model.optimal_theta, dtype=float)
    if model.name == "KPLS":
        theta = np.abs(model.coeff_pls) ** power @ theta
    scales = theta ** (1 / power) / model.X_scale
    stretch = Stretch(np.array(model.X_offset, dtype=float), scales, np.zeros(len(scales)))
    return ours, stretch, float(np.ravel(model.optimal_noise)[0])


def estimate(
    x: Floats, columns: Floats, kernel: str, trend: int, noisy: bool, reduced: bool
) -> tuple[Kernel, Stretch, float]:
    """SMT fits one output, so several columns give way to their first principal component."""
    from smt.surrogate_models import KPLS, KRG

    centred = columns - columns.mean(axis=0)
    y = np.linalg.svd(centred, full_matrices=False)[0][:, 0] if columns.shape[1] > 1 else centred
    options = {
        "corr": _CORRELATIONS.get(kernel, kernel),
        "poly": list(DEGREES)[trend],
        "eval_noise": noisy,
        "print_global": False,
        "seed": 0,
    }
    if kernel == "power-exponential":
        options["pow_exp_power"] = _POWER
    components = min(_MOST_COMPONENTS, math.ceil(x.shape[1] / 2), len(x) - 1)
    model = KPLS(n_comp=components, **options) if reduced else KRG(**options)
    with own_warning_filters(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        model.set_training_values(x, y)
        model.train()
    return from_smt(model, kernel)
