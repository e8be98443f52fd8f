"""Quadrature rules and closed forms for the truths. None of it uses robustcli's numerics."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize
from scipy.special import ndtr

from robustcli.arrays import Floats


def density(score: Floats) -> Floats:
    return np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi)


@cache
def normal_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite scores, and weights that sum to 1."""
    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    return scores, weights / weights.sum()


_legendre = cache(np.polynomial.legendre.leggauss)


def uniform_rule(low: float, high: float, count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes, and weights that sum to 1."""
    nodes, weights = _legendre(count)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def normal_piece(low: Floats, high: Floats, count: int = 64) -> tuple[Floats, Floats]:
    """Scores between two ends along a new last axis, with weights that sum to their probability."""
    low = np.clip(low, -9, 9)[..., None]
    width = (np.clip(high, -9, 9)[..., None] - low).clip(0)
    nodes, weights = uniform_rule(0, 1, count)
    scores = low + width * nodes
    return scores, width * weights * density(scores)


def log_moments(mean: float, std: float) -> tuple[float, float]:
    """The mean and std of a lognormal variable's logarithm."""
    variance = np.log1p((std / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def normal_excess(mean: Floats, std: Floats, level: Floats) -> Floats:
    """E max(X - level, 0)."""
    score = (mean - level) / std
    return std * (density(score) + score * ndtr(score))


def lognormal_excess(centre: Floats, spread: float, level: Floats) -> Floats:
    """E max(X - level, 0), where log X has the mean `centre` and the std `spread`."""
    score = (centre - np.log(np.maximum(level, 1e-300))) / spread
    return np.exp(centre + spread**2 / 2) * ndtr(score + spread) - level * ndtr(score)


def cvar(excess: Callable[[float], float], level: float, low: float, high: float) -> float:
    """By Rockafellar and Uryasev's minimum over thresholds, given the mean excess over each."""
    return optimize.minimize_scalar(
        lambda threshold: threshold + excess(threshold) / (1 - level),
        bounds=(low, high),
        method="bounded",
        options={"xatol": 1e-8},
    ).fun
