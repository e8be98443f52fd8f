"""Risk measures: all that differs from one statistic to the next, in one class for each.

A new subclass of `Measure` is at once known to the grammar, every stage and the report.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from robustcli.arrays import Floats
from robustcli.problem import tails
from robustcli.problem.events import Event, Limit
from robustcli.problem.moments import moment
from robustcli.problem.samples import (
    Bounds,
    Sample,
    SampleEstimate,
    binomial_bounds,
    bounds_with_unseen,
    on_side,
    order_statistic_bounds,
)
from robustcli.problem.tails import Reduced
from robustcli.tuning import RareTuning

if TYPE_CHECKING:  # it loads SciPy, and every config loads this module
    from robustcli.problem.divergences import AmbiguitySet

MEASURES: dict[str, type["Measure"]] = {}


@dataclass(frozen=True)
class Weighting:
    """The probabilities of a table's columns."""

    weights: Floats  # one row for all rows of the table, or a row for each
    has_steps: bool = False  # the scenarios are all that can happen
    ambiguity: "AmbiguitySet | None" = None  # for a measure that `is_ambiguous`


def is_rare(chance: float) -> bool:
    return 0 < round(min(chance, 1 - chance), 14) < RareTuning.rare


@dataclass(frozen=True)
class Tail:
    """The highest values of `side` times an output: down to `bound`, and `chance` at least."""

    side: int
    chance: float
    bound: float = math.inf


@dataclass(frozen=True)
class Measure(ABC):
    output: str
    level: float = 0.0
    side: int = 1

    name: ClassVar[str]
    # What it is taken over: a surrogate's own moments, the environment's distribution, the cells
    # of its history, or its whole range.
    needs: ClassVar[Literal["moments", "distribution", "cells", "range"]] = "distribution"
    argument: ClassVar[Literal["", "level", "bound"]] = ""  # as in (y), (y, 0.9) and (y <= 5)
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    is_sided: ClassVar[bool] = False  # its use in the problem decides whether high or low is worst
    is_spread: ClassVar[bool] = False  # it is zero in a world without uncertainty
    is_probability: ClassVar[bool] = False  # it has no unit, and no slope far from its bound
    is_ambiguous: ClassVar[bool] = False  # it is the worst that a short history leaves plausible
    has_ball: ClassVar[bool] = False  # the growing ball may stand in for its ambiguity set
    counts_noise: ClassVar[bool] = True  # a simulator's noise around its mean changes it

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            MEASURES[cls.name] = cls

    @abstractmethod
    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        """From (row, scenario) to each row's statistic, and its derivative by each value."""

    @abstractmethod
    def words(self) -> str:
        """For a reader outside the field."""

    def arguments(self) -> str:
        return self.output + f", {self.level:.12g}" * bool(self.argument)

    def influence(self, values: Floats, over: Weighting) -> Floats:
        """The share that each value has in the statistic's error."""
        return self.reduce(values, over)[1]

    @property
    def far_tail(self) -> Tail | None:
        """The part of the distribution on which it rests, if that is known beforehand."""
        return None

    def nominal(self) -> "Measure":
        """What it becomes if the history's frequencies are taken as exact."""
        return self

    def harm(self, values: Floats, statistic: float) -> Floats:
        """What the worst distribution raises the expectation of, if it `is_ambiguous`."""
        return self.side * values

    def from_sample(self, sample: Sample, ambiguity: "AmbiguitySet | None") -> SampleEstimate:
        """From independent runs. Unless a measure knows better, by reweighting them."""

        def reduce(values: Floats, weights: Floats) -> Floats:
            return self.reduce(values, Weighting(weights))[0]

        estimate = self._estimate(sample, None)
        return replace(estimate, own_bounds=bounds_with_unseen(estimate, sample, reduce))

    def resampled(self, sample: Sample) -> Floats:
        """Its value under each of the sample's weightings."""
        weights = sample.weights.clip(0) / sample.weights.clip(0).sum(axis=1, keepdims=True)
        return self.reduce(np.broadcast_to(sample.values, weights.shape), Weighting(weights))[0]

    def _estimate(self, sample: Sample, bounds: Bounds | None) -> SampleEstimate:
        return SampleEstimate.of(self.resampled(sample), len(sample.values) - 1, bounds)


class _Moment(Measure):
    needs = "moments"

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        return moment(values, over.weights, self.name)


class Mean(_Moment):
    name, counts_noise = "mean", False

    def words(self) -> str:
        return f"average {self.output}"

    def resampled(self, sample: Sample) -> Floats:
        table = np.broadcast_to(sample.values, sample.weights.shape)
        return self.reduce(table, Weighting(sample.weights))[0]

    def from_sample(self, sample: Sample, ambiguity: "AmbiguitySet | None") -> SampleEstimate:
        """The textbook t-interval, where it holds. A mean of 0s and 1s is a probability."""
        if (varies := np.ptp(sample.values)) and sample.is_binary:
            return self._estimate(sample, binomial_bounds(sample.values > 0))
        if varies and not sample.is_skewed:
            return self._estimate(sample, None)
        return super().from_sample(sample, ambiguity)


class _Spread(_Moment):
    is_spread, bounds = True, (0, math.inf)

    def resampled(self, sample: Sample) -> Floats:
        count, values = len(sample.values), sample.values
        unbiased = (values - values.mean()) * math.sqrt(count / max(count - 1, 1))
        return super().resampled(replace(sample, values=unbiased))


class Std(_Spread):
    name = "std"

    def words(self) -> str:
        return f"spread of {self.output} (standard deviation)"


