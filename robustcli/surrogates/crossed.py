"""Approach 1: a crossed table, and one surface over the decisions per statistic."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from robustcli._moved import formerly
from robustcli.arrays import Floats, in_chunks
from robustcli.metamodels.kriging import Kriging
from robustcli.problem.moments import clip_spreads, reduce, sensitivities
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.base import (
    Bilinear,
    Surrogate,
    draw_statistics,
    resample_columns,
    student_scales,
    weighted_sum_root,
)
from robustcli.surrogates.joint import JointResponse
from robustcli.surrogates.surfaces import DeviationSurface, DirectSurface


@dataclass(frozen=True)
class ColumnSurrogate(Bilinear):
    """Approach 1 with one model per scenario. Any other place counts as the nearest scenario."""

    along: Kriging
    scenarios: Floats
    gaps: Floats | None = None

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
        by_column = weights @ self.basis(conditions)
        root = _along_root(self.along, self.along.y @ by_column, points)
        if self.gaps is None:
            return root
        return np.column_stack(
            [root, _from_gaps(self.along, self.gaps @ np.abs(by_column), points)]
        )


def _along_root(along: Kriging, observed: Floats, points: Floats) -> Floats:
    spread = np.sqrt(along.with_outputs(observed).error_variance)
    return np.asarray(spread * along.joint_error_root(points))


def _from_gaps(along: Kriging, errors: Floats, points: Floats) -> Floats:
    """What the rows' `errors` come to at the points, whether they are alike or independent."""
    effects = along.with_outputs(np.diag(errors)).predict(points)
    return np.asarray(np.maximum(np.abs(effects.sum(axis=1)), np.linalg.norm(effects, axis=1)))


@dataclass(frozen=True)
class CrossedSurrogate(Bilinear):
    """Approach 1 with its scenarios' predictions interpolated over the environment."""

    along: Kriging
    across: Kriging
    gaps: Floats | None = None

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
        share = np.linalg.norm(weighted_sum_root(across, one, one, conditions, weights))
        spreads = np.sqrt(across.with_outputs(self.along.predict(points).T).error_variance)
        root = np.column_stack([_along_root(self.along, observed, points), share * spreads])
        if self.gaps is None:
            return root
        by_column = weights @ across.with_outputs(np.eye(len(across.x))).predict(conditions)
        return np.column_stack(
            [root, _from_gaps(self.along, self.gaps @ np.abs(by_column), points)]
        )


def _from_fitted(kind: str, fitted: Floats) -> Floats:
    """One surface of the std serves the variance too, and neither may be negative."""
    if kind == "mean":
        return fitted
    return np.maximum(fitted, 0) ** (2 if kind == "var" else 1)


