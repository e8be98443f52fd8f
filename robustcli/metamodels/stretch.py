"""How each input is stretched before distances are taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from robustcli.arrays import Flags, Floats, Ints

_MOST_EXPONENT = 30.0  # far outside the data, where correlations are zero anyway


def codes_at(unit: Floats, count: int) -> Ints:
    """Each of `count` categories has an equal part of the unit interval."""
    return np.asarray((unit * count).astype(np.int64).clip(0, count - 1))


@dataclass(frozen=True)
class Stretch:
    """z = scale * (exp(bend * t) - 1) / bend, with t the distance from `centre`.

    With no bend this is the usual z = scale * t. A bend shortens the correlation length towards
    one end of the range, for outputs such as 1 / x that change much faster there.

    A categorical input has no place on a line, and its z is 0. It has a table of the squared
    distances between its categories, and multiplies a correlation by exp(-scale^2 * distance).
    """

    centre: Floats
    scales: Floats  # inverse correlation lengths at the centre; 0 for an input with no effect
    bends: Floats
    distances: tuple[Floats | None, ...] = ()  # by input, if any is categorical

    @classmethod
    def straight(cls, scales: Floats) -> "Stretch":
        return cls(np.zeros(len(scales)), scales, np.zeros(len(scales)))

    def __getitem__(self, inputs: slice) -> "Stretch":
        parts = self.centre[inputs], self.scales[inputs], self.bends[inputs]
        return Stretch(*parts, self.distances[inputs])

    @cached_property
    def is_ordered(self) -> Flags:
        own = [each is None for each in self.distances]
        return np.array(own or [True] * len(self.scales), dtype=bool)

    @property
    def _slopes(self) -> Floats:
        return self.scales * self.is_ordered if self.distances else self.scales

    def _exponents(self, points: Floats) -> Floats:
        return np.minimum(self.bends * (points - self.centre), _MOST_EXPONENT)

    def __call__(self, points: Floats) -> Floats:
        growth = special.exprel(self._exponents(points)) if self.bends.any() else 1.0
        return np.asarray(self._slopes * (points - self.centre) * growth)

    def by_point(self, points: Floats) -> Floats:
        return np.asarray(self._slopes * np.exp(self._exponents(points)))

    def by_bend(self, points: Floats) -> Floats:
        growth_slope = special.hyp1f1(2, 3, self._exponents(points)) / 2  # of exprel, also at 0
        return np.asarray(self._slopes * (points - self.centre) ** 2 * growth_slope)

    def between_categories(self, left: Floats, right: Floats) -> Iterator[tuple[int, Floats]]:
        """For each categorical input, the scaled squared distances of all pairs of points."""
        for at, table in enumerate(self.distances):
            if table is not None:
                rows, columns = (codes_at(each[:, at], len(table)) for each in (left, right))
                yield at, (self.scales[at] ** 2 * table)[:, columns][rows]

    def with_categories(self, correlations: Floats, left: Floats, right: Floats) -> Floats:
        """From the correlations over the ordered inputs, which it overwrites."""
        if not self.is_ordered.all():
            correlations *= np.exp(-sum(own for _, own in self.between_categories(left, right)))
        return correlations
