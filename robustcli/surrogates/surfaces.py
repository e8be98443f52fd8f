"""Approach 1's two ways to model a statistic over the decisions."""

from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats, in_chunks
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.problem.moments import REDUCTIONS
from robustcli.sampling.weighted import Scenarios


@dataclass(frozen=True)
class DirectSurface:
    """The paper's way: Kriging of the statistic's own values."""

    kriging: Kriging

    def predict(self, points: Floats) -> Floats:
        return self.kriging.predict(points)

    def value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self.kriging.value_and_gradient(point)
        return float(value), gradient

    def standard_error(self, points: Floats) -> Floats:
        return self.kriging.standard_error(points)

    @property
    def leave_one_out(self) -> LeaveOneOut:
        return self.kriging.leave_one_out


@dataclass(frozen=True)
class DeviationSurface:
    """The std of a Kriging prediction of each scenario's deviation from the mean.

    Deviations are as smooth as the simulator. Their std is not: it bends sharply wherever the
    effects of the environment cancel, which is just where robust solutions lie.
    """

    kriging: Kriging  # one column per scenario
    scenarios: Scenarios

    def _std(self, deviations: Floats) -> Floats:
        return REDUCTIONS["std"].value(deviations, self.scenarios)

    def _norm(self, errors: Floats) -> Floats:
        """The std errs by no more than the root mean square of the deviations' errors."""
        return np.sqrt(self.scenarios.variance_factor * (errors**2 @ self.scenarios.weights))

    def predict(self, points: Floats) -> Floats:
        return in_chunks(
            lambda rows: self._std(self.kriging.predict(rows)), points, len(self.scenarios)
        )

    def value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        deviations, slopes = self.kriging.value_and_gradient(point)
        sensitivity = REDUCTIONS["std"].sensitivity(deviations, self.scenarios)
        return float(self._std(deviations)), sensitivity @ slopes

    def standard_error(self, points: Floats) -> Floats:
        size = self._norm(np.sqrt(self.kriging.error_variance))
        return size * np.sqrt(self.kriging.relative_variance(points))

    @property
    def leave_one_out(self) -> LeaveOneOut:
        own = self.kriging.leave_one_out
        return LeaveOneOut(self._std(own.observed), self._std(own.predicted), self._norm(own.std))
