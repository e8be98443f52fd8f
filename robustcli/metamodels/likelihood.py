"""Maximum-likelihood hyperparameters for Kriging."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, qr

from robustcli.arrays import Flags, Floats
from robustcli.metamodels.kernels import Kernel
from robustcli.metamodels.kriging import factorize, solve_lower
from robustcli.metamodels.newton import Slope, ascend
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.trends import orthonormal
from robustcli.tuning import SelectionTuning

# Scales and bends are for inputs that span [-1/2, 1/2].
_LEAST_SCALE = 1e-3
_MOST_SCALE = 200.0
_IDLE_SCALE = 0.1
_SCAN = (0.1, 0.25, 0.6, 1.5, 4.0, 10.0)
_MOST_BEND = 5.0
_FAINT = (0.15, 0.015)  # of the largest scale
_NOISE_BOUNDS = (1e-12, 10.0)
_TIED_NOISE_BOUNDS = (1e-16, 1e3)
_NOISE_SCAN = (1e-6, 1e-3, 0.1)
_SAME_KERNEL_FACTORS = (1.0, 0.6, 0.3, 0.15)
_ROUGHER_FACTORS = (0.9, 0.55, 0.3, 0.15, 0.07)
_SHORT_SCAN = np.array([1.0, 3.0])
_CURVATURE_COLUMNS = 4
_NOISE_REACH = 3.0
# A climb ends when it expects less gain than this, which more points make less telling.
_LEAST_GAIN, _LEAST_GAIN_AT_100, _MOST_LEFT = 1e-6, 0.05, 0.5
_RESTART_BELOW = 60  # with few points the likelihood has several peaks, and a search is cheap


@dataclass(frozen=True)
class Estimate:
    stretch: Stretch
    noise: float
    log_likelihood: float


def _most_scales(x: Floats) -> Floats:
    """Past one correlation length per level, the model is white noise whatever the scale."""
    return np.clip([float(len(np.unique(levels))) for levels in x.T], 5, _MOST_SCALE)


def _log_deviations(stretch: Stretch) -> Floats:
    """From their mean, for the inputs that have an effect."""
    active = stretch.scales > 0
    logs = np.log(np.where(active, stretch.scales, 1))
    return np.where(active, logs - logs[active].mean(), 0)


def _left_by_trend(columns: Floats, basis: Floats) -> Floats:
    """Of a column that the trend fits exactly only rounding is left, which would lead the climb."""
    if 1 in (columns.shape[1], basis.shape[1]):
        return columns
    span, centred = orthonormal(basis)[0], columns - columns.mean(axis=0)
    is_left = (centred - span @ (span.T @ centred)).std(axis=0) > 1e-12 * centred.std(axis=0)
    return columns[:, is_left] if is_left.any() else columns


def at_shortest_length(x: Floats, stretch: Stretch) -> Flags:
    """The inputs whose fitted scale stopped at its bound."""
    is_short = stretch.scales * np.ptp(x, axis=0) >= 0.999 * _most_scales(x)
    return np.asarray(is_short & stretch.is_ordered)


class _Decomposition(NamedTuple):
    estimate: Estimate
    stretch: Stretch  # the estimate's, with the distances between categories
    points: Floats
    correlation: Floats
    factor: Floats
    basis: Floats  # of the whitened trend
    residuals: Floats  # whitened, and in units of the process's standard deviation


class Likelihood:
    """The likelihood with the mean and the process variance of each column profiled out.

    Inputs span [-1/2, 1/2], and no column is constant. Columns are averaged, not summed, since
    those of a crossed table are far from independent.
    """

    _least_scale = _LEAST_SCALE
    _is_restricted = False  # to what the trend leaves of the data (Patterson and Thompson 1971)

    def __init__(
        self,
        x: Floats,
        columns: Floats,
        kernel: Kernel,
        basis: Floats | None = None,
        noise_shape: Floats | None = None,
        noise_variance: float | None = None,
        pooled: bool = False,
        distances: tuple[Floats | None, ...] = (),
    ) -> None:
        """`basis` holds the trend's terms. A known `noise_variance` ties the process variance.

        If `pooled`, a prior draws the log scales towards their mean. A search needs that: an
        input that a few runs show as idle would never be varied with purpose, and so stay idle.
        An input with `distances` is categorical, and keeps the unit interval.
        """
        self._x, self.kernel, self._is_pooled, self._distances = x, kernel, pooled, distances
        basis = np.ones((len(x), 1)) if basis is None else basis
        basis = orthonormal(basis)[0] if self._is_restricted else basis  # of full rank
        columns = _left_by_trend(columns, basis)
        spreads = columns.std(axis=0)
        self._terms = basis.shape[1]
        self._basis_and_columns = np.hstack([basis, (columns - columns.mean(axis=0)) / spreads])
        self._shape = np.ones(len(x)) if noise_shape is None else noise_shape
        self._known = None if noise_variance is None else noise_variance / spreads**2
        self._noise_bounds = _NOISE_BOUNDS if self._known is None else _TIED_NOISE_BOUNDS
        self._most = _most_scales(x)

    def _decompose(self, stretch: Stretch, noise: float) -> _Decomposition:
        whole = replace(stretch, distances=self._distances) if self._distances else stretch
        points = whole(self._x)
        correlation = self.kernel.correlation(points, points)
        correlation = whole.with_categories(correlation, self._x, self._x)
        factor = factorize(correlation, noise * self._shape)
        white = solve_lower(factor, self._basis_and_columns)
        basis, log_volume = self._span(white[:, : self._terms])
        columns = white[:, self._terms :]
        count = len(points) - self._is_restricted * self._terms
        residuals = columns - basis @ (basis.T @ columns)
        squares = np.maximum((residuals**2).sum(axis=0) / count, 1e-28)  # a trend may fit exactly
        variances = squares if self._known is None else self._known / noise
        misfit = np.log(variances) + squares / variances - 1
        value = -0.5 * count * misfit.mean() - np.log(factor.diagonal()).sum() - log_volume
        value -= 0.5 * ((stretch.bends / SelectionTuning.usual_bend) ** 2).sum()
        if self._is_pooled:
            value -= (
                0.5 * (_log_deviations(stretch) ** 2).sum() / SelectionTuning.usual_deviation**2
            )
            value -= SelectionTuning.cost_of_idleness * (stretch.scales == 0).sum()
        estimate = Estimate(stretch, noise, float(value))
        return _Decomposition(
            estimate, whole, points, correlation, factor, basis, residuals / np.sqrt(variances)
        )

    def _span(self, terms: Floats) -> tuple[Floats, float]:
        """An orthonormal basis of the whitened trend, and what the likelihood pays for it."""
        if not self._is_restricted:
            return orthonormal(terms)[0], 0.0
        basis, triangle = qr(terms, mode="economic", check_finite=False)
        return basis, float(np.log(np.abs(triangle.diagonal())).sum())

    def at(self, stretch: Stretch, noise: float) -> Estimate:
        return self._decompose(stretch, noise).estimate

    def with_gradient(self, stretch: Stretch, noise: float) -> tuple[Estimate, Floats]:
        """The gradient is by each log scale, then by each bend, and last by the log noise."""
        parts = self._decompose(stretch, noise)
        return parts.estimate, self._slope(parts, bend=True)[0]

    def _slope(self, parts: _Decomposition, bend: bool) -> Slope:
        """The gradient, and the average information, which stands in for the curvature."""
        stretch, noise, residuals = parts.stretch, parts.estimate.noise, parts.residuals
        count, columns = residuals.shape
        alphas = solve_lower(parts.factor, residuals, transposed=True)
        # d value = tr((alpha alpha' - R^-1) dR) / 2. One triangle is enough, and each pass counts.
        half = lapack.dpotri(parts.factor, lower=True)[0]
        half = blas.dsyrk(1 / columns, alphas, -1.0, half, lower=True, overwrite_c=True)
        freedom = count - self._is_restricted * self._terms
        if self._is_restricted:
            taken = solve_lower(parts.factor, parts.basis, transposed=True)
            half = blas.dsyrk(1.0, taken, 1.0, half, lower=True, overwrite_c=True)
        by_noise = 0.5 * noise * half.diagonal() @ self._shape
        np.fill_diagonal(half, 0)
        moves = np.stack(
            [parts.points, stretch.by_bend(self._x)] if bend else [parts.points], axis=1
        )
        some = slice(None, None, math.ceil(columns / _CURVATURE_COLUMNS))
        alphas, residuals = alphas[:, some], residuals[:, some]
        pairs = stretch.between_categories(self._x, self._x)
        changed = ((at, -2 * squares * parts.correlation) for at, squares in pairs)
        by_category = [(at, (half * own).sum(), own @ alphas) for at, own in changed]
        traces, products = self.kernel.derivatives(
            parts.points, parts.correlation, half, moves, alphas
        )
        for at, trace, product in by_category:
            traces[0, at], products[:, 0, at] = trace, product
        gradient = np.append(traces, by_noise)

        noisy = noise * self._shape[:, None, None] * alphas[:, None]
        changes = np.concatenate([products.reshape(count, -1, alphas.shape[1]), noisy], axis=1)
        white = solve_lower(parts.factor, changes.reshape(count, -1))
        white = (white - parts.basis @ (parts.basis.T @ white)).reshape(changes.shape)
        if self._known is None:  # the profiled variance takes up the part along the residuals
            white -= residuals[:, None] * np.einsum("apc,ac->pc", white, residuals) / freedom
        else:
            gradient[-1] += 0.5 * freedom * (1 - (parts.residuals**2).mean() * (count / freedom))
            white[:, -1] -= residuals
        rows = white.transpose(1, 0, 2).reshape(len(gradient), -1)
        information = 0.5 * rows @ rows.T / alphas.shape[1]
        if bend:
            bends = np.arange(len(stretch.bends), len(gradient) - 1)
            gradient[bends] -= stretch.bends / SelectionTuning.usual_bend**2
            information[bends, bends] += SelectionTuning.usual_bend**-2
        if self._is_pooled:
            inputs = len(stretch.scales)
            gradient[:inputs] -= _log_deviations(stretch) / SelectionTuning.usual_deviation**2
            information[:inputs, :inputs] += (
                np.eye(inputs) - 1 / inputs
            ) / SelectionTuning.usual_deviation**2
        return gradient, information

    def maximize(self, noisy: bool) -> Estimate:
        """Scan for a start, then climb."""
        count, inputs = self._x.shape
        few = count < _RESTART_BELOW
        scan = [
            self.at(Stretch.straight(np.minimum(scale, self._most)), noise)
            for scale in (_SCAN if few or inputs <= 2 else _SHORT_SCAN / math.sqrt(inputs))
            for noise in (self._noise_scan if noisy else (0.0,))
        ]
        scan.sort(key=lambda start: -start.log_likelihood)
        starts = scan[: 3 if few and inputs > 1 else 1]
        return max(map(self.climb, starts), key=lambda peak: peak.log_likelihood)

    @property
    def _noise_scan(self) -> tuple[float, ...]:
        if self._known is None:
            return _NOISE_SCAN
        ratios = np.clip(self._known.mean() * np.array([0.05, 1.0]), *self._noise_bounds)
        return tuple(ratios.tolist())

    def challenge(
        self, leader: Estimate, noises: Sequence[float], same_kernel: bool, is_likely: bool
    ) -> Estimate | None:
        """Climb from near another model's peak, unless a first look falls far short of it."""
        count, inputs = self._x.shape
        best = None
        for noise in noises:
            latest = None
            for factor in _SAME_KERNEL_FACTORS if same_kernel else _ROUGHER_FACTORS:
                stretch = replace(leader.stretch, scales=factor * leader.stretch.scales)
                trial = self.at(stretch, noise)
                if latest is not None and trial.log_likelihood < latest.log_likelihood:
                    break
                latest = trial
            if (
                best is not None
                and latest is not None
                and latest.log_likelihood < best.log_likelihood
            ):
                break
            best = latest
        allowance = (
            -1 if same_kernel else inputs + (1 if is_likely else SelectionTuning.promising) * count
        )
        if best is None or best.log_likelihood < leader.log_likelihood - allowance:
            return None
        return self.climb(best, bend=bool(best.stretch.bends.any()))

    def climb(self, start: Estimate, bend: bool = False, most_steps: int | None = None) -> Estimate:
        drop = self._without_faint_inputs if self._is_pooled else self._without_idle_inputs
        return drop(self._ascend(start, bend, most_steps or 40))

    def _ascend(self, start: Estimate, bend: bool, most_steps: int) -> Estimate:
        inputs, noisy = self._x.shape[1], start.noise > 0
        size = inputs * (1 + bend)
        logs = np.log(np.maximum(start.stretch.scales, self._least_scale))
        first = np.concatenate(
            [logs, start.stretch.bends[: inputs * bend], [math.log(start.noise or 1)]]
        )
        bounds = np.vstack(
            [
                np.log([(self._least_scale, top) for top in self._most]),
                *[(-_MOST_BEND, _MOST_BEND)] * (inputs * bend),
                np.log(self._noise_bounds) * noisy,
            ]
        )

        def place(values: Floats) -> tuple[Stretch, float]:
            bends = values[inputs:size] if bend else start.stretch.bends
            return Stretch(np.zeros(inputs), np.exp(values[:inputs]), bends), noisy * math.exp(
                values[-1]
            )

        def look(values: Floats) -> tuple[float, Callable[[], Slope]]:
            parts = self._decompose(*place(values))
            return parts.estimate.log_likelihood, lambda: self._slope(parts, bend)

        reach = np.append(np.ones(size), _NOISE_REACH)
        enough = max(_LEAST_GAIN, _LEAST_GAIN_AT_100 * (len(self._x) / 100) ** 3)
        peak, height = ascend(look, first, bounds, reach, min(enough, _MOST_LEFT), most_steps)
        return Estimate(*place(peak), height)

    def _without_faint_inputs(self, best: Estimate) -> Estimate:
        """The prior keeps idle inputs faintly alive. They go together, and only on evidence."""
        scales = best.stretch.scales
        cuts = {tuple(scales < share * scales.max()) for share in _FAINT}
        trials = [
            self.at(replace(best.stretch, scales=np.where(faint, 0, scales)), best.noise)
            for faint in sorted(cuts)
            if any(faint)
        ]
        return max([best, *trials], key=lambda each: each.log_likelihood)

    def _without_idle_inputs(self, best: Estimate) -> Estimate:
        """An input with no effect gets scale 0, so that the predictions ignore it exactly."""
        limit = _IDLE_SCALE if len(self._x) < _RESTART_BELOW else 3 * _LEAST_SCALE
        for idle in np.flatnonzero(best.stretch.scales < limit):
            scales = best.stretch.scales.copy()
            scales[idle] = 0
            if scales.any():
                trial = self.at(replace(best.stretch, scales=scales), best.noise)
                best = trial if trial.log_likelihood > best.log_likelihood - 0.5 else best
        return best
