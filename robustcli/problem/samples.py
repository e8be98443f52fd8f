"""Estimates from a sample of independent runs, and the confidence bounds that suit each.

Every config loads this module, so SciPy is imported where it is used.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Flags, Floats

# From one tail's probability, and how many times larger the sample is taken to be, to the lower
# and the upper bound. A bound that the sample is too small to give is infinite.
Bounds: TypeAlias = Callable[[float, float], tuple[float, float]]


@dataclass(frozen=True)
class Sample:
    values: Floats
    weights: Floats  # (resample, run), after a first row for the sample itself
    unseen: tuple[float, float]  # typical of the results below and above all of its own
    is_skewed: bool  # too much so for its mean to be normal

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.values, (0, 1)).all())


@dataclass(frozen=True)
class SampleEstimate:
    """An estimate, and resampled ones that show its error. Resamples of one sample are paired."""

    value: float
    resamples: Floats
    freedom: float
    own_bounds: Bounds | None = None  # in place of Student's

    @classmethod
    def of(cls, levels: Floats, freedom: float, bounds: Bounds | None = None) -> "SampleEstimate":
        """From the estimate, followed by its resamples."""
        return cls(float(levels[0]), levels[1:], freedom, bounds)

    @property
    def levels(self) -> Floats:
        return np.append(self.value, self.resamples)

    def __sub__(self, other: "SampleEstimate") -> "SampleEstimate":
        return self.of(self.levels - other.levels, self.freedom)

    @cached_property
    def error(self) -> float:
        return float(np.sqrt(((self.resamples - self.value) ** 2).mean()))

    def bounds(self, tail: float, times: float = 1.0) -> tuple[float, float]:
        from scipy.special import stdtrit

        if self.own_bounds is not None:
            return self.own_bounds(tail, times)
        score = -float(stdtrit((self.freedom + 1) * times - 1, tail))
        half = score * self.error / math.sqrt(times) if self.error else 0
        return self.value - half, self.value + half

    def interval(self, confidence: float) -> tuple[float, float]:
        return self.bounds((1 - confidence) / 2)

    def chance_above(self, level: float) -> float:
        """By Student's t: the one-sided p-value against the hypothesis that it is above `level`."""
        from scipy.special import stdtr

        if self.error <= 1e-13 * max(abs(self.value), abs(level)):
            return float(self.value > level + 1e-12 * abs(level))
        return float(stdtr(self.freedom, (self.value - level) / self.error))


def binomial_bounds(hits: Flags) -> Bounds:
    """The exact bounds of Clopper and Pearson on a probability."""
    from scipy.special import betaincinv

    def bounds(tail: float, times: float) -> tuple[float, float]:
        yes, no = times * hits.sum(), times * (~hits).sum()
        lower = float(betaincinv(yes, no + 1, tail)) if yes else 0.0
        return lower, 1 - float(betaincinv(no, yes + 1, tail)) if no else 1.0

    return bounds


def order_statistic_bounds(values: Floats, level: float) -> Bounds:
    """On a quantile, for any distribution: the results beyond which a sign test rejects."""
    from scipy.special import betainc

    ordered, ranks = np.sort(values), np.arange(1, len(values) + 1)

    def bounds(tail: float, times: float) -> tuple[float, float]:
        counted, rest = times * ranks, times * (len(values) - ranks) + 1
        below = ordered[::-1][betainc(counted, rest, 1 - level) <= tail]
        above = ordered[betainc(counted, rest, level) <= tail]
        return float(below.max(initial=-np.inf)), float(above.min(initial=np.inf))

    return bounds


def bounds_with_unseen(
    estimate: SampleEstimate, sample: Sample, reduce: Callable[[Floats, Floats], Floats]
) -> Bounds:
    """Student's bounds, widened by what results that the sample lacks would do to the statistic.

    Those get the most probability that the sample leaves plausible, by the exact binomial bound.
    """
    count, extras = len(sample.values), [*sample.unseen, sample.values.mean()]
    if not np.isfinite(extras).all():
        return lambda tail, times: (-math.inf, math.inf)
    table = np.column_stack([np.tile(sample.values, (len(extras), 1)), extras])

    def at(share: float) -> Floats:
        return reduce(table, np.append(np.full(count, (1 - share) / count), share))

    as_seen = at(0.0)

    def bounds(tail: float, times: float) -> tuple[float, float]:
        share = 1 - tail ** (1 / (count * times))
        shifts = np.array([at(share), at(min(share, 0.5))]) - as_seen  # a spread peaks at a half
        lower, upper = estimate.bounds(tail, times)
        return lower + float(shifts.min(initial=0)), upper + float(shifts.max(initial=0))

    return bounds


def on_side(bounds: Bounds, side: int) -> Bounds:
    """Those of `side` times the statistic."""

    def mirrored(tail: float, times: float) -> tuple[float, float]:
        lower, upper = bounds(tail, times)
        return -upper, -lower

    return bounds if side > 0 else mirrored
