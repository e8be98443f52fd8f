"""Approach 2 as Dellino et al. do it: Approach 1 on a table of a joint surface's predictions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats
from robustcli.sampling.weighted import Integration
from robustcli.surrogates.base import Surrogate
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.joint import JointResponse
from robustcli.surrogates.linked import LinkedResponse


@formerly(landscape="surrogate")
@dataclass(frozen=True)
class TwoLevelResponse:
    """Estimates come from the second level. Only the first knows how far off they may be."""

    first: JointResponse | LinkedResponse
    second: CrossedResponse

    @property
    def integration(self) -> Integration:
        return self.first.integration

    @property
    def degrees_of_freedom(self) -> int:
        return self.first.degrees_of_freedom

    def surrogate(self, conditions: Floats | None) -> Surrogate:
        return self.first.surrogate(conditions)

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return self.second.values(kinds, points)

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        return self.second.gradients(kinds, point)

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        bias = self.values(kinds, points) - self.first.values(kinds, points)
        return np.hypot(bias, self.first.standard_errors(kinds, points))

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        return self.first.draws(kinds, points, count, rng)

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        return self.second.resample(kinds, points, count, rng)

    def nominal(self) -> JointResponse | LinkedResponse:
        return self.first.nominal()
