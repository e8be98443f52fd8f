"""How each input is stretched before distances are taken."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from robustcli.arrays import Floats

_MOST_EXPONENT = 30.0  # far outside the data, where correlations are zero anyway


@dataclass(frozen=True)
class Stretch:
    """z = scale * (exp(bend * t) - 1) / bend, with t the distance from `centre`.

    With no bend this is the usual z = scale * t. A bend shortens the correlation length towards
    one end of the range, for outputs such as 1 / x that change much faster there.
    """

    centre: Floats
    scales: Floats  # inverse correlation lengths at the centre; 0 for an input with no effect
    bends: Floats

    @classmethod
    def straight(cls, scales: Floats) -> "Stretch":
        return cls(np.zeros(len(scales)), scales, np.zeros(len(scales)))

    def __getitem__(self, inputs: slice) -> "Stretch":
        return Stretch(self.centre[inputs], self.scales[inputs], self.bends[inputs])

    def _exponents(self, points: Floats) -> Floats:
        return np.minimum(self.bends * (points - self.centre), _MOST_EXPONENT)

    def __call__(self, points: Floats) -> Floats:
        growth = special.exprel(self._exponents(points)) if self.bends.any() else 1.0
        return np.asarray(self.scales * (points - self.centre) * growth)

    def by_point(self, points: Floats) -> Floats:
        return np.asarray(self.scales * np.exp(self._exponents(points)))

    def by_bend(self, points: Floats) -> Floats:
        growth_slope = special.hyp1f1(2, 3, self._exponents(points)) / 2  # of exprel, also at 0
        return np.asarray(self.scales * (points - self.centre) ** 2 * growth_slope)