@formerly(landscape="surrogate")
@dataclass(frozen=True)
class CrossedResponse:
    mean: DirectSurface
    std: DirectSurface | DeviationSurface
    along: Kriging  # the table over the decisions, one column per scenario
    across: Kriging | None  # the table over the environment; None with very many scenarios
    scenarios: Scenarios
    integration: Integration
    interpolated: bool  # the statistics come from `across`, not from the scenarios' weights
    is_smoothed: bool = False  # `across` takes the simulator's noise out of the table
    gaps: Floats | None = None  # the standard error of each cell that was filled in, and else 0

    @property
    def degrees_of_freedom(self) -> int:
        models = (self.along, self.across or self.along)
        return min(model.degrees_of_freedom for model in models)

    def surrogate(self, conditions: Floats | None) -> Surrogate:
        columns = ColumnSurrogate(self.along, self.scenarios.values, self.gaps)
        known = conditions is not None and not self.is_smoothed and columns.knows(conditions)
        return (
            columns
            if known or self.across is None
            else CrossedSurrogate(self.along, self.across, self.gaps)
        )

    def surface(self, kind: str) -> DirectSurface | DeviationSurface:
        return self.mean if kind == "mean" else self.std

    def observed(self, kinds: Sequence[str]) -> Floats:
        """What the surfaces were fitted to, as (design point, statistic)."""
        return np.column_stack(
            [_from_fitted(k, self.surface(k).leave_one_out.observed) for k in kinds]
        )

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return np.column_stack([_from_fitted(k, self.surface(k).predict(points)) for k in kinds])

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        values, gradients = np.empty(len(kinds)), np.empty((len(kinds), len(point)))
        for at, kind in enumerate(kinds):
            fitted, gradient = self.surface(kind).value_and_gradient(point)
            values[at] = _from_fitted(kind, np.asarray(fitted))
            gradients[at] = (
                gradient * {"mean": 1, "std": fitted > 0, "var": 2 * max(fitted, 0)}[kind]
            )
        return values, gradients

    def _scenario_errors(
        self, across: Kriging, kinds: Sequence[str], points: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Interpolate the output between the scenarios, to see what their statistics miss.

        Per point: the output at the fine scenarios, its error variance, the statistics as the
        study takes them, and the error of the fine rule.
        """
        rows = self.along.predict(points)
        model = across.with_outputs(rows.T)
        fine, coarse = self.integration.fine, self.integration.coarse
        outputs = model.predict(fine.values).T
        exact = reduce(kinds, outputs, fine)
        taken = exact if self.interpolated else reduce(kinds, rows, self.scenarios)
        rule_errors = reduce(kinds, model.predict(coarse.values).T, coarse) - exact
        return outputs, model.error_variance, taken, rule_errors

    def _error_root(self, across: Kriging) -> Floats:
        return across.joint_error_root(self.integration.fine.values)

    def _scenario_variance(self, kinds: Sequence[str], points: Floats) -> Floats:
        across, fine = self.across, self.integration.fine
        root = np.empty(0) if across is None else self._error_root(across)

        def chunk(rows: Floats) -> Floats:
            if across is None:  # the delta method for a large independent sample
                table = self.along.predict(rows)
                pull = sensitivities(kinds, table, self.scenarios)
                influence = pull * (table - reduce(["mean"], table, self.scenarios))
                halved = np.array([1.0 if kind == "mean" else 0.5 for kind in kinds])
                return np.asarray(len(self.scenarios) * influence.var(axis=-1).T * halved**2)
            outputs, variances, taken, rule_errors = self._scenario_errors(across, kinds, rows)
            shares = ((sensitivities(kinds, outputs, fine) @ root) ** 2).sum(axis=-1).T
            bias = taken - reduce(kinds, outputs, fine)
            return np.asarray(variances[:, None] * shares + bias**2 + rule_errors**2)

        return in_chunks(chunk, points, max(len(fine), len(self.scenarios)))

    def _gap_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        """The gaps of a row lie together as a rule, so their errors are added up."""
        if self.gaps is None:
            return np.zeros((len(points), len(kinds)))
        by_row = (np.abs(sensitivities(kinds, self.along.y, self.scenarios)) * self.gaps).sum(
            axis=-1
        )
        return np.column_stack([_from_gaps(self.along, errors, points) for errors in by_row])

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        errors = []
        for kind in kinds:
            surface = self.surface(kind)
            error = surface.standard_error(points)
            if kind == "var":
                error = error * (2 * np.maximum(surface.predict(points), 0) + error)
            errors.append(error)
        variances = np.column_stack(errors) ** 2 + self._gap_errors(kinds, points) ** 2
        return np.asarray(np.sqrt(variances + self._scenario_variance(kinds, points)))

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        def draw(surface: DirectSurface | DeviationSurface) -> Floats:
            errors = rng.standard_t(surface.kriging.degrees_of_freedom, (count, 1))
            return np.asarray(surface.predict(points) + errors * surface.standard_error(points))

        mean, std = draw(self.mean), draw(self.std)
        draws = np.stack([_from_fitted(k, mean if k == "mean" else std) for k in kinds], axis=-1)
        if self.gaps is not None:
            scores = rng.standard_t(self.degrees_of_freedom, (count, 1, 1))
            draws += scores * self._gap_errors(kinds, points)
        if self.across is None:
            draws += self.resample(kinds, points, count, rng) - self.values(kinds, points)
            return clip_spreads(kinds, draws)

        root, fine = self._error_root(self.across), self.integration.fine
        scales = student_scales(self.across.degrees_of_freedom, count, rng)
        parts = zip(*self._scenario_errors(self.across, kinds, points), strict=True)
        for at, (outputs, variance, taken, rule_error) in enumerate(parts):
            spread = scales * np.sqrt(variance)
            true = draw_statistics(kinds, outputs, root, spread, fine, rule_error, rng)
            draws[:, at] += true - taken
        return clip_spreads(kinds, draws)

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Each resample is fitted with the original hyperparameters."""
        if isinstance(self.std, DeviationSurface):
            return resample_columns(kinds, self.along.predict(points), self.scenarios, count, rng)
        moments = resample_columns(["mean", "std"], self.along.y, self.scenarios, count, rng)
        mean, std = (
            surface.kriging.with_outputs(moments[..., at].T).predict(points).T
            for at, surface in enumerate((self.mean, self.std))
        )
        return np.stack([_from_fitted(k, mean if k == "mean" else std) for k in kinds], axis=-1)

    def nominal(self) -> JointResponse:
        across, centre = self.across, self.integration.centre[None]
        if across is None:
            nearest = np.argmin(((self.scenarios.values - centre) ** 2).sum(axis=1))
            outputs = self.along.y[:, nearest]
        else:
            outputs = across.predict(centre)[0]
        certain = Integration.certain()
        return JointResponse(self.along.with_outputs(outputs), certain.fine, certain)
