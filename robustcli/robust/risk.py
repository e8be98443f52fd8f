"""Any statistic of an output, from its landscape: values, gradients, and where they come from."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats, in_chunks
from robustcli.metamodels.replications import Scatter
from robustcli.robust import tails
from robustcli.robust.divergences import worst_distribution
from robustcli.robust.landscapes import JointLandscape, Landscape
from robustcli.robust.outlook import Outlook
from robustcli.robust.response import Response
from robustcli.robust.statistics import REDUCTIONS, Statistic
from robustcli.robust.worst_case import highest
from robustcli.sampling.dense import Rule
from robustcli.sampling.reach import Reach

_MOST_FOCUS = 256


@dataclass(frozen=True)
class Focus:
    """The scenarios on which a statistic rests at one decision, and its derivative by each."""

    conditions: Floats
    weights: Floats

    def thinned(self) -> "Focus":
        """At most a few hundred scenarios that give about the same weighted sums."""
        sizes = np.abs(self.weights)
        if np.count_nonzero(sizes) <= _MOST_FOCUS:
            rows = np.flatnonzero(sizes) if sizes.any() else np.arange(1)
            return Focus(self.conditions[rows], self.weights[rows])
        order = np.argsort(np.sign(self.weights), kind="stable")
        marks = (np.arange(_MOST_FOCUS) + 0.5) / _MOST_FOCUS * sizes.sum()
        rows = order[np.searchsorted(np.cumsum(sizes[order]), marks)]
        weights = np.sign(self.weights[rows]) * sizes.sum() / _MOST_FOCUS
        return Focus(
            self.conditions[rows], weights + (self.weights.sum() - weights.sum()) / len(rows)
        )


class OverScenarios:
    """A statistic that is a reduction over fixed scenarios."""

    def __init__(
        self, statistic: Statistic, response: Response, outlook: Outlook, scatter: Scatter | None
    ) -> None:
        self.statistic, self._outlook = statistic, outlook
        self.scatter = None if statistic.kind in ("mean", "worst_mean") else scatter
        self.rule: Rule = outlook.noisy if self.scatter else outlook.dense
        by_cell = statistic.kind == "worst_mean"
        self.conditions = outlook.cells.conditions if by_cell else self.rule.scenarios.values
        self.landscape: Landscape = response.landscape(self.conditions)

    @cached_property
    def _basis(self) -> Floats:
        return self.landscape.basis(self.conditions)

    @cached_property
    def _noise(self) -> tuple[JointLandscape, Floats, Floats]:
        assert self.scatter is not None
        model = self.scatter.log_variance
        landscape = JointLandscape(model, model.x.shape[1] - self.conditions.shape[1])
        deviations = np.interp(self.rule.noise_scores, self.scatter.scores, self.scatter.shape)
        return landscape, landscape.basis(self.conditions), deviations

    def noise(self, points: Floats) -> Floats:
        """The simulator's own deviation in each scenario, where that counts."""
        if self.scatter is None:
            return np.zeros((len(points), 1))
        landscape, basis, deviations = self._noise
        return np.asarray(np.exp(0.5 * landscape.loadings(points) @ basis.T) * deviations)

    def table(self, points: Floats) -> Floats:
        return np.asarray(self.landscape.loadings(points) @ self._basis.T + self.noise(points))

    def reduce(self, table: Floats, weights: Floats | None = None) -> tails.Reduced:
        kind, side, level = self.statistic.kind, self.statistic.side, self.statistic.level or 0.0
        weights = self.rule.scenarios.weights if weights is None else weights
        steps = self.rule.is_exact
        if kind in REDUCTIONS:
            return tails.moment(table, weights, kind)
        if kind == "quantile":
            return tails.quantile(table, weights, level, steps)
        if kind == "prob":
            value, pull = tails.probability(side * table, weights, side * level, steps)
            return value, side * pull
        if kind == "cvar":
            value, pull = tails.cvar(side * table, weights, level)
        elif kind == "worst_mean":
            by_cell = self._outlook.cells.averages(side * table)
            worst = self.worst_probabilities(table)
            value = by_cell[:, 0] + (worst * (by_cell - by_cell[:, :1])).sum(axis=1)
            pull = self._outlook.cells.spread(worst)
        elif math.isinf(frequency := self._outlook.frequency_for(level)):
            even = np.full(table.shape[1], 1 / table.shape[1])  # cells never seen count too
            value, pull = tails.quantile(side * table, even, 1.0, has_steps=True)
        else:
            value, pull = tails.quantile(side * table, weights, frequency, steps)
        return side * value, pull

    def worst_probabilities(self, table: Floats) -> Floats:
        outlook, cells = self._outlook, self._outlook.cells
        by_cell = cells.averages(self.statistic.side * table)
        return worst_distribution(by_cell, cells.observed, outlook.divergence, outlook.radius)

    def values(self, points: Floats) -> Floats:
        return in_chunks(
            lambda rows: self.reduce(self.table(rows))[0], points, max(self._basis.shape)
        )

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        value, pull = self.reduce(self.table(point[None]))
        slope = pull[0] @ self._basis @ self.landscape.loading_slopes(point)
        if self.scatter is not None:
            landscape, basis, _ = self._noise
            by_log = 0.5 * pull[0] * self.noise(point[None])[0]
            slope = slope + by_log @ basis @ landscape.loading_slopes(point)
        return float(value[0]), slope

    def focus(self, point: Floats) -> Focus:
        """For a probability, the weights are those of the quantile at its bound."""
        table = self.table(point[None])
        value, pull = self.reduce(table)
        if self.statistic.kind == "prob":
            signed, weights = self.statistic.side * table, self.rule.scenarios.weights
            pull = tails.quantile(signed, weights, float(value[0].clip(1e-4, 1 - 1e-4)), False)[1]
        return Focus(self.conditions, pull[0]).thinned()


class OverRange:
    """The worst case anywhere within reach."""

    def __init__(self, statistic: Statistic, response: Response, reach: Reach) -> None:
        self.statistic, self.reach = statistic, reach
        self.landscape = response.landscape(None if reach.movable.any() else reach.candidates)
        self._basis = self.landscape.basis(reach.candidates)

    def _worst(self, points: Floats) -> tuple[Floats, Floats]:
        side = self.statistic.side
        loadings = side * self.landscape.loadings(points)
        values, places = highest(self.landscape, loadings, self.reach, self._basis)
        return side * values, places

    def values(self, points: Floats) -> Floats:
        return in_chunks(lambda rows: self._worst(rows)[0], points, 3 * max(self._basis.shape))

    def places(self, points: Floats) -> Floats:
        return in_chunks(lambda rows: self._worst(rows)[1], points, 3 * max(self._basis.shape))

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        """By Danskin's theorem, that of the output in the worst scenario."""
        value, place = self._worst(point[None])
        return float(value[0]), self.landscape.basis(place)[0] @ self.landscape.loading_slopes(
            point
        )

    def focus(self, point: Floats) -> Focus:
        return Focus(self._worst(point[None])[1], np.ones(1))


def risk_of(
    statistic: Statistic, response: Response, outlook: Outlook, scatter: Scatter | None
) -> OverScenarios | OverRange:
    if statistic.kind == "worst":
        return OverRange(statistic, response, outlook.reach)
    if statistic.kind == "worst_quantile" and outlook.ball_radius is not None:
        return OverRange(statistic, response, outlook.ball)
    return OverScenarios(statistic, response, outlook, scatter if outlook.includes_noise else None)
