"""Maximum-likelihood hyperparameters for ordinary Kriging."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack
from scipy.spatial.distance import pdist, squareform

from robustcli.arrays import Floats
from robustcli.metamodels.kernels import Kernel
from robustcli.metamodels.kriging import factorize, solve_lower

# Scales are for inputs that span [0, 1].
_LEAST_SCALE = 1e-3
_MOST_SCALE = 200.0
_IDLE_SCALE = 0.1
_SCAN = (0.1, 0.25, 0.6, 1.5, 4.0, 10.0)
_NOISE_BOUNDS = (1e-12, 10.0)
_NOISE_SCAN = (1e-6, 1e-3, 0.1)
_RESTART_BELOW = 120  # with few points the likelihood has several peaks, and a search is cheap


@dataclass(frozen=True)
class Estimate:
    scales: Floats
    noise: float
    log_likelihood: float


class Likelihood:
    """The likelihood with the mean and the process variance of each column profiled out."""

    def __init__(self, x: Floats, columns: Floats, kernel: Kernel) -> None:
        self._kernel = kernel
        self._pairs = kernel.prepare(np.array([pdist(one[:, None], "cityblock") for one in x.T]))
        standardized = (columns - columns.mean(axis=0)) / columns.std(axis=0)
        self._ones_and_columns = np.column_stack([np.ones(len(x)), standardized])

    def _decompose(self, scales: Floats, noise: float) -> tuple[float, Floats, Floats, Floats]:
        pairs = self._kernel.of_pairs(self._pairs, scales)
        factor, _ = factorize(squareform(pairs, checks=False), noise)
        white = solve_lower(factor, self._ones_and_columns)
        ones, columns = white[:, 0], white[:, 1:]
        residuals = columns - np.outer(ones, ones @ columns / (ones @ ones))
        variances = (residuals**2).mean(axis=0)
        loss = 0.5 * np.log(variances).mean() + np.log(factor.diagonal()).mean()
        return float(loss), pairs, factor, residuals / np.sqrt(variances)

    def loss(self, scales: Floats, noise: float) -> float:
        """The negative log likelihood per observation, up to a constant."""
        return self._decompose(scales, noise)[0]

    def loss_and_gradient(self, scales: Floats, noise: float) -> tuple[float, Floats]:
        """The gradient is by each log scale and, last, by the log noise."""
        loss, pairs, factor, residuals = self._decompose(scales, noise)
        count, width = residuals.shape
        alphas = solve_lower(factor, residuals, transposed=True)
        # d loss = tr((R^-1 - alpha alpha') dR) / 2n; only the upper triangle is filled and read.
        weights = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        weights -= (alphas / width) @ alphas.T
        by_pair = squareform(weights, checks=False) * pairs
        by_scale = self._kernel.scale_gradient(self._pairs, scales, by_pair)
        return loss, np.append(by_scale, 0.5 * noise * np.trace(weights)) / count


def estimate(x: Floats, columns: Floats, kernel: Kernel, noisy: bool) -> Estimate:
    """Scan for a start, then climb. Inputs span [0, 1], and no column is constant."""
    likelihood = Likelihood(x, columns, kernel)
    count, inputs = x.shape
    # Past one correlation length per level, the model is white noise whatever the scale.
    most = np.clip([len(np.unique(levels)) for levels in x.T], 5, _MOST_SCALE)
    scan = [
        (np.minimum(scale, most), noise)
        for scale in _SCAN
        for noise in (_NOISE_SCAN if noisy else (0.0,))
    ]
    scan.sort(key=lambda start: likelihood.loss(*start))
    starts = scan[: 3 if count < _RESTART_BELOW and inputs > 1 else 1]
    peaks = [_climb(likelihood, scales, noise, most, count) for scales, noise in starts]
    loss, scales, noise = min(peaks, key=lambda peak: peak[0])

    # An input with no effect gets scale 0, so that the predictions ignore it exactly.
    for idle in np.flatnonzero(scales < _IDLE_SCALE):
        without = np.where(np.arange(inputs) == idle, 0, scales)
        if without.any() and (trial := likelihood.loss(without, noise)) <= loss + 0.5 / count:
            loss, scales = trial, without
    return Estimate(scales, noise, -loss * count)


def _climb(
    likelihood: Likelihood, scales: Floats, noise: float, most: Floats, count: int
) -> tuple[float, Floats, float]:
    inputs = len(scales)
    best = (math.inf, scales, noise)

    def objective(logs: Floats) -> tuple[float, Floats]:
        nonlocal best
        trial = np.exp(logs[:inputs]), math.exp(logs[-1]) if noise else 0.0
        loss, gradient = likelihood.loss_and_gradient(*trial)
        if loss < best[0]:  # near a singular matrix, rounding can end the search off its best
            best = (loss, *trial)
        return loss, gradient[: len(logs)]

    bounds = [(_LEAST_SCALE, top) for top in most] + ([_NOISE_BOUNDS] if noise else [])
    optimize.minimize(
        objective,
        np.log(np.append(scales, noise) if noise else scales),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log(bounds),
        options={"ftol": 1e-4 / count, "gtol": 1e-3 / count, "maxls": 6, "maxfun": 60 + 5 * inputs},
    )
    return best
