"""An output that was fitted after a transform, turned back before any statistic sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.transforms import Transform
from robustcli.sampling.weighted import Integration
from robustcli.surrogates.base import AtScenarios, Response, Surrogate


@dataclass(frozen=True)
class Transformed:
    """A surrogate in the output's own units."""

    inner: Surrogate
    transform: Transform

    def at(self, conditions: Floats) -> AtScenarios:
        return _TransformedAt(self.inner.at(conditions), self.transform)

    def predict(self, points: Floats, conditions: Floats) -> Floats:
        return self.transform.inverse(self.inner.predict(points, conditions))

    def loadings(self, points: Floats) -> Floats:
        return self.inner.loadings(points)

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        values, slopes = self.inner.paired(loadings, conditions)
        stretch = self.transform.inverse_slope(values)[:, None]
        return self.transform.inverse(values), slopes * stretch

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        """By the delta method: the first point's slopes give the shape, and each its own size."""
        slopes = self.transform.inverse_slope(self.inner.at(conditions).table(points))
        root = self.inner.error_root(points, conditions, weights * slopes[0])
        sizes = slopes @ np.abs(weights)
        return np.asarray(root * (sizes / (sizes[0] or 1))[:, None])


@dataclass(frozen=True)
class _TransformedAt:
    inner: AtScenarios
    transform: Transform

    @property
    def width(self) -> int:
        return self.inner.width

    def table(self, points: Floats) -> Floats:
        return self.transform.inverse(self.inner.table(points))

    def pullback(self, point: Floats, weights: Floats) -> Floats:
        slopes = self.transform.inverse_slope(self.inner.table(point[None])[0])
        return self.inner.pullback(point, weights * slopes)


@dataclass(frozen=True)
class TransformedResponse:
    """For a study with no environment, where the mean is the output itself and spreads are zero."""

    inner: Response
    transform: Transform

    @property
    def integration(self) -> Integration:
        return self.inner.integration

    @property
    def degrees_of_freedom(self) -> int:
        return self.inner.degrees_of_freedom

    def surrogate(self, conditions: Floats | None) -> Transformed:
        return Transformed(self.inner.surrogate(conditions), self.transform)

    def _restored(self, kinds: Sequence[str], moments: Floats) -> Floats:
        return np.where(np.array(kinds) == "mean", self.transform.inverse(moments), moments)

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return self._restored(kinds, self.inner.values(kinds, points))

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        values, slopes = self.inner.gradients(kinds, point)
        return self._restored(kinds, values), slopes * self.transform.inverse_slope(values)[:, None]

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        slopes = self.transform.inverse_slope(self.inner.values(["mean"], points))
        return self.inner.standard_errors(kinds, points) * slopes

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        return self._restored(kinds, self.inner.draws(kinds, points, count, rng))

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        return self._restored(kinds, self.inner.resample(kinds, points, count, rng))

    def nominal(self) -> "TransformedResponse":
        return self
