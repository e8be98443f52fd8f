"""Maximum-likelihood hyperparameters for ordinary Kriging."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from robustcli.arrays import Floats
from robustcli.metamodels.kernels import Kernel
from robustcli.metamodels.kriging import factorize, solve_lower
from robustcli.metamodels.stretch import Stretch

# Scales and bends are for inputs that span [-1/2, 1/2].
_LEAST_SCALE = 1e-3
_MOST_SCALE = 200.0
_IDLE_SCALE = 0.1
_SCAN = (0.1, 0.25, 0.6, 1.5, 4.0, 10.0)
_MOST_BEND = 5.0
_USUAL_BEND = 1.0  # the std of a normal prior, which keeps few points from overfitting
_NOISE_BOUNDS = (1e-12, 10.0)
_NOISE_SCAN = (1e-6, 1e-3, 0.1)
_RESTART_BELOW = 120  # with few points the likelihood has several peaks, and a search is cheap


@dataclass(frozen=True)
class Estimate:
    stretch: Stretch
    noise: float
    log_likelihood: float


class Likelihood:
    """The likelihood with the mean and the process variance of each column profiled out.

    Inputs span [-1/2, 1/2], and no column is constant. Columns are averaged, not summed, since
    those of a crossed table are far from independent.
    """

    def __init__(self, x: Floats, columns: Floats, kernel: Kernel) -> None:
        self._x, self.kernel = x, kernel
        standardized = (columns - columns.mean(axis=0)) / columns.std(axis=0)
        self._ones_and_columns = np.column_stack([np.ones(len(x)), standardized])
        # Past one correlation length per level, the model is white noise whatever the scale.
        self._most = np.clip([len(np.unique(levels)) for levels in x.T], 5, _MOST_SCALE)

    def _decompose(self, stretch: Stretch, noise: float) -> tuple[float, Floats, Floats, Floats]:
        points = stretch(self._x)
        correlation = self.kernel.correlation(points, points)
        factor = factorize(correlation, noise)
        white = solve_lower(factor, self._ones_and_columns)
        ones, columns = white[:, 0], white[:, 1:]
        residuals = columns - np.outer(ones, ones @ columns / (ones @ ones))
        variances = (residuals**2).mean(axis=0)
        value = -0.5 * len(points) * np.log(variances).mean() - np.log(factor.diagonal()).sum()
        value -= 0.5 * ((stretch.bends / _USUAL_BEND) ** 2).sum()
        return float(value), correlation, factor, residuals / np.sqrt(variances)

    def at(self, stretch: Stretch, noise: float) -> Estimate:
        return Estimate(stretch, noise, self._decompose(stretch, noise)[0])

    def with_gradient(self, stretch: Stretch, noise: float) -> tuple[Estimate, Floats]:
        """The gradient is by each log scale, then by each bend, and last by the log noise."""
        value, correlation, factor, residuals = self._decompose(stretch, noise)
        alphas = solve_lower(factor, residuals, transposed=True)
        # d value = tr((alpha alpha' - R^-1) dR) / 2
        half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        weights = (alphas / alphas.shape[1]) @ alphas.T
        by_noise = 0.5 * noise * (np.trace(weights) - np.trace(half))
        weights -= half
        weights -= half.T
        weights *= correlation
        np.fill_diagonal(weights, 0)
        points = stretch(self._x)
        pull = self.kernel.pull(points, weights)
        by_bend = (pull * stretch.by_bend(self._x)).sum(axis=0) - stretch.bends / _USUAL_BEND**2
        gradient = np.concatenate([(pull * points).sum(axis=0), by_bend, [by_noise]])
        return Estimate(stretch, noise, value), gradient

    def maximize(self, noisy: bool) -> Estimate:
        """Scan for a start, then climb."""
        scan = [
            self.at(Stretch.straight(np.minimum(scale, self._most)), noise)
            for scale in _SCAN
            for noise in (_NOISE_SCAN if noisy else (0.0,))
        ]
        scan.sort(key=lambda start: -start.log_likelihood)
        count, inputs = self._x.shape
        starts = scan[: 3 if count < _RESTART_BELOW and inputs > 1 else 1]
        return max(map(self.climb, starts), key=lambda peak: peak.log_likelihood)

    def climb(self, start: Estimate, bend: bool = False) -> Estimate:
        count, inputs = self._x.shape
        best = start
        noisy = start.noise > 0
        free = np.concatenate([np.full(inputs, True), np.full(inputs, bend), [noisy]])
        scales = np.maximum(start.stretch.scales, _LEAST_SCALE)
        variables = np.concatenate(
            [np.log(scales), start.stretch.bends, [math.log(start.noise or 1)]]
        )

        def objective(values: Floats) -> tuple[float, Floats]:
            nonlocal best
            variables[free] = values
            stretch = Stretch(
                np.zeros(inputs), np.exp(variables[:inputs]), variables[inputs:-1].copy()
            )
            found, gradient = self.with_gradient(stretch, noisy * math.exp(variables[-1]))
            # Near a singular matrix, rounding can end the search away from its best point.
            best = max(best, found, key=lambda estimate: estimate.log_likelihood)
            return -found.log_likelihood / count, -gradient[free] / count

        bounds = np.vstack(
            [
                np.log([(_LEAST_SCALE, top) for top in self._most]),
                [(-_MOST_BEND, _MOST_BEND)] * inputs,
                np.log(_NOISE_BOUNDS),
            ]
        )
        optimize.minimize(
            objective,
            variables[free],
            jac=True,
            method="L-BFGS-B",
            bounds=bounds[free],
            options={
                "ftol": 1e-4 / count,
                "gtol": 1e-3 / count,
                "maxls": 6,
                "maxfun": 60 + 5 * inputs,
            },
        )
        return self._without_idle_inputs(best)

    def _without_idle_inputs(self, best: Estimate) -> Estimate:
        """An input with no effect gets scale 0, so that the predictions ignore it exactly."""
        for idle in np.flatnonzero(best.stretch.scales < _IDLE_SCALE):
            scales = best.stretch.scales.copy()
            scales[idle] = 0
            if scales.any():
                trial = self.at(replace(best.stretch, scales=scales), best.noise)
                best = trial if trial.log_likelihood > best.log_likelihood - 0.5 else best
        return best
