"""Correlation functions. Each is a product over the inputs of k(h), with h a scaled distance.

The product form lets a model over decisions and environment be evaluated on a crossed grid by
one matrix product.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats

_CACHED = 12_000  # elements per work array; larger ones leave the processor's cache


class Kernel(ABC):
    name: str

    @abstractmethod
    def correlation(self, left: Floats, right: Floats) -> Floats:
        """The matrix of correlations between two sets of scaled points."""

    @abstractmethod
    def log_slope(self, offsets: Floats) -> Floats:
        """The derivative of log k at signed distances."""

    def pull(self, points: Floats, weights: Floats, towards: Floats | None = None) -> Floats:
        """For each point and input, the weighted sum of `log_slope` towards all the points."""
        others = np.ascontiguousarray((points if towards is None else towards).T)
        sums, step = np.empty(points.shape), max(1, _CACHED // max(others.size, 1))
        for at in range(0, len(points), step):
            slopes = self.log_slope(points[at : at + step, :, None] - others)
            sums[at : at + step] = (slopes @ weights[at : at + step, :, None])[..., 0]
        return sums

    def derivatives(
        self, points: Floats, correlation: Floats, triangle: Floats, moves: Floats, vectors: Floats
    ) -> tuple[Floats, Floats]:
        """How the correlations R change as the points move along one input at a time.

        `moves` is (point, kind of move, input). For each move, gives tr(W dR) / 2 and dR @ vectors,
        as (kind, input) and (point, kind, input, vector). W is symmetric; `triangle` is its lower
        half, with zeros above.
        """
        count, kinds, inputs = moves.shape
        weights, columns = triangle + triangle.T, np.ascontiguousarray(points.T)
        traces, products = (
            np.zeros((kinds, inputs)),
            np.empty((count, kinds, inputs, vectors.shape[1])),
        )
        step = max(1, _CACHED // count)
        for at, column in enumerate(columns):
            moved = (moves[:, :, at, None] * vectors[:, None]).reshape(count, -1)
            right = np.hstack([vectors, moved])
            sums, pull = np.empty(right.shape), np.empty(count)
            for rows in (slice(first, first + step) for first in range(0, count, step)):
                slopes = self.log_slope(column[rows, None] - column)
                slopes *= correlation[rows]
                sums[rows], pull[rows] = (
                    slopes @ right,
                    np.einsum("ab,ab->a", slopes, weights[rows]),
                )
            own, others = np.split(sums, [vectors.shape[1]], axis=1)
            traces[:, at] = pull @ moves[:, :, at]
            products[:, :, at] = moves[:, :, at, None] * own[:, None] - others.reshape(
                count, kinds, -1
            )
        return traces, products


class Gaussian(Kernel):
    """k(h) = exp(-h^2), so Dellino's theta is the scale squared."""

    name = "gaussian"

    def correlation(self, left: Floats, right: Floats) -> Floats:
        exponent: Floats = cdist(left, right, "sqeuclidean")
        return np.exp(np.negative(exponent, out=exponent), out=exponent)

    def log_slope(self, offsets: Floats) -> Floats:
        return -2 * offsets

    def pull(self, points: Floats, weights: Floats, towards: Floats | None = None) -> Floats:
        others = points if towards is None else towards
        return np.asarray(-2 * (weights.sum(axis=1)[:, None] * points - weights @ others))

    def derivatives(
        self, points: Floats, correlation: Floats, triangle: Floats, moves: Floats, vectors: Floats
    ) -> tuple[Floats, Floats]:
        """The slope is linear in the points, so all of it is two matrix products."""
        count = len(points)
        triangle *= correlation.T
        sums = blas.dsymm(1.0, triangle, np.column_stack([points, np.ones(count)]), lower=True)
        traces = np.einsum("ai,aki->ki", -2 * (sums[:, -1:] * points - sums[:, :-1]), moves)
        z, u, v = points[:, None, :, None], moves[..., None], vectors[:, None, None]
        parts = [v, z * v, u * v, u * z * v]
        flat = correlation @ np.hstack([part.reshape(count, -1) for part in parts])
        pieces = np.split(flat, np.cumsum([part[0].size for part in parts[:-1]]), axis=1)
        plain, by_z, by_u, by_both = (
            a.reshape(b.shape) for a, b in zip(pieces, parts, strict=True)
        )
        return traces, -2 * (u * (z * plain - by_z) - z * by_u + by_both)


@dataclass(frozen=True)
class PowerExponential(Kernel):
    """k(h) = exp(-|h|^power), as in Biles et al. (2007), equation 3."""

    power: float
    name = "power-exponential"

    def correlation(self, left: Floats, right: Floats) -> Floats:
        exponent = np.zeros((len(left), len(right)))
        step = max(1, _CACHED // max(len(right), 1))
        with np.errstate(divide="ignore"):
            for at in range(0, len(left), step):
                for a, b in zip(left[at : at + step].T, right.T, strict=True):
                    # Faster than a power, for which NumPy lacks vector code on most processors.
                    logs = np.log(np.abs(a[:, None] - b))
                    logs *= self.power
                    exponent[at : at + step] -= np.exp(logs, out=logs)
        return np.exp(exponent, out=exponent)

    def log_slope(self, offsets: Floats) -> Floats:
        return -self.power * np.sign(offsets) * np.abs(offsets) ** (self.power - 1)


class Matern(Kernel):
    """k(h) = (1 + r + c r^2) exp(-r), with r = rate * h."""

    def __init__(self, name: str, rate: float, curvature: float) -> None:
        self.name, self._rate, self._curvature = name, rate, curvature

    def _polynomial(self, r: Floats) -> Floats:
        value = self._curvature * r
        value += 1
        value *= r
        value += 1
        return value

    def correlation(self, left: Floats, right: Floats) -> Floats:
        left, right = self._rate * left, self._rate * right
        result: Floats = cdist(left, right, "cityblock")
        np.exp(np.negative(result, out=result), out=result)
        step = max(1, _CACHED // max(len(right), 1))
        for at in range(0, len(left), step):
            for a, b in zip(left[at : at + step].T, right.T, strict=True):
                distances = a[:, None] - b
                result[at : at + step] *= self._polynomial(np.abs(distances, out=distances))
        return result

    def log_slope(self, offsets: Floats) -> Floats:
        r, c = np.abs(offsets), self._curvature
        r *= self._rate
        slope = r * (-c * self._rate**2)
        slope += (2 * c - 1) * self._rate**2
        slope *= offsets
        slope /= self._polynomial(r)
        return slope


# From smooth to rough, the order in which `auto` tries them.
KERNELS: dict[str, Kernel] = {
    kernel.name: kernel
    for kernel in (
        Gaussian(),
        Matern("matern52", math.sqrt(5), 1 / 3),
        Matern("matern32", math.sqrt(3), 0),
    )
}
