"""Keeping design points where the constraints between decisions hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Flags, Floats, distinct_points
from robustcli.sampling.axes import Box

_MOST_ENUMERATED = 200_000
_STEP = 1e-6
_PROJECTIONS = 40


@dataclass(frozen=True)
class Allowed:
    box: Box
    excess: Callable[[Floats], Floats]  # values -> (point, rule); at most 0 where a rule holds

    equalities: tuple[int, ...] = ()  # one rule of each pair that states one

    def holds(self, unit: Floats) -> Flags:
        return np.asarray((self.excess(self.box.settle(unit)) <= 0).all(axis=1))

    def _projected(self, unit: Floats) -> Floats:
        """Newton steps towards the rule that is broken most, for a region too thin to hit."""
        rows = np.arange(len(unit))
        for _ in range(_PROJECTIONS):
            excess = np.nan_to_num(self.excess(self.box.from_unit(unit)), posinf=0, neginf=0)
            worst, inward = excess.argmax(axis=1), np.where(unit > 0.5, -_STEP, _STEP)
            moved = (self.box.from_unit(unit + inward * axis) for axis in np.eye(unit.shape[1]))
            after = np.column_stack([self.excess(values)[rows, worst] for values in moved])
            slopes = np.nan_to_num((after - excess[rows, worst, None]) / inward, posinf=0, neginf=0)
            slopes *= ~(((unit <= 0) & (slopes > 0)) | ((unit >= 1) & (slopes < 0)))
            lengths = excess[rows, worst].clip(0) / (slopes**2).sum(axis=1).clip(1e-100)
            unit = np.clip(unit - (1 + 1e-7) * lengths[:, None] * slopes, 0, 1)
        return unit

    def nearest(self, unit: Floats) -> Floats:
        """Gauss-Newton steps on all equalities and broken rules at once. A row may stay forbidden.

        Separate values move freely at first, and are then fixed at the nearest.
        """
        unit, integers = self.box.snap(unit), self.box.integers
        if len(rows := np.flatnonzero(~self.holds(unit))):
            unit[rows] = self._solved(unit[rows], ~integers)
        if len(rows := rows[~self.holds(unit[rows])]) and integers.any():
            relaxed = self._solved(unit[rows], ~self.box.unordered)
            unit[rows] = self._solved(self.box.snap(relaxed), ~integers)
        return unit

    def _solved(self, unit: Floats, movable: Flags) -> Floats:
        def excess_at(points: Floats) -> Floats:
            values = np.where(movable, self.box.from_unit(points), self.box.settle(points))
            return np.nan_to_num(self.excess(values), posinf=0, neginf=0)

        free = np.broadcast_to(movable, unit.shape).copy()
        for _ in range(_PROJECTIONS if movable.any() else 0):
            if not ((excess := excess_at(unit)) > 0).any():
                break
            is_equality = np.isin(np.arange(excess.shape[1]), self.equalities)
            is_partner = np.isin(np.arange(excess.shape[1]) - 1, self.equalities)
            active = is_equality | ((excess > 0) & ~is_partner)
            active &= (excess > 0).any(axis=1, keepdims=True)
            inward = np.where(unit > 0.5, -_STEP, _STEP)
            moved = [excess_at(unit + inward * axis) - excess for axis in np.eye(unit.shape[1])]
            slopes = np.stack(moved, axis=2) / inward[:, None] * free[:, None] * active[..., None]
            # An equality aims at the middle of the room that rounding is given.
            wanted = np.where(is_equality, (excess - np.roll(excess, -1, axis=1)) / 2, excess)
            wanted = np.where(is_equality, wanted, (1 + 1e-7) * wanted) * active
            unit = unit - (np.linalg.pinv(slopes) @ wanted[..., None])[..., 0]
            free &= (unit >= 0) & (unit <= 1)
            unit = unit.clip(0, 1)
        return unit

    def pool(self, count: int, rng: np.random.Generator) -> Floats:
        """Allowed points in the unit box, some on the rules' boundary. It may be empty."""
        box = self.box
        if box.size <= _MOST_ENUMERATED:
            unit = box.to_unit(box.every_point())
        else:
            unit = rng.random((20 * count + 2000, len(box)))
            forbidden = unit[~self.holds(unit)][: 4 * count + 500]
            unit = box.snap(
                np.vstack([unit, self._projected(forbidden)] if len(forbidden) else [unit])
            )
            if self.equalities and self.holds(unit).sum() < len(forbidden) / 2:
                unit = np.vstack([unit, self.nearest(forbidden)])
        return distinct_points(unit[self.holds(unit)])

    def mend(self, unit: Floats, rng: np.random.Generator) -> Floats:
        """Each forbidden row gets the allowed decisions that leave it farthest from the rest.

        Further columns, the environment's, stay. Rows drop out if too few points are allowed.
        """
        width = len(self.box)
        good = self.holds(unit[:, :width])
        if good.all():
            return unit
        pool, unit = self.pool(len(unit), rng), unit.copy()
        nearest = cdist(pool, unit[good, :width]).min(axis=1, initial=np.inf)
        for row in np.flatnonzero(~good) if len(pool) else ():
            if nearest.max() < 1e-9:
                if unit.shape[1] == width:
                    break
                nearest[:] = np.inf  # in another environment, the same decisions are new
            unit[row, :width], good[row] = pool[np.argmax(nearest)], True
            nearest = np.minimum(nearest, cdist(pool, unit[row : row + 1, :width])[:, 0])
        return unit[good]
