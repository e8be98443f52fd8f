"""Correlation functions. Each is a product over the inputs of k(h), with h a scaled distance.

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
    def log_slope(self, offsets: Floats) -> Floats:
        """The derivative of log k at signed distances."""

    def pull(self, points: Floats, weights: Floats) -> Floats:
        """For each point and input, the weighted sum of `log_slope` towards all the points."""
        slopes = (self.log_slope(column[:, None] - column) for column in points.T)
        return np.column_stack([np.einsum("ab,ab->a", weights, each) for each in slopes])


class Gaussian(Kernel):
    """k(h) = exp(-h^2), so Dellino's theta is the scale squared."""

    name = "gaussian"

    def correlation(self, left: Floats, right: Floats) -> Floats:
        exponent: Floats = cdist(left, right, "sqeuclidean")
        return np.exp(np.negative(exponent, out=exponent), out=exponent)

    def log_slope(self, offsets: Floats) -> Floats:
        return -2 * offsets

    def pull(self, points: Floats, weights: Floats) -> Floats:
        return np.asarray(-2 * (weights.sum(axis=1)[:, None] * points - weights @ points))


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

    def log_slope(self, offsets: Floats) -> Floats:
        r, c = self._rate * np.abs(offsets), self._curvature
        return self._rate**2 * offsets * (2 * c - 1 - c * r) / self._polynomial(r)


# From smooth to rough, the order in which `auto` tries them.
KERNELS: dict[str, Kernel] = {
    kernel.name: kernel
    for kernel in (
        Gaussian(),
        Matern("matern52", math.sqrt(5), 1 / 3),
        Matern("matern32", math.sqrt(3), 0),
    )
}
