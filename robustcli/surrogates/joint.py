"""Approach 2: one surface over decisions and environment, reduced over the environment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats, in_chunks
from robustcli.metamodels.kriging import Kriging
from robustcli.problem.moments import reduce, sensitivities
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.base import (
    Bilinear,
    draw_statistics,
    resample_columns,
    student_scales,
    weighted_sum_root,
)


@dataclass(frozen=True)
class JointSurrogate(Bilinear):
    surface: Kriging
    decisions: int  # how many of its inputs they are
    common: Kriging | None = None  # each replication's share of the error

    @property
    def has_environment(self) -> bool:
        return len(self.surface.x.T) > self.decisions

    def inputs(self, points: Floats, conditions: Floats) -> Floats:
        """Of the surface. One point stands for all the scenarios."""
        return np.hstack([np.broadcast_to(points, (len(conditions), self.decisions)), conditions])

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
        root = weighted_sum_root(self.surface, prior, self._features(points), conditions, weights)
        rounding = np.full(len(points), self.surface.least_error * np.abs(weights).sum())
        root = np.column_stack([root * np.sqrt(self.surface.error_variance), rounding])
        if self.common is None:
            return root
        return np.hstack([root, weights.sum() * self.common.predict(points)])


class SurfaceAtScenarios:
    """A surface at fixed scenarios, as a function of its leading inputs, the decisions."""

    def __init__(self, surface: Kriging, scenarios: Scenarios) -> None:
        self.surface, self.scenarios = surface, scenarios
        split = surface.x.shape[1] - scenarios.values.shape[1]
        self._decisions, self._environment = slice(0, split), slice(split, None)
        self.to_runs = surface.features(scenarios.values, self._environment)

    @cached_property
    def between(self) -> Floats:
        """The correlations of the scenarios with each other."""
        values = self.scenarios.values
        return self.surface.correlation(values, values, self._environment)

    def of_decisions(self, points: Floats) -> Floats:
        return self.surface.features(points, self._decisions)

    def table(self, points: Floats) -> Floats:
        """Predictions as (point, scenario)."""
        surface, constant = self.surface, len(self.surface.x)
        terms = self.of_decisions(points) * surface.weights
        terms[:, constant] = 0  # added last, which keeps the digits of 1e9 + small
        if not (surface.stretch.scales[self._environment].any() or surface.trend):
            # A matrix product rounds its columns differently, and the std must be exactly 0.
            sums = np.repeat(terms.sum(axis=1, keepdims=True), len(self.scenarios), axis=1)
            return np.asarray(surface.level + sums)
        return surface.level + terms @ self.to_runs.T

    def statistics(self, kinds: Sequence[str], points: Floats) -> Floats:
        def chunk(rows: Floats) -> Floats:
            return reduce(kinds, self.table(rows), self.scenarios)

        return in_chunks(chunk, points, max(self.to_runs.shape))


@formerly(landscape="surrogate")
@dataclass(frozen=True)
class JointResponse:
    """Also serves a study with no environment, which has a single, empty scenario."""

    surface: Kriging
    scenarios: Scenarios
    integration: Integration
    common: Kriging | None = None  # under common random numbers, each replication's error

    @property
    def degrees_of_freedom(self) -> int:
        own = self.surface.degrees_of_freedom
        return own if self.common is None else min(own, max(self.common.y.shape[1] - 1, 2))

    def surrogate(self, conditions: Floats | None) -> JointSurrogate:
        decisions = self.surface.x.shape[1] - self.scenarios.values.shape[1]
        return JointSurrogate(self.surface, decisions, self.common)

    def _common_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        """As (replication, point, statistic). With no environment, only the mean has any."""
        errors = (
            np.zeros((1, len(points))) if self.common is None else self.common.predict(points).T
        )
        return np.asarray(errors[..., None] * [kind == "mean" for kind in kinds])

    @cached_property
    def _own(self) -> SurfaceAtScenarios:
        return SurfaceAtScenarios(self.surface, self.scenarios)

    @cached_property
    def _fine(self) -> SurfaceAtScenarios:
        return SurfaceAtScenarios(self.surface, self.integration.fine)

    @cached_property
    def _small(self) -> SurfaceAtScenarios:
        rule = self.integration.small.fine
        return (
            self._fine if rule is self.integration.fine else SurfaceAtScenarios(self.surface, rule)
        )

    def _rule_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        """Of the integration rule, and of the arithmetic."""
        coarse = SurfaceAtScenarios(self.surface, self.integration.coarse)
        fine = self._fine.statistics([*kinds, "std"], points)
        slopes = np.where(np.array(kinds) == "var", 2 * fine[:, -1:], 1)
        varies = np.where(np.array(kinds) == "mean", True, fine[:, -1:] > 0)
        rounding = self.surface.least_error * slopes * varies
        return np.asarray(np.hypot(coarse.statistics(kinds, points) - fine[:, :-1], rounding))

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return self._own.statistics(kinds, points)

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        row = self._own.table(point[None])[0]
        pull = sensitivities(kinds, row, self.scenarios) @ self._own.to_runs
        return reduce(kinds, row, self.scenarios), pull @ self.surrogate(None).loading_slopes(point)

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        fine = self._small

        def chunk(rows: Floats) -> Floats:
            decisions = fine.of_decisions(rows)
            shares = [
                self.surface.unexplained(
                    ((weights @ fine.between) * weights).sum(axis=1),
                    decisions * (weights @ fine.to_runs),
                )
                for weights in sensitivities(kinds, fine.table(rows), fine.scenarios)
            ]
            return self.surface.error_variance * np.column_stack(shares)

        variance = in_chunks(chunk, points, max(fine.to_runs.shape))
        bias = self.values(kinds, points) - self._fine.statistics(kinds, points)
        variance = variance + (self._common_errors(kinds, points) ** 2).sum(axis=0)
        variance += bias**2 + self._rule_errors(kinds, points) ** 2
        return np.asarray(np.sqrt(variance))

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        surface, fine = self.surface, self._small
        scales = student_scales(surface.degrees_of_freedom, count, rng)
        scales *= np.sqrt(surface.error_variance)
        draws = []
        for row, decisions, rule_error in zip(
            fine.table(points),
            fine.of_decisions(points),
            self._rule_errors(kinds, points),
            strict=True,
        ):
            root = surface.error_root(fine.between, fine.to_runs * decisions)
            draws.append(draw_statistics(kinds, row, root, scales, fine.scenarios, rule_error, rng))
        found = np.stack(draws, axis=1)
        if fine is not self._fine:
            found += self._fine.statistics(kinds, points) - fine.statistics(kinds, points)
        if self.common is None:
            return found
        # Whole replications are resampled, as all points share their random numbers.
        errors = self._common_errors(kinds, points)
        picks = rng.multinomial(len(errors), np.full(len(errors), 1 / len(errors)), count) - 1.0
        picks *= student_scales(self.degrees_of_freedom, count, rng)[:, None]
        return np.asarray(found + np.tensordot(picks, errors, 1))

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        return resample_columns(kinds, self._own.table(points), self.scenarios, count, rng)

    def nominal(self) -> "JointResponse":
        return replace(self, scenarios=Scenarios(self.integration.centre[None], np.ones(1)))
