"""The estimator of a mean, std or variance, which the response has its own formulas for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator, Linearization, Resampling
from robustcli.estimators.quadrature import Quadrature
from robustcli.estimators.tails import TailEstimator
from robustcli.problem.moments import sensitivities
from robustcli.problem.statistics import Statistic
from robustcli.surrogates.base import Response, Surrogate
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.rsm import RsmResponse
from robustcli.surrogates.transformed import TransformedResponse


def draw_moments(
    response: Response, kinds: Sequence[str], points: Floats, resampling: Resampling
) -> Floats:
    """As (draw, point, moment). The moments of one draw belong together."""
    if resampling.method == "percentile":
        shared = np.random.default_rng(resampling.shared_seed)
        return response.resample(kinds, points, resampling.count, shared)
    if resampling.method == "parametric" and isinstance(response, RsmResponse):
        return response.parametric_draws(kinds, points, resampling.count, resampling.rng)
    return response.draws(kinds, points, resampling.count, resampling.rng)


class MomentEstimator(Estimator):
    def __init__(
        self, statistic: Statistic, response: Response, quadrature: Quadrature | None
    ) -> None:
        self.statistic, self.response, self._kinds = statistic, response, [statistic.kind]
        self._over_history = None
        if quadrature is not None and quadrature.observations:
            self._over_history = TailEstimator(statistic, response, quadrature, None)
        self.has_cheap_error = not (self._over_history or isinstance(response, LinkedResponse))

    @cached_property
    def surrogate(self) -> Surrogate:
        return self.response.surrogate(None)

    def values(self, points: Floats) -> Floats:
        return self.response.values(self._kinds, points)[:, 0]

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        values, slopes = self.response.gradients(self._kinds, point)
        return float(values[0]), slopes[0]

    def linearization(self, point: Floats) -> Linearization:
        integration, is_linked = (
            self.response.integration,
            isinstance(self.response, LinkedResponse),
        )
        fine = (integration if is_linked else integration.small).fine  # a link thins by its slopes
        row = self.surrogate.at(fine.values).table(point[None])[0]
        return Linearization(fine.values, sensitivities(self._kinds, row, fine)[0])

    def history_effects(self, points: Floats, count: int, seed: int) -> Floats:
        if self._over_history is None:
            return super().history_effects(points, count, seed)
        return self._over_history.history_effects(points, count, seed)

    def error_root(self, points: Floats, jointly: bool = True) -> Floats:
        if isinstance(self.surrogate, JointSurrogate) and not self.surrogate.has_environment:
            return self.surrogate.own_error_root(points, jointly) * self.statistic.is_mean
        return self.surrogate_root(points)

    def standard_errors(self, points: Floats) -> Floats:
        return self.response.standard_errors(self._kinds, points)[:, 0]

    def draws(self, points: Floats, resampling: Resampling) -> Floats:
        return draw_moments(self.response, self._kinds, points, resampling)[..., 0]

    def _path_errors(self, points: Floats) -> tuple[Floats, Floats]:
        """The root gives the errors' shape, and the response their size."""
        root = self.surrogate_root(points)
        if isinstance(self.response, LinkedResponse):  # its own errors come from the same root
            rest = self.standard_errors(points[:1]) ** 2 - root[0] @ root[0]
            return root, np.full(len(points), np.sqrt(rest.clip(0)))
        sizes = self.standard_errors(points)
        own = np.linalg.norm(root, axis=1)
        root = root * min(1.0, float(np.linalg.norm(sizes) / (np.linalg.norm(own) or 1)))
        return root, np.sqrt((sizes**2 - (root**2).sum(axis=1)).clip(0))

    def paths(self, points: Floats, resampling: Resampling) -> Floats:
        if resampling.method == "percentile":
            return self.draws(points, resampling)
        if isinstance(self.response, TransformedResponse) and self.statistic.is_mean:
            # Errors are normal in the modelled units. A slope would carry far points past a limit.
            modelled = MomentEstimator(self.statistic, self.response.inner, None)
            return self.response.transform.inverse(modelled.paths(points, resampling))
        return super().paths(points, resampling)
