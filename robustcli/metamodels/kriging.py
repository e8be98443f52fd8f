"""Kriging at given hyperparameters (Dellino et al. 2009, equations 4 to 7), with any trend."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from robustcli.arrays import Flags, Floats, Ints, in_chunks
from robustcli.metamodels.kernels import Kernel
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.trends import exponents_for, monomial_slopes, monomials, orthonormal
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.tuning import Calibration, SelectionTuning

_COARSE_LEVELS = 12


def factorize(correlation: Floats, noise: float | Floats, in_place: bool = False) -> Floats:
    """The lower Cholesky factor. The diagonal is overwritten, and `in_place` the whole matrix.

    Every tenfold nugget costs accuracy, so it starts at rounding level and rises only on failure.
    """
    jitter = (8 + 2 * len(correlation) ** 0.5) * float(np.finfo(float).eps)
    while jitter < 1:
        np.fill_diagonal(correlation, 1 + noise + jitter)
        factor, failed = lapack.dpotrf(
            correlation.T, lower=True, clean=not in_place, overwrite_a=in_place
        )
        for row in range(len(correlation) if in_place else 0):
            if failed:  # the other triangle is untouched, and restores this one
                factor[row + 1 :, row] = factor[row, row + 1 :]
            else:
                factor[:row, row] = 0
        if not failed:
            return np.asarray(factor)
        jitter *= 10
    raise linalg.LinAlgError("the correlations are not finite")


def solve_lower(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    if not right.size:
        return np.zeros(right.shape)
    return np.asarray(lapack.dtrtrs(factor, right, lower=True, trans=transposed)[0])


@dataclass(frozen=True)
class Kriging:
    """A fitted model. Columns of a two-dimensional `y` share the correlations and nothing else."""

    x: Floats
    y: Floats
    kernel: Kernel
    stretch: Stretch
    noise: float = 0.0  # as a ratio to the process variance
    trend: int = 0  # the degree of the polynomial mean
    noise_shape: Floats | None = None  # each point's multiple of `noise`
    known_variance: float = 0.0  # the process variance, where known noise variances fix it
    slack: Floats | None = None  # like `noise`, for each value that stands in for an inequality
    roughness: float = 0.0  # the std of detail that it smooths over, and that no mean cancels
    surprise: float = 1.0  # by which new runs erred more than was forecast for them
    further_parameters: int = 0  # that were fitted to these runs, beyond the stretch's own

    def with_outputs(self, y: Floats) -> "Kriging":
        """Other outputs at the same points, with no new factorization."""
        other = replace(self, y=y)
        for name in ("_factor", "_white_basis", "exponents"):
            vars(other)[name] = getattr(self, name)
        if "_precisions" in vars(self):
            vars(other)["_precisions"] = self._precisions
        return other

    def release(self) -> None:
        """Free the factorization, which is made again when needed."""
        vars(self).pop("_factor", None)

    @property
    def noise_ratios(self) -> Floats:
        return self.noise * (np.ones(len(self.x)) if self.noise_shape is None else self.noise_shape)

    @cached_property
    def exponents(self) -> Ints:
        return exponents_for(self.x * self.stretch.is_ordered, self.trend)

    def features(self, points: Floats, inputs: slice = slice(None)) -> Floats:
        """The correlations with the runs, then the trend's terms, over `inputs` alone.

        A prediction is the features times `weights`, and the features of all inputs are the
        product of those of each part.
        """
        correlations = self._to_runs(points, inputs)
        return np.hstack([correlations, monomials(points, self.exponents[:, inputs])])

    def feature_slopes(self, point: Floats) -> Floats:
        """As (feature, input), over the leading inputs."""
        inputs = slice(len(point))
        correlations = self._to_runs(point[None], inputs)[0]
        terms = monomial_slopes(point[None], self.exponents[:, inputs])[0]
        return np.vstack([correlations[:, None] * self.log_slopes(point), terms])

    def weighted(self, loadings: Floats, points: Floats, inputs: slice) -> tuple[Floats, Floats]:
        """Each point's features over `inputs` times its own row of loadings, and the gradient."""
        stretch, runs = self.stretch[inputs], self._stretched[:, inputs]
        products = loadings * self.features(points, inputs)
        pull = self.kernel.pull(stretch(points), products[:, : len(runs)], runs)
        slopes = pull * stretch.by_point(points)
        if self.trend:
            terms = monomial_slopes(points, self.exponents[:, inputs])
            slopes += np.einsum("pt,pti->pi", loadings[:, len(runs) :], terms)
        return products.sum(axis=1), slopes

    def correlation(self, left: Floats, right: Floats, inputs: slice = slice(None)) -> Floats:
        """Correlations over all inputs, or over those in `inputs` alone."""
        stretch = self.stretch[inputs]
        if not stretch.scales.any():
            return np.ones((len(left), len(right)))
        ordered = self.kernel.correlation(stretch(left), stretch(right))
        return stretch.with_categories(ordered, left, right)

    def log_slopes(self, point: Floats) -> Floats:
        """d log correlation / d point, as (training point, input), over the leading inputs."""
        stretch = self.stretch[: len(point)]
        offsets = stretch(point) - self._stretched[:, : len(point)]
        return self.kernel.log_slope(offsets) * stretch.by_point(point)

    @cached_property
    def _stretched(self) -> Floats:
        return self.stretch(self.x)

    def _to_runs(self, points: Floats, inputs: slice) -> Floats:
        stretch = self.stretch[inputs]
        if not stretch.scales.any():
            return np.ones((len(points), len(self.x)))
        ordered = self.kernel.correlation(stretch(points), self._stretched[:, inputs])
        return stretch.with_categories(ordered, points, self.x[:, inputs])

    @cached_property
    def _factor(self) -> Floats:
        diagonal = self.noise_ratios if self.slack is None else self.noise_ratios + self.slack
        return factorize(self.correlation(self.x, self.x), diagonal, in_place=True)

    @cached_property
    def _white_basis(self) -> tuple[Floats, Floats]:
        return orthonormal(solve_lower(self._factor, monomials(self.x, self.exponents)))

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        """The trend by generalized least squares, and the whitened residuals around it."""
        # Measuring from the median keeps the digits of 1e9 + small, and a constant exact.
        origin = np.median(self.y, axis=0)
        white, (basis, to_terms) = solve_lower(self._factor, self.y - origin), self._white_basis
        shares = basis.T @ white
        terms = to_terms @ shares
        terms[0] += origin
        return terms, white - basis @ shares

    @property
    def level(self) -> Floats:
        return np.asarray(self._regression[0][0])

    @cached_property
    def coefficients(self) -> Floats:
        """R^-1 (y - trend)."""
        return solve_lower(self._factor, self._regression[1], transposed=True)

    @cached_property
    def weights(self) -> Floats:
        """One for each of the `features`."""
        return np.concatenate([self.coefficients, self._regression[0]])

    @property
    def process_variance(self) -> Floats:
        """The maximum-likelihood estimate."""
        return np.asarray(self.known_variance or (self._regression[1] ** 2).mean(axis=0))

    def _precision_root(self) -> Floats:
        """A'A is the inverse of the bordered correlation matrix (Dubrule 1983)."""
        inverse: Floats = lapack.dtrtri(self._factor, lower=True)[0]
        basis = self._white_basis[0]
        for at in range(0, len(inverse), 256):
            inverse[:, at : at + 256] -= basis @ (basis.T @ inverse[:, at : at + 256])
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
            and self.stretch.is_ordered[column]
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
        if self.known_variance:  # the noise is measured, so only the surface can be overfitted
            cross_validated = np.minimum(cross_validated, 2 * self.known_variance)
        widening = Calibration.widening_with_noise if self.noise else Calibration.widening
        factor = self.surprise * (1 + widening * min(self._parameters / len(self.x), 1))
        return np.asarray(factor**2 * np.maximum(self.process_variance, cross_validated))

    @cached_property
    def rounding_error(self) -> float:
        """Of a one-column model's predictions, below which the variance formula sees nothing."""
        level = 3 * np.sqrt(np.finfo(float).eps * self.error_variance)
        return float(min(level, np.sqrt((self.leave_one_out.errors**2).mean())))

    @property
    def least_error(self) -> float:
        """What the variance formula does not see."""
        return math.hypot(self.rounding_error, self.roughness)

    @property
    def _parameters(self) -> int:
        scales, inputs = np.count_nonzero(self.stretch.scales), self.x.shape[1]
        if inputs >= SelectionTuning.many_inputs and not (self.noise or self.trend):
            scales = inputs  # choosing a few of them fits the points as much as keeping all
        others = 1 + len(self.exponents) + self.further_parameters
        return others + int(scales + np.count_nonzero(self.stretch.bends))

    @property
    def degrees_of_freedom(self) -> int:
        """Of the error variance. Few points leave it uncertain, and the errors heavy-tailed.

        Without noise they stay so, as no simulator is equally smooth everywhere.
        """
        spare = max(len(self.x) - self._parameters, 3)
        return spare if self.noise else min(spare, Calibration.most_freedom)

    def predict(self, points: Floats) -> Floats:
        def chunk(rows: Floats) -> Floats:
            trend = monomials(rows, self.exponents) @ self._regression[0]
            return np.asarray(trend + self.correlation(rows, self.x) @ self.coefficients)

        return in_chunks(chunk, points, len(self.x) + self.y[0].size)

    def value_and_gradient(self, point: Floats) -> tuple[Floats, Floats]:
        correlations = self.correlation(point[None], self.x)[0]
        slopes = self.coefficients.T @ (correlations[:, None] * self.log_slopes(point))
        if not self.trend:
            return self.level + correlations @ self.coefficients, slopes
        slopes += self._regression[0].T @ monomial_slopes(point[None], self.exponents)[0]
        return self.predict(point[None])[0], slopes

    def whiten(self, features: Floats) -> tuple[Floats, Floats]:
        """For each row, as a column: what the data explain, and what the trend's error adds back.

        A row is the features of a point, or a weighted sum of those of several.
        """
        count, (basis, to_terms) = len(self.x), self._white_basis
        white = solve_lower(self._factor, features[:, :count].T)
        return white, (features[:, count:] @ to_terms).T - basis.T @ white

    def _joined(self, correlations: Floats, totals: Floats | float) -> Floats:
        if correlations.shape[1] > len(self.x):
            return correlations
        return np.column_stack([correlations, np.broadcast_to(totals, len(correlations))])

    def unexplained(
        self, prior: Floats | float, correlations: Floats, totals: Floats | float = 1.0
    ) -> Floats:
        """The error variance of weighted sums of predictions, as a ratio to the process variance.

        Each sum has a prior variance and a row of features. With a constant trend, the row may be
        the correlations alone, and `totals` the sum of the weights.
        """
        white, rest = self.whiten(self._joined(correlations, totals))
        return np.asarray(np.maximum(prior - (white**2).sum(axis=0) + (rest**2).sum(axis=0), 0))

    def relative_variance(self, points: Floats) -> Floats:
        """The mean squared prediction error over the process variance, noise left out."""
        return in_chunks(
            lambda rows: self.unexplained(1.0, self.features(rows)), points, len(self.x)
        )

    def variance(self, points: Floats) -> Floats:
        """The textbook prediction variance of a one-column model."""
        return self.process_variance * self.relative_variance(points)

    def standard_error(self, points: Floats) -> Floats:
        """Of a one-column model, with `error_variance` in place of the process variance."""
        return np.sqrt(self.error_variance * self.relative_variance(points))

    def error_root(self, prior: Floats, correlations: Floats) -> Floats:
        """A matrix A such that A A' is the covariance of the errors over the process variance.

        `prior` holds the points' correlations with each other, and `correlations` their features.
        """
        white, rest = self.whiten(self._joined(correlations, 1.0))
        covariance = prior - white.T @ white + rest.T @ rest
        # Pivoting stops at rounding level, below which the matrix is not positive definite.
        factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=1e-15, lower=True)
        return np.asarray(np.tril(factor)[np.argsort(pivots), :rank])

    def joint_error_root(self, points: Floats) -> Floats:
        return self.error_root(self.correlation(points, points), self.features(points))
