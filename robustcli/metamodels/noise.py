"""What replications say of a simulator's noise: its size, and how much of it points share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.stretch import Stretch
from robustcli.tuning import SelectionTuning

_MOST_POINTS = 400  # the variance changes slowly, and is known only roughly anyway
_FEWEST_POINTS = 5
_SCORES = np.linspace(-4, 4, 161)
_LEAST_OWN_SHARE = 1e-10
_LEAST_NOISE = 1e-7  # of the std; its square would be lost beside a correlation of 1


@dataclass(frozen=True)
class Scatter:
    """The distribution of one run around the mean at its inputs."""

    log_variance: Kriging
    shape: Floats  # standardized deviations at `scores`

    @property
    def scores(self) -> Floats:
        return np.linspace(_SCORES[0], _SCORES[-1], len(self.shape))

    @classmethod
    def constant(cls, variance: float, inputs: int) -> "Scatter":
        flat = Stretch.straight(np.zeros(inputs))
        level = np.full(2, np.log(variance))
        return cls(Kriging(np.zeros((2, inputs)), level, KERNELS["gaussian"], flat, 1.0), _SCORES)

    def deviations(self, scores: Floats) -> Floats:
        """Standardized, at these normal scores. Beyond those seen, the tails are normal."""
        seen = scores.clip(_SCORES[0], _SCORES[-1])
        return np.asarray(np.interp(seen, self.scores, self.shape) + (scores - seen))

    def variance(self, points: Floats) -> Floats:
        known = self.log_variance.predict(self.log_variance.x)
        return np.asarray(
            np.exp(np.clip(self.log_variance.predict(points), known.min() - 1, known.max() + 1))
        )


def counts_of(samples: Floats) -> Floats:
    return np.asarray(np.isfinite(samples).sum(axis=-1), dtype=float)


def _deviations(samples: Floats) -> Floats:
    """From each point's mean, and 0 where a replication is missing."""
    shifted = samples - np.fmin.reduce(samples, axis=-1, keepdims=True)
    means = np.nansum(shifted, axis=-1) / counts_of(samples).clip(1)
    return np.asarray(np.nan_to_num(shifted - means[..., None]))


def fit_scatter(x: Floats, samples: Floats) -> Scatter | None:
    """`samples` is (point, replication), padded with NaN. None if no replications differ.

    A variance from a few replications is very rough, so its logarithm is smoothed over the points.
    """
    replicated = counts_of(samples) > 1
    x, samples = x[replicated], samples[replicated]
    freedom, deviations = counts_of(samples) - 1, _deviations(samples)
    spread = float(np.nanstd(samples)) if samples.size else 0.0
    rounding = np.maximum(1e-13 * np.abs(np.nan_to_num(samples)), _LEAST_NOISE * spread)
    if not (np.abs(deviations) > rounding).any():
        return None
    variances = (deviations**2).sum(axis=1) / freedom
    if len(x) < _FEWEST_POINTS:
        return Scatter.constant(float(freedom @ variances / freedom.sum()), x.shape[1])
    rows = np.sort(np.random.default_rng(0).permutation(len(x))[:_MOST_POINTS])
    half = freedom[rows] / 2
    logs = np.log(np.maximum(variances[rows], variances[variances > 0].min() / 2))
    logs += np.log(half) - special.digamma(half)
    model = fit_kriging(
        x[rows], logs, FitOptions("matern52", "estimate"), variances=special.polygamma(1, half)
    )
    smooth = Scatter(model, _SCORES).variance(x)
    # The correction of the logarithm's bias holds for normal runs; this holds for any.
    ratio = freedom @ (variances / smooth) / freedom.sum()
    standardized = deviations / np.sqrt(smooth * freedom / (freedom + 1))[:, None]
    residuals = standardized[np.isfinite(samples) & (freedom >= 4)[:, None]]
    shape = _SCORES
    if len(residuals) >= SelectionTuning.residuals_for_a_shape and residuals.std():
        shape = np.quantile(residuals / residuals.std(), special.ndtr(_SCORES))
    return Scatter(model.with_outputs(logs + np.log(ratio)), shape)


def mean_errors(samples: Floats) -> Floats:
    """Each replication's part in the error of its point's mean: the squares sum to its variance."""
    counts = counts_of(samples)
    return np.asarray(_deviations(samples) / np.sqrt((counts * (counts - 1)).clip(1))[..., None])


def split_common(x: Floats, errors: Floats, variances: Floats) -> tuple[Kriging, Floats]:
    """Common random numbers make errors that are mostly a smooth function of the inputs.

    No number of points averages that part away, so it is kept as a surface per replication. What
    is left is each point's own noise, whose variances are returned too.
    """
    model = fit_kriging(x, errors, FitOptions("matern52", "estimate"), variances=variances)
    own = model.noise_ratios.mean() * model.process_variance.sum() / variances.mean()
    return model, variances * float(np.clip(own, _LEAST_OWN_SHARE, 1))


@dataclass(frozen=True)
class Noise:
    """Of the means at some points. With no replications, all of it is None."""

    scatter: Scatter | None = None
    variances: Floats | None = None  # what each point has of its own
    common: Kriging | None = None

    def options(self, asked: FitOptions) -> FitOptions:
        if self.variances is None:
            return replace(asked, noise="none") if asked.noise == "replications" else asked
        return replace(asked, noise="replications") if asked.noise == "auto" else asked

    def shared(self, x: Floats, errors: Floats) -> "Noise":
        """With the part split off that common random numbers make alike at all points."""
        if self.variances is None or len(x) < _FEWEST_POINTS:
            return self
        common, own = split_common(x, errors, self.variances)
        return replace(self, variances=own, common=common)


def noise_of(x: Floats, samples: Floats, is_paired: bool = False) -> Noise:
    """`samples` is (point, replication); if paired, a column shares its random numbers."""
    scatter = fit_scatter(x, samples) if samples.shape[1] > 1 else None
    if scatter is None:
        return Noise()
    noise = Noise(scatter, scatter.variance(x) / counts_of(samples).clip(1))
    return noise.shared(x, mean_errors(samples)) if is_paired else noise


def estimated_scatter(model: Kriging, inputs: int) -> Scatter | None:
    """The one noise level that a model found in runs that were not replicated."""
    variance = float(np.median(model.noise_ratios)) * float(model.process_variance.mean())
    return Scatter.constant(variance, inputs) if variance > 0 else None


def residual_scatter(model: Kriging, slopes: Floats) -> Scatter | None:
    """From the residuals of runs that were not replicated, each multiplied by its slope."""
    noise = np.sqrt(model.noise_ratios * model.process_variance)
    deviations = model.leave_one_out.standardized * noise * slopes
    # Two runs this far apart have the squared deviation as their variance.
    return fit_scatter(model.x, np.outer(deviations, [1, -1]) / np.sqrt(2))
