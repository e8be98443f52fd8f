"""What fresh runs say of statistics and limits: estimates, their bounds, and tests.

The model only ever makes a bound more cautious, or takes known variation out of a sample.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.problem.divergences import AmbiguitySet
from robustcli.problem.expressions import Expression, Symbol, enclose, evaluate, statistics_in
from robustcli.problem.measures import Mean, Measure, Weighting
from robustcli.problem.samples import Bounds, Sample, SampleEstimate, on_side
from robustcli.problem.statistics import Statistic
from robustcli.problem.tails import cvar
from robustcli.tuning import Calibration

_RESAMPLES = 400
_MOST_TIMES = 1e12


def resampling_weights(count: int, rng: np.random.Generator) -> Floats:
    """As (resample, run), after a first row for the sample itself.

    Their covariance is exactly that which makes a mean's error the textbook s / sqrt(n).
    """
    shifts = (
        rng.dirichlet(np.ones(count), max(_RESAMPLES, min(2 * count, 4 * _RESAMPLES))) - 1 / count
    )
    if 1 < count <= len(shifts) // 2:
        left, _, right = np.linalg.svd(shifts, full_matrices=False)
        shifts = (
            left[:, : count - 1]
            @ right[: count - 1]
            * math.sqrt(len(shifts) / (count * (count - 1)))
        )
    return np.vstack([np.full(count, 1 / count), 1 / count + shifts])


def _skewness(values: Floats, weights: Floats) -> float:
    deviations = values - weights @ values
    variance = weights @ deviations**2
    is_constant = variance <= (1e-12 * np.abs(values).max()) ** 2
    return 0.0 if is_constant else float(weights @ (deviations / math.sqrt(variance)) ** 3)


def sample_of(
    values: Floats, weights: Floats, predicted: tuple[Floats, Floats], earlier: Floats | None = None
) -> Sample:
    """`predicted` is the model's distribution of the values, which knows of rare ones. `earlier`
    has the distinct results of each point of the design."""
    count, (outputs, masses) = len(values), predicted
    deviations, unseen = outputs - masses @ outputs, []
    for side in (-1, 1):
        # The next 1 / (n + 1) of the probability, by the model or by the sample's last gap.
        squares = cvar((side * deviations[None]).clip(0) ** 2, masses, count / (count + 1))[0][0]
        second, last = np.sort(side * values)[[-min(count, 2), -1]]
        unseen.append(side * max(side * values.mean() + math.sqrt(squares), 2 * last - second))
    low, high = _possible(values, np.empty(0) if earlier is None else earlier)
    by_model = count < Calibration.runs_per_skewness * _skewness(outputs, masses) ** 2
    by_sample = abs(_skewness(values, weights[0])) * math.sqrt(count / 6)
    is_skewed = by_model or by_sample > Calibration.skewness_errors
    return Sample(values, weights, (min(unseen[0], low), max(unseen[1], high)), is_skewed)


def _possible(values: Floats, earlier: Floats) -> tuple[float, float]:
    """An output that mostly sits at one of its ends, as a shortage does at 0, may not move in a
    whole sample. It can still go as far as it did elsewhere, and anywhere if it never moved."""
    sits = not np.ptp(values) and (earlier == values[0]).sum() > 1
    if sits and values[0] in (earlier.min(), earlier.max()):
        return (earlier.min(), earlier.max()) if np.ptp(earlier) else (-math.inf, math.inf)
    is_binary = np.isin(np.append(values, earlier), (0, 1)).all()
    return (0, 1) if is_binary else (values.min(), values.max())


def from_scenarios(
    measure: Measure,
    results: Floats,
    sample_from: Callable[[Floats], Sample],
    ambiguity: AmbiguitySet | None,
    confidence: float,
) -> SampleEstimate:
    """`results` is (scenario, replication), and the measure is of each scenario's true mean.

    Their noise spreads the observed means, so these are shrunk to the variance that is the
    environment's. The bounds hold for any share of noise that an F-test leaves plausible, and for
    any shift that this noise may have given to all of them.
    """
    (count, replications), means = results.shape, results.mean(axis=1)
    if replications == 1 or not measure.counts_noise:
        return measure.from_sample(sample_from(means), ambiguity)
    within = results.var(axis=1, ddof=1).mean() / replications
    noise = within / means.var(ddof=1) if np.ptp(means) else 1.0
    mean, tail = Mean(measure.output).from_sample(sample_from(means), None), (1 - confidence) / 2

    def shrunk(share: float, shift: float = 0.0) -> SampleEstimate:
        pulled = (1 - math.sqrt(1 - share)) * (means - means.mean())
        return measure.from_sample(sample_from(means - pulled + shift), ambiguity)

    own = shrunk(min(noise, 1))

    @cache
    def plausible(times: int) -> list[SampleEstimate]:
        freedoms = count * times - 1, count * times * (replications - 1)
        shares = (noise * special.fdtri(*freedoms, [tail, 1 - tail])).clip(max=1)
        shifts = (np.array(mean.bounds(tail, times)) - mean.value) * math.sqrt(shares.max())
        if not np.isfinite(shifts).all():
            return [single_run(own.value, 2, is_exact=False)]
        return [own, *itertools.starmap(shrunk, itertools.product(shares, shifts))]

    def bounds(tail: float, times: float) -> tuple[float, float]:
        others = plausible(2 ** int(math.log2(times)))
        lowers, uppers = zip(*(each.bounds(tail, times) for each in others), strict=True)
        return min(lowers), max(uppers)

    return replace(own, own_bounds=bounds)


def single_run(value: float, size: int, is_exact: bool) -> SampleEstimate:
    """Unless nothing is uncertain, one run bounds nothing."""
    bounds: Bounds | None = None if is_exact else lambda tail, times: (-math.inf, math.inf)
    return SampleEstimate.of(np.full(size, value), 1, bounds)


def from_mean(measure: Measure, mean: SampleEstimate) -> SampleEstimate:
    """With no environment, the output averaged over replications is one number."""

    def at(means: Floats) -> Floats:
        certain = Weighting(np.ones(1), has_steps=True)
        return measure.nominal().reduce(np.nan_to_num(means)[:, None], certain)[0]

    def bounds(tail: float, times: float) -> tuple[float, float]:
        ends = at(np.array(mean.bounds(tail, times)))
        return float(ends.min()), float(ends.max())

    levels = at(mean.levels)
    return mean if np.array_equal(levels, mean.levels) else mean.of(levels, mean.freedom, bounds)


def of_expression(
    expression: Expression,
    decisions: Mapping[str, float],
    estimates: Mapping[Statistic, SampleEstimate],
) -> SampleEstimate:
    """Means combine by their paired resamples, and all else by Bonferroni's inequality."""
    if isinstance(expression, Statistic):
        return estimates[expression]
    used, some = statistics_in(expression), next(iter(estimates.values()))
    known: dict[Symbol, Floats] = {name: np.asarray(value) for name, value in decisions.items()}
    known.update((each, estimates[each].levels) for each in used)
    levels = evaluate(expression, known) * np.ones(len(some.levels))

    def bounds(tail: float, times: float) -> tuple[float, float]:
        ranges: dict[Symbol, tuple[float, float]] = {n: (v, v) for n, v in decisions.items()}
        for each in used:
            ends = estimates[each].bounds(min(tail, 0.5) / len(used), times)
            lower, upper = np.clip(ends, *each.bounds).tolist()
            ranges[each] = lower, upper
        return enclose(expression, ranges)

    is_student = all(estimates[each].own_bounds is None for each in used)
    freedom = min((estimates[each].freedom for each in used), default=1)
    return SampleEstimate.of(levels, freedom, None if is_student else bounds)


