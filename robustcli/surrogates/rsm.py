"""The response surface of Dellino, Kleijnen and Meloni (2009), equations 1 to 3.

It is quadratic in the decisions and linear in the environment, with each product of a decision and
an environmental factor. Its mean and variance over the environment have a closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats, Ints
from robustcli.metamodels.regression import Regression
from robustcli.metamodels.trends import exponents_for, monomial_slopes, monomials
from robustcli.sampling.axes import Box
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.base import Bilinear, resample_columns, student_scales


@formerly(landscape="surrogate")
@dataclass(frozen=True)
class RsmResponse(Bilinear):
    x: Floats  # decisions, then the environment, in the unit box
    y: Floats
    environment: Box  # the model is linear in the factors' own units
    means: Floats
    covariance: Floats
    integration: Integration
    noise: float = 0.0  # the part of the residual variance that is the simulator's own
    is_nominal: bool = False

    @property
    def _width(self) -> int:
        return len(self.x.T) - len(self.means)

    @cached_property
    def exponents(self) -> tuple[Ints, Ints]:
        """Of the decisions' own terms, and of those that multiply each environmental factor."""
        decisions = self.x[:, : self._width]
        return exponents_for(decisions, 2), exponents_for(decisions, 1)

    @cached_property
    def _spreads(self) -> Floats:
        spreads = np.sqrt(self.covariance.diagonal())
        return np.where(spreads > 0, spreads, 1)

    def basis(self, conditions: Floats) -> Floats:
        """A constant, and each factor in standard deviations from its mean."""
        scores = (self.environment.extended(conditions) - self.means) / self._spreads
        return np.column_stack([np.ones(len(conditions)), scores])

    def _terms(self, points: Floats, basis: Floats) -> Floats:
        own, crossed = (monomials(points, exponents) for exponents in self.exponents)
        products = crossed[:, :, None] * basis[:, None, 1:]
        return np.hstack([own * basis[:, :1], products.reshape(len(points), -1)])

    @cached_property
    def regression(self) -> Regression:
        points, conditions = np.hsplit(self.x, [self._width])
        return Regression(self.x, self.y, self._terms(points, self.basis(conditions)))

    @property
    def degrees_of_freedom(self) -> int:
        return max(self.regression.degrees_of_freedom, 1)

    def _loadings(self, own: Floats, crossed: Floats, coefficients: Floats) -> Floats:
        """As (..., point, 1 + factor), for coefficients as (..., term)."""
        size = own.shape[1]
        effects = coefficients[..., size:].reshape(*coefficients.shape[:-1], crossed.shape[1], -1)
        mean = coefficients[..., :size] @ own.T
        return np.concatenate([mean[..., None], crossed @ effects], axis=-1)

    def loadings(self, points: Floats, coefficients: Floats | None = None) -> Floats:
        own, crossed = (monomials(points, exponents) for exponents in self.exponents)
        given = self.regression.coefficients if coefficients is None else coefficients
        return self._loadings(own, crossed, given)

    def loading_slopes(self, point: Floats) -> Floats:
        own, crossed = (monomial_slopes(point[None], each)[0].T for each in self.exponents)
        return self._loadings(own, crossed, self.regression.coefficients).T

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        slopes = loadings[:, 1:] * self.environment.slope(conditions) / self._spreads
        return (loadings * self.basis(conditions)).sum(axis=1), slopes

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        basis = np.tile(weights @ self.basis(conditions), (len(points), 1))
        own = self._terms(points, basis) @ self.regression.root
        misfit = np.full(len(points), np.sqrt(self._misfit) * np.abs(weights).sum())
        return np.column_stack([own * np.sqrt(self.regression.residual_variance), misfit])

    def surrogate(self, conditions: Floats | None) -> "RsmResponse":
        return self

    @property
    def _misfit(self) -> float:
        return max(self.regression.residual_variance - self.noise, 0.0)

    @cached_property
    def _correlation(self) -> Floats:
        return np.asarray(self.covariance / np.outer(self._spreads, self._spreads))

    def _moments(self, kinds: Sequence[str], loadings: Floats, misfit: Floats | float) -> Floats:
        effects = loadings[..., 1:]
        variance = (effects @ self._correlation * effects).sum(axis=-1).clip(0) + misfit
        variance = variance * (len(self.means) > 0 and not self.is_nominal)
        found = {"mean": loadings[..., 0], "var": variance, "std": np.sqrt(variance)}
        return np.stack([found[kind] for kind in kinds], axis=-1)

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return self._moments(kinds, self.loadings(points), self._misfit)

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        loadings, slopes = self.loadings(point[None])[0], self.loading_slopes(point)
        std = self._moments(["std"], loadings, self._misfit)[0]
        by_variance = 2 * (loadings[1:] @ self._correlation) @ slopes[1:] * (std > 0)
        found = {"mean": slopes[0], "var": by_variance, "std": by_variance / (2 * std or 1)}
        return self._moments(kinds, loadings, self._misfit), np.array([found[k] for k in kinds])

    def parametric_draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """The paper's bootstrap: the estimates as they would vary if the model were true."""
        regression = self.regression
        normals = rng.standard_normal((count, regression.root.shape[1]))
        errors = np.sqrt(regression.residual_variance) * normals @ regression.root.T
        misfits = self._misfit / student_scales(self.degrees_of_freedom, count, rng) ** 2
        loadings = self.loadings(points, regression.coefficients + errors)
        return self._moments(kinds, loadings, misfits[:, None])

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Residuals that are not noise are lack of fit, which no number of runs averages away."""
        estimate = self.values(["mean", "std"], points)
        errors = self.parametric_draws(["mean", "std"], points, count, rng) - estimate
        sizes = np.sqrt(self._misfit) * np.array([1, len(self.means) > 0])
        errors += rng.standard_normal((count, 1, 2)) * sizes
        errors *= student_scales(self.degrees_of_freedom, count, rng)[:, None, None]
        mean, std = np.moveaxis(estimate + errors, -1, 0)
        found = {"mean": mean, "std": std.clip(0), "var": std.clip(0) ** 2}
        return np.stack([found[kind] for kind in kinds], axis=-1)

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        def spread(rows: Floats) -> Floats:
            draws = self.draws(kinds, rows, 1000, np.random.default_rng(0))
            low, high = np.quantile(draws, [0.1587, 0.8413], axis=0)
            return np.asarray((high - low) / 2)

        return np.vstack([spread(points[at : at + 500]) for at in range(0, len(points), 500)])

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        fine, size = self.integration.small.fine, len(np.unique(self.x[:, self._width :], axis=0))
        table = self.loadings(points) @ self.basis(fine.values).T
        return resample_columns(
            kinds, table, Scenarios(fine.values, fine.weights, size), count, rng
        )

    def nominal(self) -> "RsmResponse":
        return replace(self, is_nominal=True)
