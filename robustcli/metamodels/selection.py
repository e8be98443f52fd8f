"""Fitting Kriging to data: which kernel, and whether there is noise."""

import math
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.likelihood import estimate

_GOOD_ENOUGH = 1e-6  # of the variance left unpredicted; no rougher model would do better
_MOST_SEARCH_POINTS = 1000
_MOST_SEARCH_COLUMNS = 40
# Gain in log likelihood that a noise term must bring.
_EVIDENCE_IF_RANDOM = 1.0
_EVIDENCE_IF_DETERMINISTIC = 5.0


@dataclass(frozen=True)
class FitOptions:
    kernel: str = "auto"
    noise: str = "auto"  # auto, none or estimate
    may_be_random: bool = False


def fit_kriging(x: Floats, y: Floats, options: FitOptions | None = None) -> Kriging:
    """Fit each allowed kernel by maximum likelihood, and keep the best at leave-one-out."""
    options = options or FitOptions()
    names = list(KERNELS) if options.kernel == "auto" else [options.kernel]
    rows = _search_rows(x)
    if not _varying(y[rows]).size or not np.ptp(x[rows], axis=0).any():
        # Nothing to learn from: the mean, and any scatter as noise.
        return Kriging(x, y, KERNELS[names[0]], np.zeros(x.shape[1]), noise=1.0)

    def candidates(noisy: bool) -> list[tuple[Kriging, float]]:
        found = []
        for name in names:
            found.append(_fit_one(x[rows], y[rows], name, noisy))
            shortfalls = [1 - model.leave_one_out.q2 for model, _ in found]
            if shortfalls[-1] < _GOOD_ENOUGH or shortfalls[-1] > min(shortfalls):
                break
        return found

    found = candidates(noisy=options.noise == "estimate")
    if options.noise == "auto" and all(1 - m.leave_one_out.q2 > _GOOD_ENOUGH for m, _ in found):
        evidence = _EVIDENCE_IF_RANDOM if options.may_be_random else _EVIDENCE_IF_DETERMINISTIC
        needed = max(likelihood for _, likelihood in found) + evidence
        found = [pair for pair in candidates(noisy=True) if pair[1] > needed] or found
    best = max((model for model, _ in found), key=lambda model: model.leave_one_out.q2)
    return best if len(rows) == len(x) else Kriging(x, y, best.kernel, best.scales, best.noise)


def _search_rows(x: Floats) -> Ints:
    """Hyperparameters are few: a large design's are learnt from a part of it."""
    if len(x) <= _MOST_SEARCH_POINTS:
        return np.arange(len(x))
    return np.sort(np.random.default_rng(0).choice(len(x), _MOST_SEARCH_POINTS, replace=False))


def _varying(y: Floats) -> Floats:
    columns = y.reshape(len(y), -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return columns[:, :: math.ceil(columns.shape[1] / _MOST_SEARCH_COLUMNS) or 1]


def _fit_one(x: Floats, y: Floats, kernel: str, noisy: bool) -> tuple[Kriging, float]:
    spans = np.ptp(x, axis=0)
    active = spans > 0
    unit = (x - x.min(axis=0))[:, active] / spans[active]
    found = estimate(unit, _varying(y), KERNELS[kernel], noisy)
    scales = np.zeros(len(spans))
    scales[active] = found.scales / spans[active]
    return Kriging(x, y, KERNELS[kernel], scales, found.noise), found.log_likelihood
