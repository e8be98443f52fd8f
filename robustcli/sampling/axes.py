"""The map between a factor's own units and the unit interval, where the numerics work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustcli.arrays import Flags, Floats


def _in_range(values: Floats, unit: Floats, low: float | Floats, high: float | Floats) -> Floats:
    """Rounding must neither leave the range nor miss its ends."""
    return np.where(unit <= 0, low, np.where(unit >= 1, high, values.clip(low, high)))


@dataclass(frozen=True)
class Axis:
    """A range, evenly spaced in `value ** power`; power 0 stands for the logarithm."""

    low: float
    high: float
    power: float = 1.0
    integer: bool = False

    def _warp(self, values: Floats) -> Floats:
        return np.log(values) if self.power == 0 else values**self.power

    @cached_property
    def _ends(self) -> Floats:
        return self._warp(np.array([self.low, self.high], dtype=float))

    def to_unit(self, values: Floats) -> Floats:
        start, end = self._ends
        return np.asarray((self._warp(values) - start) / (end - start))

    def extended(self, unit: Floats) -> Floats:
        """As `from_unit`, but going on beyond the range."""
        start, end = self._ends
        warped = start + unit * (end - start)
        if self.power == 1:
            return np.asarray(warped)
        values = np.exp(warped) if self.power == 0 else np.maximum(warped, 0) ** (1 / self.power)
        return np.asarray(values)

    def from_unit(self, unit: Floats) -> Floats:
        return _in_range(self.extended(unit), unit, self.low, self.high)

    def settle(self, unit: Floats) -> Floats:
        """The nearest values that the factor can take."""
        values = self.from_unit(unit)
        return np.round(values) if self.integer else values

    def slope(self, unit: Floats) -> Floats:
        """The derivative of `from_unit`."""
        return self.slope_at(self.from_unit(unit))

    def slope_at(self, values: Floats) -> Floats:
        start, end = self._ends
        return np.asarray((end - start) * values ** (1 - self.power) / (self.power or 1))


@dataclass(frozen=True)
class Box:
    """Several axes. Points are rows, with one column per axis."""

    axes: tuple[Axis, ...]

    def __len__(self) -> int:
        return len(self.axes)

    def _map(self, method: Callable[[Axis, Floats], Floats], points: Floats) -> Floats:
        result = np.empty(points.shape)
        for column, axis in enumerate(self.axes):
            result[..., column] = method(axis, points[..., column])
        return result

    @cached_property
    def _straight_ends(self) -> tuple[Floats, Floats] | None:
        """Lows and highs, if no axis is warped. That spares a search its loops over the axes."""
        if any(axis.power != 1 for axis in self.axes):
            return None
        low, high = np.reshape([(a.low, a.high) for a in self.axes], (-1, 2)).astype(float).T
        return low, high

    def to_unit(self, values: Floats) -> Floats:
        return self._map(Axis.to_unit, values)

    def from_unit(self, unit: Floats) -> Floats:
        if self._straight_ends is None:
            return self._map(Axis.from_unit, unit)
        low, high = self._straight_ends
        return _in_range(low + unit * (high - low), unit, low, high)

    def extended(self, unit: Floats) -> Floats:
        return self._map(Axis.extended, unit)

    def settle(self, unit: Floats) -> Floats:
        return self._map(Axis.settle, unit)

    def anywhere(self, unit: Floats) -> Floats:
        """As `settle`, but a point outside the box stays there."""
        beyond = np.where(self.integers, np.round(self.extended(unit)), self.extended(unit))
        return np.where((unit < -1e-9) | (unit > 1 + 1e-9), beyond, self.settle(unit))

    def slope(self, unit: Floats) -> Floats:
        if self._straight_ends is None:
            return self._map(Axis.slope, unit)
        low, high = self._straight_ends
        return np.zeros(unit.shape) + (high - low)

    def snap(self, unit: Floats) -> Floats:
        """Unit points with their integer coordinates moved to whole values."""
        if not self.integers.any():
            return unit.astype(float)
        return np.where(self.integers, self.to_unit(self.settle(unit)), unit)

    def aligned(self, ends: Floats) -> Floats:
        """Rows of lows and highs in the unit box, widened to whole values on the integer axes."""
        low, high = self.from_unit(ends)
        first, last = self.from_unit(np.array([[0.0], [1.0]]) * np.ones(len(self)))
        low = np.minimum(np.floor(low + 1e-9), last - 1)
        high = np.maximum(np.ceil(high - 1e-9), low + 1)
        whole = np.where(self.integers, [np.maximum(low, first), high], [first, last])
        return np.where(self.integers, self.to_unit(whole), ends)

    def part(self, ends: Floats) -> "Box":
        """The box between these rows of lows and highs."""
        pairs = zip(self.axes, *self.settle(ends).tolist(), strict=True)
        return Box(tuple(replace(axis, low=low, high=high) for axis, low, high in pairs))

    @property
    def integers(self) -> Flags:
        return np.array([axis.integer for axis in self.axes], dtype=bool)

    @property
    def steps(self) -> Floats:
        """About one step of each integer axis in the unit box, and 0 for the others."""
        return np.array([axis.integer / (axis.high - axis.low) for axis in self.axes], dtype=float)

    @property
    def size(self) -> float:
        """How many different points the box holds."""
        return math.prod(a.high - a.low + 1 if a.integer else math.inf for a in self.axes)

    def every_point(self) -> Floats:
        """All points of a box of integers, in their own units."""
        return cross([np.arange(axis.low, axis.high + 1, dtype=float) for axis in self.axes])


def cross(levels: list[Floats]) -> Floats:
    """Every combination of the levels, one per row; the last column changes fastest."""
    if not levels:
        return np.empty((1, 0))
    points = np.empty((math.prod(map(len, levels)), len(levels)))
    repeats = len(points)
    for column, values in enumerate(levels):
        repeats //= len(values)
        points[:, column] = np.resize(np.repeat(values, repeats), len(points))
    return points
