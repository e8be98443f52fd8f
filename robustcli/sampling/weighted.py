"""Scenarios: weighted points of the environment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats


@dataclass(frozen=True)
class Scenarios:
    """`sample_size` is the number of draws behind a random sample, and 0 for a weighted rule."""

    values: Floats  # (scenario, factor)
    weights: Floats  # they sum to 1
    sample_size: int = 0

    def __len__(self) -> int:
        return len(self.weights)

    def first(self, count: int) -> "Scenarios":
        """Of Sobol points, whose first ones are a rule too."""
        return Scenarios(self.values[:count], self.weights[:count] / self.weights[:count].sum())

    @property
    def variance_factor(self) -> float:
        """Bessel's correction, which a sample needs and a rule does not."""
        return self.sample_size / (self.sample_size - 1) if self.sample_size > 1 else 1.0


@dataclass(frozen=True)
class Integration:
    """Rules for averaging a fitted surface, where scenarios cost little. In unit coordinates."""

    fine: Scenarios
    coarse: Scenarios  # its disagreement with `fine` bounds the error of `fine`
    centre: Floats  # the environment's mean
    blocks: int = 0  # if `fine` is so many rules in a row, their disagreement tells its error

    @cached_property
    def small(self) -> "Integration":
        """For a model's errors, whose cost is the square of the scenarios or more."""
        if not self.blocks:
            return self
        size = len(self.fine) // self.blocks
        return Integration(self.fine.first(size), self.fine.first(size // 2), self.centre)

    @classmethod
    def certain(cls) -> "Integration":
        """With no environment there is one scenario, and it is empty."""
        only = Scenarios(np.empty((1, 0)), np.ones(1))
        return cls(only, only, np.empty(0))
