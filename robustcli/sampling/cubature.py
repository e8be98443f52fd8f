"""Weighted scenarios that integrate low-order polynomials of the environment exactly.

A well-spread start is moved as little as needed, places and weights both, until it has the
distribution's moments. Smooth outputs get the accuracy of a Gauss rule, for any number of
scenarios and factors; outputs with kinks keep the accuracy of the start.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from robustcli.arrays import Floats, Ints
from robustcli.sampling.axes import Box
from robustcli.sampling.distributions import Distribution
from robustcli.tuning import Placement

_HIGHEST_DEGREE = 12
_MOST_WORK = 2e8  # multiplications per step, which bounds the number of conditions

# For one factor's unit coordinates: functions with mean zero after the constant first one, and
# their derivatives, both as (function, scenario).
_Basis = Callable[[Floats], tuple[Floats, Floats]]
_Term = tuple[tuple[int, int], ...]  # (factor, degree) pairs; the term is their product


def match_moments(
    factors: Sequence[Distribution], values: Floats, weights: Floats, degree: int
) -> tuple[Floats, Floats]:
    """Adjust scenarios and weights, up to `degree` at most. Discrete factors keep their values."""
    box = Box(tuple(factor.axis for factor in factors))
    unit, weights = box.to_unit(values), weights / weights.sum()
    freedom = len(weights) * (1 + int((~box.integers).sum()))
    mobility = np.array([0 if f.discrete else _unit_std(f) for f in factors], dtype=float)
    affordable = int(math.sqrt(_MOST_WORK / (len(weights) * (len(factors) + 1))))

    terms = _terms(factors, min(freedom, affordable), degree)
    polynomials = _Conditions.of([_orthonormal(factor) for factor in factors], terms)
    unit, weights = _solve(polynomials, unit, weights, mobility, tolerance=1e-7)

    # Means and covariances in the factors' own units come last, so that they hold exactly.
    terms = _terms(factors, min(freedom, max(affordable, 1500)), 2)
    moments = _Conditions.of([_standardized(factor) for factor in factors], terms)
    unit, weights = _solve(moments, unit, weights, mobility, tolerance=1e-13)
    return np.where(box.integers, values, box.from_unit(unit)), weights / weights.sum()


def _unit_std(factor: Distribution) -> float:
    values, masses = factor.atoms
    places = factor.axis.to_unit(values)
    return math.sqrt(masses @ (places - masses @ places) ** 2)


def _top_degree(factor: Distribution) -> int:
    axis = factor.axis
    return min(_HIGHEST_DEGREE, int(axis.high - axis.low)) if axis.integer else _HIGHEST_DEGREE


def _orthonormal(factor: Distribution) -> _Basis:
    """Polynomials orthonormal under the distribution, by Stieltjes' recurrence."""
    values, masses = factor.atoms
    places = factor.axis.to_unit(values)
    previous, current = np.zeros_like(places), np.ones_like(places)
    centres, norms = [], [0.0]
    for _ in range(_top_degree(factor)):
        centres.append(float(masses @ (places * current**2)))
        following = (places - centres[-1]) * current - norms[-1] * previous
        norms.append(math.sqrt(masses @ following**2))
        previous, current = current, following / norms[-1]

    def evaluate(unit: Floats) -> tuple[Floats, Floats]:
        value, slope = np.zeros((2, len(centres) + 2, len(unit)))
        value[0] = 1  # row -1 stays zero, and starts the recurrence
        for k, centre in enumerate(centres):
            value[k + 1] = ((unit - centre) * value[k] - norms[k] * value[k - 1]) / norms[k + 1]
            slope[k + 1] = (unit - centre) * slope[k] + value[k] - norms[k] * slope[k - 1]
            slope[k + 1] /= norms[k + 1]
        return value, slope

    return evaluate


def _standardized(factor: Distribution) -> _Basis:
    mean, std = factor.mean, factor.std

    def evaluate(unit: Floats) -> tuple[Floats, Floats]:
        score = (factor.axis.from_unit(unit) - mean) / std
        slope = factor.axis.slope(unit) / std
        return (
            np.array([np.ones_like(unit), score, score**2 - 1]),
            np.array([np.zeros_like(unit), slope, 2 * score * slope]),
        )

    return evaluate