class Variance(_Spread):
    name = "var"

    def words(self) -> str:
        return f"variance of {self.output}"


class Quantile(Measure):
    name, argument = "quantile", "level"

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        return tails.quantile(values, over.weights, self.level, over.has_steps)

    @property
    def far_tail(self) -> Tail:
        return Tail(1, 1 - self.level) if self.level > 0.5 else Tail(-1, self.level)

    def words(self) -> str:
        return f"{self.output} that is not exceeded in {100 * self.level:.12g}% of cases"

    def from_sample(self, sample: Sample, ambiguity: "AmbiguitySet | None") -> SampleEstimate:
        return self._estimate(sample, order_statistic_bounds(sample.values, self.level))


class ConditionalValueAtRisk(Measure):
    name, argument, is_sided = "cvar", "level", True

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        value, pull = tails.cvar(self.side * values, over.weights, self.level)
        return self.side * value, pull

    @property
    def far_tail(self) -> Tail:
        return Tail(self.side, 1 - self.level)

    def words(self) -> str:
        return f"average {self.output} in the worst {100 * (1 - self.level):.6g}% of cases"

    def from_sample(self, sample: Sample, ambiguity: "AmbiguitySet | None") -> SampleEstimate:
        """It lies beyond its quantile, so runs that cannot bound that cannot bound it."""
        estimate = super().from_sample(sample, ambiguity)
        own = on_side(estimate.bounds, self.side)
        of_quantile = order_statistic_bounds(self.side * sample.values, self.level)

        def bounds(tail: float, times: float) -> tuple[float, float]:
            lower, upper = own(tail, times)
            return lower, max(upper, of_quantile(tail, times)[1])

        return replace(estimate, own_bounds=on_side(bounds, self.side))


class Probability(Measure):
    name, argument, bounds, is_probability = "prob", "bound", (0, 1), True

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        side, weights = self.side, over.weights
        value, pull = tails.probability(side * values, weights, side * self.level, over.has_steps)
        return value, side * pull

    def words(self) -> str:
        return f"chance that {Limit(self.output, self.level, self.side).words()}"

    def arguments(self) -> str:
        return str(Limit(self.output, self.level, self.side))

    def influence(self, values: Floats, over: Weighting) -> Floats:
        """That of the quantile at its bound, which has one even where the probability is flat."""
        least = 1e-4 if over.has_steps else RareTuning.least_chance
        level = float(self.reduce(values, over)[0][0].clip(least, 1 - least))
        return tails.quantile(self.side * values, over.weights, level, False)[1]

    def from_sample(self, sample: Sample, ambiguity: "AmbiguitySet | None") -> SampleEstimate:
        hits = self.side * sample.values <= self.side * self.level
        levels = np.append(hits.mean(), sample.weights[1:] @ hits)
        return SampleEstimate.of(levels, len(hits) - 1, binomial_bounds(hits))


@dataclass(frozen=True)
class JointProbability(Probability):
    """Its values are the event's margin, and its level is 0."""

    event: Event | None = None

    def words(self) -> str:
        assert self.event is not None
        return f"chance that {self.event.words()}"

    def arguments(self) -> str:
        return str(self.event)


class Worst(Measure):
    name, needs, is_sided, counts_noise = "worst", "range", True, False

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        pull = (self.side * values).argmax(axis=1)[:, None] == np.arange(values.shape[1])
        return values[pull], pull.astype(float)

    def words(self) -> str:
        return f"{'highest' if self.side > 0 else 'lowest'} possible {self.output}"


class WorstMean(Measure):
    name, needs, counts_noise = "worst_mean", "cells", False
    is_sided = is_ambiguous = True

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        assert over.ambiguity is not None
        cells, harm = over.ambiguity.cells, self.side * values
        by_cell, worst = cells.averages(harm), over.ambiguity.worst_probabilities(harm)
        value = by_cell[:, 0] + (worst * (by_cell - by_cell[:, :1])).sum(axis=1)
        return self.side * value, cells.spread(worst)

    def words(self) -> str:
        return f"worst average {self.output} that the history leaves plausible"

    def nominal(self) -> Measure:
        return Mean(self.output)


class WorstQuantile(Measure):
    """The plain quantile at the frequency that vouches for its level, or else the worst of all."""

    name, argument = "worst_quantile", "level"
    is_sided = is_ambiguous = has_ball = True

    def reduce(self, values: Floats, over: Weighting) -> Reduced:
        assert over.ambiguity is not None
        if math.isinf(frequency := over.ambiguity.frequency_for(self.level)):
            return Worst(self.output, side=self.side).reduce(values, over)  # of unseen cells too
        value, pull = tails.quantile(self.side * values, over.weights, frequency, over.has_steps)
        return self.side * value, pull

    def words(self) -> str:
        share = f"{100 * self.level:g}%"
        return f"{self.output} that holds in {share} of cases, allowing for the short history"

    def nominal(self) -> Measure:
        return Quantile(self.output, self.level if self.side > 0 else round(1 - self.level, 12))

    def harm(self, values: Floats, statistic: float) -> Floats:
        return (self.side * (values - statistic) > 1e-6 * np.ptp(values)).astype(float)

    def from_sample(self, sample: Sample, ambiguity: "AmbiguitySet | None") -> SampleEstimate:
        assert ambiguity is not None
        plain = Quantile(self.output, min(ambiguity.frequency_for(self.level), 1))
        harm = plain.from_sample(replace(sample, values=self.side * sample.values), None)
        bounds = on_side(harm.bounds, self.side)
        return SampleEstimate.of(self.side * harm.levels, harm.freedom, bounds)
