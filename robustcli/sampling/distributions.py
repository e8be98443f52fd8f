"""The named distributions of environmental factors, with optional truncation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import special

from robustcli.arrays import Floats
from robustcli.sampling.axes import Axis
from robustcli.sampling.normal import Normal

# Runs stay within this many normal scores of the median: far enough for the tails' share of the
# variance, near enough that a simulator is not handed absurd values.
REACH = 3.9
FURTHEST = 9.0  # normal score; no probability that counts lies beyond
_SCORES = np.arange(-8 * 64, 8 * 64 + 1) / 64
_MEETABLE = 1e-9  # a bound further out, such as 0 for a demand of 8000 +- 800, is a mere safeguard
_MOST_ATOMS = 5000


@dataclass(frozen=True)
class Distribution:
    """A SciPy distribution cut to [low, high]. `power` gives a scale on which it is not skewed."""

    law: Any
    power: float = 1.0
    discrete: bool = False
    low: float = -math.inf
    high: float = math.inf

    @cached_property
    def _cuts(self) -> tuple[float, float, float]:
        """The probabilities below, inside and above the bounds."""
        edge = np.ceil(self.low) - 1 if self.discrete else self.low
        below, above = float(self.law.cdf(edge)), float(self.law.sf(self.high))
        # Each form keeps its digits in its own tail.
        inside = self.law.cdf(self.high) - below if below < 0.5 else self.law.sf(edge) - above
        return below, float(inside), above

    @property
    def mass(self) -> float:
        """The probability that the untruncated distribution gives to [low, high]."""
        return self._cuts[1]

    def at_scores(self, scores: Floats) -> Floats:
        """The quantiles at the probabilities that a standard normal gives to `scores`."""
        below, inside, above = self._cuts
        left = below + special.ndtr(scores) * inside
        right = above + special.ndtr(-scores) * inside
        if self.discrete:
            right = np.maximum(right, 1e-15)  # SciPy's discrete `isf` works on 1 - right
        values = np.where(left < 0.5, self.law.ppf(left), self.law.isf(right))
        if self.discrete:
            return np.asarray(np.clip(values, np.ceil(self.low), np.floor(self.high)))
        return np.asarray(np.clip(values, self.low, self.high))

    def quantile(self, probabilities: Floats) -> Floats:
        return self.at_scores(np.clip(special.ndtri(probabilities), _SCORES[0], _SCORES[-1]))

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """Values and probabilities, fine enough to stand for the distribution in any integral."""
        values, weights = self.at_scores(_SCORES), np.exp(-0.5 * _SCORES**2)
        if self.discrete and values[-1] - values[0] < _MOST_ATOMS:
            values = np.arange(values[0], values[-1] + 1)
            weights = self.law.pmf(values)
        return values, weights / weights.sum()

    @property
    def mean(self) -> float:
        values, weights = self.atoms
        return float(weights @ values)

    @property
    def std(self) -> float:
        values, weights = self.atoms
        return math.sqrt(weights @ (values - self.mean) ** 2)

    @cached_property
    def axis(self) -> Axis:
        """The range in which runs are made."""
        low, high = self.at_scores(np.array([-REACH, REACH]))
        if self.discrete and low == high:  # a rare event still needs its second value
            high = min(low + 1, self.atoms[0][-1])
        return Axis(float(low), float(high), self.power, self.discrete)

    def three_sigma_range(self) -> tuple[float, float]:
        """Dellino's range for Approach 2: the mean give or take three standard deviations."""
        return (
            max(self.mean - 3 * self.std, self.axis.low),
            min(self.mean + 3 * self.std, self.axis.high),
        )

    def extremes(self) -> tuple[float, float]:
        """The range of a worst case: to a bound that can be met, or else three normal scores."""
        lowest, highest = self.law.support()
        ends = np.array([max(self.low, lowest), min(self.high, highest)])
        tails = np.array([self.law.cdf(ends[0]), self.law.sf(ends[1])])
        bounded = (tails > _MEETABLE * self.mass) | bool(np.isfinite([lowest, highest]).all())
        if self.discrete:
            ends = np.array([np.ceil(ends[0]), np.floor(ends[1])])
        low, high = np.where(bounded, ends, self.at_scores(np.array([-3.0, 3.0])))
        return float(low), float(high)

    def widened(self, unit: Floats, exponent: float) -> tuple[Floats, Floats]:
        """Quantiles of the density raised to `exponent`, and the weights that undo the widening.

        An exponent below 1 puts more points in the tails, which are hardest to predict.
        """
        values, masses = self.atoms
        inside = (values >= self.axis.low) & (values <= self.axis.high)
        values, masses = values[inside], masses[inside]
        places = self.axis.to_unit(values)
        widths = np.maximum(np.gradient(places), 1e-300)
        wide = masses**exponent * widths ** (1 - exponent)
        upper = np.cumsum(wide) / wide.sum()
        cell = np.minimum(np.searchsorted(upper, unit), len(values) - 1)
        ratio = (masses / wide)[cell]
        if self.discrete:
            return values[cell], ratio
        return self.axis.from_unit(np.interp(unit, upper - wide / wide.sum() / 2, places)), ratio


def _lognormal(mean: float, std: float) -> Distribution:
    log_variance = math.log1p((std / mean) ** 2)
    median = mean * math.exp(-log_variance / 2)
    return Distribution(scipy.stats.lognorm(math.sqrt(log_variance), scale=median), power=0)


def _triangular(low: float, mode: float, high: float) -> Distribution:
    return Distribution(scipy.stats.triang((mode - low) / (high - low), low, high - low))


FAMILIES: dict[str, Callable[..., Distribution]] = {
    "normal": lambda mean, std: Distribution(Normal(mean, std)),
    "lognormal": _lognormal,
    "uniform": lambda low, high: Distribution(scipy.stats.uniform(low, high - low)),
    "triangular": _triangular,
    "gamma": lambda shape, scale: Distribution(scipy.stats.gamma(shape, scale=scale), power=0.5),
    "weibull": lambda shape, scale: Distribution(
        scipy.stats.weibull_min(shape, scale=scale), power=min(1, shape / 2)
    ),
    "beta": lambda a, b, low, high: Distribution(scipy.stats.beta(a, b, low, high - low)),
    "exponential": lambda mean: Distribution(scipy.stats.expon(scale=mean), power=0.5),
    "poisson": lambda mean: Distribution(scipy.stats.poisson(mean), discrete=True),
}
