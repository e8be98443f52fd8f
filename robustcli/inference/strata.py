"""Fresh runs for a worst case, which a random sample does not show.

Its strata are a history's cells, or the scenarios of a range. Each gets runs of its own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator
from robustcli.estimators.model import Model
from robustcli.inference.confirmation import sample_of
from robustcli.problem.divergences import AmbiguitySet
from robustcli.problem.measures import Measure, Weighting
from robustcli.problem.samples import Bounds, SampleEstimate, bounds_with_unseen, on_side
from robustcli.problem.statistics import Statistic
from robustcli.tuning import Calibration


@dataclass(frozen=True)
class Strata:
    """At one decision."""

    measure: Measure
    conditions: Floats  # (stratum, run, factor), in the unit box
    corrections: Floats  # (stratum, run): how far the model puts a run below its stratum's mean
    weights: Floats  # of each stratum in the statistic, by the model
    ambiguity: AmbiguitySet | None = None  # with one scenario in each cell
    needs: float = 0.0  # the runs that all strata would take, if they are not all here

    def estimate(
        self,
        results: Floats,
        seen: SampleEstimate,
        count: int,
        rng: np.random.Generator,
        earlier: Floats | None = None,
    ) -> SampleEstimate:
        """From the strata's `results`, and the least that `count` random runs have `seen`.

        For a random simulator, `earlier` is as in `sample_of`.
        """
        side, values = self.measure.side, results.reshape(self.corrections.shape) + self.corrections
        if not values.size:
            return replace(seen, own_bounds=self._open(seen, count))
        each, means = values.shape[1], values.mean(axis=1)
        parts = (values - means[:, None]) / math.sqrt(max(each * (each - 1), 1))
        # A wild bootstrap. The same scores at every decision keep their comparisons paired.
        scores = rng.standard_normal((len(seen.resamples), *values.shape))
        table = np.vstack([means, means + (scores * parts).sum(axis=2)])
        levels = self.measure.reduce(table, Weighting(self.weights, True, self.ambiguity))[0]
        variances = self.weights**2 * (parts**2).sum(axis=1)
        satterthwaite = variances.sum() ** 2 / ((variances**2).sum() or 1)
        found = SampleEstimate.of(levels, max((each - 1) * satterthwaite, 1))
        if earlier is not None:
            found = self._with_unseen(found, results.reshape(values.shape), values, earlier)
        if not self.needs:
            return found
        at_least = [side * on_side(e.bounds, side)(0.025, 1)[0] for e in (found, seen)]
        found = seen if side * at_least[1] > side * at_least[0] else found
        return replace(found, own_bounds=self._open(found, count))

    def _with_unseen(
        self, found: SampleEstimate, results: Floats, values: Floats, earlier: Floats
    ) -> SampleEstimate:
        """A stratum's few runs cannot show that its noise has no rare, large results."""
        shares = np.ones(len(values)) if self.ambiguity is None else self.weights
        residuals = (values - values.mean(axis=1, keepdims=True)) * shares[:, None] * len(values)
        pooled = residuals.ravel() if np.ptp(results) else results.ravel()
        even = np.full(len(pooled), 1 / len(pooled))
        sample = sample_of(pooled, even[None], (pooled, even), earlier)
        return replace(found, own_bounds=bounds_with_unseen(found, sample, np.dot))

    def _open(self, estimate: SampleEstimate, count: int) -> Bounds:
        """Runs in some strata can show that a worst case is bad, but not that none is worse."""
        harm = on_side(estimate.bounds, self.measure.side)

        def bounds(tail: float, times: float) -> tuple[float, float]:
            lower, upper = harm(tail, times)
            return lower, upper if times * count >= self.needs else math.inf

        return on_side(bounds, self.measure.side)


def has_strata(statistic: Statistic) -> bool:
    return statistic.measure.needs in ("cells", "range")


def most_stratified_runs(count: int) -> int:
    return max(count, Calibration.least_stratified_runs)


def strata_of(
    model: Model,
    statistic: Statistic,
    point: Floats,
    count: int,
    is_random: bool,
    rng: np.random.Generator,
) -> Strata:
    """With `count` runs, or a few dozen if that is more."""
    assert model.quadrature is not None
    estimator, measure = model.estimator(statistic), statistic.measure
    most = most_stratified_runs(count)
    if measure.needs == "cells":
        return _of_cells(estimator, model.quadrature.ambiguity, point, most, rng)
    scenarios, fewest = model.quadrature.reach.candidates, 2 if is_random else 1
    needs = len(scenarios) * fewest if model.quadrature.reach.is_listed else math.inf
    worst = estimator.linearization(point).conditions
    scenarios = scenarios if needs <= most else worst
    each = max(count // len(scenarios), fewest) if is_random else 1
    conditions = np.repeat(scenarios[:, None], each, axis=1)
    weights = (scenarios == worst).all(axis=1)
    corrections = np.zeros(conditions.shape[:2])
    return Strata(measure, conditions, corrections, 1.0 * weights, None, needs * (needs > most))


def _of_cells(
    estimator: Estimator,
    ambiguity: AmbiguitySet,
    point: Floats,
    most: int,
    rng: np.random.Generator,
) -> Strata:
    """Random scenarios in each cell, with the model as a control variate."""
    cells, measure = ambiguity.cells, estimator.statistic.measure
    size = len(cells.observed)
    if (each := most // size) < 2:
        none = np.empty((0, 0, cells.conditions.shape[1]))
        return Strata(measure, none, np.empty((0, 0)), np.empty(0), None, 2 * size)
    members = np.split(np.arange(len(cells.shares)), cells.starts[1:])
    rows = np.array([rng.choice(own, each, p=cells.shares[own]) for own in members])
    predicted = estimator.surrogate.at(cells.conditions).table(point[None])
    corrections = cells.averages(predicted).T - predicted[0, rows]
    weights = ambiguity.worst_probabilities(measure.side * predicted)[0]
    whole = replace(cells, starts=np.arange(size), shares=np.ones(size))
    return Strata(
        measure, cells.conditions[rows], corrections, weights, replace(ambiguity, cells=whole)
    )
