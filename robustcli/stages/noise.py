"""A random simulator's noise, as the fit takes it."""

from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.replications import (
    Scatter,
    counts_of,
    fit_scatter,
    mean_errors,
    split_common,
)
from robustcli.metamodels.selection import FitOptions

_FEWEST_TO_SPLIT = 5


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
        if self.variances is None or len(x) < _FEWEST_TO_SPLIT:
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