def _beyond_students(estimate: SampleEstimate, confidence: float) -> float:
    """How many times further than Student's its own bounds reach."""
    own, plain = (
        max(abs(end - estimate.value) for end in each.interval(confidence))
        for each in (estimate, replace(estimate, own_bounds=None))
    )
    return max(own / plain, 1.0) if plain else 1.0


def difference_interval(
    first: SampleEstimate, second: SampleEstimate, confidence: float, is_certain: bool
) -> tuple[float, float]:
    """From paired resamples. If those cannot show an error, from each one's own bounds."""
    difference, tail = first - second, (1 - confidence) / 2
    (low, high), (other_low, other_high) = (each.bounds(tail / 2) for each in (first, second))
    is_bounded = np.isfinite([low, high, other_low, other_high]).all()
    if is_certain or (is_bounded and (difference.error or (first.error and second.error))):
        # Resamples understate the error of a spread or a tail, as its own bounds show.
        lower, upper = difference.interval(confidence)
        reach = max(_beyond_students(each, confidence) for each in (first, second))
        half = reach * (upper - lower) / 2
        return difference.value - half, difference.value + half
    return low - other_high, high - other_low


@dataclass(frozen=True)
class LimitTest:
    """One-sided tests of `sign * estimate <= sign * bound`, and of its opposite."""

    estimate: SampleEstimate
    bound: float
    sign: int
    level: float  # the chance of a wrong verdict

    def _slack(self, tail: float, times: float = 1.0) -> tuple[float, float]:
        """The most and the least that the limit may have, with rounding in its favour."""
        lower, upper = on_side(self.estimate.bounds, self.sign)(tail, times)
        limit = self.sign * self.bound + 1e-12 * abs(self.bound)
        return limit - lower, limit - upper

    def _verdict(self, times: float) -> str:
        most, least = self._slack(self.level, times)
        return "met" if least >= 0 else "broken" if most < 0 else "unclear"

    @cached_property
    def verdict(self) -> str:
        return self._verdict(1.0)

    @property
    def p_value(self) -> float:
        """The least level at which the limit would count as met."""
        if self.estimate.own_bounds is None:
            signed = self.estimate.of(self.sign * self.estimate.levels, self.estimate.freedom)
            return signed.chance_above(self.sign * self.bound)
        return _least(lambda tail: self._slack(min(tail, 1 - 1e-12))[1] >= 0, 1e-30, 1.0)

    @property
    def times_needed(self) -> float:
        """How many times as many runs would give a verdict, if they were like these."""

        def is_clear(times: float) -> bool:
            return self._verdict(times) != "unclear"

        return _least(is_clear, 1.0, _MOST_TIMES) if is_clear(_MOST_TIMES) else math.inf


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    """From where on it holds, or else `high`: bisection on a logarithmic scale."""
    for _ in range(45):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
