"""The estimator of any measure that reduces the surrogate's table over fixed scenarios."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from robustcli._moved import formerly
from robustcli.arrays import Floats, in_chunks
from robustcli.estimators.base import Estimator, Linearization
from robustcli.estimators.quadrature import Quadrature
from robustcli.estimators.quantity import Quantity
from robustcli.metamodels.noise import Scatter
from robustcli.problem.events import Junction
from robustcli.problem.measures import Weighting
from robustcli.problem.statistics import Statistic
from robustcli.problem.tails import Reduced
from robustcli.sampling.dense import QuadratureRule
from robustcli.surrogates.base import AtScenarios, Response, Surrogate
from robustcli.surrogates.linked import Linked, LinkedAt

_SHIFTS = np.linspace(-5, 5, 21)
_MOST_RESAMPLED_VALUES = 4_000_000
_FEWEST_RESAMPLES = 50
_NEAREST, _FAR = 6, 2.0  # scenarios, and standard errors
_ROUNDING = 1e-15  # of a probability


@formerly("worst_probabilities", focus="linearization", landscape="surrogate", outlook="quadrature")
class TailEstimator(Estimator):
    """With a `scatter`, the simulator's own noise is added to each scenario.

    A `quantity` stands for the response and its scatter, and a `rule` for the dense one.
    """

    def __init__(
        self,
        statistic: Statistic,
        response: Response,
        quadrature: Quadrature,
        scatter: Scatter | None,
        quantity: Quantity | None = None,
        rule: QuadratureRule | None = None,
    ) -> None:
        self.statistic, self.response, self.quadrature = statistic, response, quadrature
        self.scatter, self._rule = scatter if statistic.measure.counts_noise else None, rule
        scatters = {statistic.output: self.scatter} if self.scatter else {}
        self.quantity = quantity or Quantity(statistic, {statistic.output: response}, scatters)

    def over(self, rule: QuadratureRule) -> "TailEstimator":
        return TailEstimator(
            self.statistic, self.response, self.quadrature, self.scatter, self.quantity, rule
        )

    @cached_property
    def rule(self) -> QuadratureRule:
        return self._rule or self.quadrature.with_noises(len(self.quantity.scatters))

    @cached_property
    def conditions(self) -> Floats:
        by_cell = self.statistic.measure.needs == "cells"
        return self.quadrature.cells.conditions if by_cell else self.rule.scenarios.values

    @cached_property
    def _with_scores(self) -> Floats:
        if not self.quantity.scatters:
            return self.conditions
        return np.column_stack([self.conditions, self.rule.noise_scores])

    @cached_property
    def _noisy(self) -> Surrogate:
        return self.quantity.surrogate(self.conditions)

    @cached_property
    def surrogate(self) -> Surrogate:
        if not self.quantity.scatters:
            return self._noisy
        return replace(self.quantity, scatters={}).surrogate(self.conditions)

    @cached_property
    def _at_scenarios(self) -> AtScenarios:
        return self._noisy.at(self._with_scores)

    def noise(self, points: Floats) -> Floats:
        """The simulator's own deviation in each scenario, where that counts."""
        if not self.quantity.scatters:
            return np.zeros((len(points), 1))
        return self.table(points) - self.surrogate.at(self.conditions).table(points)

    def table(self, points: Floats) -> Floats:
        return self._at_scenarios.table(points)

    def _weighting(self, weights: Floats | None = None) -> Weighting:
        ambiguity = self.quadrature.ambiguity if self.statistic.measure.is_ambiguous else None
        own = self.rule.scenarios.weights if weights is None else weights
        return Weighting(own, self.rule.is_exact, ambiguity)

    def reduce(self, table: Floats, weights: Floats | None = None) -> Reduced:
        return self.quantity.measure.reduce(table, self._weighting(weights))

    def values(self, points: Floats) -> Floats:
        width = self._at_scenarios.width
        return in_chunks(lambda rows: self.reduce(self.table(rows))[0], points, width)

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        value, pull = self.reduce(self.table(point[None]))
        return float(value[0]), self._at_scenarios.pullback(point, pull[0])

    def _linearized(self, point: Floats, conditions: Floats) -> Linearization:
        weights = self.quantity.measure.influence(self.table(point[None]), self._weighting())[0]
        if isinstance(self.surrogate, Linked) and weights.any():  # it thins after its slopes
            return Linearization(conditions[weights != 0], weights[weights != 0])
        return Linearization(conditions, weights).thinned()

    def linearization(self, point: Floats) -> Linearization:
        return self._linearized(point, self.conditions)

    def surrogate_root(self, points: Floats) -> Floats:
        around = self._linearized(points[0], self._with_scores)
        return self._noisy.error_root(points, around.conditions, around.weights)

    def effect_of_shifts(self, points: Floats, shifts: Floats) -> Floats:
        """A probability is far from linear in them, so it is taken anew on a grid of shifts."""
        if not self.statistic.measure.is_probability:
            return shifts
        effects = np.zeros(shifts.shape)
        for at, row in enumerate(self.table(points)):
            grid = _SHIFTS * (np.abs(shifts[:, at]).max() / _SHIFTS[-1] or 1.0)
            grid = grid if len(points) == 1 else grid[::5]
            levels = self.reduce(row + grid[:, None])[0]
            if self.rule.batches is None:
                moved = np.interp(shifts[:, at], grid, levels)
            else:  # it spans decades, and its normal score is about linear
                scores = special.ndtri(levels.clip(_ROUNDING, 1 - _ROUNDING))
                moved = special.ndtr(np.interp(shifts[:, at], grid, scores))
                levels = special.ndtr(scores)
            effects[:, at] = moved - levels[len(grid) // 2]
        return effects

    def error_root(self, points: Floats, jointly: bool = True) -> Floats:
        root = self.surrogate_root(points)
        if not self.statistic.measure.is_probability:
            return root
        sizes = np.linalg.norm(root, axis=1)
        effects = self.effect_of_shifts(points, np.array([sizes, -sizes]))
        return np.asarray(root * (np.abs(effects).mean(axis=0) / sizes.clip(1e-300))[:, None])

    def rule_error(self, point: Floats) -> float:
        if not (parts := self.rule.parts()):
            return 0.0
        table, weights = self.table(point[None]), self.rule.scenarios.weights
        found = [self.reduce(table[:, own], weights[own] / weights[own].sum())[0] for own in parts]
        return float(np.std(found, ddof=1) / np.sqrt(len(found)))

    def _error_of_limits(self, point: Floats) -> float:
        """A limit that seems never to decide has no weight in the linearization, but may truly.

        So each is moved by its own error where it comes nearest, and the excess effect is added.
        """
        margin, event = self._noisy, self.quantity.event
        if not isinstance(event, Junction) or not isinstance(margin, Linked):
            return 0.0
        rows = [part.table(point[None]) for part in cast(LinkedAt, self._at_scenarios).parts]
        whole, squares = margin.link.value(rows), 0.0
        level = float(self.reduce(whole)[0][0])
        edge = 0.0 if self.statistic.measure.is_probability else level

        def effect(tables: list[Floats]) -> float:
            return float(np.abs(self.reduce(np.vstack(tables))[0] - level).max()) / _FAR

        for at, part in enumerate(margin.parts):
            nearest = self.conditions[np.argsort(np.abs(rows[at][0] - edge))[:_NEAREST]]
            roots = [part.error_root(point[None], each[None], np.ones(1)) for each in nearest]
            shift = _FAR * np.sqrt(np.mean([(root**2).sum() for root in roots]))
            moved = ([*rows[:at], rows[at] + each, *rows[at + 1 :]] for each in (shift, -shift))
            squares += effect([margin.link.value(each) for each in moved]) ** 2
        shift = _FAR * np.linalg.norm(self.surrogate_root(point[None]))
        return float(np.sqrt(max(squares - effect([whole + shift, whole - shift]) ** 2, 0)))

    def other_error(self, point: Floats) -> float:
        """From the finite rule, a joint event's other limits, and the size of the noise."""
        if self.statistic.measure.needs == "cells":
            return 0.0
        if not (scatters := self.quantity.scatters.values()):
            return float(np.hypot(self.rule_error(point), self._error_of_limits(point)))
        centre = np.concatenate([point, self.rule.scenarios.weights @ self.conditions])[None]
        log_error = max(each.log_variance.standard_error(centre)[0] for each in scatters)
        wider = replace(self.quantity, noise_factor=float(np.exp(0.5 * log_error)))
        table = wider.surrogate(self.conditions).at(self._with_scores).table(point[None])
        change = self.reduce(table)[0] - self.values(point[None])
        return float(np.hypot(self.rule_error(point), change[0]))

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
