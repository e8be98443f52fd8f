"""The acquisition function: how much a run at some decisions promises.

It is constrained expected improvement in the study's own objective, on a logarithmic scale.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from robustcli._moved import formerly
from robustcli.arrays import Floats
from robustcli.estimators.model import Model
from robustcli.estimators.propagation import error_root
from robustcli.problem.expressions import Symbol
from robustcli.problem.problem import Problem
from robustcli.solver.functions import functions_of, levels_of
from robustcli.tuning import SequentialTuning

_FAR_TAIL = -1e4


def log_expected_improvement(gain: Floats, error: Floats) -> Floats:
    """Equation 10 of Wan et al. (2005), in a form that neither underflows nor cancels.

    Late in a search the improvement itself is zero to the machine everywhere, and ranks nothing.
    """
    error = np.maximum(error, 1e-150)
    scores = np.clip(gain / error, -1e100, 1e100)
    above, below = np.maximum(scores, -1), np.clip(scores, _FAR_TAIL, -1)
    plain = np.log(above * special.ndtr(above) + np.exp(-0.5 * above**2) / np.sqrt(2 * np.pi))
    share = np.log1p(below * special.erfcx(-below / np.sqrt(2)) * np.sqrt(np.pi / 2))
    share = np.where(scores > _FAR_TAIL, share, -2 * np.log(np.abs(scores).clip(1)))
    tail = share - 0.5 * scores**2 - 0.5 * np.log(2 * np.pi)
    return np.asarray(np.log(error) + np.where(scores > -1, plain, tail))


@dataclass(frozen=True)
class Predictions:
    """The objective and the constraints, as (candidate, function); lower is better."""

    levels: Floats
    errors: Floats
    log_success: Floats  # of a run there


@formerly(trust="error_scale", prospects="predictions")
@dataclass(frozen=True)
class Acquisition:
    model: Model
    problem: Problem
    anchor: Floats  # the best decisions so far
    criterion: str  # auto, ei or variance
    incumbent: float | None = None  # the objective to beat, if anything is feasible yet
    noise: float = 0.0  # the standard deviation of the objective in one more run
    error_scale: float = 1.0  # the share of the models' errors that exploration takes at face value

    @property
    def limits(self) -> Floats:
        return self.problem.limits

    def with_incumbent(self, points: Floats) -> "Acquisition":
        levels = functions_of(self.model, self.problem).values(points)
        slack = 1e-6 * np.abs(self.limits)
        feasible = (levels[:, 1:] <= self.limits + slack).all(axis=1) & np.isfinite(levels[:, 0])
        return replace(self, incumbent=float(levels[feasible, 0].min()) if feasible.any() else None)

    def roots(
        self, points: Floats, jointly: bool, known: dict[Symbol, Floats] | None = None
    ) -> list[Floats]:
        """For each function, a root of its errors' covariance; see `Estimator.error_root`."""
        posterior = self.model.posterior(self.problem.statistics, points)
        values = posterior.mean if known is None else known
        own = {each: posterior.root(each, self.anchor, jointly) for each in posterior.statistics}
        criteria = self.problem.criteria
        return [error_root(each.expression, values, own, self.error_scale) for each in criteria]

    def predictions(self, points: Floats, roots: list[Floats] | None = None) -> Predictions:
        known = self.model.symbols(self.problem.statistics, points)
        errors = [np.linalg.norm(r, axis=1) for r in roots or self.roots(points, False, known)]
        success = np.zeros(len(points))
        if len(self.model.failed):
            to_failed = cdist(points, self.model.failed).min(axis=1).clip(1e-9)
            to_explored = cdist(points, self.model.explored).min(axis=1).clip(1e-9)
            # Beside a failure and far from any success, a large improvement must not tempt.
            success = -SequentialTuning.failure_sharpness * np.log1p(
                (to_explored / to_failed) ** SequentialTuning.failure_sharpness
            )
        levels = levels_of(self.problem, known, len(points))
        return Predictions(levels, np.column_stack(errors), success)

    @formerly(prospects="predictions")
    def scores(self, predictions: Predictions) -> Floats:
        """The logarithm of the criterion."""
        levels, errors = predictions.levels, predictions.errors.clip(1e-150)
        if self.criterion == "variance":
            score = np.log(errors[:, np.argmax(errors.max(axis=0) > 1e-150)])
        else:
            with np.errstate(invalid="ignore", over="ignore"):
                room = np.clip((self.limits - levels[:, 1:]) / errors[:, 1:], -1e100, 1e100)
            score = special.log_ndtr(room).sum(axis=1)
            if self.incumbent is not None:
                gain = np.nan_to_num(
                    self.incumbent - levels[:, 0], nan=-1e100, posinf=-1e100, neginf=-1e100
                )
                score = score + log_expected_improvement(gain, errors[:, 0])
            if self.noise:  # one more noisy run adds little where the mean is known (Huang 2006)
                both = np.hypot(errors[:, 0], self.noise)
                score = score + 2 * np.log(errors[:, 0]) - np.log(both * (both + self.noise))
        return np.asarray(np.nan_to_num(score + predictions.log_success, nan=-np.inf))
