"""An output over decisions and environment, in the one form that every approach can give.

That form is loadings(decisions) @ basis(environment), so a table of many decisions by many
scenarios is one matrix product.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging


class Landscape(Protocol):
    def loadings(self, points: Floats) -> Floats:
        """As (point, term)."""

    def loading_slopes(self, point: Floats) -> Floats:
        """As (term, decision)."""

    def basis(self, conditions: Floats) -> Floats:
        """As (scenario, term)."""

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        """The output for each row of loadings in its own scenario, and its gradient there."""

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        """A matrix A such that A A' is the covariance of the errors of a weighted sum."""


def _functional_root(
    model: Kriging, prior: Floats, features: Floats, conditions: Floats, weights: Floats
) -> Floats:
    """`prior` and `features` are the decisions' part; the scenarios are the last inputs."""
    inputs = slice(model.x.shape[1] - conditions.shape[1], None)
    between = weights @ model.correlation(conditions, conditions, inputs) @ weights
    return model.error_root(
        prior * between, features * (weights @ model.features(conditions, inputs))
    )


@dataclass(frozen=True)
class JointLandscape:
    surface: Kriging
    decisions: int  # how many of its inputs they are
    common: Kriging | None = None  # each replication's share of the error

    @property
    def has_environment(self) -> bool:
        return len(self.surface.x.T) > self.decisions

    def own_error_root(self, points: Floats, jointly: bool) -> Floats:
        """Of the surface alone, with no environment. Unless `jointly`, just the errors' sizes."""
        if jointly:
            return np.asarray(
                self.surface.joint_error_root(points) * np.sqrt(self.surface.error_variance)
            )
        return self.surface.standard_error(points)[:, None]

    def _features(self, points: Floats) -> Floats:
        return self.surface.features(points, slice(self.decisions))

    def loadings(self, points: Floats) -> Floats:
        return self._features(points) * self.surface.weights

    def loading_slopes(self, point: Floats) -> Floats:
        return self.surface.feature_slopes(point) * self.surface.weights[:, None]

    def basis(self, conditions: Floats) -> Floats:
        return self.surface.features(conditions, slice(self.decisions, None))

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        return self.surface.weighted(loadings, conditions, slice(self.decisions, None))

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        prior = self.surface.correlation(points, points, slice(self.decisions))
        root = _functional_root(self.surface, prior, self._features(points), conditions, weights)
        rounding = np.full(len(points), self.surface.rounding_error * np.abs(weights).sum())
        root = np.column_stack([root * np.sqrt(self.surface.error_variance), rounding])
        if self.common is None:
            return root
        return np.hstack([root, weights.sum() * self.common.predict(points)])


@dataclass(frozen=True)
class ColumnLandscape:
    """Approach 1 with one model per scenario. Any other place counts as the nearest scenario."""

    along: Kriging
    scenarios: Floats

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.scenarios)

    def knows(self, conditions: Floats) -> bool:
        return bool(self._tree.query(conditions)[0].max() < 1e-8)

    def loadings(self, points: Floats) -> Floats:
        return self.along.predict(points)

    def loading_slopes(self, point: Floats) -> Floats:
        return self.along.value_and_gradient(point)[1]

    def basis(self, conditions: Floats) -> Floats:
        nearest = self._tree.query(conditions)[1]
        return np.asarray(nearest[:, None] == np.arange(len(self.scenarios)), dtype=float)

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        nearest = self._tree.query(conditions)[1]
        return loadings[np.arange(len(loadings)), nearest], np.zeros(conditions.shape)

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        return _along_root(self.along, self.along.y @ (weights @ self.basis(conditions)), points)


def _along_root(along: Kriging, observed: Floats, points: Floats) -> Floats:
    spread = np.sqrt(along.with_outputs(observed).error_variance)
    return np.asarray(spread * along.joint_error_root(points))


@dataclass(frozen=True)
class CrossedLandscape:
    """Approach 1 with its scenarios' predictions interpolated over the environment."""

    along: Kriging
    across: Kriging

    def loadings(self, points: Floats) -> Floats:
        return self.across.with_outputs(self.along.predict(points).T).weights.T

    def loading_slopes(self, point: Floats) -> Floats:
        return self.across.with_outputs(self.along.value_and_gradient(point)[1]).weights

    def basis(self, conditions: Floats) -> Floats:
        return self.across.features(conditions)

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        return self.across.weighted(loadings, conditions, slice(None))

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        across = self.across
        observed = across.with_outputs(self.along.y.T).weights.T @ (
            weights @ self.basis(conditions)
        )
        one = np.ones((1, 1))
        share = np.linalg.norm(_functional_root(across, one, one, conditions, weights))
        spreads = np.sqrt(across.with_outputs(self.along.predict(points).T).error_variance)
        return np.column_stack([_along_root(self.along, observed, points), share * spreads])
