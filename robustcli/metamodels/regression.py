"""Ordinary least squares, with closed-form leave-one-out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.trends import orthonormal
from robustcli.metamodels.validation import LeaveOneOut


@dataclass(frozen=True)
class Regression:
    x: Floats
    y: Floats
    terms: Floats  # (point, term), the constant first

    @cached_property
    def _orthonormal(self) -> tuple[Floats, Floats]:
        return orthonormal(self.terms)

    @property
    def root(self) -> Floats:
        """A matrix A such that A A' is the coefficients' covariance over the residual variance."""
        return self._orthonormal[1]

    @property
    def is_determined(self) -> bool:
        return len(self.root.T) == len(self.terms.T)

    @cached_property
    def coefficients(self) -> Floats:
        origin = np.median(self.y)  # keeps the digits of 1e9 + small, and a constant exact
        coefficients = self.root @ (self._orthonormal[0].T @ (self.y - origin))
        coefficients[0] += origin
        return np.asarray(coefficients)

    @cached_property
    def residuals(self) -> Floats:
        return np.asarray(self.y - self.terms @ self.coefficients)

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.y) - len(self.root.T)

    @property
    def residual_variance(self) -> float:
        return float(self.residuals @ self.residuals) / max(self.degrees_of_freedom, 1)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        free = 1 - (self._orthonormal[0] ** 2).sum(axis=1)
        # A point that alone fixes a coefficient has no prediction but the mean.
        alone = free < 1e-9
        free = np.where(alone, 1, free)
        predicted = np.where(alone, self.y.mean(), self.y - self.residuals / free)
        std = np.where(alone, self.y.std(), np.sqrt(self.residual_variance / free))
        return LeaveOneOut(self.y, predicted, std)
