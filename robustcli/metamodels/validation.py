"""Leave-one-out validation, which Kriging and regression both give in closed form."""

from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats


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
    def standardized(self) -> Floats:
        """Observed minus predicted, in standard errors: about normal if the model is sound."""
        return -self.errors / np.where(self.std > 0, self.std, np.inf)

    @property
    def q2(self) -> float:
        """The share of the variance that is predicted; 1 for a constant."""
        if not np.ptp(self.observed, axis=0).any():
            return 1.0
        total = ((self.observed - self.observed.mean(axis=0)) ** 2).sum()
        return float(1 - (self.errors**2).sum() / total)

    @property
    def largest_error_of_range(self) -> float:
        extent = np.ptp(self.observed)
        return float(np.abs(self.errors).max() / extent) if extent else 0.0

    @property
    def largest_relative_error(self) -> float:
        """Values near zero count as 1% of the largest, or they alone would decide the figure."""
        sizes = np.maximum(np.abs(self.observed), 0.01 * np.abs(self.observed).max())
        return float((np.abs(self.errors) / sizes).max()) if sizes.all() else 0.0
