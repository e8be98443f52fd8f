"""Ordinary Kriging at given hyperparameters (Dellino et al. 2009, equations 4 to 7)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from robustcli.arrays import Flags, Floats, in_chunks
from robustcli.metamodels.kernels import Kernel
from robustcli.metamodels.stretch import Stretch

# Empirical: with p parameters and n points, real errors were about 1 + 5 p / n times the
# formula's on random smooth functions of 1 to 5 inputs. A noise term leaves less to overfit.
_WIDENING = 5.0
_WIDENING_WITH_NOISE = 2.0
_COARSE_LEVELS = 12


def factorize(correlation: Floats, noise: float) -> Floats:
    """The lower Cholesky factor. The diagonal is overwritten.

    Every tenfold nugget costs accuracy, so it starts at rounding level and rises only on failure.
    """
    jitter = (10 + len(correlation)) * float(np.finfo(float).eps)
    while jitter < 1:
        np.fill_diagonal(correlation, 1 + noise + jitter)
        factor, failed = lapack.dpotrf(correlation.T, lower=True, clean=True)
        if not failed:
            return np.asarray(factor)
        jitter *= 10
    raise linalg.LinAlgError("the correlations are not finite")


def solve_lower(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    return np.asarray(
        linalg.solve_triangular(factor, right, lower=True, trans=transposed, check_finite=False)
    )


@dataclass(frozen=True)
class LeaveOneOut:
    """For each point, what a model of all the other points predicts there."""

    observed: Floats
    predicted: Floats
    std: Floats

    @property
    def errors(self) -> Floats:
        return self.predicted - self.observed

    @property
    def q2(self) -> float:
        """The share of the variance that is predicted; 1 for a constant."""
        if not np.ptp(self.observed, axis=0).any():
            return 1.0
        total = ((self.observed - self.observed.mean(axis=0)) ** 2).sum()
        return float(1 - (self.errors**2).sum() / total)

    @property
    def largest_relative_error(self) -> float:
        """Values near zero count as 1% of the largest, or they alone would decide the figure."""
        sizes = np.maximum(np.abs(self.observed), 0.01 * np.abs(self.observed).max())
        return float((np.abs(self.errors) / sizes).max()) if sizes.all() else 0.0


@dataclass(frozen=True)
class Kriging:
    """A fitted model. Columns of a two-dimensional `y` share the correlations and nothing else."""

    x: Floats
    y: Floats
    kernel: Kernel
    stretch: Stretch
    noise: float = 0.0  # as a ratio to the process variance

    def correlation(self, left: Floats, right: Floats, inputs: slice = slice(None)) -> Floats:
        """Correlations over all inputs, or over those in `inputs` alone."""
        stretch = self.stretch[inputs]
        if not stretch.scales.any():
            return np.ones((len(left), len(right)))
        return self.kernel.correlation(stretch(left), stretch(right))

    def log_slopes(self, point: Floats) -> Floats:
        """d log correlation / d point, as (training point, input), over the leading inputs."""
        stretch = self.stretch[: len(point)]
        offsets = stretch(point) - stretch(self.x[:, : len(point)])
        return self.kernel.log_slope(offsets) * stretch.by_point(point)

    @cached_property
    def _factor(self) -> Floats:
        return factorize(self.correlation(self.x, self.x), self.noise)

    @cached_property
    def _white_ones(self) -> Floats:
        return solve_lower(self._factor, np.ones(len(self.x)))

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        """The generalized least-squares mean, and the whitened residuals around it."""
        # Measuring from the median keeps the digits of 1e9 + small, and a constant exact.
        origin = np.median(self.y, axis=0)
        white, ones = solve_lower(self._factor, self.y - origin), self._white_ones
        shift = ones @ white / (ones @ ones)
        return origin + shift, white - np.multiply.outer(ones, shift)

    @property
    def level(self) -> Floats:
        return self._regression[0]

    @cached_property
    def coefficients(self) -> Floats:
        """R^-1 (y - level)."""
        return solve_lower(self._factor, self._regression[1], transposed=True)

    @property
    def process_variance(self) -> Floats:
        """The maximum-likelihood estimate."""
        return np.asarray((self._regression[1] ** 2).mean(axis=0))

    def _precision_root(self) -> Floats:
        """A'A is the inverse of the bordered correlation matrix (Dubrule 1983)."""
        inverse: Floats = lapack.dtrtri(self._factor, lower=True)[0]
        ones = self._white_ones / np.linalg.norm(self._white_ones)
        inverse -= np.outer(ones, ones @ inverse)
        return inverse

    @cached_property
    def _precisions(self) -> Floats:
        root = self._precision_root()
        return np.asarray(np.einsum("ij,ij->j", root, root).clip(1e-300))

    @cached_property
    def q2_between_levels(self) -> dict[int, float]:
        """For each input on a coarse grid, Q2 when all points at one inner level are left out.

        Leave-one-out never tests between such levels, as other points share the level.
        """
        grids = {
            column: levels[1:-1]
            for column, levels in enumerate(map(np.unique, self.x.T))
            if 2 < len(levels) <= min(_COARSE_LEVELS, len(self.x) / 2)
        }
        variance = self.y.var(axis=0).sum()
        if not grids or not np.ptp(self.y, axis=0).any():
            return {}
        root = self._precision_root()

        def errors(group: Flags) -> Floats:
            # As a least-squares problem, which does not square the condition number.
            return np.asarray(np.linalg.lstsq(root[:, group], self._regression[1], rcond=None)[0])

        scores = {}
        for column, levels in grids.items():
            missed = np.concatenate([errors(self.x[:, column] == level) for level in levels])
            scores[column] = float(1 - (missed**2).mean(axis=0).sum() / variance)
        return scores

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """In closed form, with the hyperparameters kept and the mean estimated anew."""
        precisions = self._precisions.reshape(-1, *[1] * (self.y.ndim - 1))
        predicted = self.y - self.coefficients / precisions
        return LeaveOneOut(self.y, predicted, np.sqrt(self.process_variance / precisions))

    @property
    def standardized_coefficients(self) -> Floats:
        """The leave-one-out residuals, each rescaled to have the process variance."""
        return np.asarray((self.coefficients.T / np.sqrt(self._precisions)).T)

    @cached_property
    def error_variance(self) -> Floats:
        """The process variance, widened so that intervals hold as often as they claim.

        It is raised if the leave-one-out errors are larger than it implies, and again because
        the formulas take as known the hyperparameters that were fitted to these same points.
        """
        cross_validated = (self.standardized_coefficients**2).mean(axis=0)
        widening = _WIDENING_WITH_NOISE if self.noise else _WIDENING
        factor = 1 + widening * min(self._parameters / len(self.x), 1)
        return np.asarray(factor**2 * np.maximum(self.process_variance, cross_validated))

    @property
    def _parameters(self) -> int:
        return 2 + int(np.count_nonzero([self.stretch.scales, self.stretch.bends]))

    @property
    def degrees_of_freedom(self) -> int:
        """Of the error variance. Few points leave it uncertain, and the errors heavy-tailed."""
        return max(len(self.x) - self._parameters, 3)

    def predict(self, points: Floats) -> Floats:
        def chunk(rows: Floats) -> Floats:
            return self.level + self.correlation(rows, self.x) @ self.coefficients

        return in_chunks(chunk, points, len(self.x))

    def value_and_gradient(self, point: Floats) -> tuple[Floats, Floats]:
        correlations = self.correlation(point[None], self.x)[0]
        slopes = correlations[:, None] * self.log_slopes(point)
        return self.level + correlations @ self.coefficients, self.coefficients.T @ slopes

    def _whiten(self, correlations: Floats, totals: Floats | float) -> tuple[Floats, Floats]:
        """What the data explain of each row, and what estimating the mean adds back."""
        white, ones = solve_lower(self._factor, correlations.T), self._white_ones
        return white, (totals - ones @ white) / np.linalg.norm(ones)

    def unexplained(self, prior: Floats, correlations: Floats, totals: Floats) -> Floats:
        """The error variance of weighted sums of predictions, as a ratio to the process variance.

        Each sum has a prior variance, a row of correlations with the data and a total weight.
        """
        white, rest = self._whiten(correlations, totals)
        return np.asarray(np.maximum(prior - (white**2).sum(axis=0) + rest**2, 0))

    def relative_variance(self, points: Floats) -> Floats:
        """The mean squared prediction error over the process variance, noise left out."""

        def chunk(rows: Floats) -> Floats:
            ones = np.ones(len(rows))
            return self.unexplained(ones, self.correlation(rows, self.x), ones)

        return in_chunks(chunk, points, len(self.x))

    def variance(self, points: Floats) -> Floats:
        """The textbook prediction variance of a one-column model."""
        return self.process_variance * self.relative_variance(points)

    def standard_error(self, points: Floats) -> Floats:
        """Of a one-column model, with `error_variance` in place of the process variance."""
        return np.sqrt(self.error_variance * self.relative_variance(points))

    def error_root(self, prior: Floats, correlations: Floats) -> Floats:
        """A matrix A such that A A' is the covariance of the errors over the process variance.

        `prior` holds the points' correlations with each other, `correlations` those with the data.
        """
        white, rest = self._whiten(correlations, 1.0)
        covariance = prior - white.T @ white + np.outer(rest, rest)
        # Pivoting stops at rounding level, below which the matrix is not positive definite.
        factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=1e-15, lower=True)
        return np.asarray(np.tril(factor)[np.argsort(pivots), :rank])
