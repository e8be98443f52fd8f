"""Correlation functions. Each is a product over the inputs of k(h), with h = scale * |distance|.

The product form lets a model over decisions and environment be evaluated on a crossed grid by
one matrix product.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats


class Kernel(ABC):
    name: str

    @abstractmethod
    def correlation(self, left: Floats, right: Floats) -> Floats:
        """The matrix of correlations between two sets of scaled points."""

    @abstractmethod
    def log_slope(self, h: Floats) -> Floats:
        """The derivative of log k(h)."""

    @abstractmethod
    def prepare(self, gaps: Floats) -> Floats:
        """What `of_pairs` needs of the distances, given as (input, pair)."""

    @abstractmethod
    def of_pairs(self, prepared: Floats, scales: Floats) -> Floats:
        """The correlation of each pair."""

    @abstractmethod
    def scale_gradient(self, prepared: Floats, scales: Floats, weights: Floats) -> Floats:
        """The derivative of sum(weights * log correlation) by each log scale."""


class Gaussian(Kernel):
    """k(h) = exp(-h^2), so Dellino's theta is the scale squared."""

    name = "gaussian"

    def correlation(self, left: Floats, right: Floats) -> Floats:
        exponent: Floats = cdist(left, right, "sqeuclidean")
        return np.exp(np.negative(exponent, out=exponent), out=exponent)

    def log_slope(self, h: Floats) -> Floats:
        return -2 * h

    def prepare(self, gaps: Floats) -> Floats:
        return gaps**2

    def of_pairs(self, prepared: Floats, scales: Floats) -> Floats:
        return np.exp(-(scales**2) @ prepared)

    def scale_gradient(self, prepared: Floats, scales: Floats, weights: Floats) -> Floats:
        return -2 * scales**2 * (prepared @ weights)


class Matern(Kernel):
    """k(h) = (1 + r + c r^2) exp(-r), with r = rate * h."""

    def __init__(self, name: str, rate: float, curvature: float) -> None:
        self.name, self._rate, self._curvature = name, rate, curvature

    def _polynomial(self, r: Floats) -> Floats:
        return 1 + r * (1 + self._curvature * r)

    def correlation(self, left: Floats, right: Floats) -> Floats:
        result: Floats = np.exp(-self._rate * cdist(left, right, "cityblock"))
        for a, b in zip(self._rate * left.T, self._rate * right.T, strict=True):
            result *= self._polynomial(np.abs(a[:, None] - b))
        return result

    def log_slope(self, h: Floats) -> Floats:
        r, c = self._rate * h, self._curvature
        return self._rate * r * (2 * c - 1 - c * r) / self._polynomial(r)

    def prepare(self, gaps: Floats) -> Floats:
        return gaps

    def of_pairs(self, prepared: Floats, scales: Floats) -> Floats:
        result = np.exp(-self._rate * scales @ prepared)
        for gaps, scale in zip(prepared, scales, strict=True):
            result *= self._polynomial(self._rate * scale * gaps)
        return result

    def scale_gradient(self, prepared: Floats, scales: Floats, weights: Floats) -> Floats:
        scaled = (scale * gaps for gaps, scale in zip(prepared, scales, strict=True))
        return np.array([(h * self.log_slope(h)) @ weights for h in scaled])


# From smooth to rough, the order in which `auto` tries them.
KERNELS: dict[str, Kernel] = {
    kernel.name: kernel
    for kernel in (
        Gaussian(),
        Matern("matern52", math.sqrt(5), 1 / 3),
        Matern("matern32", math.sqrt(3), 0),
    )
}
