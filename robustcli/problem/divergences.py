"""The worst expectation over all distributions within a phi-divergence of the observed one.

This is equations 15 to 20 of Moghaddam and Mahlooji (2016). The dual's optimality conditions make
the worst distribution q * tilt(t * gap) for one number t, where gap is each value's distance from
the highest. The divergence rises with t, so Newton's method finds where it meets the radius.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.sampling.dense import Cells

_LOG_TILTS = (-45.0, 200.0)


@dataclass(frozen=True)
class Divergence:
    phi: Callable[[Floats], Floats]  # with phi(1) = phi'(1) = 0
    phi_slope: Callable[[Floats], Floats]
    curvature: float  # phi''(1)
    tilt: Callable[[Floats], tuple[Floats, Floats]]  # and its logarithm's slope by log t
    # The probability that an empty cell can get, given the divergence of the rest and the radius.
    empty_share: Callable[[Floats, float], Floats] | None = None


def _power_tilt(power: float) -> Callable[[Floats], tuple[Floats, Floats]]:
    return lambda gaps: ((1 + gaps) ** -power, -power * gaps / (1 + gaps))


def _linear_tilt(gaps: Floats) -> tuple[Floats, Floats]:
    left = np.maximum(1 - gaps, 0)
    return left, np.where(left > 0, -gaps / left, 0)


DIVERGENCES = {
    "kl": Divergence(
        lambda r: special.xlogy(r, r) - (r - 1),
        lambda r: np.log(np.maximum(r, 1e-300)),
        1,
        lambda gaps: (np.exp(-gaps), -gaps),
    ),
    "burg": Divergence(
        lambda r: (r - 1) - np.log(r),
        lambda r: 1 - 1 / r,
        1,
        _power_tilt(1),
        lambda rest, radius: -np.expm1(rest - radius),
    ),
    "chi2": Divergence(
        lambda r: (r - 1) ** 2 / r,
        lambda r: 1 - 1 / r**2,
        2,
        _power_tilt(0.5),
        lambda rest, radius: 1 - (1 + rest) / (1 + radius),
    ),
    "modified-chi2": Divergence(lambda r: (r - 1) ** 2, lambda r: 2 * (r - 1), 2, _linear_tilt),
    "hellinger": Divergence(
        lambda r: (1 - np.sqrt(r)) ** 2,
        lambda r: 1 - 1 / np.sqrt(r),
        0.5,
        _power_tilt(2),
        lambda rest, radius: 1 - (max(2 - radius, 0) / (2 - rest)) ** 2,
    ),
}


def radius_for(divergence: str, observations: int, cells: int, alpha: float) -> float:
    """Equation 9: the set holds the true distribution with probability 1 - alpha."""
    quantile = float(special.chdtri(cells - 1, alpha)) if cells > 1 else 0.0
    return DIVERGENCES[divergence].curvature * quantile / (2 * observations)


def worst_distribution(values: Floats, observed: Floats, divergence: str, radius: float) -> Floats:
    """For each row of `values`, the probabilities with the highest expectation.

    They are also that expectation's gradient by the values.
    """
    rule, seen = DIVERGENCES[divergence], observed > 0
    worst = np.tile(observed, (len(values), 1))
    if radius <= 0:
        return worst
    reachable = values if rule.empty_share else values[:, seen]
    top = reachable.max(axis=1, keepdims=True)
    spans = top - values[:, seen].min(axis=1, keepdims=True)
    gaps = (top - values[:, seen]) / np.where(spans > 0, spans, 1)
    with np.errstate(all="ignore"):
        shares, spent = _solve(rule, gaps, observed[seen], radius)
        worst[:, seen] = shares
        if rule.empty_share and len(
            rows := np.flatnonzero((gaps.min(axis=1) > 0) & (spent < radius))
        ):
            moved = rule.empty_share(spent[rows], radius).clip(0, 1)
            worst[rows] *= 1 - moved[:, None]
            worst[rows, values[rows].argmax(axis=1)] = moved
    return worst


def _solve(rule: Divergence, gaps: Floats, q: Floats, radius: float) -> tuple[Floats, Floats]:
    """The tilted probabilities, and their divergence: the radius, or less if none reaches it."""

    def tilted(log_tilts: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        weights, slopes = rule.tilt(np.exp(log_tilts)[:, None] * own)
        ratios = weights / (weights @ q)[:, None]
        shares = ratios * q
        slopes = slopes - (shares * slopes).sum(axis=1, keepdims=True)
        return shares, rule.phi(ratios) @ q, (rule.phi_slope(ratios) * shares * slopes).sum(axis=1)

    found, spent, _ = tilted(np.full(len(gaps), _LOG_TILTS[1]), gaps)
    rows = np.flatnonzero(spent > radius)
    own, spent[rows] = gaps[rows], radius
    low, high = (np.full(len(rows), end) for end in _LOG_TILTS)
    variances = ((own - (own @ q)[:, None]) ** 2) @ q
    first_slope = float(rule.tilt(np.array([1e-8]))[1][0]) / 1e-8
    at = np.clip(0.5 * np.log(2 * radius / (rule.curvature * variances * first_slope**2)), -40, 40)
    for _ in range(200):
        if not len(rows):
            break
        found[rows], level, slope = tilted(at, own)
        low, high = np.where(level < radius, at, low), np.where(level < radius, high, at)
        step = np.log(radius / level) * level / slope
        open_ = (np.abs(level - radius) > 1e-11 * radius + 1e-20) & (high - low > 1e-10)
        inside = (at + step > low) & (at + step < high)
        halfway = np.clip((low + high) / 2, at - 2 - np.abs(at), at + 2 + np.abs(at))
        at = np.where(inside, at + step, halfway)
        if not open_.all():
            rows, own, low, high, at = (each[open_] for each in (rows, own, low, high, at))
    return found, spent


def worst_probability(observed: float, divergence: str, radius: float) -> float:
    """Equation 28's gamma: the least probability of some of the cells, given their frequency."""
    frequencies = np.array([observed, 1 - observed]).clip(0, 1)
    return float(worst_distribution(np.array([[0.0, 1.0]]), frequencies, divergence, radius)[0, 0])


def needed_frequency(probability: float, divergence: str, radius: float) -> float:
    """The frequency at which `worst_probability` is `probability`; infinite if none is enough."""
    if worst_probability(1.0, divergence, radius) < probability:
        return math.inf
    low, high = probability, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        enough = worst_probability(middle, divergence, radius) >= probability
        low, high = (low, middle) if enough else (middle, high)
    return high


_needed_frequency = cache(needed_frequency)


@dataclass(frozen=True)
class AmbiguitySet:
    """The distributions over a history's cells that its observed frequencies leave plausible."""

    cells: Cells
    divergence: str
    radius: float

    def worst_probabilities(self, values: Floats) -> Floats:
        """Of the cells, for each row of values in the cells' scenarios."""
        by_cell = self.cells.averages(values)
        return worst_distribution(by_cell, self.cells.observed, self.divergence, self.radius)

    def frequency_for(self, probability: float) -> float:
        """The observed frequency that gives `probability` under every plausible distribution."""
        return _needed_frequency(probability, self.divergence, self.radius)
