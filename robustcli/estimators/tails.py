"""The estimator of any measure that reduces the surrogate's table over fixed scenarios."""

from functools import cached_property

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats, in_chunks
from robustcli.estimators.base import Estimator, Linearization
from robustcli.estimators.quadrature import Quadrature
from robustcli.metamodels.noise import Scatter
from robustcli.problem.measures import Weighting
from robustcli.problem.statistics import Statistic
from robustcli.problem.tails import Reduced
from robustcli.sampling.dense import QuadratureRule
from robustcli.surrogates.base import AtScenarios, Response, Surrogate
from robustcli.surrogates.joint import JointSurrogate

_SHIFTS = np.linspace(-5, 5, 21)
_MOST_RESAMPLED_VALUES = 4_000_000
_FEWEST_RESAMPLES = 50


@formerly("worst_probabilities", focus="linearization", landscape="surrogate", outlook="quadrature")
class TailEstimator(Estimator):
    """With a `scatter`, the simulator's own noise is added to each scenario."""

    def __init__(
        self,
        statistic: Statistic,
        response: Response,
        quadrature: Quadrature,
        scatter: Scatter | None,
    ) -> None:
        self.statistic, self.response, self.quadrature = statistic, response, quadrature
        self.scatter = scatter if statistic.measure.counts_noise else None

    @property
    def rule(self) -> QuadratureRule:
        return self.quadrature.noisy if self.scatter else self.quadrature.dense

    @cached_property
    def conditions(self) -> Floats:
        by_cell = self.statistic.measure.needs == "cells"
        return self.quadrature.cells.conditions if by_cell else self.rule.scenarios.values

    @cached_property
    def surrogate(self) -> Surrogate:
        return self.response.surrogate(self.conditions)

    @cached_property
    def _at_scenarios(self) -> AtScenarios:
        return self.surrogate.at(self.conditions)

    @cached_property
    def _noise(self) -> tuple[AtScenarios, Floats]:
        """The logarithm of its variance, and each scenario's standardized deviation."""
        assert self.scatter is not None
        model = self.scatter.log_variance
        surrogate = JointSurrogate(model, model.x.shape[1] - self.conditions.shape[1])
        deviations = np.interp(self.rule.noise_scores, self.scatter.scores, self.scatter.shape)
        return surrogate.at(self.conditions), deviations

    def noise(self, points: Floats) -> Floats:
        """The simulator's own deviation in each scenario, where that counts."""
        if self.scatter is None:
            return np.zeros((len(points), 1))
        log_variance, deviations = self._noise
        return np.asarray(np.exp(0.5 * log_variance.table(points)) * deviations)

    def table(self, points: Floats) -> Floats:
        return np.asarray(self._at_scenarios.table(points) + self.noise(points))

    def _weighting(self, weights: Floats | None = None) -> Weighting:
        ambiguity = self.quadrature.ambiguity if self.statistic.measure.is_ambiguous else None
        own = self.rule.scenarios.weights if weights is None else weights
        return Weighting(own, self.rule.is_exact, ambiguity)

    def reduce(self, table: Floats, weights: Floats | None = None) -> Reduced:
        return self.statistic.measure.reduce(table, self._weighting(weights))

    def values(self, points: Floats) -> Floats:
        width = self._at_scenarios.width
        return in_chunks(lambda rows: self.reduce(self.table(rows))[0], points, width)

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        value, pull = self.reduce(self.table(point[None]))
        slope = self._at_scenarios.pullback(point, pull[0])
        if self.scatter is not None:
            by_log = 0.5 * pull[0] * self.noise(point[None])[0]
            slope = slope + self._noise[0].pullback(point, by_log)
        return float(value[0]), slope

    def linearization(self, point: Floats) -> Linearization:
        weights = self.statistic.measure.influence(self.table(point[None]), self._weighting())
        return Linearization(self.conditions, weights[0]).thinned()

    def effect_of_shifts(self, points: Floats, shifts: Floats) -> Floats:
        """A probability is far from linear in them, so it is taken anew on a grid of shifts."""
        if not self.statistic.measure.is_probability:
            return shifts
        effects = np.zeros(shifts.shape)
        for at, row in enumerate(self.table(points)):
            grid = _SHIFTS * (np.abs(shifts[:, at]).max() / _SHIFTS[-1] or 1.0)
            grid = grid if len(points) == 1 else grid[::5]
            levels = self.reduce(row + grid[:, None])[0]
            effects[:, at] = np.interp(shifts[:, at], grid, levels - levels[len(grid) // 2])
        return effects

    def error_root(self, points: Floats, jointly: bool = True) -> Floats:
        root = self.surrogate_root(points)
        if not self.statistic.measure.is_probability:
            return root
        sizes = np.linalg.norm(root, axis=1)
        effects = self.effect_of_shifts(points, np.array([sizes, -sizes]))
        return np.asarray(root * (np.abs(effects).mean(axis=0) / sizes.clip(1e-300))[:, None])

    def other_error(self, point: Floats) -> float:
        """From the finite rule, and from the estimated size of the noise."""
        if self.statistic.measure.needs == "cells":
            return 0.0
        table, weights = self.table(point[None]), self.rule.scenarios.weights
        value, errors = self.reduce(table)[0][0], [0.0]
        if not self.rule.is_exact:
            # Sobol points are even in each half, and points along a line in each other one.
            rows = np.arange(len(weights))
            half = weights * (rows % 2 if len(weights) % 2 else rows < len(weights) // 2)
            errors.append(self.reduce(table, half / half.sum())[0][0] - value)
        if self.scatter is not None:
            centre = np.concatenate([point, weights @ self.conditions])
            log_error = self.scatter.log_variance.standard_error(centre[None])[0]
            wider = table + self.noise(point[None]) * np.expm1(0.5 * log_error)
            errors.append(self.reduce(wider)[0][0] - value)
        return float(np.linalg.norm(errors))

    def history_effects(self, points: Floats, count: int, seed: int) -> Floats:
        """By the Bayesian bootstrap. An ambiguous measure allows for them already."""
        if not self.quadrature.observations or self.statistic.measure.is_ambiguous:
            return super().history_effects(points, count, seed)
        table = self.table(points)
        affordable = min(count, max(_MOST_RESAMPLED_VALUES // table.size, _FEWEST_RESAMPLES))
        weights = self.quadrature.resampled_weights(
            self.rule, affordable, np.random.default_rng(seed)
        )
        found = [self.reduce(np.broadcast_to(row, weights.shape), weights)[0] for row in table]
        return np.resize(np.column_stack(found) - self.reduce(table)[0], (count, len(points)))