def _terms(factors: Sequence[Distribution], most: int, highest_degree: int) -> list[_Term]:
    """Whole levels of terms while they fit: low degrees first, and few factors before many."""
    tops = [_top_degree(factor) for factor in factors]
    terms: list[_Term] = [()]
    for level in range(2, 3 * highest_degree):
        found = itertools.islice(_terms_at(level, tops, highest_degree), most + len(tops))
        following = list(found)
        if level > 4 and len(terms) + len(following) > most:  # means and variances always count
            break
        terms += following
    return terms


def _terms_at(level: int, tops: list[int], highest_degree: int) -> Iterator[_Term]:
    """The terms for which twice the degree, plus one for each factor past the first, is `level`."""
    for width in range(1, len(tops) + 1):
        degree, odd = divmod(level - width + 1, 2)
        if odd or not width <= degree <= highest_degree:
            continue
        for chosen in itertools.combinations(range(len(tops)), width):
            for cuts in itertools.combinations(range(1, degree), width - 1):
                degrees = [end - start for start, end in itertools.pairwise((0, *cuts, degree))]
                term = tuple(zip(chosen, degrees, strict=True))
                if all(power <= tops[factor] for factor, power in term):
                    yield term


@dataclass(frozen=True)
class _Conditions:
    """The weighted sum of every term must be zero, and that of the constant one."""

    bases: list[_Basis]
    degrees: Ints  # (term, factor)

    @classmethod
    def of(cls, bases: list[_Basis], terms: list[_Term]) -> "_Conditions":
        degrees = np.zeros((len(terms), len(bases)), dtype=np.int64)
        for row, term in enumerate(terms):
            for factor, degree in term:
                degrees[row, factor] = degree
        return cls(bases, degrees)

    def _products(self, tables: list[Floats], rows: Ints) -> Floats:
        degrees = self.degrees[rows]
        products = (
            np.ones((len(rows), tables[0].shape[1])) * Placement.decay ** degrees.sum(1)[:, None]
        )
        for factor, table in enumerate(tables):
            used = np.flatnonzero(degrees[:, factor])
            products[used] *= table[degrees[used, factor]]
        return np.asarray(products)

    def residuals(self, unit: Floats, weights: Floats) -> Floats:
        tables = [basis(unit[:, factor])[0] for factor, basis in enumerate(self.bases)]
        residuals = self._products(tables, np.arange(len(self.degrees))) @ weights
        residuals[0] -= 1
        return residuals

    def jacobian(self, unit: Floats, weights: Floats) -> Floats:
        """As (term, variable, scenario): by the log weight, then by each coordinate."""
        pairs = [basis(unit[:, factor]) for factor, basis in enumerate(self.bases)]
        tables = [value for value, _ in pairs]
        jacobian = np.zeros((len(self.degrees), len(tables) + 1, len(weights)))
        jacobian[:, 0] = self._products(tables, np.arange(len(self.degrees)))
        for factor, (_, slope) in enumerate(pairs):
            rows = np.flatnonzero(self.degrees[:, factor])
            swapped = [*tables[:factor], slope, *tables[factor + 1 :]]
            jacobian[rows, factor + 1] = self._products(swapped, rows)
        jacobian *= weights
        return jacobian


def _solve(
    conditions: _Conditions, unit: Floats, weights: Floats, mobility: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt, taking the step that moves the least probability."""
    residuals, damping = conditions.residuals(unit, weights), 1e-2
    # With few scenarios each one counts, and steps are cheap.
    for _ in range(200 if len(weights) <= 64 else 40):
        if np.linalg.norm(residuals) < tolerance:
            break
        # A point slows down near the end of its range, so that none piles up there.
        room = np.minimum(mobility, 2 * np.minimum(unit, 1 - unit))
        metric = np.vstack([np.ones(len(weights)), room.T]) / np.sqrt(weights + 0.01 / len(weights))
        jacobian = (conditions.jacobian(unit, weights) * metric).reshape(len(residuals), -1)
        normal = jacobian @ jacobian.T
        while damping < 1e4:
            damped = normal + (damping + 1e-14 * normal.diagonal().max()) * np.eye(len(normal))
            multipliers = linalg.cho_solve(linalg.cho_factor(damped), residuals)
            step = -(multipliers @ jacobian).reshape(metric.shape) * metric
            moved = np.clip(unit + step[1:].T, unit / 4, 1 - (1 - unit) / 4)
            reweighted = weights * np.exp(np.clip(step[0], -1, 1))
            trial = conditions.residuals(moved, reweighted)
            if trial @ trial < residuals @ residuals:
                unit, weights, residuals = moved, reweighted, trial
                damping /= 5
                break
            damping *= 4
        else:
            break
    return unit, weights
